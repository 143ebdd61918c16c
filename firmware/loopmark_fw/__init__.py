"""The code that runs on the board. The host reads these files; it never imports them."""
