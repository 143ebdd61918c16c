"""Definitions that the host and the board share. Everything here runs on CPython and on MicroPython."""
