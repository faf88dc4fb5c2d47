"""Sparse elimination on an incidence matrix, in which what cancels is exactly zero.

An edge with no drop ties one node's voltage to those of its other nodes. For edges with two ends
that is a union-find with weights. The forest, the rank of B0, the pieces that float, and the change
of variables for tiny impedances all come from `tie` and `substitute`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base import Array, BoolArray, FloatArray, IntArray, Sparse, inline, kernel, part

CANCELLED = 1e-12
"""Gains that agree to this relative error cancel: the rest is rounding."""
STIFF = 1e4
"""A sum of conductances that differ by more than this loses too much of the smaller."""
EVERY = np.iinfo(np.int64).max
_PIVOT = 0.1


class Columns(NamedTuple):
    """A matrix in compressed columns, with one type of index so that a kernel compiles once."""

    start: IntArray
    row: IntArray
    value: FloatArray


class Ties(NamedTuple):
    """Tie k says that the voltage of `node[k]` is column k of `onto` times the nodes' voltages.

    A tie names only nodes that are tied after it, or never.
    """

    key: IntArray
    """For each of the n nodes, the number of its tie; n plus its own number while it has none."""
    node: IntArray
    edge: IntArray
    """The edge that made each tie."""
    onto: Columns


class Pieces(NamedTuple):
    """For each node without a tie, the piece of the circuit whose voltages would move with it."""

    size: IntArray
    stiffness: FloatArray
    """The largest conductance in the piece that has not been taken out by a `limit`."""
    loaded: BoolArray
    """Marks the ports whose currents are already as large as their stiffness can lose."""
    limit: IntArray
    """How many ties there were when the piece was last found stiff beside an edge at it."""


class Reading(NamedTuple):
    """What `substitute` gives for each node.

    That is its own entry and what the ties before its `limit` pass to it, times `scale`, in `row`
    of the result; nothing if that is -1.
    """

    limit: IntArray
    row: IntArray
    scale: FloatArray


_Front = FloatArray
"""The entries of one column under substitution, by falling key. Each has `_FIELDS` floats."""
_KEY, _SUM, _READ, _FIELDS = 0, 1, 3, 5
"""The entry's `_SUM` is followed by the size of its terms, and so is the part that is `_READ`."""


def columns_of(matrix: Sparse) -> Columns:
    """Return a CSC matrix's columns, or a CSR matrix's rows."""
    start, row = (np.asarray(array, np.int64) for array in (matrix.indptr, matrix.indices))
    return Columns(start, row, np.require(matrix.data, float, ["C", "W"]))


def summed(rows: Array, columns: Array, values: FloatArray, shape: tuple[int, int]) -> Sparse:
    """Return the CSC matrix of some entries, without those that cancel."""
    starts = np.append(0, np.cumsum(np.bincount(columns, minlength=shape[1])))
    order = (
        np.argsort(columns, kind="stable") if (columns[1:] < columns[:-1]).any() else slice(None)
    )
    matrix = sp.csc_array(
        (values[order], rows[order].astype(np.int32), starts.astype(np.int32)), shape, copy=True
    )
    matrix.sort_indices()
    if matrix.has_canonical_format and values.all():
        return matrix
    total = sp.csc_array((values + 1j * np.abs(values), (rows, columns)), shape)
    real = total.data.real * (np.abs(total.data.real) > CANCELLED * total.data.imag)
    matrix = sp.csc_array((real, total.indices, total.indptr), shape)
    matrix.eliminate_zeros()
    return matrix


