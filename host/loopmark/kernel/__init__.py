"""The code generator: a design becomes a list of operations, then fixed-point or float source."""
