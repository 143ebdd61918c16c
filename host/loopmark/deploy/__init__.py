"""Installing, watching and diagnosing a board that runs alone."""
