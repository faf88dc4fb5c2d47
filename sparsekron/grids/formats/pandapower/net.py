"""Read a pandapower net into the common table.

pandapower gives the per-unit parameters of each branch. The topology is worked out here, so that
it needs no slack, loses no island and keeps the user's ids.
"""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from ....base import Array, IntArray, Note, SparseKronError, check_number, listing, raise_faults
from ...table import Branches, Grid, Idle, Injections, Shunts, idle_notes, value_faults
from .details import bus_details
from .elements import CONTROLLED, buses, in_service, injections, numbers, shunts
from .flow import with_power_flow
from .private import branch_parameters, quiet
from .ratings import rated
from .settle import settle
from .switches import branch_switches, bus_switches, open_terminals
from .three_phase.sequence_data import with_sequence_data
from .working_copy import BUS_COLUMNS, WorkingCopy, working_copy

_AtBus = TypeVar("_AtBus", Shunts, Injections)


@dataclass
class _NetNodes:
    """The buses, the auxiliary nodes as they are added, and what is open or out of service."""

    labels: list[Hashable]
    base_kv: list[float]
    live: list[bool]
    notes: list[Note] = field(default_factory=list)
    idle: list[Branches | Shunts | Injections] = field(default_factory=list)
    open_ends: list[tuple[str, Hashable]] = field(default_factory=list)

    def add(self, labels: Iterable[str], like: IntArray, live: Array) -> IntArray:
        """Add nodes on the voltage base of the nodes `like`; return their positions."""
        start = len(self.labels)
        self.labels += labels
        self.base_kv += [self.base_kv[at] for at in like]
        self.live += live.tolist()
        return np.arange(start, len(self.labels))


def read_net(net: Any, frequency: float | None, subject: str = "The pandapower net") -> Grid:
    """Read a net without changing it. `frequency` replaces the net's own, with a note."""
    with quiet():
        try:
            work = working_copy(net, subject)
            grid = _grid(work, frequency, subject)
        except SparseKronError:
            raise
        except Exception as error:  # pandapower signals bad tables with many types.
            raise SparseKronError(
                f"{subject}: pandapower cannot work with its tables ({type(error).__name__}: "
                f"{error}). Look for a missing column or text among numbers; "
                "pandapower.diagnostic finds such faults."
            ) from error
        raise_faults(subject, value_faults(grid))
        return with_sequence_data(with_power_flow(grid, work), work)


def _grid(work: WorkingCopy, frequency: float | None, subject: str) -> Grid:
    net, ids = work.net, work.ids
    bus_live, base_kv = in_service(net.bus), numbers(net.bus, "vn_kv")
    faults = ["no bus is in service."] * (not bus_live.any())
    if (unrated := bus_live & ~(np.isfinite(base_kv) & (base_kv > 0))).any():
        faults.append(f"vn_kv of bus {listing(ids['bus'][unrated])} must be a positive number.")
    raise_faults(subject, faults)
    notes = [*work.notes, *settle(work)]
    base_kv = numbers(net.bus, "vn_kv")  # Fused buses have come to share one.
    nodes = _NetNodes(ids["bus"].tolist(), base_kv.tolist(), bus_live.tolist(), notes)
    nodes.notes += idle_notes("bus", ids["bus"][~bus_live])
    net["sn_mva"] = check_number("The net's sn_mva", net.sn_mva)
    frequency = None if frequency is None else check_number("frequency", frequency)
    if frequency is not None and frequency != net.f_hz:
        message = f"took {frequency:g} Hz for the net's {net.f_hz} Hz; reactances in Ω are kept"
        nodes.notes.append(Note("frequency_changed", message))
        net["f_hz"] = frequency
    net["f_hz"] = check_number("The net's f_hz", net.f_hz)

    star_names = (f"trafo3w {number} star" for number in ids["trafo3w"])
    star = nodes.add(star_names, buses(net.trafo3w, "hv_bus"), in_service(net.trafo3w))
    source = nodes.add(
        (f"xward {number} source" for number in ids["xward"]),
        buses(net.xward),
        in_service(net.xward) & bus_live[buses(net.xward)],
    )
    closed_switches, open_switches = bus_switches(work)
    branches = Branches.joined([*_branches(work, nodes, star, source), closed_switches])
    nodes.idle.append(open_switches)
    live = np.array(nodes.live)
    shunt_rows = _active(shunts(work, star), nodes)
    tables = ((rated(rows, net), serving) for rows, serving in injections(work, source))
    injection_rows = _active(tables, nodes)
    notes = [*dict.fromkeys(nodes.notes), *_injection_notes(injection_rows)]
    return Grid(
        base_mva=net.sn_mva,
        frequency=net.f_hz,
        labels=tuple(nodes.labels[at] for at in np.flatnonzero(live).tolist()),
        base_kv=np.array(nodes.base_kv)[live],
        branches=branches.renumbered(np.cumsum(live) - 1),
        shunts=shunt_rows,
        injections=injection_rows,
        voltage=np.full(live.sum(), np.nan, complex),
        extra_power=np.zeros(live.sum(), complex),
        failure="",
        idle_buses=tuple(ids["bus"][~bus_live].tolist()),
        notes=tuple(notes),
        details=bus_details(net.bus, len(live)).where(live),
        idle=_idle(nodes, star)._replace(switches=branch_switches(work)),
    )


