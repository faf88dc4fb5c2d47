"""Sort one thread's edges by kind, and put them and their nodes into groups of like ones.

Rows come here as the lower nodes level by level, then the top, then the ports.
"""

from typing import NamedTuple

import numpy as np

from ....base import Array, BoolArray, FloatArray, IntArray, Sparse, rank_within
from ..kernels.edges import Edges
from ..kernels.nodes import FILL, KINDS, SHUNT, TO_NODE, TO_PORT
from ..kernels.vectors.lanes import zeros
from .cutset import Cutset

_WINDOW = 64
"""Rows this near share cache lines."""
_BETWEEN_PORTS, _ONE, _TWO, _THREE, _WIDE, _NO_HISTORY = range(KINDS, KINDS + 6)


class Terms(NamedTuple):
    """Entries of a matrix, each between a row of its `own` and another."""

    own: IntArray
    far: IntArray
    value: FloatArray

    def some(self, chosen: Array) -> "Terms":
        """Return a selection."""
        return Terms(self.own[chosen], self.far[chosen], self.value[chosen])

    def joined(self, *others: "Terms") -> "Terms":
        """Return these, then some others."""
        return Terms(*map(np.concatenate, zip(self, *others, strict=True)))


class EdgeEnds(NamedTuple):
    """Each edge's conductor as ``lead * (v[first] + gain v[second])``, with the lower row first."""

    kind: IntArray
    first: IntArray
    second: IntArray
    lead: FloatArray
    gain: FloatArray
    bundle: IntArray
    nodes: int

    @property
    def between_ports(self) -> BoolArray:
        """Mark the edges that give their whole current themselves."""
        return np.asarray(self.kind == _BETWEEN_PORTS)

    @property
    def scale(self) -> FloatArray:
        """A single edge takes its lead into its history; a bundle, into its mixing."""
        return np.where(self.kind <= _ONE, self.lead, 1.0)

    def drawn(self, edge: IntArray, row: IntArray) -> BoolArray:
        """Mark the entries of B at which a step leaves the next history in the injection."""
        kind = self.kind[edge]
        loose = (kind > _BETWEEN_PORTS) & (kind < _NO_HISTORY)
        return np.asarray(loose | ((kind < KINDS) & (row == self.first[edge])))


