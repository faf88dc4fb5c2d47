"""A model as a MATLAB file, ready for ``sparss(A, B, C, D, E)``."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

from ..base import Array, atomic
from ..reduction import ReducedModel
from .state_space import descriptor
from .text import units_of


def write_mat(model: ReducedModel, path: Path) -> list[Path]:
    """Write the sparse descriptor matrices, with the ports, units and notes."""
    variables = descriptor(model)._asdict() | {
        "D": sp.csc_array((len(model.ports),) * 2),
        "ports": _cells(model.ports),
        "units": units_of(model),
        "notes": _cells(model.notes),
    }
    with atomic(path) as scratch, open(scratch, "wb") as stream:
        scipy.io.savemat(stream, variables, do_compression=True, oned_as="column")
    return [path]


def _cells(items: Iterable[object]) -> Array:
    return np.array([str(item) for item in items], object)
