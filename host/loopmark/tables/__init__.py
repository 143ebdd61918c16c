"""Tables of numbers as people save them: the one reader behind logs and matrix files."""
