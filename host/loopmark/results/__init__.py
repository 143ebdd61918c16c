"""What a run leaves: its trace, its outcome, and whether that is what the scenario expects."""
