"""Exact time-domain Kron reduction, and fast simulation, of large power networks.

Describe a circuit (or read a grid with `read_case`), reduce it, and simulate the model:

>>> import sparsekron as sk
>>> wye = sk.Network(
...     [("a", "n"), ("b", "n"), ("c", "n")],
...     resistance=[0.98, 0.99, 0.58],
...     inductance=[0.55, 0.64, 0.77],
...     boundary=["a", "b", "c"],
... )
>>> model = sk.reduce(wye)
>>> model.order
2
>>> step = sk.Step([120, 100, 110])
>>> result = sk.simulate(model, step, t_end=5, dt=0.1, method="exact", initial=[-5, -5, 10])
>>> print(f"{result.currents[-1, 0]:.6f} A")
10.146527 A
"""

import lazy_loader

# The names are in __init__.pyi. Each loads on first use, so that the command line starts without
# numba or pandapower.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("__version__", "export", "plot")]
