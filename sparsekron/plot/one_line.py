"""A network as an engineer's one-line diagram: its buses, branches and equipment."""

import re

import numpy as np

from ..base import BoolArray, IntArray
from ..circuit import SLACK, Network
from .figures import by_bus

_TRANSFORMERS = ("trafo", "trafo3w", "transformer", "autotrans")
_LOADS = ("load", "motor", "asymmetric_load", "ward", "xward")
_SHUNTS = ("shunt", "capacitor", "reactor", "edge", "fault", "gictransformer")
_GRIDS = ("ext_grid", "vsource")
_OPEN_END = re.compile(r".+ (?:open (?:from|to) end at (.+)|end \d+)")
"""`Standby.open_ends` would miss the ends at dead buses, and all those of older saved models."""


class OneLine:
    """What a diagram shows. Buses are numbered in the order of `buses`.

    If `folded`, a source's internal node joins its bus, and an open end the bus that it faces.

    Attributes:
        buses: The label of each bus.
        bus_of: The bus of each node, and last -1 for ground.
        ports: The buses that have a port, in port order.
        pairs: The two buses of each join that an edge makes, lower first and -1 for ground.
        edge_of: The edge of each of `pairs`.
        is_real: False for a bus that only the model has, such as a transformer's star point.
        is_open: Whether each edge leads to an open end.
        is_branch: Whether each edge joins two buses.
        is_transformer: Whether each edge is a transformer's.
        equipment: The buses that have each kind of equipment.
    """

    def __init__(self, network: Network, *, folded: bool) -> None:
        nodes_at, grid = by_bus(network.nodes), network.grid
        names, bus_of = list(map(str, nodes_at)), np.full(len(network.nodes) + 1, -1)
        for at, nodes in enumerate(nodes_at.values()):
            bus_of[nodes] = at
        ends = [bool(grid and _OPEN_END.fullmatch(name)) for name in names]
        stars = [bool(grid and name.endswith(" star")) for name in names]
        hosts = _hosts(network, names, bus_of) if folded else np.arange(len(names))
        ports = [bus for bus in dict.fromkeys(bus_of[network.port_index]) if hosts[bus] == bus]
        remaining, number = np.unique(hosts, return_inverse=True)

        self.buses, self.ports = [names[at] for at in remaining], number[ports]
        self.bus_of = np.append(number, -1)[bus_of]
        self.pairs, self.edge_of = _joins(network, self.bus_of)
        self.is_real = ~np.logical_or(ends, stars)[remaining]
        self.is_open = np.array([*ends, False])[bus_of[network.ends]].any(axis=1)
        self.is_branch = np.isin(np.arange(len(network.ends)), self.edge_of[self.pairs[:, 0] >= 0])
        self.is_transformer = np.isin(network.element_table, _TRANSFORMERS) | (network.ratio != 1)
        if grid:
            kv = np.append(grid.base_kv, np.nan)[network.ends]
            self.is_transformer |= np.abs(kv[:, 0] - kv[:, 1]) > 0.01 * kv[:, 0]
        self.equipment = _equipment(network, self.bus_of, self.is_branch)

    def branches(self, edges: BoolArray | None = None, *, to_ground: bool = False) -> IntArray:
        """Return once each pair of buses that some `edges` join, by default any edges."""
        pairs = self.pairs if edges is None else self.pairs[edges[self.edge_of]]
        size = len(self.buses)
        codes = np.unique((pairs[:, 0] + 1) * size + pairs[:, 1])
        codes = codes if to_ground else codes[codes >= size]
        return np.column_stack([codes // size - 1, codes % size])


def _hosts(network: Network, buses: list[str], bus_of: IntArray) -> IntArray:
    """Return the bus at which each is drawn: a source's own, or the one that an open end faces."""
    hosts, number = np.arange(len(buses)), {bus: at for at, bus in enumerate(buses)}
    if network.grid is None:
        return hosts
    for label, at in number.items():
        if match := _OPEN_END.fullmatch(label):
            hosts[at] = number.get(match[1], at)
    outside, (pairs, edge_of) = network.grid.equipment, _joins(network, bus_of)
    tables = network.element_table[edge_of]
    behind = np.isin(tables, outside.table[~outside.is_load]) & (pairs[:, 0] >= 0)
    for (bus, internal), table in zip(pairs[behind], tables[behind], strict=True):
        if buses[internal].startswith(f"{table} "):
            hosts[internal] = bus
    return hosts


def _joins(network: Network, bus_of: IntArray) -> tuple[IntArray, IntArray]:
    """Return the pairs of buses that edges join, lower first and -1 for ground, with their edges.

    An edge with more than two ends joins one of its `ends` to each of the others.
    """
    ends, links = bus_of[network.ends], network.links
    further = np.column_stack([ends.max(axis=1)[links.col], bus_of[links.row]])
    pairs = np.sort(np.concatenate([ends, further]), axis=1)
    edges = np.concatenate([np.arange(len(ends)), links.col])
    drawn = pairs[:, 0] != pairs[:, 1]
    return pairs[drawn], edges[drawn]


def _equipment(network: Network, bus_of: IntArray, is_branch: BoolArray) -> dict[str, IntArray]:
    """Find what stands at the buses, whether outside the model at a port, or inside as edges."""
    table, bus = network.element_table, bus_of[network.ends].max(axis=1)
    # Charging, magnetising and grounding have tables such as "line shunt", and no symbol.
    local = ~is_branch & (np.strings.find(table, " ") < 0)
    local &= ~np.isin(table, [*_TRANSFORMERS, "line", "branch", "switch", "impedance"])
    load, shunt = local & np.isin(table, _LOADS), local & np.isin(table, _SHUNTS)
    capacitor = shunt & np.isfinite(network.capacitance)
    found = {
        "source": bus[local & np.isin(table, _GRIDS)],
        "generator": bus[local & ~load & ~shunt & ~np.isin(table, _GRIDS)],
        "load": bus[load],
        "capacitor": bus[capacitor],
        "shunt": np.setdiff1d(bus[shunt], bus[capacitor]),
    }
    if grid := network.grid:
        outside = grid.equipment
        source = ~outside.is_load & ((outside.kind == SLACK) | np.isin(outside.table, _GRIDS))
        kinds = {"source": source, "generator": ~outside.is_load & ~source, "load": outside.is_load}
        for kind, which in kinds.items():
            at_ports = bus_of[:-1][np.isin(grid.source_row, outside.row[which])]
            found[kind] = np.concatenate([found[kind], at_ports])
        found["generator"] = np.setdiff1d(found["generator"], found["source"])
    return {kind: np.unique(at) for kind, at in found.items()}
