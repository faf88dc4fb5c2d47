"""A fault at every bus in turn, from the impedance that each bus sees."""
