"""Lay one thread's edges and nodes out for the cutset kernel."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ....base import FloatArray, IntArray, Sparse
from ....reduction import column_of_entry
from ..kernels.arrays import Entries, compressed
from ..kernels.cutset import CutsetArrays
from ..kernels.nodes import NodeArrays
from .cutset import Assignment, Cutset, history_factors
from .edge_layout import edge_ends, lay_edges_out, write_order

_WIDE_LEVEL = 4
"""Levels of the forest with fewer nodes are its top: most of a group would be padding there."""


class CutsetLayout(NamedTuple):
    """One thread's kernel arrays, and what turns a state into their order and back.

    Attributes:
        edge: Each of its edges among the cutset's, and in `port` each local port among all ports.
        place: Where each edge has its history; -1 for a resistor, which needs none.
        scale: A column of the kernel's histories over the edges' own.
        incidence: B, with the kernel's nodes and local ports as rows.
        injected: The entries of B at which a history is in the injection when a step begins.
    """

    arrays: CutsetArrays
    edge: IntArray
    place: IntArray
    scale: FloatArray
    port: IntArray
    incidence: Sparse
    injected: Sparse

    @property
    def histories(self) -> int:
        """The length of the kernel's history."""
        return len(self.arrays.memory) // (1 + self.arrays.two_stages)

    def by_edge(self, history: FloatArray) -> FloatArray:
        """Turn columns of the kernel's history into those of the edges."""
        return np.asarray(np.pad(history, [(0, 1), (0, 0)])[self.place] / self.scale)


class _Local(NamedTuple):
    """One thread's matrices. Their rows are its columns of the factor, and then its local ports."""

    incidence: Sparse
    wiring: Sparse
    feeds: Entries
    """What each current port injects at a node; the column is the row of that port."""
    port: IntArray
    parabolic: IntArray


def lay_out(
    cutset: Cutset, own: Assignment, slot_of: IntArray, untiled: bool, group: int
) -> CutsetLayout:
    """Lay a thread's part out in groups of some size. If `untiled`, every port is local."""
    local, edge, nodes = _localised(cutset, own, untiled), own.edges, len(own.columns)
    widths = np.bincount(own.heights)  # No level is wider than the one below.
    widths = widths[widths >= _WIDE_LEVEL] if group > 1 else widths
    lower, factor = int(widths.sum()), _factor_entries(cutset, own.columns)
    ends = edge_ends(cutset, edge, local.wiring, lower, nodes)
    conductance = cutset.conductance[edge] * ~ends.between_ports
    at_lower, inward, outward, diagonal = _port_entries(local, conductance, lower, nodes)
    terms = factor.some(factor.row < lower).joined(at_lower)
    edges, starts, place, number = lay_edges_out(
        cutset, edge, local.incidence, ends, terms, widths, group
    )

    first, size, top = int(number[lower]), int(number[-1]), factor.some(factor.row >= lower)
    inverse_pivot = np.zeros(first + nodes - lower)
    inverse_pivot[number[:nodes]] = 1 / cutset.factor.pivots[own.columns]
    top_starts = np.searchsorted(top.row, np.arange(lower, nodes + 1))
    top_columns = compressed(top_starts, top.column - lower, top.value)
    histories = len(edges.gain) + len(edges.wide.start) - 1
    arrays = CutsetArrays(
        edges,
        NodeArrays(first, starts, inverse_pivot, top_columns, len(own.heights) - lower),
        _in_write_order(inward, number),
        _in_write_order(outward, number),
        diagonal,
        *history_factors(cutset, edge, place, ends.scale, histories),
        slot_of[local.port].astype(np.uint32),
        local.parabolic.astype(float),
        cutset.parabolic is not None,
    )
    old = local.incidence
    incidence = sp.csc_array((old.data, number[old.indices], old.indptr), (size, len(edge)))
    entries = old.data * ends.injected(column_of_entry(old), old.indices)
    injected = sp.csc_array((entries, incidence.indices, incidence.indptr), incidence.shape)
    return CutsetLayout(arrays, edge, place, ends.scale[:, None], local.port, incidence, injected)


