"""Lay one thread's edges and nodes out for the cutset kernel."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base import Array, BoolArray, Factor, FloatArray, IntArray, Sparse, rank_within
from ...reduction import column_of_entry
from .cutset_plan import Cutset, Hand
from .kernels.cutset import CutsetPart, Edges
from .kernels.triangle import Entries, Triangle
from .methods import FROM_STAGE

_WIDE_LEVEL = 4
_WINDOW = 64
_FULL_LAYER = 0.1
"""A vector pass over all nodes beats indices where at least this part of them has an edge in it."""
_LAYER, _INNER, _CONTACT, _OUTER, _TWO, _THREE, _WIDE, _NO_HISTORY = range(8)


class CutsetShare(NamedTuple):
    """One thread's part, and what turns a state into the kernel's arrays and back."""

    part: CutsetPart
    edge: IntArray
    """Each of its edges in the cutset's circuit."""
    place: IntArray
    """Where each has its history; -1 for a resistor, which needs none."""
    port: IntArray
    """Each local port among all ports."""
    incidence: Sparse
    """The local nodes, then the local ports, by edges."""
    passed: BoolArray
    """Marks the edges whose currents the pass over the edges adds at their ports."""

    @property
    def histories(self) -> int:
        """The length of the kernel's history."""
        return len(self.part.edges.memory) // (1 + self.part.two_stages)


def lay_out(cutset: Cutset, hand: Hand, slot_of: IntArray, rows: bool) -> CutsetShare:
    """Lay a hand out. With `rows`, every port is local, in order."""
    circuit, edge, nodes = cutset.circuit, hand.edges, len(hand.columns)
    local = np.full(circuit.interior + circuit.ports, -1)
    local[cutset.factor.order[hand.columns]] = np.arange(nodes)
    curved = np.zeros(len(edge), bool) if cutset.curved is None else cutset.curved[edge]
    feeds = sp.csc_array((len(local), 0)) if circuit.feeds is None else circuit.feeds[:, hand.fed]
    wiring, fed_curved = circuit.wiring[:, edge], np.full(len(hand.fed), cutset.curved is not None)

    # A port is local once for the edges that see it along a line, and once for those that curve.
    def keys(matrix: Sparse, bent: BoolArray) -> IntArray:
        return np.asarray(
            matrix.indices - circuit.interior + circuit.ports * bent[column_of_entry(matrix)]
        )

    used, fed_keys = np.zeros(2 * circuit.ports, bool), hand.fed + circuit.ports * fed_curved
    used[: circuit.ports] = rows and cutset.curved is None
    incidence = circuit.incidence[:, edge] if circuit.coupling else wiring
    used[fed_keys] = True
    for matrix, bent in ((incidence, curved), (feeds, fed_curved)):
        used[keys(matrix, bent)[matrix.indices >= circuit.interior]] = True
    number, size = nodes + np.cumsum(used) - 1, nodes + int(used.sum())

    def localised(matrix: Sparse, bent: BoolArray) -> Sparse:
        index, outside = local[matrix.indices], matrix.indices >= circuit.interior
        index[outside] = number[keys(matrix, bent)[outside]]
        return sp.csc_array((matrix.data, index.clip(0), matrix.indptr), (size, matrix.shape[1]))

    incidence = localised(incidence, curved)
    wiring = localised(wiring, curved) if circuit.coupling else incidence
    edges, place, kind = _edges(cutset, edge, wiring, incidence, nodes)
    bend, port = np.divmod(np.flatnonzero(used), circuit.ports)
    passed = (kind == _CONTACT) | (kind == _OUTER)
    fed = localised(feeds, fed_curved), number[fed_keys]
    inward, outward, diagonal = _at_once(incidence, cutset.conductance[edge], passed, *fed, nodes)
    part = CutsetPart(
        edges,
        _triangle(cutset.factor, hand),
        inward,
        outward,
        diagonal,
        slot_of[port].astype(np.uint32),
        bend.astype(float),
        cutset.curved is not None,
    )
    return CutsetShare(part, edge, place, port, incidence, passed)


