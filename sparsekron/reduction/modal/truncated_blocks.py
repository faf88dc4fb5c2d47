"""Put the few modes that truncation has chosen in the place of some blocks.

This is the one rewrite that is not exact. A truncated block becomes an edge for each of its modes,
and a node with a capacitor for each of its charges. They follow the edges of the exact blocks.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base import Array, BoolArray, FloatArray, IntArray
from ..circuit import Circuit, Coupling
from ..rewrites.rewrite import Pipeline, Rewrite
from .charges import Charges, with_charges
from .modes import BlockIncidence, Modes, modes_from_shapes


class Shapes(NamedTuple):
    """The modes of one truncated block: their `currents` on one edge of each series chain.

    The `edges` are the network's, so that a saved model does not depend on the rewrites. The blocks
    that no port can reach share one entry, which has no modes.
    """

    edges: IntArray
    currents: FloatArray
    capacitors: FloatArray | None = None
    """The voltages of its charges, if it has capacitors; each stores half a joule."""


def shapes_of(
    skeleton: Pipeline, edges: IntArray, currents: FloatArray, capacitors: FloatArray | None = None
) -> Shapes:
    """Return the form in which a model keeps bases that are given on edges of its skeleton."""
    spread, gather = skeleton.matrices
    read = np.unique(gather[edges].indices).astype(np.int64)
    voltages = None if capacitors is None else gather[edges][:, read].T @ capacitors
    return Shapes(read, spread[read][:, edges] @ currents, voltages)


class TruncatedBlocks(Rewrite):
    """A skeleton with some of its blocks truncated, or with none.

    Attributes:
        modes: Those of each truncated block, on the skeleton's edges.
        exact_blocks: Marks the skeleton's other blocks, as `exact_edges` marks their edges.
    """

    def __init__(self, skeleton: Pipeline, shapes: Sequence[Shapes]) -> None:
        before, blocks = skeleton.circuit, _modes_of(skeleton, shapes) if shapes else []
        self.modes = [modes for modes, _ in blocks]
        self.exact_blocks = np.ones(len(before.blocks.edges), bool)
        for modes in self.modes:
            self.exact_blocks[before.blocks.of_edge[modes.edges]] = False
        self.exact_edges = self.exact_blocks[before.blocks.of_edge]
        self._exact_count = first = int(self.exact_edges.sum())
        self._blocks, parts = [], []
        for modes, charges in (block for block in blocks if block[0].inductance.size):
            parts.append(_as_circuit(modes, charges, before.ports))
            self._blocks.append((modes, charges, *_places(first, modes, charges)))
            first += parts[-1].size
        self.circuit = reduce(Circuit.joined, parts, before.subset(self.exact_edges))

    def currents_before(self, currents: Array) -> Array:
        found = self._exact_before(currents)
        for modes, _, own, _ in self._blocks:
            found[modes.edges[0]] = modes.shapes[0] @ currents[own]
        return found

    def capacitors_before(self, voltages: Array) -> Array:
        found = self._exact_before(voltages)
        for modes, charges, _, charged in self._blocks:
            found[modes.edges[0]] = charges.shapes[0] @ voltages[charged]
        return found

    def edges_before(self, edges: BoolArray) -> BoolArray:
        """Mark the exact edges only, since a mode stands for no edge in particular."""
        return self._exact_before(edges)

    def state_after(self, currents: Array, capacitors: Array) -> tuple[Array, Array]:
        """Return the nearest state that the modes can hold. It keeps the fluxes and the charges."""
        added = [(0, self.circuit.size - self._exact_count), (0, 0)]
        flows, voltages = (np.pad(each[self.exact_edges], added) for each in (currents, capacitors))
        for modes, charges, own, charged in self._blocks:
            flows[own] = modes.inverse[0] @ currents[modes.edges[0]]
            flows[charged[charges.loops :]] = charges.charging[0] @ flows[own]
            voltages[charged] = charges.inverse[0] @ capacitors[modes.edges[0]]
        return flows, voltages

    def _exact_before(self, values: Array) -> Array:
        if not self.modes:
            return values
        found = np.zeros((len(self.exact_edges), *values.shape[1:]), values.dtype)
        found[self.exact_edges] = values[: self._exact_count]
        return found


def _modes_of(skeleton: Pipeline, shapes: Sequence[Shapes]) -> list[tuple[Modes, Charges]]:
    circuit, (spread, gather) = skeleton.circuit, skeleton.matrices
    incidence, time_scale, gather = BlockIncidence(circuit), circuit.time_scale(), gather.tocsc()
    found: list[tuple[Modes, Charges]] = []
    for block in shapes:
        columns = gather[:, block.edges]
        edges = np.unique(columns.indices).astype(np.int64)
        currents = columns[edges] @ block.currents
        modes = modes_from_shapes(incidence, edges[None], currents[None], time_scale)
        voltages = np.zeros((len(edges), 0))
        if block.capacitors is not None:
            voltages = spread[block.edges][:, edges].T @ block.capacitors
        found += with_charges(circuit, modes, voltages[None])
    return found


def _places(first: int, modes: Modes, charges: Charges) -> tuple[IntArray, IntArray]:
    """Return the edges of a truncated block's modes, and those that hold its charges."""
    nodes, order = charges.charging.shape[1:]
    own = first + np.arange(order)
    return own, np.append(own[: charges.loops], first + order + np.arange(nodes))


def _as_circuit(modes: Modes, charges: Charges, ports: int) -> Circuit:
    nodes, order = charges.charging.shape[1:]
    through, size = charges.charging[0] * (np.arange(order) >= charges.loops), order + nodes
    dense = sp.csc_array(
        np.block(
            [[-through, np.eye(nodes)], [modes.coupling[0], np.zeros((modes.ports.size, nodes))]]
        )
    )
    rows = np.append(np.arange(nodes), nodes + modes.ports[0])[dense.indices]
    elastance = np.zeros(size)
    elastance[_places(0, modes, charges)[1]] = 1
    return Circuit(
        sp.csc_array((dense.data, rows, dense.indptr), (nodes + ports, size)),
        np.pad(modes.resistance[0], (0, nodes)),
        np.pad(modes.inductance[0], (0, nodes)),
        elastance,
        nodes,
        Coupling(np.zeros(size, np.int64), sp.eye_array(size, format="csc"), np.ones(size, bool)),
    )
