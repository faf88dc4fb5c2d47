"""Sparse null spaces: the spanning forest that gives P, and the elimination behind it."""
