"""A virtual MicroPython board that runs the real firmware files in CPython."""
