"""Steady states: at one frequency with pivoting, or at many with a shared ordering."""
