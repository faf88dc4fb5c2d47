"""Text as people save it: its encoding and its units."""
