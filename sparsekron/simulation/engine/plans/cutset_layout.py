"""Lay one thread's edges and nodes out for the cutset kernel."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ....base import Array, BoolArray, FloatArray, IntArray, Sparse
from ....reduction import column_of_entry
from ..kernels.cutset import CutsetArrays
from ..kernels.nodes import NodeArrays
from ..kernels.triangle import Entries, Triangle
from ..kernels.vectors.lanes import zeros
from ..methods import FROM_STAGE
from .cutset import Assignment, Cutset
from .edge_layout import Terms, edge_ends, lay_edges_out, write_order

_WIDE_LEVEL = 4
"""Levels of the forest with fewer nodes are its top: most of a group would be padding there."""


class CutsetLayout(NamedTuple):
    """One thread's part, and what turns a state into the kernel's arrays and back."""

    part: CutsetArrays
    edge: IntArray
    """Each of its edges in the cutset's circuit."""
    place: IntArray
    """Where each has its history; -1 for a resistor, which needs none."""
    scale: FloatArray
    """The kernel's history over the edge's own, as a column."""
    port: IntArray
    """Each local port among all ports."""
    incidence: Sparse
    """The local nodes, then the local ports, by edges."""
    drawn: Sparse
    """Its entries at which a history is already in the injection when a step begins."""

    @property
    def histories(self) -> int:
        """The length of the kernel's history."""
        return len(self.part.memory) // (1 + self.part.two_stages)

    def by_edge(self, history: FloatArray) -> FloatArray:
        """Turn columns of the kernel's history into those of the edges."""
        return np.asarray(np.pad(history, [(0, 1), (0, 0)])[self.place] / self.scale)


class _Local(NamedTuple):
    """A hand's matrices, with its columns of the factor as the first rows, and then its ports."""

    incidence: Sparse
    wiring: Sparse
    feeds: Sparse
    fed: IntArray
    """The row of each feed's port."""
    port: IntArray
    bend: IntArray


def lay_out(
    cutset: Cutset, hand: Assignment, slot_of: IntArray, rows: bool, group: int
) -> CutsetLayout:
    """Lay a hand out, in groups of some size. With `rows`, every port is local, in order."""
    local, edge, nodes = _localised(cutset, hand, rows), hand.edges, len(hand.columns)
    widths = np.bincount(hand.heights)  # No level is wider than the one below.
    widths = widths[widths >= _WIDE_LEVEL] if group > 1 else widths
    lower, factor = int(widths.sum()), _columns(cutset, hand)
    conductors = edge_ends(cutset, edge, local.wiring, lower, nodes)
    conductance = cutset.conductance[edge] * ~conductors.between_ports
    contacts, inward, outward, diagonal = _at_once(local, conductance, lower, nodes)
    terms = factor.some(factor.own < lower).joined(contacts)
    edges, starts, place, number = lay_edges_out(
        cutset, edge, local.incidence, conductors, terms, widths, group
    )

    first, size = int(number[lower]), int(number[-1])
    pivots, top = 1 / cutset.factor.pivots[hand.columns], factor.some(factor.own >= lower)
    inverse = np.zeros(first)
    inverse[number[:lower]] = pivots[:lower]
    part = CutsetArrays(
        edges,
        NodeArrays(first, starts, inverse),
        Triangle(
            len(hand.heights) - lower,
            np.searchsorted(top.own, np.arange(lower, nodes + 1)).astype(np.uint32),
            (top.far - lower).astype(np.uint32),
            top.value,
            pivots[lower:],
        ),
        _entries(number[inward.own], number[inward.far], inward.value),
        _entries(number[outward.own], number[outward.far], outward.value),
        diagonal,
        *_factors(cutset, edge, place, conductors.scale, len(edges.gain) + len(edges.start) - 1),
        slot_of[local.port].astype(np.uint32),
        local.bend.astype(float),
        cutset.parabolic is not None,
    )
    old = local.incidence
    incidence = sp.csc_array((old.data, number[old.indices], old.indptr), (size, len(edge)))
    entries = old.data * conductors.drawn(column_of_entry(old), old.indices)
    drawn = sp.csc_array((entries, incidence.indices, incidence.indptr), incidence.shape)
    return CutsetLayout(part, edge, place, conductors.scale[:, None], local.port, incidence, drawn)


