"""A solved feeder, and the networks that the modelling options make of it."""

import json
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from importlib.resources import files
from typing import Any

import numpy as np

from ....base import (
    BoolArray,
    IntArray,
    Note,
    SparseKronError,
    listing,
    merged_notes,
    raise_faults,
    suggestion,
)
from ....circuit import (
    Network,
    Standby,
    assemble,
    bus_and_conductor,
    standby_of,
    with_conductors,
    without_islands,
)
from ...elements.bundles import Bundles, edge_fields
from ...options import Element, Modelling
from .branches import FeederEdges, branch_edges
from .equipment import connect
from .operating_point import after_outage, grid_data
from .solution import Group, Nodes, read_record


@dataclass(frozen=True, eq=False)
class Feeder:
    """A feeder as OpenDSS solved it.

    Attributes:
        groups: Every element in service.
        branches: The edges of those that are neither loads nor sources.
        failure: Why there is no operating point, or an empty string.
        idle: The branches and loads that are switched off, as a feeder with nodes of its own.
    """

    frequency: float
    nodes: Nodes
    groups: list[Group]
    branches: FeederEdges
    notes: tuple[Note, ...]
    failure: str
    idle: "Feeder | None"

    def branch_elements(self) -> list[Element]:
        """List the lines, transformers and series devices that have no terminal wholly open."""
        opened = {
            (group.table, name)
            for group in self.groups
            for name in group.names[_is_cut(group, self.nodes)].tolist()
        }
        found = (
            (table, name)
            for stack in self.branches.series
            for table, name in zip(stack.table.tolist(), stack.id.tolist(), strict=True)
            if " " not in table and table != "fault" and (table, name) not in opened
        )
        return list(dict.fromkeys(found))

    @np.errstate(all="ignore")
    def network(self, options: Modelling, outage: Element | None) -> Network:
        """Make the network, with the element `outage` taken out of service."""
        if options.phases == 1:
            raise SparseKronError(
                "phases=1: a feeder has a node for each conductor, and no single-phase form. "
                "Leave phases out, or give phases=3."
            )
        if outage is not None:
            return self._without(outage[0].lower(), str(outage[1]).lower()).network(options, None)
        omega, kept = 2 * np.pi * self.frequency, _kept_nodes(self.nodes.labels, options.keep)
        equipment = [group for group in self.groups if group.currents is not None]
        branches = [group for group in self.groups if group.currents is None]
        connected = connect(equipment, self.nodes, kept, options, omega)
        grid = grid_data(branches, connected, omega, self.failure)
        labels, rows = connected.nodes.labels, grid.equipment.row
        ports = np.concatenate([kept, np.setdiff1d(rows, kept)])
        if not len(ports):
            raise SparseKronError(
                "The feeder has no boundary: no bus is left with a load or source. Name the buses "
                "that are to be ports with keep= (--keep)."
            )

        notes = [*self.notes, *connected.notes]
        stacks = [*self.branches.series, *connected.edges]
        if options.shunts == "keep":
            stacks += self.branches.shunts
        else:
            notes += _dropped_shunts(self.branches.shunts)
        unfed = tuple(labels[at] for at in ports[connected.nodes.voltage[ports] == 0].tolist())
        if unfed and not self.failure:
            message = "no source feeds these ports, so the power flow holds them at 0 V"
            notes.append(Note("not_energised", message, "bus", unfed))
        if not (stacks := [stack for stack in stacks if len(stack.id)]):
            raise SparseKronError(
                "The feeder has no line, transformer or other branch to make a network of. "
                'shunts="keep", loads="impedance" and generators="thevenin" take more of it in.'
            )
        network = assemble(
            nodes=labels,
            port_index=ports,
            frequency=self.frequency,
            notes=merged_notes(notes),
            grid=grid,
            standby=self._standby(options),
            **edge_fields(stacks, len(labels)),
        )
        return without_islands(network)[0]

    def _standby(self, options: Modelling) -> Standby:
        idle, parts = self.idle, []
        if idle is None:
            return standby_of([], self.nodes.open_ends, {})
        stacks = idle.branches.series + idle.branches.shunts * (options.shunts == "keep")
        loads = [g for g in idle.groups if g.currents is not None and options.loads == "impedance"]
        nowhere, omega = np.zeros(0, np.int64), 2 * np.pi * self.frequency
        stacks += connect(loads, idle.nodes, nowhere, options, omega).edges
        if stacks := [stack for stack in stacks if len(stack.id)]:
            fields = edge_fields(stacks, len(idle.nodes.labels))
            circuit = assemble(nodes=idle.nodes.labels, port_index=nowhere, **fields)
            parts.append((circuit, idle.nodes.base_kv))
        return standby_of(parts, self.nodes.open_ends, {}, idle.notes)

    def _without(self, table: str, name: str) -> "Feeder":
        hit = [(group.names == name) & (group.table == table) for group in self.groups]
        lost = [g.where(which) for g, which in zip(self.groups, hit, strict=True) if which.any()]
        if not lost:
            names = (each for g in self.groups if g.table == table for each in g.names.tolist())
            raise SparseKronError(
                f"outage: the feeder has no {table} {name} in service.{suggestion(name, names)} "
                f"Its tables are {listing(sorted({group.table for group in self.groups}), 30)}."
            )
        nodes = self.nodes
        groups = [group.where(~which) for group, which in zip(self.groups, hit, strict=True)]
        if not self.failure:
            for group in lost:
                nodes, groups = after_outage(nodes, groups, group)
        message = (
            "the operating point after the outage is one linear step from OpenDSS's: taps stay, "
            "and loads answer by their admittance"
        )
        notes = (
            *self.notes,
            Note("outage", "taken out of service for this study", table, (name,)),
            Note("power_flow_linearised", message),
        )
        series = [_others(stack, table, name) for stack in self.branches.series]
        shunts = [_others(stack, table, name) for stack in self.branches.shunts]
        branches = FeederEdges(series, shunts)
        return replace(self, nodes=nodes, groups=groups, branches=branches, notes=notes)


