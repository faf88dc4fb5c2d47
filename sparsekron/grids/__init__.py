"""Read grids and edge lists: one reader a format, one common table, then a `Network`."""

import lazy_loader

# The names are in __init__.pyi. Each loads on first use, since some need heavy packages.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
