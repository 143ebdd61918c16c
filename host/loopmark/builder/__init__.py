"""`build`: from a design to the files that a board runs."""