def named_feeder(name: str, frequency: float | None) -> Feeder:
    """Return a feeder that goes by name. Its solved record is stored, so it needs no engine."""
    return make_feeder(stored_record(name), frequency, name)


def stored_record(name: str) -> dict[str, Any]:
    """Return the record of a feeder that goes by name."""
    stored = files(__package__).joinpath("data", f"{name}.json").read_text(encoding="utf-8")
    return dict(json.loads(stored))


@np.errstate(all="ignore")  # What is not finite fails a check, here or in the network.
def make_feeder(record: Mapping[str, Any], frequency: float | None, subject: str) -> Feeder:
    """Make the feeder of a record. `frequency` replaces its own, with a note."""
    solved_at = record["frequency"]
    if not solved_at >= 1:
        raise SparseKronError(
            f"{subject} is solved at {solved_at:g} Hz, where OpenDSS leaves reactances out. "
            "Remove its Set Frequency."
        )
    nodes, groups, notes = read_record(record)
    faults = [
        f"{group.table} {listing(group.names[bad])} has an impedance that is zero or not a number."
        for group in groups
        if (bad := ~np.isfinite(group.admittance).all(axis=(1, 2))).any()
    ]
    raise_faults(subject, faults)
    if frequency not in (None, solved_at):
        message = (
            f"took {frequency:g} Hz for the feeder's {solved_at:g} Hz; reactances in Ω are kept"
        )
        notes.append(Note("frequency_changed", message))
    frequency = float(frequency or solved_at)
    failure = ""
    if not (record["converged"] and np.isfinite(nodes.voltage).all()):
        failure = "OpenDSS's solution does not converge"
        notes.append(Note("power_flow_failed", f"{failure}; taps and steps are as it left them"))
    if not np.nan_to_num(nodes.voltage).any():
        failure = next((x.message for x in notes if x.kind == "source_frequency_differs"), failure)
    passive = [group for group in groups if group.currents is None]
    branches = branch_edges(passive, nodes, solved_at, 2 * np.pi * frequency)
    idle = _idle_feeder(record["idle"], solved_at, frequency) if "idle" in record else None
    return Feeder(
        frequency, nodes, groups, branches, merged_notes(notes + branches.notes), failure, idle
    )


def _idle_feeder(record: Mapping[str, Any], solved_at: float, frequency: float) -> Feeder:
    nodes, groups, notes = read_record(record)
    for at, group in enumerate(groups):
        sound = np.asarray(np.isfinite(group.admittance).all(axis=(1, 2)))
        notes += group.notes("cannot_close", "its impedance is zero or not a number", ~sound)
        groups[at] = group.where(sound)
    passive = [group for group in groups if group.currents is None and len(group.names)]
    branches = branch_edges(passive, nodes, solved_at, 2 * np.pi * frequency)
    return Feeder(
        frequency, nodes, groups, branches, merged_notes(notes + branches.notes), "", None
    )


def _is_cut(group: Group, nodes: Nodes) -> BoolArray:
    """Say which elements have a terminal whose phases are all open."""
    terminals = group.nodes.reshape(len(group.nodes), group.terminals, -1)
    opened = terminals[:, :, : group.phases] >= nodes.in_buses
    return np.asarray(np.any(opened.all(axis=2), axis=1))


def _others(stack: Bundles, table: str, name: str) -> Bundles:
    """Return a stack without the edges of one element, such as a line and its "line shunt"."""
    of_table = (stack.table == table) | np.strings.startswith(stack.table, f"{table} ")
    lost = of_table & (stack.id == name)
    return Bundles(*(np.asarray(field)[~lost] for field in stack)) if lost.any() else stack


def _dropped_shunts(stacks: list[Bundles]) -> list[Note]:
    message = 'left out shunt admittance to ground; shunts="keep" takes it in'
    return [
        Note("shunt_dropped", message, str(stack.table[0]).split()[0], tuple(stack.id.tolist()))
        for stack in stacks
        if len(stack.id)
    ]


def _kept_nodes(labels: tuple[str, ...], keep: list[Hashable]) -> IntArray:
    """Return the nodes of `keep`, in order. A bus stands for all its nodes."""
    if not keep:
        return np.empty(0, np.int64)
    position: dict[Hashable, int] = {label: at for at, label in enumerate(labels)}
    wanted, faults = with_conductors(keep, labels), []
    if unknown := [label for label in wanted if label not in position]:
        buses = list(dict.fromkeys(str(bus_and_conductor(label)[0]) for label in labels))
        hint = suggestion(unknown[0], labels if bus_and_conductor(unknown[0])[1] else buses)
        faults.append(
            f"unknown bus or node {listing(map(repr, unknown))}.{hint} The feeder's buses are "
            f"{listing(buses)}."
        )
    if repeated := [label for label, count in Counter(wanted).items() if count > 1]:
        faults.append(f"node {listing(repeated)} is repeated; name each once.")
    raise_faults("keep", faults)
    return np.array([position[label] for label in wanted], np.int64)
