"""A net from its JSON or Excel file, or by its name."""
