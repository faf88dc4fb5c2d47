"""Networks made from parts of others: some edges, several joined, islands and standby edges."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..base import Array, BoolArray, FloatArray, IntArray, Note, Sparse
from .labels import GROUND_INDEX
from .matrices import EDGE_VALUES, MUTUALS, incidence_fields, incidence_matrix, restricted
from .network import Network, Standby, assemble, changed

_EDGE_FIELDS = (*EDGE_VALUES, "element_table", "element_id")


def components(ends: IntArray, size: int) -> IntArray:
    """Label the connected components of a graph on nodes 0..size."""
    graph = sp.csr_array((np.ones(len(ends), bool), (ends[:, 0], ends[:, 1])), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1], np.int64)


def touching(network: Network) -> Sparse:
    """Return nodes by edges, positive where they meet. Unlike B, it has the ends of self-loops."""
    ones = np.ones(network.ends.shape)
    return incidence_matrix(network.ends, ones, len(network.nodes)) + abs(network.links)


def edge_notes(network: Network, which: Array, kind: str, message: str) -> tuple[Note, ...]:
    """Return a note on some edges (a mask or indices) for each table that they came from."""
    tables, ids = network.element_table[which], network.element_id[which]
    return tuple(
        Note(kind, message, table, tuple(np.unique(ids[tables == table]).tolist()))
        for table in np.unique(tables).tolist()
    )


def on_edges(network: Network, kept: BoolArray, **parts: Any) -> Network:
    """Return a copy with only the edges marked in `kept`, and some other fields replaced."""
    per_edge = {name: getattr(network, name)[kept] for name in ("ends", *_EDGE_FIELDS)}
    per_edge |= {name: restricted(getattr(network, name), kept, kept) for name in MUTUALS}
    per_edge["links"] = restricted(network.links, np.ones(len(network.nodes), bool), kept)
    return changed(network, **per_edge | parts)


def joined(parts: Sequence[Network], nodes: Sequence[Hashable], **fields: Any) -> Network:
    """Set the edges of some networks one after another, joined where their labels are the same.

    A node that is not among `nodes` is grounded. `fields` gives the ports and all else.
    """
    position = {label: at for at, label in enumerate(nodes)}
    all_ends, columns = [], []
    for part in parts:
        place = np.array([position.get(label, GROUND_INDEX) for label in (*part.nodes, object())])
        own = np.flatnonzero(place != GROUND_INDEX)
        moved = sp.csr_array((np.ones(len(own)), (place[own], own)), (len(nodes), len(part.nodes)))
        all_ends.append(place[part.ends])
        columns.append(moved @ part.incidence)
    edges: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in _EDGE_FIELDS
    }
    for name in MUTUALS:
        edges[name] = sp.block_diag([getattr(part, name) for part in parts], format="coo")
    # The from or to node of an edge with links may be grounded here, so choose its ends again.
    linked = np.concatenate([np.isin(np.arange(len(part.ends)), part.links.col) for part in parts])
    split = incidence_fields(sp.hstack(columns) @ sp.diags_array(1.0 * linked))
    edges["ends"] = np.where(linked[:, None], split["ends"], np.concatenate(all_ends))
    edges["ratio"] = np.where(linked, split["ratio"], edges["ratio"])
    return assemble(nodes=tuple(nodes), links=split["links"], **edges, **fields)


def without_islands(network: Network) -> tuple[Network, BoolArray]:
    """Leave out what touches neither a port nor ground; also return a mask of the edges kept."""
    size = len(network.nodes)
    ends, links = network.ends, network.links
    anchor = np.maximum(ends[:, 0], ends[:, 1])
    anchor[links.col] = np.where(anchor[links.col] < 0, links.row, anchor[links.col])
    joins = [ends, np.column_stack([anchor[links.col], links.row])]
    for mutual in (network.mutual_resistance, network.mutual_inductance):
        joins.append(np.column_stack([anchor[mutual.row], anchor[mutual.col]]))
    pairs = np.concatenate(joins)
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
        standby=_with_dead_edges(network, ~edges),
    )
    return smaller, edges


def standby_of(
    parts: Sequence[tuple[Network, FloatArray]],
    open_ends: Mapping[Hashable, Hashable],
    switches: Mapping[int, tuple[str, int, Hashable]],
    notes: Sequence[Note] = (),
) -> Standby:
    """Set aside the edges of some networks, each given with the base voltages of its nodes."""
    base_kv = {
        part.nodes[at]: bases[at]
        for part, bases in parts
        for at in np.flatnonzero(touching(part).sum(axis=1)).tolist()
    }
    fields = {"port_index": np.zeros(0, np.int64), "notes": tuple(notes)}
    if filled := [part for part, _ in parts if len(part.ends)]:
        circuit = joined(filled, list(base_kv), **fields)
    else:
        no_edges = dict.fromkeys(EDGE_VALUES, np.zeros(0))
        circuit = assemble(nodes=(), ends=np.zeros((0, 2), np.int64), **no_edges, **fields)
    is_open = np.ones(len(circuit.ends), bool)
    return Standby(circuit, is_open, np.array(list(base_kv.values())), open_ends, switches)


def _with_dead_edges(network: Network, dead: BoolArray) -> Standby | None:
    """Return a network's standby with the edges of its dead islands, which a tie may yet feed."""
    old = network.standby
    if old is None or network.grid is None or not (old.is_open.any() or old.open_ends):
        return old
    parts = [(old.circuit, old.base_kv), (on_edges(network, dead), network.grid.base_kv)]
    new = standby_of(parts, old.open_ends, old.switches, old.circuit.notes)
    return replace(new, is_open=np.pad(old.is_open, (0, int(dead.sum()))))


def with_standby(network: Network, edges: Sequence[int]) -> Network:
    """Return a network with some of its standby edges after its own, and likewise their nodes."""
    standby, grid = network.standby, network.grid
    if not edges or standby is None or grid is None:
        return network
    extra = on_edges(standby.circuit, np.isin(np.arange(len(standby.is_open)), edges))
    known = set(network.nodes)
    met = np.flatnonzero(touching(extra).sum(axis=1)).tolist()
    new = [at for at in met if extra.nodes[at] not in known]

    def longer(values: Array, filling: float | str) -> Array:
        return np.concatenate([values, np.full((len(new), *values.shape[1:]), filling)])

    grid = replace(
        grid,
        base_kv=np.append(grid.base_kv, standby.base_kv[new]),
        angle_offset_deg=longer(grid.angle_offset_deg, 0),
        source_row=longer(grid.source_row, -1),
        names=None if grid.names is None else longer(grid.names, ""),
        coordinates=None if grid.coordinates is None else longer(grid.coordinates, np.nan),
    )
    return joined(
        [network, extra],
        [*network.nodes, *(extra.nodes[at] for at in new)],
        port_index=network.port_index,
        frequency=network.frequency,
        notes=network.notes,
        grid=grid,
        standby=standby_of([], standby.open_ends, standby.switches),
    )
