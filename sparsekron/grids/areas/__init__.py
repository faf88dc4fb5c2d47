"""A grid cut at the edge of a study area."""
