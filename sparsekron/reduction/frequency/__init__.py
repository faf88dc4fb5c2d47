"""Steady states and admittances."""
