"""A MicroPython board in CPython. It runs the firmware's own files, on a virtual clock."""
