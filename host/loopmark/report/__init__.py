"""A run for people: as lines of text, as plots and as a page."""
