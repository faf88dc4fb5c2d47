"""Sparse Gaussian elimination on an incidence matrix, in which what cancels is exactly zero.

If an edge has no voltage drop, one of its nodes can be eliminated: its voltage is a sum of those of
the edge's other nodes. Such a rule is a *substitution*. The rank of B0, the parts of a circuit that
float, the forest's P and the change of variables for tiny impedances all come from making
substitutions (`Elimination`) and applying them (`substitute`).

The words are those of an incidence matrix, but any real or complex matrix will do: its rows are
the unknowns ("nodes"), and each column is an equation ("edge").
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base import Array, BoolArray, FloatArray, IntArray, Sparse, inline, kernel, part
from .columns import CANCELLED, SparseColumns, columns_of

STIFF = 1e4
"""If two conductances differ by more than this factor, their sum loses too much of the smaller."""
NO_LIMIT = np.iinfo(np.int64).max
_SMALLEST_PIVOT = 0.1
"""A pivot is at least this fraction of the largest entry in its column."""


class Substitutions(NamedTuple):
    """Rule k says that the voltage of `node[k]` is column k of `terms` times the nodes' voltages.

    A rule names only nodes that are eliminated after it, or never.
    """

    key: IntArray
    """For each of the n nodes, the number of its rule; n plus its own number while it has none."""
    node: IntArray
    edge: IntArray
    """The edge that each rule came from."""
    terms: SparseColumns


class Pieces(NamedTuple):
    """For each node not yet eliminated, the piece of the circuit whose voltages move with it."""

    rank: FloatArray
    """Given a choice, the node of lowest rank is eliminated, and then that of smallest `size`."""
    size: IntArray
    stiffness: FloatArray
    """The largest conductance in the piece that has not been set apart by a `limit`."""
    loaded: BoolArray
    """Marks the ports whose currents are already so large that their stiffness loses nothing."""
    limit: IntArray
    """How many rules there were when the piece was last found stiff beside an edge at it."""


class Readout(NamedTuple):
    """What `substitute` gives for each node.

    That is its own entry plus what the first `limit` rules pass to it, times `scale`. It goes in
    `row` of the result, or is left out if `row` is -1.
    """

    limit: IntArray
    row: IntArray
    scale: FloatArray


_Front = Array
"""The entries of the one column that is being worked on, by falling key; `_FIELDS` numbers each."""
_KEY, _SUM, _READ, _FIELDS = 0, 1, 3, 5
"""`_SUM` is the entry, and `_READ` the part of it that is read out. The field after each holds the
total size of its terms, which tells whether they cancelled."""


class Elimination:
    """A list of substitutions that grows as more edges are eliminated.

    Args:
        incidence: Nodes by edges, in CSC form.
        interior: The nodes from here on are ports, which are never eliminated.
    """

    def __init__(self, incidence: Sparse, interior: int) -> None:
        size = incidence.shape[0]
        self._edges, self._interior, self.count = columns_of(incidence), interior, 0
        values = np.empty(size, self._edges.value.dtype)
        terms = SparseColumns(np.zeros(interior + 1, np.int64), np.empty(size, np.int64), values)
        node, edge = np.empty((2, interior), np.int64)
        self._rules = Substitutions(size + np.arange(size), node, edge, terms)
        self.pieces = Pieces(
            rank=np.zeros(size),
            size=np.ones(size, np.int64),
            stiffness=np.zeros(size),
            loaded=np.zeros(size, bool),
            limit=np.zeros(size, np.int64),
        )

    @property
    def substitutions(self) -> Substitutions:
        """The rules so far."""
        return self._rules._replace(node=self._rules.node[: self.count])

    @property
    def floating(self) -> IntArray:
        """The interior nodes that are left: one for each way in which the voltages can shift."""
        return np.flatnonzero(self._rules.key[: self._interior] >= len(self._rules.key))

    def eliminate(self, edges: IntArray, conductance: FloatArray | None = None) -> None:
        """Make a rule from each edge in turn, unless the rules so far already leave it no drop.

        Given the edges' `conductance`, in falling order, it also finds the stiff pieces.
        """
        self.pieces.stiffness[:], self.pieces.loaded[:] = 0, False
        weights = np.zeros(len(edges)) if conductance is None else conductance
        front, progress = _front(self._rules), np.array([0, self.count, self._interior])
        while not _extend(self._edges, edges, weights, self._rules, self.pieces, front, progress):
            start, *entries = self._rules.terms
            longer = SparseColumns(start, *(np.resize(array, 2 * len(array)) for array in entries))
            self._rules = self._rules._replace(terms=longer)
        self.count = int(progress[1])
        self.pieces.limit[(self.pieces.stiffness > 0) & ~self.pieces.loaded] = self.count


def eliminated(incidence: Sparse, first: IntArray | None = None) -> Elimination:
    """Eliminate as many nodes of a matrix as its edges allow; given a choice, take the `first`."""
    incidence = sp.csc_array(incidence)
    elimination = Elimination(incidence, incidence.shape[0])
    if first is not None:
        elimination.pieces.size[first] = 0
    elimination.eliminate(np.argsort(np.diff(incidence.indptr), kind="stable"))
    return elimination


def substitute(
    rules: Substitutions,
    matrix: Sparse,
    readout: Readout,
    check: Callable[[int], None] | None = None,
) -> Sparse:
    """Apply the rules to each column of a CSC matrix on the nodes, and read out what nodes get.

    `check` is called with the number of entries before they are stored.
    """
    columns, front = columns_of(matrix), _front(rules)
    starts = np.zeros(matrix.shape[1] + 1, np.int64)
    _substitute(rules, columns, readout, front, starts, np.zeros(0, np.int32), front[:0])
    count = int(starts[-1])
    if check:
        check(count)
    rows, values = np.empty(count, np.int32), np.empty(count, front.dtype)
    _substitute(rules, columns, readout, front, starts, rows, values)
    shape = (int(readout.row.max(initial=-1)) + 1, matrix.shape[1])
    result = sp.csc_array((values, rows, starts.astype(np.int32 if count < 2**31 else int)), shape)
    result.sort_indices()
    return result


def readout_of(nodes: IntArray, size: int) -> Readout:
    """Read out all that reaches some nodes, each in its own row."""
    row = np.full(size, -1)
    row[nodes] = np.arange(len(nodes))
    return Readout(np.full(size, NO_LIMIT), row, np.ones(size))


def _front(rules: Substitutions) -> _Front:
    return np.empty((len(rules.key) + 1) * _FIELDS, rules.terms.value.dtype)


@inline
def _key(front: _Front, at: int) -> int:
    return int(front[np.uint64(at * _FIELDS + _KEY)].real)


@part
def _push(front: _Front, size: int, key: int, value: complex, read: bool) -> int:
    """Add a value to the entry of some key, which is inserted if new; return the new size."""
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
def _net(front: _Front, at: int, field: int) -> Any:
    """Return a field of an entry, or 0 if its terms cancelled."""
    value = front[np.uint64(at * _FIELDS + field)]
    terms = front[np.uint64(at * _FIELDS + field + 1)].real
    return value if abs(value) > CANCELLED * terms else 0.0


@inline
def _load(front: _Front, rules: Substitutions, columns: SparseColumns, column: int) -> int:
    size = 0
    for at in range(columns.start[column], columns.start[column + 1]):
        size = _push(front, size, rules.key[columns.row[at]], columns.value[at], True)
    return size


@inline
def _apply_rule(front: _Front, size: int, rules: Substitutions, limit: IntArray) -> int:
    """Replace the front's last entry, whose node is eliminated, by the terms of its rule."""
    size -= 1
    rule, value, terms = _key(front, size), _net(front, size, _SUM), rules.terms
    for at in range(terms.start[rule], terms.start[rule + 1] if value else 0):
        node = terms.row[at]
        size = _push(front, size, rules.key[node], value * terms.value[at], rule < limit[node])
    return size


