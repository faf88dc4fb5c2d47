"""What a network holds, and what follows from that at once."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..base import Array, BoolArray, FloatArray, IntArray, Note, Sparse, frozen
from .griddata import GridData
from .labels import GROUND

EDGE_VALUES = ("resistance", "inductance", "capacitance", "ratio")
MUTUALS = ("mutual_resistance", "mutual_inductance")


@dataclass(frozen=True, eq=False)
class Standby:
    """What a case has open or out of service: no part of its circuit, until `Close` connects it.

    Attributes:
        circuit: The edges that are left out. They join the network where labels are the same.
            Its notes are about them, and those of the kind "cannot_close" say why one is missing.
        is_open: Marks the edges of elements that are switched off. The others are in service, but
            in a dead island.
        base_kv: The base voltage of each node of `circuit`.
        open_ends: For each node at which a conductor ends open, the node that it closes onto.
        switches: For each of pandapower's switches at a branch: that branch's table and id, and
            the bus.
    """

    circuit: NetworkFields
    is_open: BoolArray
    base_kv: FloatArray
    open_ends: Mapping[Hashable, Hashable]
    switches: Mapping[int, tuple[str, int, Hashable]]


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
    """Bases and the operating point if the network was read from a grid, else None."""
    ends: IntArray
    """(E, 2) indices into `nodes`; -1 is ground."""
    port_index: IntArray
    element_table: Array
    element_id: Array
    """Integers, or the names that a feeder gives its elements."""
    links: Sparse
    """Nodes by edges: the entries of B beyond each edge's two `ends`, such as a winding's turns."""
    mutual_resistance: Sparse
    """Edges by edges, symmetric, with nothing on the diagonal."""
    mutual_inductance: Sparse
    standby: Standby | None
    """None if the network is no grid, or was saved by a release that did not keep this."""

    @property
    def per_unit(self) -> bool:
        """Whether values are in per unit, rather than in V, A, Ω, H and F."""
        return self.grid is not None and self.grid.per_unit

    @property
    def is_scalar(self) -> bool:
        """Whether every edge has two ends and no coupling."""
        return not (self.links.nnz or self.mutual_resistance.nnz or self.mutual_inductance.nnz)

    @property
    def resistance_matrix(self) -> Sparse:
        """R, edges by edges."""
        return _with_diagonal(self.mutual_resistance, self.resistance)

    @property
    def inductance_matrix(self) -> Sparse:
        """L, edges by edges."""
        return _with_diagonal(self.mutual_inductance, self.inductance)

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
    def elements(self) -> tuple[tuple[str, int | str], ...]:
        """The (table, id) of the element that each edge came from, such as ``("line", 7)``."""
        return tuple(zip(self.element_table.tolist(), self.element_id.tolist(), strict=True))

    @property
    def incidence(self) -> Sparse:
        """B, nodes by edges: 1/τ at an edge's from end, -1 at its to end, and the `links`.

        Ground has no row.
        """
        gain = np.column_stack([1 / self.ratio, -np.ones(len(self.ends))])
        matrix = incidence_matrix(self.ends, gain, len(self.nodes))
        return sp.csr_array(matrix + self.links) if self.links.nnz else matrix


def _with_diagonal(mutual: Sparse, diagonal: FloatArray) -> Sparse:
    places = np.arange(len(diagonal) + 1, dtype=np.int32)
    matrix = sp.csr_array((diagonal.copy(), places[:-1].copy(), places), mutual.shape)
    matrix.eliminate_zeros()
    return matrix + mutual.tocsr() if mutual.nnz else matrix


def incidence_matrix(ends: IntArray, gain: FloatArray, size: int) -> Sparse:
    """Put each edge's two gains in the rows of its ends, leaving out ends outside 0..size."""
    live = (ends >= 0) & (ends < size)
    starts = np.concatenate([[0], np.cumsum(live.sum(axis=1))])
    matrix = sp.csc_array((gain[live], ends[live], starts), shape=(size, len(ends))).tocsr()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix
