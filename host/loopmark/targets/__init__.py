"""Boards and simulators as byte streams, and the two protocols spoken over them."""
