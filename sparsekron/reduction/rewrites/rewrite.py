"""A rewrite is a new circuit, with methods that recover the old one's currents and voltages."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...base import Array, BoolArray, Sparse
from ..circuit import Circuit


class Rewrite:
    """A `circuit` that stands for the one before it, and has the same ports.

    The methods translate between the two. Their arrays have a row for each edge or node, and a
    column for each time or scenario. This class changes nothing; others override what they change.
    """

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit

    def currents_before(self, currents: Array) -> Array:
        """Return the edge currents of the circuit before."""
        return currents

    def capacitors_before(self, voltages: Array) -> Array:
        """Return the capacitor voltages of the circuit before."""
        return voltages

    def voltages_before(self, interior: Array, ports: Array) -> Array:
        """Return the interior voltages of the circuit before."""
        return interior

    def edges_before(self, edges: BoolArray) -> BoolArray:
        """Mark the edges of the circuit before that some marked edges of this one stand for."""
        return edges

    def state_after(self, currents: Array, capacitors: Array) -> tuple[Array, Array]:
        """Return the currents and capacitor voltages of this circuit, from those before."""
        return currents, capacitors


class EdgeRewrite(Rewrite):
    """A rewrite in which each old edge carries fixed shares of the new edges' currents.

    The charges of the capacitors divide in the same shares, as they do from rest.

    Attributes:
        spread: Turns the new edges' currents into the old ones'.
        gather: Does the reverse, for currents that meet Kirchhoff's current law.
    """

    def __init__(self, before: Circuit, circuit: Circuit, spread: Sparse, gather: Sparse) -> None:
        self.circuit, self.spread, self.gather = circuit, spread, gather
        self._elastance_before = before.elastance[:, None]

    def currents_before(self, currents: Array) -> Array:
        return np.asarray(self.spread @ currents)

    def capacitors_before(self, voltages: Array) -> Array:
        elastance = self.circuit.elastance
        charges = voltages / np.where(elastance > 0, elastance, np.inf)[:, None]
        return np.asarray(self.spread @ charges * self._elastance_before)

    def edges_before(self, edges: BoolArray) -> BoolArray:
        return np.asarray(abs(self.spread) @ edges > 0)

    def state_after(self, currents: Array, capacitors: Array) -> tuple[Array, Array]:
        return self.gather @ currents, self.spread.T @ capacitors


class Pipeline(Rewrite):
    """Several rewrites, one after another. The way back is their list in reverse."""

    def __init__(self, circuit: Circuit, steps: Iterable[Callable[[Circuit], Rewrite]]) -> None:
        self.circuit, self._size_before = circuit, circuit.size
        self.rewrites: list[Rewrite] = []
        for step in steps:
            self.rewrites.append(step(self.circuit))
            self.circuit = self.rewrites[-1].circuit

    def currents_before(self, currents: Array) -> Array:
        for rewrite in reversed(self.rewrites):
            currents = rewrite.currents_before(currents)
        return currents

    def capacitors_before(self, voltages: Array) -> Array:
        for rewrite in reversed(self.rewrites):
            voltages = rewrite.capacitors_before(voltages)
        return voltages

    def voltages_before(self, interior: Array, ports: Array) -> Array:
        for rewrite in reversed(self.rewrites):
            interior = rewrite.voltages_before(interior, ports)
        return interior

    def edges_before(self, edges: BoolArray) -> BoolArray:
        for rewrite in reversed(self.rewrites):
            edges = rewrite.edges_before(edges)
        return edges

    def state_after(self, currents: Array, capacitors: Array) -> tuple[Array, Array]:
        for rewrite in self.rewrites:
            currents, capacitors = rewrite.state_after(currents, capacitors)
        return currents, capacitors

    @cached_property
    def matrices(self) -> tuple[Sparse, Sparse]:
        """The `spread` and the `gather` of all the rewrites together."""
        spread = gather = sp.eye_array(self._size_before, format="csr")
        for rewrite in self.rewrites:
            if isinstance(rewrite, EdgeRewrite):
                spread, gather = spread @ rewrite.spread, rewrite.gather @ gather
        return spread, gather