def _idle(nodes: _NetNodes, star: IntArray) -> Idle:
    """Return the rows that a run could close: those whose buses are in service."""
    live = np.array(nodes.live)
    spare = star[~live[star]]
    position = np.where(live, np.cumsum(live) - 1, -1)
    position[spare] = live.sum() + np.arange(len(spare))
    found = []
    for rows in nodes.idle:
        moved = rows.renumbered(position)
        lowest = moved.ends.min(axis=1) if isinstance(moved, Branches) else moved.bus
        found.append(moved.where(lowest >= 0))
    return Idle(
        tuple(rows for rows in found if len(rows.id)),
        tuple(str(nodes.labels[at]) for at in spare),
        tuple(nodes.base_kv[at] for at in spare),
        tuple(nodes.open_ends),
    )


def _active(tables: Iterable[tuple[_AtBus, Array]], nodes: _NetNodes) -> _AtBus:
    """Join the rows that are in service at a live bus; note the others, and set them aside."""
    parts, live = [], np.array(nodes.live)
    for rows, serving in tables:
        active = serving & live[rows.bus]
        parts.append(rows.where(active))
        if not active.all():
            nodes.notes += idle_notes(str(rows.table[0]), rows.id[~active])
            nodes.idle.append(rows.where(~active & (rows.table != "xward")))
    joined = type(parts[0]).joined([part for part in parts if len(part.id)] or parts[:1])
    return joined.renumbered(np.cumsum(live) - 1)


def _injection_notes(rows: Injections) -> list[Note]:
    message = "HVDC and FACTS devices stay outside the model; each terminal counts as a source"
    notes = rows.notes(np.isin(rows.table, (*CONTROLLED, "dcline")), "device_outside", message)
    message = "unbalanced power is summed over the phases; the model is positive-sequence"
    asymmetric = np.strings.startswith(rows.table, "asymmetric")
    return notes + rows.notes(asymmetric, "phases_balanced", message)


def _branches(
    work: WorkingCopy, nodes: _NetNodes, star: IntArray, source: IntArray
) -> Iterator[Branches]:
    net = work.net
    for table, parameters in branch_parameters(net, work.options).items():
        terminals = [buses(net[table], column) for column in BUS_COLUMNS[table]]
        opened = open_terminals(net, table, terminals)
        if table == "trafo3w":
            tail = np.concatenate([terminals[0], star, star])
            head = np.concatenate([star, *terminals[1:]])
            shut = np.zeros(len(star), bool)
            opened = [np.concatenate([opened[0], shut, shut]), np.concatenate([shut, *opened[1:]])]
        elif table == "xward":
            tail, head, opened = terminals[0], source, opened * 2
        else:
            tail, head = terminals
        legs = 3 if table == "trafo3w" else 1
        ids, serving = np.tile(work.ids[table], legs), np.tile(in_service(net[table]), legs)

        ends, cut = np.array([tail, head]), np.array(opened)
        dead = ~np.array(nodes.live)[ends]
        if work.options.get("neglect_open_switch_branches"):
            serving &= ~cut.any(axis=0)
        if table == "line":  # A line stays charged from its live end, as in pandapower.
            cut |= dead
        serving &= ~(dead & ~cut).any(axis=0) & ~cut.all(axis=0)
        cut &= serving
        places = zip(np.array([ids, ids])[cut], ends[cut], np.nonzero(cut)[0], strict=True)
        names = [
            f"{table} {number} open {('from', 'to')[side]} end at {nodes.labels[bus]}"
            for number, bus, side in places
        ]
        beyond = zip(names, ends[cut].tolist(), strict=True)
        nodes.open_ends += [(name, nodes.labels[bus]) for name, bus in beyond if nodes.live[bus]]
        ends[cut] = nodes.add(names, ends[cut], np.ones(len(names), bool))
        rows = Branches.of(table, ids, tail=ends[0], head=ends[1], **parameters)
        nodes.notes += idle_notes(table, ids[~serving])
        message = "an open end became an interior node of its own"
        nodes.notes += rows.notes(cut[0] | cut[1], "open_end", message)
        nodes.idle.append(rows.where(~serving))
        yield rows.where(serving)
