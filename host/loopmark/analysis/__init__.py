"""Questions about a design that need no board: `evaluate`, `analyse` and `cheapest_watermark`."""
