"""Lines, windings, loads and sources as the edges of a network."""
