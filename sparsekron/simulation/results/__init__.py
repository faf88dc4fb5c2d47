"""What a run records, and what can be measured from it."""
