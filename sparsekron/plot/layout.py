"""Places for the nodes of a graph, such that distances in the picture follow those in the graph."""

import networkx as nx
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import shortest_path

from ..base import FloatArray, IntArray, Sparse, solver
from ..circuit import components

DENSE_DEGREE = 20
"""With more neighbours than this on average, no layout untangles a graph."""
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
    if 2 * len(ends) > DENSE_DEGREE * size:
        rank = np.argsort(np.argsort(np.arctan2(*places.T), kind="stable"))
        return np.column_stack([np.cos(2 * np.pi * rank / size), np.sin(2 * np.pi * rank / size)])
    if size <= _REFINED_NODES:
        # Twin nodes start at one place, where nothing would push them apart.
        places += np.random.default_rng(0).normal(0, 0.02 * places.std(), places.shape)
        start = dict(enumerate(places / np.abs(places).max()))
        refined = nx.kamada_kawai_layout(nx.from_scipy_sparse_array(graph), pos=start)
        places = np.array([refined[node] for node in range(size)])
    return places


def completed(ends: IntArray, places: FloatArray) -> FloatArray:
    """Put each node whose place is NaN at the mean of its neighbours, and a little aside."""
    size, unknown = len(places), np.isnan(places[:, 0])
    if not unknown.any():
        return places
    centre, extent = places[~unknown].mean(axis=0), np.ptp(places[~unknown], axis=0).max()
    graph = sp.csr_array((np.ones(len(ends)), ends.T), shape=(size, size))
    rows = sp.csr_array(graph + graph.T)[unknown]
    # A faint pull to the centre settles the islands that have no known place.
    springs = sp.diags_array(rows.sum(axis=1) + 1e-9) - rows[:, unknown]
    found = centre + solver(springs)(rows[:, ~unknown] @ (places[~unknown] - centre))
    turn = np.random.default_rng(0).uniform(0, 2 * np.pi, len(found))
    aside = 0.2 * extent / np.sqrt(size + 10) * np.column_stack([np.cos(turn), np.sin(turn)])
    places = places.copy()
    places[unknown] = found + aside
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
