"""Sort one thread's edges by kind, and put them and their nodes into groups of similar ones.

Rows are numbered with the lower nodes first, level by level, then the top, and then the ports.
"""

from typing import NamedTuple

import numpy as np

from ....base import Array, BoolArray, FloatArray, IntArray, Sparse, rank_within
from ..kernels.arrays import Entries, compressed
from ..kernels.edges import Edges
from ..kernels.nodes import FILL, KINDS, SHUNT, TO_NODE, TO_PORT
from ..kernels.vectors.lanes import zeros
from .cutset import Cutset

_WINDOW = 64
"""Rows that are this close together share cache lines."""
_BETWEEN_PORTS, _ONE, _TWO, _THREE, _WIDE, _NO_HISTORY = range(KINDS, KINDS + 6)
"""The kinds of edge that are not among a node's terms. `_ONE` to `_THREE` count conductors."""


class EdgeEnds(NamedTuple):
    """Each edge's drop as ``lead * (v[first] + gain v[second])``, with the lower row first."""

    kind: IntArray
    first: IntArray
    second: IntArray
    lead: FloatArray
    gain: FloatArray
    bundle: IntArray
    nodes: int

    @property
    def between_ports(self) -> BoolArray:
        """Mark the edges between ports. The nodal matrix leaves them out."""
        return np.asarray(self.kind == _BETWEEN_PORTS)

    @property
    def scale(self) -> FloatArray:
        """The factor on each history: `lead`, except in a bundle, whose mixing has it."""
        return np.where(self.kind <= _ONE, self.lead, 1.0)

    def injected(self, edge: IntArray, row: IntArray) -> BoolArray:
        """Mark the entries of B at which a step leaves the next history in the injection."""
        kind = self.kind[edge]
        others = (kind > _BETWEEN_PORTS) & (kind < _NO_HISTORY)
        return np.asarray(others | ((kind < KINDS) & (row == self.first[edge])))


