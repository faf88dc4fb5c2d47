"""Cases as coarsening sees them, whatever their format, and the way back to a smaller case."""
