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

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import export as export
    from . import plot as plot
    from .batch import run_batch as run_batch
    from .errors import SparseKronError as SparseKronError
    from .errors import TooLargeError as TooLargeError
    from .grids import from_pandapower as from_pandapower
    from .grids import read_case as read_case
    from .labels import GROUND as GROUND
    from .network import Network as Network
    from .notes import Note as Note
    from .reduction.equivalents import homogeneous_equivalent as homogeneous_equivalent
    from .reduction.equivalents import single_frequency_equivalent as single_frequency_equivalent
    from .reduction.model import ReducedModel as ReducedModel
    from .reduction.model import TruncatedModel as TruncatedModel
    from .reduction.model import reduce as reduce
    from .reduction.phasor import kron as kron
    from .reduction.truncation import truncate as truncate
    from .simulation.results import Result as Result
    from .simulation.simulate import simulate as simulate
    from .simulation.sources import PowerFlow as PowerFlow
    from .simulation.sources import Samples as Samples
    from .simulation.sources import Sinusoid as Sinusoid
    from .simulation.sources import Step as Step
    from .simulation.stepper import Stepper as Stepper
    from .simulation.streaming import simulate_to_file as simulate_to_file
    from .simulation.verify import Verification as Verification
    from .simulation.verify import verify as verify

__version__ = "0.1.0"

# Names load on first use, so that the command line starts without numba or pandapower.
_HOMES = {
    "GROUND": "labels",
    "Network": "network",
    "Note": "notes",
    "PowerFlow": "simulation.sources",
    "ReducedModel": "reduction.model",
    "Result": "simulation.results",
    "Samples": "simulation.sources",
    "Sinusoid": "simulation.sources",
    "SparseKronError": "errors",
    "Step": "simulation.sources",
    "Stepper": "simulation.stepper",
    "TooLargeError": "errors",
    "TruncatedModel": "reduction.model",
    "Verification": "simulation.verify",
    "from_pandapower": "grids",
    "homogeneous_equivalent": "reduction.equivalents",
    "kron": "reduction.phasor",
    "read_case": "grids",
    "reduce": "reduction.model",
    "run_batch": "batch",
    "simulate": "simulation.simulate",
    "simulate_to_file": "simulation.streaming",
    "single_frequency_equivalent": "reduction.equivalents",
    "truncate": "reduction.truncation",
    "verify": "simulation.verify",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in ("export", "plot"):
        return import_module(f".{name}", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module 'sparsekron' has no attribute {name!r}")
    value = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
