"""Turn what a grid has open or out of service into the standby of its network."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..base import FloatArray, IntArray, Note
from ..circuit import SLACK, Standby, assemble, standby_of
from .elements.edges import circuit_of
from .elements.legs import legs_of
from .options import Modelling
from .power_flow.problem import islands
from .selection import node_labels
from .table import Branches, BusDetails, Elements, Grid
from .three_phase.sequences import in_three_phases
from .topology import angle_offsets, fuse

_CONTACT = 1e-9
"""The resistance (per unit) of a closed switch that has no impedance of its own."""
_Rows = TypeVar("_Rows", bound=Elements)


def standby_in(
    grid: Grid, options: Modelling, aliases: Mapping[Hashable, Hashable], offset_deg: FloatArray
) -> Standby:
    """Make the standby of a grid, which is given in one phase.

    `aliases` has the nodes that are fused into others, and `offset_deg` each bus's angle offset.
    """
    idle, phases = grid.idle, options.phases or 1

    def nodes_of(*buses: Hashable) -> list[Hashable]:
        return [aliases.get(node, node) for node in node_labels(buses, phases)]

    open_ends = {
        end: node
        for own, bus in idle.open_ends
        for end, node in zip(nodes_of(own), nodes_of(bus), strict=True)
    }
    switches = {
        number: (table, branch, str(nodes_of(bus)[0]).removesuffix(".1" if phases == 3 else ""))
        for number, table, branch, bus in idle.switches
    }
    if not (idle.open_ends or any(len(rows.id) for rows in idle.rows)):
        return standby_of([], open_ends, switches)
    table, notes = _idle_table(grid)
    if phases == 1:
        notes += _shifted(grid, table.branches, offset_deg)
    table = fuse(in_three_phases(table) if phases == 3 else table)[0]
    legs = legs_of(table.injections)
    loads = legs.where((legs.power.real <= 0) & (legs.power != 0) & (options.loads == "impedance"))
    fields, bus = circuit_of(table, loads, options.shunts == "keep")
    fields["nodes"] = tuple(aliases.get(node, node) for node in fields["nodes"])
    circuit = assemble(**fields, port_index=np.zeros(0, np.int64))
    return standby_of([(circuit, table.base_kv[bus])], open_ends, switches, [*notes, *table.notes])


def _idle_table(grid: Grid) -> tuple[Grid, list[Note]]:
    """Return a grid of only the idle rows that can become edges, with notes on the others."""

    def idle_rows(like: _Rows) -> _Rows:
        own = [rows for rows in grid.idle.rows if isinstance(rows, type(like))]
        return like.joined([like.where(np.zeros(0, np.int64)), *own])

    branches, shunts = idle_rows(grid.branches), idle_rows(grid.shunts)
    loads = idle_rows(grid.injections)
    series, turns = branches.mean_impedance, branches.ratio
    sound = np.isfinite(series + branches.tail_shunt + branches.head_shunt + branches.shift_deg)
    sound &= np.isfinite(turns) & (turns != 0)
    notes = [
        *branches.notes(~sound, "cannot_close", "some of its values are missing or not finite"),
        *branches.notes(series == 0, "contact_resistance", f"closes with {_CONTACT:g} per unit"),
    ]
    impedance = np.where(series == 0, _CONTACT, series)
    size = len(grid.labels) + len(grid.idle.labels)
    table = replace(
        grid,
        labels=(*grid.labels, *grid.idle.labels),
        base_kv=np.append(grid.base_kv, grid.idle.base_kv),
        branches=replace(branches, impedance=impedance, reverse_impedance=impedance).where(sound),
        shunts=shunts.where(np.isfinite(shunts.admittance)),
        injections=loads.where(loads.is_load & np.isfinite(loads.power)),
        voltage=np.zeros(size, complex),
        extra_power=np.zeros(size, complex),
        notes=(),
        details=BusDetails(),
    )
    return table, notes


def _shifted(grid: Grid, idle: Branches, offset_deg: FloatArray) -> list[Note]:
    """Name what would close a loop whose phase shifts do not cancel. One phase cannot model that.

    Islands with a slack keep their angles. Any other may take the angle of what comes to feed it.
    """
    position = {label: at for at, label in enumerate(grid.labels)}
    pairs = [[position[label] for label in pair] for pair in grid.idle.open_ends]
    ends, buses = np.array(pairs, np.int64).reshape(-1, 2).T
    owner = np.zeros(len(position), np.int64)
    owner[grid.branches.tail] = owner[grid.branches.head] = np.arange(len(grid.branches.id))
    contacts = replace(
        grid.branches.where(owner[ends]), tail=ends, head=buses, shift_deg=np.zeros(len(ends))
    )
    ties, island = idle.joined([idle, contacts]), islands(grid) + 1
    island[np.isin(island, island[grid.injections.bus[grid.injections.kind == SLACK]])] = 0
    star_points: IntArray = island.max() + 1 + np.arange(len(grid.idle.labels))
    island, offset_deg = np.append(island, star_points), np.pad(offset_deg, (0, len(star_points)))
    between_islands = replace(
        ties,
        tail=island[ties.tail],
        head=island[ties.head],
        shift_deg=ties.shift_deg - offset_deg[ties.tail] + offset_deg[ties.head],
    )
    leftover = angle_offsets(between_islands, island.max() + 1, np.zeros(1, np.int64))[1]
    message = (
        "it would close a loop whose phase shifts do not cancel, which has no model in one phase; "
        "read the case with phases=3"
    )
    return ties.notes(leftover != 0, "cannot_close", message)
