"""The numerical form of a network, and its blocks."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base import Array, BoolArray, FloatArray, IntArray, Sparse
from ..circuit import Network, components, incidence_matrix

CANCELLED = 1e-13
"""Gains round a loop that agree to this relative error cancel: the rest is rounding."""


class Blocks(NamedTuple):
    """Edges that meet at interior nodes form a block; L̂ and R̂ are block diagonal over them."""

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
    of_end: IntArray
    """(E, 2): the terminal at each end of each edge, or -1."""


@dataclass(frozen=True, eq=False)
class Circuit:
    """Edges that each obey ``ℓ f' + r f + u = gain₀ v₀ + gain₁ v₁`` and ``u' = elastance f``.

    Nodes are numbered interior first, then ports in port order, then ground.
    """

    ends: IntArray
    gain: FloatArray
    resistance: FloatArray
    inductance: FloatArray
    elastance: FloatArray
    interior: int
    ports: int

    @property
    def ground(self) -> int:
        """The number of the ground node."""
        return self.interior + self.ports

    @cached_property
    def interior_incidence(self) -> Sparse:
        """B0."""
        return incidence_matrix(self.ends, self.gain, self.interior)

    @cached_property
    def port_incidence(self) -> Sparse:
        """B1."""
        return incidence_matrix(self.ends - self.interior, self.gain, self.ports)

    @cached_property
    def blocks(self) -> Blocks:
        """The blocks: first those with interior nodes, then the single edges."""
        inside = self.ends < self.interior
        of_node = components(self.ends[inside[:, 0] & inside[:, 1]], self.interior)
        count = int(of_node.max(initial=-1)) + 1
        single = ~(inside[:, 0] | inside[:, 1])
        of_edge = count - 1 + np.cumsum(single)
        of_edge[~single] = of_node[np.minimum(*self.ends[~single].T)]
        edges = np.bincount(of_edge, minlength=count)
        return Blocks(of_edge, of_node, edges, np.bincount(of_node, minlength=len(edges)))

    @cached_property
    def terminals(self) -> Terminals:
        """Where the blocks meet the ports."""
        at_port = (self.ends >= self.interior) & (self.ends < self.ground)
        keys = self.blocks.of_edge[:, None] * self.ports + self.ends - self.interior
        found, which = np.unique(keys[at_port], return_inverse=True)
        of_end = np.full(self.ends.shape, -1)
        of_end[at_port] = which
        block, port = np.divmod(found, self.ports)
        start = np.searchsorted(block, np.arange(len(self.blocks.edges) + 1))
        return Terminals(block, port, start, of_end)

    @cached_property
    def time_scale(self) -> FloatArray:
        """A typical τ = ℓ/r for each block, short enough for ``ℓ + τr > 0`` wherever ℓ > 0."""
        block = self.blocks.of_edge
        inductance = np.bincount(block, np.abs(self.inductance))
        resistance = np.bincount(block, np.abs(self.resistance))
        scale = np.ones(len(inductance))
        np.divide(inductance, resistance, out=scale, where=(inductance > 0) & (resistance > 0))
        active = (self.resistance < 0) & (self.inductance > 0)
        limit = -0.5 * self.inductance[active] / self.resistance[active]
        np.minimum.at(scale, block[active], limit)
        return scale

    def impedance(self, s: complex) -> Array:
        """Return ``r + sℓ + 1/(sC)`` for each edge, at a real or complex s that is not 0."""
        return np.asarray(self.resistance + s * self.inductance + self.elastance / s)

    def subset(self, edges: Array) -> "Circuit":
        """Return some edges (a mask or indices), their interior nodes, and every port."""
        used = np.zeros(self.ground + 1, bool)
        used[self.ends[edges]] = used[self.interior :] = True
        return Circuit(
            (np.cumsum(used) - 1)[self.ends[edges]],
            self.gain[edges],
            self.resistance[edges],
            self.inductance[edges],
            self.elastance[edges],
            int(used[: self.interior].sum()),
            self.ports,
        )


def circuit_of(network: Network) -> Circuit:
    """Renumber a network. Its edges keep their order."""
    order = np.concatenate([network.interior_index, network.port_index, [len(network.nodes)]])
    number = np.empty(len(order), np.int64)
    number[order] = np.arange(len(order))
    return Circuit(
        number[network.ends],
        np.column_stack([1 / network.ratio, -np.ones(len(network.ends))]),
        network.resistance.copy(),
        network.inductance.copy(),
        1 / network.capacitance,
        len(network.interior_index),
        len(network.port_index),
    )
