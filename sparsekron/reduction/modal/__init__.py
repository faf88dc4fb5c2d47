"""The blocks of a circuit as independent modes, and their admittance as partial fractions."""
