"""Places for the nodes of a graph, such that distances in the picture follow those in the graph."""

import networkx as nx
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import shortest_path

from ..base import FloatArray, IntArray, Sparse
from ..circuit import components

_PIVOTS = 40
_REFINED_NODES = 1000
"""networkx's Kamada-Kawai layout is clearer, but quadratic in the nodes."""


def positions(ends: IntArray, size: int) -> FloatArray:
    """Return (size, 2) coordinates. Islands are tied to the first node, to lie beside the rest."""
    if size < 3:
        return np.column_stack([np.arange(size), np.zeros(size)])
    heads = np.unique(components(ends, size), return_index=True)[1]
    ends = np.concatenate([ends, np.column_stack([0 * heads, heads])])
    ends = ends[ends[:, 0] != ends[:, 1]].astype(np.int32)
    graph = sp.csr_array((np.ones(len(ends), bool), ends.T), shape=(size, size)).astype(float)
    places = _pivot_scaling(graph)
    if size <= _REFINED_NODES:
        # Twin nodes start at one place, where nothing would push them apart.
        places += np.random.default_rng(0).normal(0, 0.02 * places.std(), places.shape)
        start = dict(enumerate(places / np.abs(places).max()))
        refined = nx.kamada_kawai_layout(nx.from_scipy_sparse_array(graph), pos=start)
        places = np.array([refined[node] for node in range(size)])
    return places


def _pivot_scaling(graph: Sparse) -> FloatArray:
    """Classical scaling from the distances to a few nodes far apart (pivot MDS)."""
    distances, nearest = [], np.full(graph.shape[0], np.inf)
    for _ in range(min(_PIVOTS, len(nearest))):
        pivot = int(nearest.argmax())
        distances.append(shortest_path(graph, directed=False, unweighted=True, indices=pivot))
        nearest = np.minimum(nearest, distances[-1])
    squares = np.array(distances).T ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    vectors, values, _ = np.linalg.svd(squares, full_matrices=False)
    return np.asarray(vectors[:, :2] * np.sqrt(values[:2]))
