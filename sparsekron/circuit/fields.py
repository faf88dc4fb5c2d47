"""What a network holds, and what follows from that at once."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..base import Array, FloatArray, IntArray, Note, Sparse, frozen
from .griddata import GridData
from .labels import GROUND

EDGE_VALUES = ("resistance", "inductance", "capacitance", "ratio")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class NetworkFields:
    """The data of a `Network`, apart from the ways to make one."""

    nodes: tuple[Hashable, ...]
    resistance: FloatArray
    inductance: FloatArray
    capacitance: FloatArray
    ratio: FloatArray
    frequency: float | None
    notes: tuple[Note, ...]
    grid: GridData | None
    """Bases and angle offsets if the network is a grid in per unit, else None."""
    ends: IntArray
    """(E, 2) indices into `nodes`; -1 is ground."""
    port_index: IntArray
    element_table: Array
    element_id: IntArray

    @cached_property
    def boundary(self) -> tuple[Hashable, ...]:
        """Labels of the ports, in port order."""
        return tuple(self.nodes[at] for at in self.port_index.tolist())

    @cached_property
    def interior_index(self) -> IntArray:
        """Indices into `nodes` of the zero-injection nodes."""
        inside = np.ones(len(self.nodes), bool)
        inside[self.port_index] = False
        return frozen(np.flatnonzero(inside))

    @cached_property
    def interior(self) -> tuple[Hashable, ...]:
        """Labels of the zero-injection nodes."""
        return tuple(self.nodes[at] for at in self.interior_index.tolist())

    @cached_property
    def edges(self) -> tuple[tuple[Hashable, Hashable], ...]:
        """The (from, to) labels of each edge."""
        labels = (*self.nodes, GROUND)
        return tuple((labels[tail], labels[head]) for tail, head in self.ends.tolist())

    @cached_property
    def elements(self) -> tuple[tuple[str, int], ...]:
        """The (table, id) of the element that each edge came from, such as ``("line", 7)``."""
        return tuple(zip(self.element_table.tolist(), self.element_id.tolist(), strict=True))

    @property
    def incidence(self) -> Sparse:
        """B, nodes by edges: 1/τ at an edge's from end, -1 at its to end, no row for ground."""
        gain = np.column_stack([1 / self.ratio, -np.ones(len(self.ends))])
        return incidence_matrix(self.ends, gain, len(self.nodes))


def incidence_matrix(ends: IntArray, gain: FloatArray, size: int) -> Sparse:
    """Put each edge's two gains in the rows of its ends, leaving out ends outside 0..size."""
    live = (ends >= 0) & (ends < size)
    starts = np.concatenate([[0], np.cumsum(live.sum(axis=1))])
    matrix = sp.csc_array((gain[live], ends[live], starts), shape=(size, len(ends))).tocsr()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix
