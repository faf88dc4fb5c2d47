"""Edges that wait outside a network until a run closes them: making them, and taking them in."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..base import Array, BoolArray, FloatArray, Note, Sparse
from .joining import joined
from .matrices import EDGE_VALUES
from .network import Network, Standby, assemble, on_edges

_NO_PORTS = np.zeros(0, np.int64)


def touching(network: Network) -> Sparse:
    """Return nodes by edges, positive where they meet. Unlike B, it has the ends of self-loops."""
    edges, sides = np.nonzero(network.ends >= 0)
    places = (network.ends[edges, sides], edges)
    return sp.csr_array((np.ones(len(edges)), places), network.links.shape) + abs(network.links)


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
    fields = {"port_index": _NO_PORTS, "notes": tuple(notes)}
    if filled := [part for part, _ in parts if len(part.ends)]:
        circuit = joined(filled, list(base_kv), **fields)
    else:
        no_edges = dict.fromkeys(EDGE_VALUES, np.zeros(0))
        circuit = assemble(nodes=(), ends=np.zeros((0, 2), np.int64), **no_edges, **fields)
    is_open = np.ones(len(circuit.ends), bool)
    return Standby(circuit, is_open, np.array(list(base_kv.values())), open_ends, switches)


def with_dead_edges(network: Network, dead: BoolArray) -> Standby | None:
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
