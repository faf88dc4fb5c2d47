"""Exact changes of a circuit, each with its way back."""
