"""`design`: the mathematics of a scenario, the kernel that will run it, and what to beware of."""
