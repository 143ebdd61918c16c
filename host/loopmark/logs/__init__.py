"""Logs of a machine: which columns are its inputs and outputs, and when each row was taken."""