def _entries(row: Array, column: Array, value: FloatArray) -> Entries:
    """Order entries so that near ones share cache lines, and next ones add to different rows."""
    order = np.lexsort((row, rank_within(row), row // _WINDOW))
    return Entries(row[order].astype(np.uint32), column[order].astype(np.uint32), value[order])


def _at_once(
    incidence: Sparse,
    conductance: FloatArray,
    passed: BoolArray,
    feeds: Sparse,
    fed: IntArray,
    nodes: int,
) -> tuple[Entries, Entries, FloatArray]:
    """Return what joins the local ports and nodes within a stage; `passed` edges add their own."""
    rows, size = incidence.tocsr(), incidence.shape[0]
    outer = rows[nodes:]
    inward = rows[:nodes] @ (outer * conductance).T
    outward = (outer * (conductance * ~passed)).tocsr() @ rows.T
    if len(fed):
        injected = sp.csr_array(feeds @ sp.eye_array(size, format="csr")[fed])
        inward = inward - injected[:nodes, nodes:]
        outward = outward + (injected.T - injected).tocsr()[nodes:]
    inward, outward = sp.coo_array(inward), sp.coo_array(outward)
    own = outward.col == outward.row + nodes
    diagonal = np.bincount(outward.row[own], outward.data[own], size - nodes).astype(float)
    others = ~own & (outward.data != 0)
    return (
        _entries(inward.row, inward.col + nodes, inward.data),
        _entries(outward.row[others], outward.col[others], -outward.data[others]),
        diagonal,
    )


def _triangle(factor: Factor, hand: Hand) -> Triangle:
    local = np.zeros(len(factor.order), np.uint32)
    local[hand.columns] = np.arange(len(hand.columns))
    lower = factor.lower[:, hand.columns]
    rows, start, widths = (
        local[lower.indices],
        lower.indptr.astype(np.uint32),
        np.bincount(hand.heights),
    )
    leaves = int(widths[widths >= _WIDE_LEVEL].sum())  # No level is wider than the one below.
    column = np.repeat(np.arange(leaves), np.diff(lower.indptr[: leaves + 1]))
    order = np.lexsort((rank_within(column), column // _WINDOW, hand.heights[column]))
    flat = Entries(rows[order], column[order].astype(np.uint32), lower.data[order])
    pivots = 1 / factor.pivots[hand.columns]
    return Triangle(leaves, flat, len(hand.heights), start, rows, lower.data, pivots)


def _edges(
    cutset: Cutset, edge: IntArray, wiring: Sparse, incidence: Sparse, nodes: int
) -> tuple[Edges, IntArray, IntArray]:
    """Return the kernel's edges, and each edge's place and kind."""
    circuit, length, start = cutset.circuit, np.diff(wiring.indptr), wiring.indptr[:-1]
    rows, gains = np.append(wiring.indices, [0, 0]), np.append(wiring.data, [0, 0])
    first, second = rows[start].astype(np.int64), rows[start + (length == 2)].astype(np.int64)
    narrow = (length > 0) & (length <= 2) & (gains[start] == 1)
    kind = np.where(narrow, _INNER + (first >= nodes) + (second >= nodes).astype(int), _WIDE)
    bundle = np.arange(len(edge))
    if circuit.coupling:
        sizes = np.bincount(circuit.coupling.bundle)[circuit.coupling.bundle[edge]]
        bundle = np.searchsorted(edge, circuit.coupling.bundle[edge])
        whole = (np.bincount(bundle, narrow)[bundle] == sizes) & (sizes <= 3)
        whole &= edge[bundle] == circuit.coupling.bundle[edge]
        kind = np.where(sizes == 1, kind, np.where(whole, _TWO - 2 + sizes, _WIDE))
    shunt = (length == 1) & (kind <= _OUTER)
    resistor = (circuit.inductance[edge] == 0) & (circuit.elastance[edge] == 0)
    kind[resistor & (shunt | (kind == _INNER) | (kind == _WIDE))] = _NO_HISTORY

    shunts = np.flatnonzero(shunt & ~resistor)
    grounded = wiring.shape[0] if (first[shunts] >= nodes).any() else nodes
    layer = rank_within(first[shunts])
    layers = int((np.bincount(layer) >= _FULL_LAYER * grounded).sum())
    place, layered = np.full(len(edge), -1), shunts[layer < layers]
    kind[layered], place[layered] = _LAYER, layer[layer < layers] * grounded + first[layered]

    # Near edges share cache lines, but next ones should not wait for each other's sum at one node.
    node = np.where(kind == _CONTACT, first, np.maximum(first, second))
    node, coupled = np.where((kind == _TWO) | (kind == _THREE), node[bundle], node), kind >= _TWO
    turn = np.where(coupled, 0, rank_within(8 * node + kind))
    order = np.lexsort((bundle, node, turn, node // _WINDOW, kind))
    bounds = np.searchsorted(kind[order], range(_INNER, _NO_HISTORY + 1))
    listed, pairs, wide = (order[bounds[a] : bounds[b]] for a, b in ((0, 6), (0, 5), (5, 6)))
    place[listed] = layers * grounded + np.arange(len(listed))

    memory, weight = np.zeros((2, layers * grounded + len(listed) + 1))
    own, conductance = cutset.memory[edge], cutset.conductance[edge]
    memory[place] = own
    weight[place] = conductance * (own + np.where(circuit.elastance[edge] > 0, -1, 1))
    memory, weight = memory[:-1], weight[:-1]
    if cutset.curved is not None:
        memory, weight = (
            np.append(memory, np.ones(len(memory))),
            np.append(weight, FROM_STAGE / 2 * weight),
        )
    mixing, entries = [np.zeros(0)], incidence[:, wide]
    for size in (2, 3) if circuit.coupling else ():
        members = edge[order[bounds[size + 1] : bounds[size + 2]]].reshape(-1, size)
        if len(members) and circuit.coupling:
            places = np.repeat(members, size), np.tile(members, size).ravel()
            mixing.append(circuit.coupling.mixing[places])
    one, two, three, four, five = (bounds[1:6] - bounds[0]).tolist()
    edges = Edges(
        layers,
        grounded,
        (one, two, three, four, five),
        first[pairs].astype(np.uint32),
        second[pairs].astype(np.uint32),
        (gains[start + 1] * (length == 2))[pairs],
        conductance[pairs],
        np.concatenate(mixing),
        entries.indptr.astype(np.uint32),
        entries.indices.astype(np.uint32),
        entries.data,
        weight.copy(),
        memory.copy(),
    )
    return edges, place, kind