@kernel
def _substitute(
    rules: Substitutions,
    columns: SparseColumns,
    readout: Readout,
    front: _Front,
    starts: IntArray,
    rows: Array,
    values: Array,
) -> None:
    """Fill the CSC arrays of the result. If `rows` is empty, only count the entries."""
    count, nodes = 0, len(rules.key)
    for column in range(len(starts) - 1):
        size = _load(front, rules, columns, column)
        while size:
            key, value = _key(front, size - 1), _net(front, size - 1, _READ)
            node = rules.node[key] if key < nodes else key - nodes
            if value and readout.row[node] >= 0:
                if len(rows):
                    rows[count], values[count] = readout.row[node], value * readout.scale[node]
                count += 1
            size = _apply_rule(front, size, rules, readout.limit) if key < nodes else size - 1
        starts[column + 1] = count


@part
def _pivot(front: _Front, size: int, pieces: Pieces, interior: int) -> int:
    """Choose the entry to eliminate, or -1. Taking small pieces keeps chains of rules short."""
    nodes, largest, best, least = len(pieces.size), 0.0, -1, (np.inf, 0)
    for at in range(size):
        if _key(front, at) - nodes < interior:
            largest = max(largest, abs(_net(front, at, _SUM)))
    for at in range(size if largest else 0):
        node = _key(front, at) - nodes
        fit = node < interior and abs(_net(front, at, _SUM)) >= _SMALLEST_PIVOT * largest
        if fit and (best < 0 or (pieces.rank[node], pieces.size[node]) < least):
            best, least = at, (pieces.rank[node], pieces.size[node])
    return best


@kernel
def _extend(
    columns: SparseColumns,
    edges: IntArray,
    conductance: FloatArray,
    rules: Substitutions,
    pieces: Pieces,
    front: _Front,
    progress: IntArray,
) -> bool:
    """Add rules, from `progress` (edges done, rules, interior nodes); False if `terms` is full."""
    nodes, terms = len(rules.key), rules.terms
    for done in range(progress[0], len(edges)):
        size, count = _load(front, rules, columns, edges[done]), progress[1]
        while size and _key(front, size - 1) < nodes:
            size = _apply_rule(front, size, rules, pieces.limit)
        end = terms.start[count]
        if end + size > len(terms.row):
            progress[0] = done
            return False
        best = _pivot(front, size, pieces, progress[2])
        for at in range(size):
            node, gain = _key(front, at) - nodes, _net(front, at, _SUM)
            if gain and not pieces.loaded[node]:
                if pieces.stiffness[node] > STIFF * conductance[done] * abs(gain) ** 2:
                    pieces.limit[node], pieces.stiffness[node] = count, 0.0
                pieces.loaded[node] = best < 0
        if best < 0:
            continue
        pivot, gain = _key(front, best) - nodes, _net(front, best, _SUM)
        stiffness = max(pieces.stiffness[pivot], conductance[done] * abs(gain) ** 2)
        for at in range(size):
            node, factor = _key(front, at) - nodes, -_net(front, at, _SUM) / gain
            if factor and at != best:
                terms.row[end], terms.value[end], end = node, factor, end + 1
                pieces.size[node] = min(pieces.size[node] + pieces.size[pivot], nodes)
                pieces.stiffness[node] = max(pieces.stiffness[node], stiffness * abs(factor) ** 2)
        pieces.stiffness[pivot] = 0.0
        rules.key[pivot], rules.node[count], rules.edge[count] = count, pivot, edges[done]
        terms.start[count + 1], progress[1] = end, count + 1
    return True
