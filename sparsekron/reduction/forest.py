"""The basis P of null(B0) from a spanning forest: no dense matrix and no factorisation.

The forest grows breadth-first from all ports and ground at once, which keeps its paths short.
Each interior node gets one parent edge. The other edges are the chords, and their currents are
the pseudoflows.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..base import MATRIX_LIMIT, Array, FloatArray, IntArray, Sparse, inline, kernel, require_memory
from .circuit import CANCELLED, Circuit
from .graph import Graph, graph_of

NO_MATRIX_NEEDED = "simulate, admittance and truncate work without it; more ports shrink it."


class Tree(NamedTuple):
    """For each interior node, the way towards its root. All roots are the one node at the end.

    A current x that a chord draws from a node puts ``x * current`` on the node's parent `edge`,
    which then draws ``x * onward`` from its `parent`.
    """

    order: IntArray
    depth: IntArray
    parent: IntArray
    edge: IntArray
    current: FloatArray
    onward: FloatArray


class Forest(NamedTuple):
    """A spanning forest and its chords."""

    graph: Graph
    tree: Tree
    chords: IntArray


def grow_forest(circuit: Circuit) -> Forest:
    """Grow the forest of a circuit that has no island."""
    graph = graph_of(circuit.ends, circuit.gain, circuit.interior)
    size = circuit.interior + 1
    order, depth, parent, edge = (np.full(size, -1) for _ in range(4))
    tree = Tree(order, depth, parent, edge, np.zeros(size), np.zeros(size))
    _grow(graph, tree)
    is_chord = np.ones(len(circuit.ends), bool)
    is_chord[tree.edge[:-1]] = False
    return Forest(graph, tree, np.flatnonzero(is_chord))


def edge_currents(forest: Forest, pseudoflows: FloatArray) -> FloatArray:
    """Return ``P @ pseudoflows`` for a vector, by one sweep and without P."""
    currents = np.zeros(len(forest.graph.node) // 2)
    currents[forest.chords] = pseudoflows
    _sweep(forest, currents, np.zeros(len(forest.tree.order)))
    return currents


def forest_basis(forest: Forest) -> Sparse:
    """Return P, or refuse with its size if it is too large to store."""
    starts = np.zeros(len(forest.chords) + 1, np.int64)
    _trace(forest, starts, np.zeros(0, np.int32), np.zeros(0))
    count = int(starts[-1])
    require_memory(12.0 * count, f"P, with {count:,} non-zeros,", NO_MATRIX_NEEDED, MATRIX_LIMIT)
    rows, values = np.empty(count, np.int32), np.empty(count)
    _trace(forest, starts, rows, values)
    shape = (len(forest.graph.node) // 2, len(forest.chords))
    basis = sp.csc_array((values, rows, starts.astype(np.int32 if count < 2**31 else int)), shape)
    basis.sort_indices()
    return basis


@kernel
def _grow(graph: Graph, tree: Tree) -> None:
    tree.order[0], tree.depth[graph.interior] = graph.interior, 0
    reached = 1
    for position in range(len(tree.order)):
        node = tree.order[position]
        for end in graph.ends_at[graph.start[node] : graph.start[node + 1]]:
            child = graph.node[end ^ 1]
            if tree.depth[child] < 0:
                tree.order[reached] = child
                reached += 1
                tree.depth[child], tree.parent[child] = tree.depth[node] + 1, node
                tree.edge[child] = end >> 1
                tree.current[child] = -1 / graph.gain[end ^ 1]
                tree.onward[child] = -graph.gain[end] / graph.gain[end ^ 1]


@kernel
def _sweep(forest: Forest, currents: FloatArray, drawn: FloatArray) -> None:
    """From the leaves inwards, give each parent edge the current that KCL leaves for it."""
    graph, tree = forest.graph, forest.tree
    for end in range(len(graph.node)):
        drawn[graph.node[end]] += graph.gain[end] * currents[end >> 1]
    for node in tree.order[:0:-1]:
        currents[tree.edge[node]] = drawn[node] * tree.current[node]
        drawn[tree.parent[node]] += drawn[node] * tree.onward[node]


@inline
def _emit(rows: Array, values: FloatArray, at: int, edge: int, current: float) -> int:
    if len(rows):
        rows[at], values[at] = edge, current
    return at + 1


@kernel
def _trace(forest: Forest, starts: IntArray, rows: Array, values: FloatArray) -> None:
    """Write each chord's column of P; with empty `rows`, only count.

    Both ends climb, the deeper first, until they meet. What they draw there cancels, unless the
    loop's ratios do not; the rest then climbs on to the root.
    """
    graph, tree = forest.graph, forest.tree
    at = 0
    for column, chord in enumerate(forest.chords):
        at = _emit(rows, values, at, chord, 1.0)
        node, other = graph.node[2 * chord], graph.node[2 * chord + 1]
        drawn, other_drawn = graph.gain[2 * chord], graph.gain[2 * chord + 1]
        while node != graph.interior or other != graph.interior:
            if node == other:
                if abs(drawn + other_drawn) <= CANCELLED * abs(drawn):
                    break
                drawn, other = drawn + other_drawn, graph.interior
            if tree.depth[node] < tree.depth[other]:
                node, other, drawn, other_drawn = other, node, other_drawn, drawn
            at = _emit(rows, values, at, tree.edge[node], drawn * tree.current[node])
            drawn *= tree.onward[node]
            node = tree.parent[node]
        starts[column + 1] = at
