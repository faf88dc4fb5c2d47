"""The basis P of null(B0) from a spanning forest, with no dense matrix.

The forest grows breadth-first from all ports and ground at once, which keeps its paths short. An
interior node gets a parent edge once that edge's other nodes have theirs. The edges outside the
forest are the chords, and their currents are the pseudoflows.

Delta windings can leave a knot, in which every edge has two nodes without a parent. One node is
then held as a further root. KCL at each held node fixes the current of one more edge outside the
forest, and that edge is no chord.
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
from .columns import SparseColumns, columns_of
from .elimination import NO_LIMIT, Readout, Substitutions, eliminated, readout_of, substitute
from .null_spaces import null_patterns

NO_MATRIX_NEEDED = "simulate, admittance and truncate work without it; more ports shrink it."


class Forest(NamedTuple):
    """A spanning forest and its chords."""

    incidence: Sparse
    """B0, in CSC form."""
    rules: Substitutions
    """Each eliminates a child through its parent edge; they run from the leaves inwards."""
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
    rule = column_of_entry(parents)
    own = parents.indices == children[rule]
    gain = parents.data[own]
    start = parents.indptr - np.arange(len(children) + 1)
    terms = SparseColumns(
        start, parents.indices[~own].astype(np.int64), -parents.data[~own] / gain[rule[~own]]
    )
    rules = Substitutions(key, children, growth.parent[children], terms)
    chords = np.delete(np.arange(count), rules.edge)
    seeds = sp.csc_array(
        (np.ones(len(chords)), chords, np.arange(len(chords) + 1)), (count, len(chords))
    )
    if len(held := np.flatnonzero(growth.parent == _HELD)):
        knot = eliminated(substitute(rules, incidence[:, chords], readout_of(held, size)).T)
        chords = chords[knot.floating]
        seeds = sp.csc_array(seeds @ null_patterns(knot)) if len(chords) else seeds[:, :0]
    return Forest(incidence, rules, gain, chords, seeds)


def edge_currents(forest: Forest, pseudoflows: FloatArray) -> FloatArray:
    """Return ``P @ pseudoflows`` for a vector, by one sweep and without P."""
    currents: FloatArray = forest.seeds @ np.asarray(pseudoflows, float)
    drawn = forest.incidence @ currents
    _sweep(forest.rules, drawn)
    currents[forest.rules.edge] = -drawn[forest.rules.node] / forest.gain
    return currents


def forest_basis(forest: Forest, chords: BoolArray) -> Sparse:
    """Return some columns of P, or refuse with their size if they are too large to store.

    What a chord draws at its nodes climbs the forest until it cancels, or reaches a root.
    """
    (size, count), rules = forest.incidence.shape, forest.rules
    seeds = forest.seeds if chords.all() else forest.seeds[:, chords]
    # Each edge is put after the nodes as a node that stays, so that its seed is read out unchanged.
    key = np.where(rules.key < size, rules.key, rules.key + count)
    rules = rules._replace(key=np.concatenate([key, size + count + np.arange(size, size + count)]))
    row, scale = np.append(np.full(size, -1), np.arange(count)), np.ones(size + count)
    row[rules.node], scale[rules.node] = rules.edge, -1 / forest.gain

    def check(entries: int) -> None:
        what = f"P, with {entries:,} non-zeros,"
        require_memory(12.0 * entries, what, NO_MATRIX_NEEDED, MATRIX_LIMIT)

    drawn = sp.vstack([forest.incidence @ seeds, seeds], format="csc")
    return substitute(rules, drawn, Readout(np.full(size + count, NO_LIMIT), row, scale), check)


@inline
def _adopt(edges: SparseColumns, growth: _Growth, edge: int, reached: int) -> int:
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
def _grow(edges: SparseColumns, nodes: SparseColumns, growth: _Growth) -> None:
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
def _sweep(rules: Substitutions, drawn: FloatArray) -> None:
    """From the leaves inwards, pass what is drawn at each node on through its parent edge."""
    for rule, node in enumerate(rules.node):
        for at in range(rules.terms.start[rule], rules.terms.start[rule + 1]):
            drawn[rules.terms.row[at]] += rules.terms.value[at] * drawn[node]
