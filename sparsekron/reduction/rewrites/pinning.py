"""Ground one node of each part whose common voltage floats, as it does behind a delta winding.

Kirchhoff's current law at such a node follows from that at the others, and no current depends on
its voltage. With that node's row removed, the interior rows of B are independent.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...base import Array, Sparse, solver
from ..basis.elimination import eliminated
from ..basis.null_spaces import null_patterns
from ..circuit import Circuit
from .rewrite import Rewrite


class Pinned(Rewrite):
    """A circuit in which the interior `nodes` are at ground."""

    def __init__(self, before: Circuit, may_float: bool) -> None:
        self.circuit, self.nodes = before, np.zeros(0, np.int64)
        if may_float:
            self._elimination = eliminated(before.wiring[: before.interior])
            self.nodes = self._elimination.floating
        self._free = np.delete(np.arange(before.interior), self.nodes)
        if len(self.nodes):
            rows = np.delete(np.arange(before.wiring.shape[0]), self.nodes)
            wiring = before.wiring[rows].sorted_indices()
            self.circuit = replace(before, wiring=wiring, interior=len(self._free))

    def voltages_before(self, interior: Array, ports: Array) -> Array:
        """Return the voltages with a mean of 0 in each part that floats."""
        if not len(self.nodes):
            return interior
        voltages = np.zeros((len(self._free) + len(self.nodes), interior.shape[1]), interior.dtype)
        voltages[self._free] = interior
        levels, solve = self._levels
        return np.asarray(voltages - levels @ solve(levels.T @ voltages))

    @cached_property
    def _levels(self) -> tuple[Sparse, Callable[[Array], Array]]:
        levels = null_patterns(self._elimination)
        return levels, solver(levels.T @ levels)
