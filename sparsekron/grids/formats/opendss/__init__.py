"""OpenDSS feeders: scripts, which the real engine reads in a child process, and four by name."""

import lazy_loader

# The names are in __init__.pyi. Each loads on first use, so that the child starts without NumPy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
