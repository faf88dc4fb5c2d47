"""The edges at each node, in the form that compiled walks use."""

from typing import NamedTuple

import numpy as np

from ..base import FloatArray, IntArray, kernel


class Graph(NamedTuple):
    """Edge e has the two ends 2e and 2e + 1, so ``end ^ 1`` is the far end and ``end >> 1`` is e.

    The ends at node n are ``ends_at[start[n]:start[n + 1]]``.
    """

    node: IntArray
    gain: FloatArray
    start: IntArray
    ends_at: IntArray
    interior: int


def graph_of(ends: IntArray, gain: FloatArray, interior: int) -> Graph:
    """Index the edges by node, with all ports and ground taken as the one node `interior`."""
    node = np.minimum(ends, interior).ravel()
    start = np.concatenate([[0], np.cumsum(np.bincount(node, minlength=interior + 1))])
    graph = Graph(node, gain.ravel(), start, np.empty_like(node), interior)
    _sort_ends(graph, start.copy())
    return graph


@kernel
def _sort_ends(graph: Graph, free: IntArray) -> None:
    for end in range(len(graph.node)):
        graph.ends_at[free[graph.node[end]]] = end
        free[graph.node[end]] += 1
