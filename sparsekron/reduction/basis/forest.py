"""The basis P of null(B0) from a spanning forest, with no dense matrix.

The forest grows breadth-first from all ports and ground at once, which keeps its paths short. An
interior node gets a parent edge once that edge's other nodes have theirs. Delta windings can leave
a knot in which no edge is ready; a node is then held as a further root, and KCL at the held nodes
is solved by itself, for as many of the loose edges. The other loose edges are the chords, and their
currents are the pseudoflows.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base import (
    MATRIX_LIMIT,
    BoolArray,
    FloatArray,
    IntArray,
    Sparse,
    inline,
    kernel,
    require_memory,
)
from ..circuit import column_of_entry
from .elimination import (
    EVERY,
    Columns,
    Reading,
    Ties,
    columns_of,
    eliminated,
    null_patterns,
    reading_of,
    substitute,
)

NO_MATRIX_NEEDED = "simulate, admittance and truncate work without it; more ports shrink it."


class Forest(NamedTuple):
    """A spanning forest and its chords."""

    incidence: Sparse
    """B0, in CSC form."""
    ties: Ties
    """One for each parent edge, from the leaves inwards."""
    gain: FloatArray
    """Each parent edge's entry at its child."""
    chords: IntArray
    seeds: Sparse
    """Edges by chords: P without the rows of the parent edges."""


class _Growth(NamedTuple):
    order: IntArray
    parent: IntArray
    """Each node's parent edge; `_UNREACHED` at first, and `_HELD` for a further root."""
    allowed: BoolArray


_UNREACHED, _HELD = -2, -1


def grow_forest(incidence: Sparse, loops: BoolArray) -> Forest:
    """Grow the forest of a B0 with independent rows. Edges in `loops` join a node to itself."""
    size, count = incidence.shape
    growth = _Growth(np.empty(size, np.int64), np.full(size, _UNREACHED), ~loops)
    _grow(columns_of(incidence), columns_of(incidence.tocsr()), growth)
    children = growth.order[::-1][growth.parent[growth.order[::-1]] >= 0]
    parents, key = incidence[:, growth.parent[children]], size + np.arange(size)
    key[children] = np.arange(len(children))
    tie = column_of_entry(parents)
    own = parents.indices == children[tie]
    gain = parents.data[own]
    start = parents.indptr - np.arange(len(children) + 1)
    onto = Columns(
        start, parents.indices[~own].astype(np.int64), -parents.data[~own] / gain[tie[~own]]
    )
    ties = Ties(key, children, growth.parent[children], onto)
    chords = np.delete(np.arange(count), ties.edge)
    seeds = sp.csc_array(
        (np.ones(len(chords)), chords, np.arange(len(chords) + 1)), (count, len(chords))
    )
    if len(held := np.flatnonzero(growth.parent == _HELD)):
        knot = eliminated(substitute(ties, incidence[:, chords], reading_of(held, size)).T)
        chords = chords[knot.floating]
        seeds = sp.csc_array(seeds @ null_patterns(knot)) if len(chords) else seeds[:, :0]
    return Forest(incidence, ties, gain, chords, seeds)


def edge_currents(forest: Forest, pseudoflows: FloatArray) -> FloatArray:
    """Return ``P @ pseudoflows`` for a vector, by one sweep and without P."""
    currents: FloatArray = forest.seeds @ np.asarray(pseudoflows, float)
    drawn = forest.incidence @ currents
    _sweep(forest.ties, drawn)
    currents[forest.ties.edge] = -drawn[forest.ties.node] / forest.gain
    return currents


def forest_basis(forest: Forest, chords: BoolArray) -> Sparse:
    """Return some columns of P, or refuse with their size if they are too large to store.

    What a chord draws at its nodes climbs the forest until it cancels, or reaches a root.
    """
    (size, count), ties = forest.incidence.shape, forest.ties
    seeds = forest.seeds if chords.all() else forest.seeds[:, chords]
    # Each edge is put after the nodes as one without a tie, so that its seed is read as it is.
    key = np.where(ties.key < size, ties.key, ties.key + count)
    ties = ties._replace(key=np.concatenate([key, size + count + np.arange(size, size + count)]))
    row, scale = np.append(np.full(size, -1), np.arange(count)), np.ones(size + count)
    row[ties.node], scale[ties.node] = ties.edge, -1 / forest.gain

    def check(entries: int) -> None:
        what = f"P, with {entries:,} non-zeros,"
        require_memory(12.0 * entries, what, NO_MATRIX_NEEDED, MATRIX_LIMIT)

    ends = forest.incidence.indptr[1:]
    entries = (
        np.insert(forest.incidence.data, ends, 1),
        np.insert(forest.incidence.indices, ends, size + np.arange(count)),
    )
    drawn = (
        sp.csc_array(
            (*entries, forest.incidence.indptr + np.arange(count + 1)), (size + count, count)
        )
        @ seeds
    )
    return substitute(ties, drawn, Reading(np.full(size + count, EVERY), row, scale), check)


@inline
def _adopt(edges: Columns, growth: _Growth, edge: int, reached: int) -> int:
    """Make an edge the parent of its one node that is not yet reached, if it has just one."""
    child, unreached = 0, 0
    for node in edges.row[edges.start[edge] : edges.start[edge + 1]]:
        if growth.parent[node] == _UNREACHED:
            child, unreached = node, unreached + 1
    if unreached != 1 or not growth.allowed[edge]:
        return reached
    growth.order[reached], growth.parent[child] = child, edge
    return reached + 1


@kernel
def _grow(edges: Columns, nodes: Columns, growth: _Growth) -> None:
    reached = spare = 0
    for edge in range(len(growth.allowed)):
        if edges.start[edge + 1] - edges.start[edge] == 1:
            reached = _adopt(edges, growth, edge, reached)
    for position in range(len(growth.order)):
        if position == reached:
            while growth.parent[spare] != _UNREACHED:
                spare += 1
            growth.order[reached], growth.parent[spare], reached = spare, _HELD, reached + 1
        node = growth.order[position]
        for edge in nodes.row[nodes.start[node] : nodes.start[node + 1]]:
            reached = _adopt(edges, growth, edge, reached)


@kernel
def _sweep(ties: Ties, drawn: FloatArray) -> None:
    """From the leaves inwards, pass what is drawn at each node on through its parent edge."""
    for tie, node in enumerate(ties.node):
        for at in range(ties.onto.start[tie], ties.onto.start[tie + 1]):
            drawn[ties.onto.row[at]] += ties.onto.value[at] * drawn[node]
