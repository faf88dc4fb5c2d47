"""The connected parts of a network, and leaving out those that nothing can drive."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..base import BoolArray, IntArray, Note
from .matrices import restricted
from .network import Network, edge_notes, on_edges
from .standby import with_dead_edges


def components(ends: IntArray, size: int) -> IntArray:
    """Label the connected components of a graph on nodes 0..size."""
    graph = sp.csr_array((np.ones(len(ends), bool), (ends[:, 0], ends[:, 1])), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1], np.int64)


def without_islands(network: Network) -> tuple[Network, BoolArray]:
    """Leave out what touches neither a port nor ground; also return a mask of the edges kept."""
    size = len(network.nodes)
    ends, links = network.ends, network.links
    anchor = np.maximum(ends[:, 0], ends[:, 1])
    anchor[links.col] = np.where(anchor[links.col] < 0, links.row, anchor[links.col])
    joins = [ends, np.column_stack([anchor[links.col], links.row])]
    for mutual in (network.mutual_resistance, network.mutual_inductance):
        joins.append(np.column_stack([anchor[mutual.row], anchor[mutual.col]]))
    pairs = ends if network.is_scalar else np.concatenate(joins)
    island = components(np.where(pairs < 0, size, pairs), size + 1)
    driven = np.zeros(size + 1, bool)
    driven[island[np.append(network.port_index, size)]] = True
    live = driven[island]
    edges = live[anchor]
    if live.all():
        return network, edges
    kept = np.flatnonzero(live[:size])
    renumber = np.append(np.cumsum(live[:size]) - 1, -1)
    message = "left out an island that has no port and no path to ground"
    dead = tuple(network.nodes[at] for at in np.flatnonzero(~live).tolist())
    notes = (
        Note("island_dropped", message, "bus" if network.grid else "node", dead),
        *edge_notes(network, ~edges, "island_dropped", message),
    )
    smaller = on_edges(
        network,
        edges,
        nodes=tuple(network.nodes[at] for at in kept.tolist()),
        ends=renumber[network.ends[edges]],
        links=restricted(links, live[:size], edges),
        port_index=renumber[network.port_index],
        notes=network.notes + notes,
        grid=network.grid and network.grid.on_nodes(kept),
        standby=with_dead_edges(network, ~edges),
    )
    return smaller, edges
