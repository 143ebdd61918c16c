"""The mathematics, in float64. docs/method.md has the equations."""