def write_order(row: IntArray) -> IntArray:
    """Order writes to stay within a few cache lines, and not to add to one row twice running."""
    return np.lexsort((row, rank_within(row), row // _WINDOW))


def edge_ends(cutset: Cutset, edge: IntArray, wiring: Sparse, lower: int, nodes: int) -> EdgeEnds:
    """Find the ends and the kind of some edges, from their `wiring`."""
    circuit, length, start = cutset.circuit, np.diff(wiring.indptr), wiring.indptr[:-1]
    rows, gains = np.append(wiring.indices, np.zeros(2, np.int64)), np.append(wiring.data, [0, 0])
    two = length == 2
    swapped = two & (rows[start] > rows[start + 1])
    near, far = start + swapped, start + (two & ~swapped)
    first, second, narrow = rows[near], rows[far], (two | (length == 1)) & (gains[near] != 0)
    lead = np.where(narrow, gains[near], 1.0)
    kind = np.where(first >= lower, _ONE, np.where(second >= nodes, TO_PORT, TO_NODE))
    kind[first >= nodes], kind[length == 1], kind[~narrow] = _BETWEEN_PORTS, SHUNT, _WIDE
    bundle = np.arange(len(edge))
    if circuit.coupling:
        sizes = np.bincount(circuit.coupling.bundle)[circuit.coupling.bundle[edge]]
        bundle = np.searchsorted(edge, circuit.coupling.bundle[edge])
        whole = (np.bincount(bundle, narrow)[bundle] == sizes) & (sizes <= 3)
        whole &= edge[bundle] == circuit.coupling.bundle[edge]
        kind = np.where(sizes == 1, kind, np.where(whole, _ONE - 1 + sizes, _WIDE))
    resistor = (circuit.inductance[edge] == 0) & (circuit.elastance[edge] == 0)
    kind[resistor & (kind != _BETWEEN_PORTS) & (kind != _TWO) & (kind != _THREE)] = _NO_HISTORY
    return EdgeEnds(kind, first, second, lead, gains[far] * two / lead, bundle, nodes)


def lay_edges_out(
    cutset: Cutset,
    edge: IntArray,
    incidence: Sparse,
    ends: EdgeEnds,
    entries: Entries,
    widths: IntArray,
    group: int,
) -> tuple[Edges, Array, IntArray, IntArray]:
    """Give every edge its place, and every row its number in the kernel.

    Args:
        entries: Those of the factor and of the nodal matrix at the lower nodes.
        widths: How many nodes each lower level has.

    Returns:
        The kernel's edges; the `starts` of `NodeArrays`; each edge's place; and each row's number,
        followed by their count with padding.
    """
    attached = np.flatnonzero(ends.kind < KINDS)
    terms, kind = _merged(ends, attached, entries, incidence.shape[0])
    counts = np.bincount(KINDS * terms.row + kind, minlength=KINDS * incidence.shape[0])
    counts = counts.reshape(-1, KINDS)
    counts[:, FILL] += counts[:, TO_NODE]
    number = _numbered(counts, widths, group)
    # Each member of a group gets as many terms of a kind as the one that has most.
    lengths = np.zeros((number[-1], KINDS), np.int64)
    lengths[number[:-1]] = counts
    lengths = np.maximum.reduce([lengths[member::group] for member in range(group)])
    lengths[:, FILL] -= lengths[:, TO_NODE]
    starts = group * np.vstack([np.zeros(KINDS, np.int64), np.cumsum(lengths, axis=0)])
    starts[:, 1:FILL] += np.cumsum(starts[-1, : FILL - 1])

    place, bounds, mixing = _place_others(cutset, edge, ends, number, int(starts[-1, SHUNT]), group)
    starts[:, FILL] += bounds[-1]
    # An entry without an edge first takes any place that its node has spare among its edges.
    (own, member), rank = np.divmod(number[terms.row], group), rank_within(KINDS * terms.row + kind)
    fills = np.flatnonzero(kind == FILL)
    branches = np.bincount(terms.row[kind == TO_NODE], minlength=len(number))
    rank[fills] += branches[terms.row[fills]]
    room = lengths[own[fills], TO_NODE]
    kind[fills[rank[fills] < room]] = TO_NODE
    rank[fills] -= room * (kind[fills] == FILL)
    where = starts[own, kind] + group * rank + member
    place[attached] = where[: len(attached)]

    size, paired = int(starts[-1, FILL]), np.flatnonzero(ends.kind <= _THREE)
    first, gain, value = np.zeros(bounds[-1], np.uint32), zeros(bounds[-1], 1), zeros(size, 1)
    # Padding draws nothing. It is spread over the last rows, so that no write waits for another.
    second = (number[-1] - 1 - np.arange(size) % np.clip(number[-1], 1, _WINDOW)).astype(np.uint32)
    second[where], value[where] = number[terms.column], terms.value
    at = place[paired]
    first[at], second[at] = number[ends.first[paired]], number[ends.second[paired]]
    gain[at], outer = ends.gain[paired], np.flatnonzero(ends.between_ports)
    value[place[outer]] = cutset.conductance[edge[outer]] * ends.lead[outer] ** 2
    wide = incidence[:, np.flatnonzero(ends.kind == _WIDE)]
    columns = compressed(wide.indptr, number[wide.indices], wide.data)
    edges = Edges(bounds, first, second, gain, value, mixing, columns)
    return edges, starts.ravel().astype(np.uint32), place, number


def _merged(
    ends: EdgeEnds, attached: IntArray, entries: Entries, rows: int
) -> tuple[Entries, IntArray]:
    """Return the nodes' terms and their kinds. An entry and an edge with the same ends are one."""
    edges = Entries(ends.first[attached], ends.second[attached], np.zeros(len(attached)))
    keys = np.concatenate([each.row * rows + each.column for each in (edges, entries)])
    order = np.argsort(keys, kind="stable")
    alike = np.flatnonzero((np.diff(keys[order]) == 0) & (order[1:] >= len(attached)))
    matched, left = order[alike + 1] - len(attached), np.ones(len(entries.row), bool)
    edges.value[order[alike]], left[matched] = entries.value[matched], False
    entries = entries.some(left)
    others = np.where(entries.column < ends.nodes, FILL, TO_PORT)
    return edges.joined(entries), np.append(ends.kind[attached], others)


def _numbered(counts: IntArray, widths: IntArray, group: int) -> IntArray:
    """Sort each level so that similar nodes are neighbours, and pad it to whole groups."""
    lower, level = int(widths.sum()), np.repeat(np.arange(len(widths)), widths)
    key, padding = level, np.cumsum(np.append(0, -widths % group))
    for kind in (FILL, TO_PORT, TO_NODE, SHUNT):
        # Every other run is reversed, so that the groups across two runs are alike too.
        own = counts[:lower, kind].clip(max=255)
        key = 256 * key + np.where(key % 2, 255 - own, own)
    number: IntArray = np.arange(len(counts) + 1) + padding[-1]
    number[np.argsort(key, kind="stable")] = np.arange(lower) + padding[level]
    number[-1] += -number[-1] % group
    return number


def _place_others(
    cutset: Cutset, edge: IntArray, ends: EdgeEnds, number: IntArray, start: int, group: int
) -> tuple[IntArray, tuple[int, int, int, int, int], FloatArray]:
    """Return places from `start` on for edges that are not terms; also `bounds` and `mixing`."""
    place, bounds, mixing = np.full(len(edge), -1), [start], [np.zeros(0)]
    # A group of bundles has the first conductors of all its members, then the second, and so on.
    for kind, size in ((_BETWEEN_PORTS, 1), (_ONE, 1), (_TWO, 2), (_THREE, 3)):
        own: IntArray = np.flatnonzero(ends.kind == kind)
        padded = -(-len(own) // (size * group)) * group
        bounds.append(bounds[-1] + size * padded)
        if not len(own):
            continue
        own = own[np.argsort(ends.bundle[own], kind="stable")].reshape(-1, size)
        own = own[write_order(number[ends.second[own[:, 0]]])]
        places = np.arange(*bounds[-2:]).reshape(-1, size, group).mT.reshape(-1, size)
        place[own] = places[: len(own)]
        if size > 1 and cutset.circuit.coupling:
            rows, blocks = np.repeat(own, size), np.zeros(padded * size**2)
            found = cutset.circuit.coupling.mixing[edge[rows], edge[np.tile(own, size).ravel()]]
            blocks[: len(rows)] = found * ends.lead[rows]
            mixing.append(blocks.reshape(-1, group, size**2).mT.ravel())
    wide = np.flatnonzero(ends.kind == _WIDE)
    place[wide] = bounds[-1] + np.arange(len(wide))
    return place, (bounds[0], bounds[1], bounds[2], bounds[3], bounds[4]), np.concatenate(mixing)
