"""Split an elimination forest between threads.

Separate subtrees never touch each other's nodes. So each thread takes whole subtrees, and the few
nodes above them are shared by all.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ....base import Array, FloatArray, IntArray, Sparse, kernel
from .. import costs

SHARED = -1


class EliminationForest(NamedTuple):
    """Nodes are in elimination order, so a parent comes after its children; roots have -1."""

    parent: IntArray
    height: IntArray


def elimination_forest(matrix: Sparse) -> EliminationForest:
    """Find the forest from the matrix, not the factor, whose entries may underflow or cancel."""
    upper = sp.triu(matrix, 1, format="csc")
    size = matrix.shape[0]
    forest = EliminationForest(np.full(size, -1), np.zeros(size, np.int64))
    _link(upper.indptr.astype(np.int64), upper.indices.astype(np.int64), forest, np.full(size, -1))
    return forest


def split(
    forest: EliminationForest, solve_cost: FloatArray, edge_cost: FloatArray, threads: int
) -> IntArray:
    """Return each node's thread, or `SHARED`, for the lowest counted cost of a step."""
    best, best_cost = np.zeros(len(solve_cost), np.int64), np.inf
    if threads == 1:
        return best
    below = solve_cost + edge_cost
    total = below.sum()
    _sum_subtrees(forest.parent, below)
    for part in (np.inf, *0.8 ** np.arange(12)):  # Try ever smaller subtrees.
        top = below > part * max(total, 1) / threads
        roots = np.flatnonzero(~top & np.append(top, True)[forest.parent])
        owner, loads = np.full(len(below), SHARED), np.zeros(threads)
        _assign(roots[np.argsort(-below[roots])], below, forest.parent, owner, loads)
        shared = solve_cost[top].sum() + edge_cost[top].sum() / threads
        exchange = threads * costs.SHARED_NODE * top.sum() + costs.BARRIER * top.any()
        cost = loads.max() + shared + exchange
        if cost < best_cost:
            best, best_cost = owner, cost
    return best


@kernel
def _link(start: Array, row: Array, forest: EliminationForest, ancestor: IntArray) -> None:
    """Make each column the parent of the roots, so far, of its rows in the upper triangle."""
    for column in range(len(ancestor)):
        for node in row[start[column] : start[column + 1]]:
            while node != column:
                onward, ancestor[node] = ancestor[node], column
                if onward < 0:
                    forest.parent[node] = column
                    forest.height[column] = max(forest.height[column], forest.height[node] + 1)
                    break
                node = onward


@kernel
def _sum_subtrees(parent: IntArray, below: FloatArray) -> None:
    """Do ``below[parent] += below[node]`` for each node in order."""
    for node in range(len(parent)):
        if parent[node] >= 0:
            below[parent[node]] += below[node]


@kernel
def _assign(
    roots: IntArray, below: FloatArray, parent: IntArray, owner: IntArray, loads: FloatArray
) -> None:
    """Give each subtree, largest first, to the thread with the least work."""
    for root in roots:
        lightest = 0
        for thread in range(len(loads)):
            if loads[thread] < loads[lightest]:
                lightest = thread
        owner[root] = lightest
        loads[lightest] += below[root]
    for node in range(len(parent) - 1, -1, -1):
        if owner[node] == SHARED and parent[node] >= 0:
            owner[node] = owner[parent[node]]