def _localised(cutset: Cutset, own: Assignment, untiled: bool) -> _Local:
    """Keep only the rows that a thread uses.

    Under two stages a port is local twice if some edges see its drive along a line and others
    along a parabola. So each row first gets a key: a node, a port, or a port's second copy.
    """
    circuit, edge, nodes = cutset.circuit, own.edges, len(own.columns)
    inner, ports, staged = circuit.interior, circuit.ports, cutset.parabolic is not None
    parabolic = np.zeros(len(edge), bool) if cutset.parabolic is None else cutset.parabolic[edge]

    def keys(matrix: Sparse) -> IntArray:
        second = (matrix.indices >= inner) & parabolic[column_of_entry(matrix)]
        return np.asarray(matrix.indices + ports * second)

    wiring = circuit.wiring[:, edge]
    incidence = circuit.incidence[:, edge] if circuit.coupling else wiring
    feeds = sp.csc_array((0, 0)) if circuit.feeds is None else circuit.feeds[:, own.current_ports]
    feed_keys = feeds.indices + ports * staged * (feeds.indices >= inner)
    port_keys = inner + own.current_ports + ports * staged
    used = np.zeros(inner + 2 * ports, bool)
    used[inner : inner + ports] = untiled and not staged
    used[keys(incidence)] = used[feed_keys] = used[port_keys] = True
    row = np.append(np.zeros(inner, np.int64), nodes + np.cumsum(used[inner:]) - 1).clip(0)
    row[cutset.factor.order[own.columns]] = np.arange(nodes)
    second, port = np.divmod(np.flatnonzero(used[inner:]), ports)

    def localised(matrix: Sparse) -> Sparse:
        shape = nodes + len(port), len(edge)
        return sp.csc_array((matrix.data, row[keys(matrix)], matrix.indptr), shape)

    incidence = localised(incidence)
    wiring = localised(wiring) if circuit.coupling else incidence
    injections = Entries(row[feed_keys], row[port_keys][column_of_entry(feeds)], feeds.data)
    return _Local(incidence, wiring, injections, port, second)


def _factor_entries(cutset: Cutset, columns: IntArray) -> Entries:
    """Return some columns of the factor L as rows of Lᵀ, numbered among themselves."""
    local = np.zeros(len(cutset.factor.order), np.int64)
    local[columns] = np.arange(len(columns))
    lower = cutset.factor.lower[:, columns]
    return Entries(column_of_entry(lower), local[lower.indices], lower.data)


def _port_entries(
    local: _Local, conductance: FloatArray, lower: int, nodes: int
) -> tuple[Entries, Entries, Entries, FloatArray]:
    """Return the ports' columns of the nodal matrix, with what the current ports inject.

    They come in four parts: the entries at the lower nodes, and then the `inward`, `outward` and
    `diagonal` of `CutsetArrays`.
    """
    old, size, feeds = local.incidence, local.incidence.shape[0], local.feeds
    weights = old.data * (old.indices >= nodes) * conductance[column_of_entry(old)]
    at_ports = sp.csr_array((weights, old.indices, old.indptr), old.shape[::-1], copy=True)
    at_ports.eliminate_zeros()
    nodal = old.tocsr() @ at_ports
    rows = np.repeat(np.arange(size), np.diff(nodal.indptr))
    nodal = Entries(rows, nodal.indices.astype(np.int64), nodal.data)
    top, own = nodal.some((rows >= lower) & (rows < nodes)), rows == nodal.column
    drawn = feeds._replace(value=-feeds.value)
    inward = top.joined(drawn.some(feeds.row < nodes))
    outward = Entries(top.column, top.row, top.value).joined(
        nodal.some((rows >= nodes) & ~own),
        Entries(feeds.column, feeds.row, feeds.value),
        drawn.some(feeds.row >= nodes),
    )
    diagonal = np.bincount(rows[own] - nodes, nodal.value[own], size - nodes).astype(float)
    return nodal.some(rows < lower), inward, outward, diagonal


def _in_write_order(entries: Entries, number: IntArray) -> Entries:
    row, column, value = entries.some(write_order(number[entries.row]))
    return Entries(number[row].astype(np.uint32), number[column].astype(np.uint32), value)
