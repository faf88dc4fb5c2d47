"""The one numerical form of a network, on which every rewrite and solver works, and its blocks."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..base import Array, BoolArray, FloatArray, IntArray, Sparse
from ..circuit import components


class Blocks(NamedTuple):
    """Edges that meet at interior nodes, or share a bundle, form a block.

    L̂ and R̂ are block diagonal over them.
    """

    of_edge: IntArray
    of_node: IntArray
    edges: IntArray
    """How many edges each block has."""
    nodes: IntArray
    """How many interior nodes each block has."""

    @property
    def order(self) -> IntArray:
        """How many pseudoflows each block has."""
        return self.edges - self.nodes

    def having(self, edges: BoolArray) -> BoolArray:
        """Mark the blocks that hold any of the marked edges."""
        return np.bincount(self.of_edge[edges], minlength=len(self.edges)) > 0


class Terminals(NamedTuple):
    """Each meeting of a block and a port, sorted by block."""

    block: IntArray
    port: IntArray
    start: IntArray
    """The first terminal of each block, and their total at the end."""


class Coupling(NamedTuple):
    """How the edges of a circuit stand for coupled conductors."""

    bundle: IntArray
    """For each edge, the first edge of its bundle."""
    mixing: Sparse
    """Edges by edges, block diagonal over the bundles: each edge's currents in the conductors."""
    truncated: BoolArray
    """Marks the modes and charges of truncated blocks. Their entries are dense, and of any size."""

    def joined(self, other: "Coupling") -> "Coupling":
        """Return the coupling of these edges, then some others."""
        return Coupling(
            np.concatenate([self.bundle, len(self.bundle) + other.bundle]),
            sp.block_diag([self.mixing, other.mixing], format="csc"),
            np.concatenate([self.truncated, other.truncated]),
        )


