"""From a network to its exact reduced model, and on to smaller ones."""