def write_order(row: IntArray) -> IntArray:
    """Order writes so that near ones share cache lines, and next ones add to different rows."""
    return np.lexsort((row, rank_within(row), row // _WINDOW))


def edge_ends(cutset: Cutset, edge: IntArray, wiring: Sparse, lower: int, nodes: int) -> EdgeEnds:
    """Read some edges off their `wiring`."""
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
    conductors: EdgeEnds,
    entries: Terms,
    widths: IntArray,
    group: int,
) -> tuple[Edges, Array, IntArray, IntArray]:
    """Return the kernel's edges, the starts of the nodes' terms, and each edge's place.

    Last comes each row's new number, and then their count with padding. `entries` are those of the
    factor and the nodal matrix at the lower nodes, whose levels have some `widths`.
    """
    carried = np.flatnonzero(conductors.kind < KINDS)
    terms, kind = _merged(conductors, carried, entries, incidence.shape[0])
    counts = np.bincount(KINDS * terms.own + kind, minlength=KINDS * incidence.shape[0])
    counts = counts.reshape(-1, KINDS)
    counts[:, FILL] += counts[:, TO_NODE]
    number = _numbered(counts, widths, group)
    lengths = np.zeros((number[-1], KINDS), np.int64)
    lengths[number[:-1]] = counts
    lengths = np.maximum.reduce([lengths[member::group] for member in range(group)])
    lengths[:, FILL] -= lengths[:, TO_NODE]
    starts = group * np.vstack([np.zeros(KINDS, np.int64), np.cumsum(lengths, axis=0)])
    starts[:, 1:FILL] += np.cumsum(starts[-1, : FILL - 1])

    place, bounds, mixing = _loose(cutset, edge, conductors, number, int(starts[-1, SHUNT]), group)
    starts[:, FILL] += bounds[-1]
    # An entry without an edge first takes any place that its node has spare among the branches.
    (own, member), rank = np.divmod(number[terms.own], group), rank_within(KINDS * terms.own + kind)
    fills = np.flatnonzero(kind == FILL)
    branches = np.bincount(terms.own[kind == TO_NODE], minlength=len(number))
    rank[fills] += branches[terms.own[fills]]
    room = lengths[own[fills], TO_NODE]
    kind[fills[rank[fills] < room]] = TO_NODE
    rank[fills] -= room * (kind[fills] == FILL)
    where = starts[own, kind] + group * rank + member
    place[carried] = where[: len(carried)]

    size, paired = int(starts[-1, FILL]), np.flatnonzero(conductors.kind <= _THREE)
    first, gain, value = np.zeros(bounds[-1], np.uint32), zeros(bounds[-1], 1), zeros(size, 1)
    # Padding draws nothing. It is spread over the last rows, so that no write waits for another.
    second = (number[-1] - 1 - np.arange(size) % np.clip(number[-1], 1, _WINDOW)).astype(np.uint32)
    second[where], value[where] = number[terms.far], terms.value
    at = place[paired]
    first[at], second[at] = number[conductors.first[paired]], number[conductors.second[paired]]
    gain[at], outer = conductors.gain[paired], np.flatnonzero(conductors.between_ports)
    value[place[outer]] = cutset.conductance[edge[outer]] * conductors.lead[outer] ** 2
    wide = incidence[:, np.flatnonzero(conductors.kind == _WIDE)]
    columns = wide.indptr.astype(np.uint32), number[wide.indices].astype(np.uint32), wide.data
    edges = Edges(bounds, first, second, gain, value, mixing, *columns)
    return edges, starts.ravel().astype(np.uint32), place, number


def _merged(
    conductors: EdgeEnds, carried: IntArray, entries: Terms, rows: int
) -> tuple[Terms, IntArray]:
    """Return the edges, each entry with one of them if it can be, and then the other entries."""
    edges = Terms(conductors.first[carried], conductors.second[carried], np.zeros(len(carried)))
    keys = np.concatenate([each.own * rows + each.far for each in (edges, entries)])
    order = np.argsort(keys, kind="stable")
    alike = np.flatnonzero((np.diff(keys[order]) == 0) & (order[1:] >= len(carried)))
    matched, left = order[alike + 1] - len(carried), np.ones(len(entries.own), bool)
    edges.value[order[alike]], left[matched] = entries.value[matched], False
    entries = entries.some(left)
    others = np.where(entries.far < conductors.nodes, FILL, TO_PORT)
    return edges.joined(entries), np.append(conductors.kind[carried], others)


def _numbered(counts: IntArray, widths: IntArray, group: int) -> IntArray:
    """Sort each level so that like nodes are neighbours, and pad it to whole groups."""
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


def _loose(
    cutset: Cutset,
    edge: IntArray,
    conductors: EdgeEnds,
    number: IntArray,
    start: int,
    group: int,
) -> tuple[IntArray, tuple[int, int, int, int, int], FloatArray]:
    """Place the edges that no node carries, from `start` on; also return `bounds` and `mixing`."""
    place, bounds, mixing = np.full(len(edge), -1), [start], [np.zeros(0)]
    for kind, size in ((_BETWEEN_PORTS, 1), (_ONE, 1), (_TWO, 2), (_THREE, 3)):
        own: IntArray = np.flatnonzero(conductors.kind == kind)
        padded = -(-len(own) // (size * group)) * group
        bounds.append(bounds[-1] + size * padded)
        if not len(own):
            continue
        own = own[np.argsort(conductors.bundle[own], kind="stable")].reshape(-1, size)
        own = own[write_order(number[conductors.second[own[:, 0]]])]
        places = np.arange(*bounds[-2:]).reshape(-1, size, group).mT.reshape(-1, size)
        place[own] = places[: len(own)]
        if size > 1 and cutset.circuit.coupling:
            rows, blocks = np.repeat(own, size), np.zeros(padded * size**2)
            found = cutset.circuit.coupling.mixing[edge[rows], edge[np.tile(own, size).ravel()]]
            blocks[: len(rows)] = found * conductors.lead[rows]
            mixing.append(blocks.reshape(-1, group, size**2).mT.ravel())
    wide = np.flatnonzero(conductors.kind == _WIDE)
    place[wide] = bounds[-1] + np.arange(len(wide))
    return place, (bounds[0], bounds[1], bounds[2], bounds[3], bounds[4]), np.concatenate(mixing)
