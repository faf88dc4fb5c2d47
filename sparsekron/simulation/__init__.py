"""Stepping a reduced model through time."""