def _localised(cutset: Cutset, hand: Assignment, rows: bool) -> _Local:
    circuit, edge, nodes = cutset.circuit, hand.edges, len(hand.columns)
    local = np.full(circuit.interior + circuit.ports, -1)
    local[cutset.factor.order[hand.columns]] = np.arange(nodes)
    parabolic = np.zeros(len(edge), bool) if cutset.parabolic is None else cutset.parabolic[edge]
    feeds = sp.csc_array((len(local), 0)) if circuit.feeds is None else circuit.feeds[:, hand.fed]
    wiring, fed_curved = (
        circuit.wiring[:, edge],
        np.full(len(hand.fed), cutset.parabolic is not None),
    )

    # A port is local once for the edges that see it along a line, and once for those that curve.
    def keys(matrix: Sparse, bent: BoolArray) -> IntArray:
        return np.asarray(
            matrix.indices - circuit.interior + circuit.ports * bent[column_of_entry(matrix)]
        )

    used, fed_keys = np.zeros(2 * circuit.ports, bool), hand.fed + circuit.ports * fed_curved
    used[: circuit.ports] = rows and cutset.parabolic is None
    incidence = circuit.incidence[:, edge] if circuit.coupling else wiring
    used[fed_keys] = True
    for matrix, bent in ((incidence, parabolic), (feeds, fed_curved)):
        used[keys(matrix, bent)[matrix.indices >= circuit.interior]] = True
    number, size = nodes + np.cumsum(used) - 1, nodes + int(used.sum())

    def localised(matrix: Sparse, bent: BoolArray) -> Sparse:
        index, outside = local[matrix.indices], matrix.indices >= circuit.interior
        index[outside] = number[keys(matrix, bent)[outside]]
        return sp.csc_array((matrix.data, index.clip(0), matrix.indptr), (size, matrix.shape[1]))

    incidence = localised(incidence, parabolic)
    wiring = localised(wiring, parabolic) if circuit.coupling else incidence
    bend, port = np.divmod(np.flatnonzero(used), circuit.ports)
    return _Local(incidence, wiring, localised(feeds, fed_curved), number[fed_keys], port, bend)


def _columns(cutset: Cutset, hand: Assignment) -> Terms:
    """Return the entries of a hand's columns of the factor, in order."""
    local = np.zeros(len(cutset.factor.order), np.int64)
    local[hand.columns] = np.arange(len(hand.columns))
    lower = cutset.factor.lower[:, hand.columns]
    return Terms(column_of_entry(lower), local[lower.indices], lower.data)


def _at_once(
    local: _Local, conductance: FloatArray, lower: int, nodes: int
) -> tuple[Terms, Terms, Terms, FloatArray]:
    """Return the nodal matrix at the ports: the contacts, `inward`, `outward` and `diagonal`."""
    old, size = local.incidence, local.incidence.shape[0]
    weights = old.data * (old.indices >= nodes) * conductance[column_of_entry(old)]
    at_ports = sp.csr_array((weights, old.indices, old.indptr), old.shape[::-1], copy=True)
    at_ports.eliminate_zeros()
    nodal = old.tocsr() @ at_ports
    rows = np.repeat(np.arange(size), np.diff(nodal.indptr))
    nodal = Terms(rows, nodal.indices.astype(np.int64), nodal.data)
    top, own = nodal.some((rows >= lower) & (rows < nodes)), rows == nodal.far
    fed = local.fed[column_of_entry(local.feeds)]
    feeds = Terms(local.feeds.indices.astype(np.int64), fed, -local.feeds.data)
    inward = top.joined(feeds.some(feeds.own < nodes))
    outward = Terms(top.far, top.own, top.value).joined(
        nodal.some((rows >= nodes) & ~own),
        Terms(fed, feeds.own, -feeds.value),
        feeds.some(feeds.own >= nodes),
    )
    diagonal = np.bincount(rows[own] - nodes, nodal.value[own], size - nodes).astype(float)
    return nodal.some(rows < lower), inward, outward, diagonal


def _entries(row: Array, column: Array, value: FloatArray) -> Entries:
    order = write_order(row)
    return Entries(row[order].astype(np.uint32), column[order].astype(np.uint32), value[order])


def _factors(
    cutset: Cutset, edge: IntArray, place: IntArray, scale: FloatArray, size: int
) -> tuple[FloatArray, FloatArray]:
    """Return the weight and the memory of each history, for each stage."""
    stages, own = 1 + (cutset.parabolic is not None), cutset.memory[edge]
    weight, memory = zeros(stages * size + 1, 1), zeros(stages * size + 1, 1)
    sign = np.where(cutset.circuit.elastance[edge] > 0, -1, 1)
    weight[place], memory[place] = cutset.conductance[edge] * scale**2 * (own + sign), own
    if stages > 1:
        weight[size:-1], memory[size:] = FROM_STAGE / 2 * weight[:size], 1
    return weight[:-1], memory[:-1]
