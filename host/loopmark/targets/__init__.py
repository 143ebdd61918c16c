"""Everything that a board can be: each is a byte stream, served by one REPL client and one protocol."""
