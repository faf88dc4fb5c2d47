"""A grid's own phasor model, and its solution."""
