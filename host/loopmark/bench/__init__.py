"""`bench`: speed on a target and on the host, each against a plain yardstick timed in the same run."""
