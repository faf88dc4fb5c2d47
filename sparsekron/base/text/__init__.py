"""Text as people save it: its encoding, its rows and its units."""
