"""The circuit that the ports see: what every simulation and steady state works on.

It is the skeleton with parallel capacitors as one, and likewise parallel resistors. A truncated
block is here an edge for each of its modes, and a node with a capacitor for each of its charges.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import scipy.sparse as sp

from ...base import Array, BoolArray, FloatArray, IntArray
from ..circuit import Circuit, Coupling
from ..modal import Charges, Modes


class PortCircuit:
    """A circuit, and the ways between its state and the skeleton's."""

    def __init__(
        self, skeleton: Circuit, exact: BoolArray, blocks: Sequence[tuple[Modes, Charges]]
    ) -> None:
        self._size, self._exact = skeleton.size, np.flatnonzero(exact)
        self._blocks = [block for block in blocks if block[0].inductance.size]
        merged, self._group, self._share = _merged(skeleton.subset(exact))
        parts = [_as_circuit(*block, skeleton.ports) for block in self._blocks]
        self.circuit = reduce(Circuit.joined, parts, merged)
        self._starts = np.cumsum([merged.size, *(part.size for part in parts)])
        self._same = merged.size == skeleton.size

    def lift(self, currents: Array, capacitors: Array) -> tuple[Array, Array]:
        """Turn columns of currents and capacitor voltages into the skeleton's."""
        if self._same:
            return currents, capacitors
        flows, voltages = np.zeros((2, self._size, currents.shape[1]), currents.dtype)
        flows[self._exact] = self._share[:, None] * currents[self._group]
        voltages[self._exact] = capacitors[self._group]
        for first, (modes, charges) in zip(self._starts, self._blocks, strict=False):
            edges, (own, charged) = modes.edges[0], _places(first, modes, charges)
            flows[edges] = modes.shapes[0] @ currents[own]
            voltages[edges] = charges.shapes[0] @ capacitors[charged]
        return flows, voltages

    def project(
        self, currents: FloatArray, capacitors: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the nearest state to the skeleton's: it keeps the fluxes and the charges."""
        flows, voltages = np.zeros((2, self.circuit.size, currents.shape[1]))
        np.add.at(flows, self._group, currents[self._exact])
        np.add.at(voltages, self._group, self._share[:, None] * capacitors[self._exact])
        for first, (modes, charges) in zip(self._starts, self._blocks, strict=False):
            edges, (own, charged) = modes.edges[0], _places(first, modes, charges)
            flows[own] = modes.inverse[0] @ currents[edges]
            flows[charged[charges.loops :]] = charges.charging[0] @ flows[own]
            voltages[charged] = charges.inverse[0] @ capacitors[edges]
        return flows, voltages

    def members(self, edges: BoolArray) -> BoolArray:
        """Mark the skeleton's edges that some of the exact edges stand for."""
        marked = np.zeros(self._size, bool)
        marked[self._exact] = edges[self._group]
        return marked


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


def _merged(circuit: Circuit) -> tuple[Circuit, IntArray, FloatArray]:
    """Merge parallel edges; also return each one's new number, and its share of the current."""
    wiring, size, own = circuit.wiring, circuit.size, np.arange(circuit.size)
    length, impedance = np.diff(wiring.indptr), circuit.resistance + circuit.elastance
    pure = (circuit.inductance == 0) & (circuit.resistance * circuit.elastance == 0)
    pure &= (impedance > 0) & (length > 0) & (length <= 2)
    if circuit.coupling:
        pure &= np.bincount(circuit.coupling.bundle)[circuit.coupling.bundle] == 1
    edges = np.flatnonzero(pure)
    first, last = wiring.indptr[edges], wiring.indptr[edges + 1] - 1
    ends = wiring.indices[first].astype(np.int64) * wiring.shape[0] + wiring.indices[last]
    keys = np.array([wiring.data[last], 2 * ends + (circuit.elastance[edges] > 0)])
    order = np.lexsort(keys)
    fresh = np.diff(keys[:, order], prepend=np.nan).any(axis=0)
    if fresh.all():
        return circuit, own, np.ones(size)
    leader = own.copy()
    leader[edges[order]] = edges[order][fresh][np.cumsum(fresh) - 1]
    group = (np.cumsum(leader == own) - 1)[leader]
    admittance = np.divide(1, impedance, out=np.ones(size), where=pure)
    share = admittance / np.bincount(group, admittance)[group]
    kept, scale = circuit.subset(leader == own), share[leader == own]
    merged = Circuit(
        kept.wiring,
        kept.resistance * scale,
        kept.inductance,
        kept.elastance * scale,
        kept.interior,
        kept.coupling,
    )
    return merged, group, share