@dataclass(frozen=True, eq=False)
class Circuit:
    """Edges that each obey ``ℓ f' + r f + u = incidence[:, edge] · v`` and ``u' = elastance f``.

    Nodes are numbered interior first, then ports in port order. Ground has no row. Only the first
    rewrites see `mutuals`, or interior rows that depend on each other. After them, a bundle of
    conductors is its modes: independent edges, each of which touches all the bundle's nodes.

    Attributes:
        wiring: Nodes by conductors, in CSC form with sorted rows. Use it for the topology,
            because `incidence` mixes the entries of coupled conductors.
        feeds: Nodes by ports, in CSC form, if some ports are driven by current: what such a port
            injects. It has no edges of its own, and its voltage is ``feedsᵀ v``.
        mutuals: The mutual resistances and inductances, edges by edges, while there are any.
    """

    wiring: Sparse
    resistance: FloatArray
    inductance: FloatArray
    elastance: FloatArray
    interior: int
    coupling: Coupling | None = None
    feeds: Sparse | None = None
    mutuals: tuple[Sparse, Sparse] | None = None

    @property
    def ports(self) -> int:
        """The number of ports."""
        return int(self.wiring.shape[0]) - self.interior

    @property
    def size(self) -> int:
        """The number of edges."""
        return len(self.resistance)

    @property
    def truncated(self) -> BoolArray:
        """Mark the edges that stand for truncated blocks."""
        return self.coupling.truncated if self.coupling else np.zeros(self.size, bool)

    @cached_property
    def incidence(self) -> Sparse:
        """B, in CSC form with sorted rows."""
        if self.coupling is None:
            return self.wiring
        return sp.csc_array(self.wiring @ self.coupling.mixing).sorted_indices()

    @cached_property
    def interior_incidence(self) -> Sparse:
        """B0."""
        return self.incidence[: self.interior].tocsr()

    @cached_property
    def port_incidence(self) -> Sparse:
        """B1."""
        return self.incidence[self.interior :].tocsr()

    @cached_property
    def port_drops(self) -> Sparse:
        """B1ᵀ."""
        return self.port_incidence.T

    @cached_property
    def blocks(self) -> Blocks:
        """The blocks: first those with interior nodes, then the others."""
        rows, edges = self.wiring.indices, column_of_entry(self.wiring)
        inside = rows < self.interior
        rows, edges = rows[inside], edges[inside]
        bundle = np.arange(self.size) if self.coupling is None else self.coupling.bundle
        anchor = np.full(self.size, -1)
        anchor[bundle[edges]] = rows
        pairs = np.column_stack([anchor[bundle[edges]], rows])
        of_node = components(pairs[pairs[:, 0] != rows], self.interior)
        count = int(of_node.max(initial=-1)) + 1
        of_edge = count - 1 + np.cumsum((anchor < 0) & (bundle == np.arange(self.size)))
        of_edge[anchor >= 0] = of_node[anchor[anchor >= 0]]
        sizes = np.bincount(of_edge := of_edge[bundle], minlength=count)
        return Blocks(of_edge, of_node, sizes, np.bincount(of_node, minlength=len(sizes)))

    @cached_property
    def terminals(self) -> Terminals:
        """Where the blocks meet the ports."""
        keys = np.sort(self._terminal_keys(self.wiring))
        block, port = np.divmod(keys[np.diff(keys, prepend=-1) > 0], max(self.ports, 1))
        return Terminals(block, port, np.searchsorted(block, np.arange(len(self.blocks.edges) + 1)))

    def _terminal_keys(self, matrix: Sparse) -> IntArray:
        outside = matrix.indices >= self.interior
        block = self.blocks.of_edge[column_of_entry(matrix)[outside]]
        return np.asarray(block * self.ports + matrix.indices[outside] - self.interior)

    def on_terminals(self, matrix: Sparse) -> Sparse:
        """Return a matrix like `incidence` with a row for each terminal in place of the ports'."""
        terminals, rows = self.terminals, matrix.indices.copy()
        found = np.searchsorted(
            terminals.block * self.ports + terminals.port, self._terminal_keys(matrix)
        )
        rows[rows >= self.interior] = self.interior + found
        shape = (self.interior + len(terminals.port), self.size)
        return sp.csc_array((matrix.data, rows, matrix.indptr), shape)

    def time_scale(self, near: float | None = None) -> FloatArray:
        """Return a typical τ = ℓ/r for each block, short enough for ``ℓ + τr > 0`` where ℓ > 0.

        With `near`, it is within a factor 100 of that time.
        """
        block = self.blocks.of_edge
        inductance = np.bincount(block, np.abs(self.inductance))
        resistance = np.bincount(block, np.abs(self.resistance))
        scale = np.ones(len(inductance))
        np.divide(inductance, resistance, out=scale, where=(inductance > 0) & (resistance > 0))
        if near is not None:
            scale = scale.clip(near / 100, near * 100)
        active = (self.resistance < 0) & (self.inductance > 0)
        limit = -0.5 * self.inductance[active] / self.resistance[active]
        np.minimum.at(scale, block[active], limit)
        return scale

    def impedance(self, s: complex) -> Array:
        """Return ``r + sℓ + 1/(sC)`` for each edge, at a real or complex s that is not 0."""
        return np.asarray(self.resistance + s * self.inductance + self.elastance / s)

    def subset(self, edges: Array) -> "Circuit":
        """Return some whole bundles, by a mask or the rising indices of edges, with every port."""
        edges = np.flatnonzero(edges) if edges.dtype == bool else edges
        if len(edges) == self.size:
            return self
        wiring, used = without_idle_nodes(self.wiring[:, edges], self.interior)
        feeds = None if self.feeds is None else self.feeds[used]
        coupling = self.coupling and Coupling(
            np.searchsorted(edges, self.coupling.bundle[edges]),
            self.coupling.mixing[:, edges][edges],
            self.coupling.truncated[edges],
        )
        values = (self.resistance[edges], self.inductance[edges], self.elastance[edges])
        return Circuit(wiring, *values, len(used) - self.ports, coupling, feeds)

    def on_ports(self, ports: IntArray) -> "Circuit":
        """Return the circuit with only some ports, in that order; the others are grounded."""
        rows = np.concatenate([np.arange(self.interior), self.interior + ports])
        feeds = None if self.feeds is None else self.feeds[rows][:, ports]
        return replace(self, wiring=self.wiring[rows].sorted_indices(), feeds=feeds)

    def injected(self, drive: Array) -> Array | float:
        """Return what columns of the drive inject at the interior nodes."""
        return 0.0 if self.feeds is None else np.asarray(self.feeds @ drive)[: self.interior]

    def response(self, currents: Array, interior: Array, drive: Array) -> Array:
        """Return each port's current or, where the drive is a current, its voltage."""
        found = self.port_incidence @ currents
        if self.feeds is not None:
            found = found + self._answers @ np.concatenate([interior, drive])
        return np.asarray(found)

    @cached_property
    def _answers(self) -> Sparse:
        """The fed ports' voltages, less what they inject straight into other ports."""
        assert self.feeds is not None
        direct = sp.hstack([sp.csr_array((self.ports, self.interior)), self.feeds[self.interior :]])
        return sp.csr_array(self.feeds.T - direct)

    def joined(self, other: "Circuit") -> "Circuit":
        """Return two circuits on the same ports as one; the nodes and edges of `other` follow."""
        first, second = (
            (each.wiring[: each.interior], each.wiring[each.interior :]) for each in (self, other)
        )
        wiring = sp.block_array(
            [[first[0], None], [None, second[0]], [first[1], second[1]]], format="csc"
        )
        coupling = None
        if self.coupling or other.coupling:
            coupling = (self.coupling or uncoupled(self.size)).joined(
                other.coupling or uncoupled(other.size)
            )
        return Circuit(
            wiring.sorted_indices(),
            np.concatenate([self.resistance, other.resistance]),
            np.concatenate([self.inductance, other.inductance]),
            np.concatenate([self.elastance, other.elastance]),
            self.interior + other.interior,
            coupling,
        )


def uncoupled(size: int) -> Coupling:
    """Return the coupling of edges that are each their own conductor."""
    return Coupling(np.arange(size), sp.eye_array(size, format="csc"), np.zeros(size, bool))


def column_of_entry(matrix: Sparse) -> IntArray:
    """Return the column of each entry of a CSC matrix."""
    return np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))


def without_idle_nodes(wiring: Sparse, interior: int) -> tuple[Sparse, IntArray]:
    """Leave out the interior rows of a CSC matrix that have no entry; also list the rows left."""
    used = np.zeros(wiring.shape[0], bool)
    used[wiring.indices] = used[interior:] = True
    rows = (np.cumsum(used, dtype=wiring.indices.dtype) - 1)[wiring.indices]
    smaller = sp.csc_array((wiring.data, rows, wiring.indptr), (int(used.sum()), wiring.shape[1]))
    return smaller, np.flatnonzero(used)
