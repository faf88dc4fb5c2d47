"""pandapower nets: in memory, by name, and as JSON or Excel files."""

import lazy_loader

# The names are in __init__.pyi. Each loads on first use, since some need heavy packages.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