class Elimination:
    """Ties that grow as edges are taken in.

    Args:
        incidence: Nodes by edges, in CSC form.
        interior: The nodes from here on are ports, which are never tied.
    """

    def __init__(self, incidence: Sparse, interior: int) -> None:
        size = incidence.shape[0]
        self._edges, self._interior, self.count = columns_of(incidence), interior, 0
        onto = Columns(np.zeros(interior + 1, np.int64), np.empty(size, np.int64), np.empty(size))
        node, edge = np.empty((2, interior), np.int64)
        self._ties = Ties(size + np.arange(size), node, edge, onto)
        self.pieces = Pieces(
            np.ones(size, np.int64), np.zeros(size), np.zeros(size, bool), np.zeros(size, np.int64)
        )

    @property
    def ties(self) -> Ties:
        """The ties so far."""
        return self._ties._replace(node=self._ties.node[: self.count])

    @property
    def floating(self) -> IntArray:
        """The interior nodes without a tie: one for each way in which the voltages can shift."""
        return np.flatnonzero(self._ties.key[: self._interior] >= len(self._ties.key))

    def tie(self, edges: IntArray, conductance: FloatArray | None = None) -> None:
        """Take in some edges. With their `conductance`, which must fall, find the stiff pieces."""
        self.pieces.stiffness[:], self.pieces.loaded[:] = 0, False
        weights = np.zeros(len(edges)) if conductance is None else conductance
        front, progress = _front(len(self._ties.key)), np.array([0, self.count, self._interior])
        while not _tie(self._edges, edges, weights, self._ties, self.pieces, front, progress):
            start, *entries = self._ties.onto
            longer = Columns(start, *(np.resize(array, 2 * len(array)) for array in entries))
            self._ties = self._ties._replace(onto=longer)
        self.count = int(progress[1])
        self.pieces.limit[(self.pieces.stiffness > 0) & ~self.pieces.loaded] = self.count


def eliminated(incidence: Sparse, first: IntArray | None = None) -> Elimination:
    """Take in every edge of a matrix on interior nodes; given a choice, tie the `first`."""
    incidence = sp.csc_array(incidence)
    elimination = Elimination(incidence, incidence.shape[0])
    if first is not None:
        elimination.pieces.size[first] = 0
    elimination.tie(np.argsort(np.diff(incidence.indptr), kind="stable"))
    return elimination


def substitute(
    ties: Ties, matrix: Sparse, reading: Reading, check: Callable[[int], None] | None = None
) -> Sparse:
    """Pass each column of a CSC matrix on the nodes through the ties, and read what they get.

    `check` sees the number of entries before they are stored.
    """
    columns, front = columns_of(matrix), _front(len(ties.key))
    starts = np.zeros(matrix.shape[1] + 1, np.int64)
    _substitute(ties, columns, reading, front, starts, np.zeros(0, np.int32), np.zeros(0))
    count = int(starts[-1])
    if check:
        check(count)
    rows, values = np.empty(count, np.int32), np.empty(count)
    _substitute(ties, columns, reading, front, starts, rows, values)
    shape = (int(reading.row.max(initial=-1)) + 1, matrix.shape[1])
    result = sp.csc_array((values, rows, starts.astype(np.int32 if count < 2**31 else int)), shape)
    result.sort_indices()
    return result


def reading_of(nodes: IntArray, size: int) -> Reading:
    """Read all that reaches some nodes, each in its own row."""
    row = np.full(size, -1)
    row[nodes] = np.arange(len(nodes))
    return Reading(np.full(size, EVERY), row, np.ones(size))


def null_patterns(elimination: Elimination) -> Sparse:
    """Return a basis, nodes by `floating` nodes, of the voltages that leave no drop on any edge."""
    ties, floating = elimination.ties, elimination.floating
    identity = sp.eye_array(len(ties.key), format="csc")
    return substitute(ties, identity, reading_of(floating, len(ties.key))).T


def _front(size: int) -> _Front:
    return np.empty((size + 1) * _FIELDS)


@inline
def _key(front: _Front, at: int) -> int:
    return int(front[np.uint64(at * _FIELDS + _KEY)])


@part
def _push(front: _Front, size: int, key: int, value: float, read: bool) -> int:
    at, above = size, 0
    while at > above:
        middle = (at + above) // 2
        if _key(front, middle) < key:
            at = middle
        else:
            above = middle + 1
    found = at > 0 and _key(front, at - 1) == key
    own = front[np.uint64((at - found) * _FIELDS) :]
    if not found:
        moved = (size - at + 1) * _FIELDS
        while moved > 1:
            moved -= 1
            own[np.uint64(moved)] = own[np.uint64(moved - _FIELDS)] if moved >= _FIELDS else 0.0
        own[_KEY] = key
    own[_SUM] += value
    own[_SUM + 1] += abs(value)
    own[_READ] += value * read
    own[_READ + 1] += abs(value) * read
    return size + 1 - found


@inline
def _net(front: _Front, at: int, field: int) -> float:
    value: float = front[np.uint64(at * _FIELDS + field)]
    return value if abs(value) > CANCELLED * front[np.uint64(at * _FIELDS + field + 1)] else 0.0


@inline
def _load(front: _Front, ties: Ties, columns: Columns, column: int) -> int:
    size = 0
    for at in range(columns.start[column], columns.start[column + 1]):
        size = _push(front, size, ties.key[columns.row[at]], columns.value[at], True)
    return size


@inline
def _pass_on(front: _Front, size: int, ties: Ties, limit: IntArray) -> int:
    """Replace the front's last entry, whose node is tied, by what its tie names."""
    size -= 1
    tie, value = _key(front, size), _net(front, size, _SUM)
    for at in range(ties.onto.start[tie], ties.onto.start[tie + 1] if value else 0):
        node = ties.onto.row[at]
        size = _push(front, size, ties.key[node], value * ties.onto.value[at], tie < limit[node])
    return size


@kernel
def _substitute(
    ties: Ties,
    columns: Columns,
    reading: Reading,
    front: _Front,
    starts: IntArray,
    rows: Array,
    values: FloatArray,
) -> None:
    """With empty `rows`, only count."""
    count, nodes = 0, len(ties.key)
    for column in range(len(starts) - 1):
        size = _load(front, ties, columns, column)
        while size:
            key, value = _key(front, size - 1), _net(front, size - 1, _READ)
            node = ties.node[key] if key < nodes else key - nodes
            if value and reading.row[node] >= 0:
                if len(rows):
                    rows[count], values[count] = reading.row[node], value * reading.scale[node]
                count += 1
            size = _pass_on(front, size, ties, reading.limit) if key < nodes else size - 1
        starts[column + 1] = count


@part
def _pivot(front: _Front, size: int, pieces: Pieces, interior: int) -> int:
    """Choose the smallest piece, which keeps chains of ties short, unless its entry is small."""
    nodes, largest, best = len(pieces.size), 0.0, -1
    for at in range(size):
        if _key(front, at) - nodes < interior:
            largest = max(largest, abs(_net(front, at, _SUM)))
    for at in range(size if largest else 0):
        node = _key(front, at) - nodes
        fit = node < interior and abs(_net(front, at, _SUM)) >= _PIVOT * largest
        if fit and (best < 0 or pieces.size[node] < pieces.size[_key(front, best) - nodes]):
            best = at
    return best


@kernel
def _tie(
    columns: Columns,
    edges: IntArray,
    conductance: FloatArray,
    ties: Ties,
    pieces: Pieces,
    front: _Front,
    progress: IntArray,
) -> bool:
    """Go on from `progress` (edges done, ties made, interior nodes); False if `onto` is full."""
    nodes, onto = len(ties.key), ties.onto
    for done in range(progress[0], len(edges)):
        size, count = _load(front, ties, columns, edges[done]), progress[1]
        while size and _key(front, size - 1) < nodes:
            size = _pass_on(front, size, ties, pieces.limit)
        end = onto.start[count]
        if end + size > len(onto.row):
            progress[0] = done
            return False
        best = _pivot(front, size, pieces, progress[2])
        for at in range(size):
            node, gain = _key(front, at) - nodes, _net(front, at, _SUM)
            if gain and not pieces.loaded[node]:
                if pieces.stiffness[node] > STIFF * conductance[done] * gain**2:
                    pieces.limit[node], pieces.stiffness[node] = count, 0.0
                pieces.loaded[node] = best < 0
        if best < 0:
            continue
        tied, gain = _key(front, best) - nodes, _net(front, best, _SUM)
        stiffness = max(pieces.stiffness[tied], conductance[done] * gain**2)
        for at in range(size):
            node, factor = _key(front, at) - nodes, -_net(front, at, _SUM) / gain
            if factor and at != best:
                onto.row[end], onto.value[end], end = node, factor, end + 1
                pieces.size[node] = min(pieces.size[node] + pieces.size[tied], nodes)
                pieces.stiffness[node] = max(pieces.stiffness[node], stiffness * factor**2)
        pieces.stiffness[tied] = 0.0
        ties.key[tied], ties.node[count], ties.edge[count] = count, tied, edges[done]
        onto.start[count + 1], progress[1] = end, count + 1
    return True
