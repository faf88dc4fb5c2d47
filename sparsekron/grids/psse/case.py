"""Read PSS/E cases into the neutral table.

An element is known by its place among the records of its section, counted from 1. Switched shunts
are numbered on from the fixed ones.
"""

from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...base import Note, SparseKronError, raise_faults
from ...circuit import PQ
from ..table import BusDetails, Grid, Injections, Shunts, idle_notes, value_faults
from .branches import branches
from .buses import Buses, column, numbered, pairs
from .devices import terminals
from .injections import generators, held_voltages, loads, stored_mismatch
from .records import RawFile, read_records


@np.errstate(all="ignore")  # What overflows is refused by `value_faults`.
def read_raw(path: Path, frequency: float | None) -> Grid:
    """Read a ``.raw`` file. `frequency` replaces the file's own, with a note."""
    raw = read_records(path)
    listed = sorted(raw.tables["buses"], key=lambda row: row["id"])
    idle = [row["id"] for row in listed if row["kind"] == "ISOLATED"]
    live = [row for row in listed if row["kind"] != "ISOLATED"]
    if not live:
        raise SparseKronError(f"{path}: every bus has type 4, which means out of service.")
    notes = [*_case_notes(raw, frequency), *idle_notes("bus", np.array(idle))]
    ids = [row["id"] for row in live]
    buses = Buses(ids, {label: at for at, label in enumerate(ids)}, live, notes)

    series = branches(raw, buses)
    demand, extra_power = loads(raw, buses)
    machines, remote, limited = generators(raw, buses)
    devices = terminals(raw, buses)
    base_kv = column(buses.rows, "base_kv")
    name, area, zone = (
        np.array([str(row.get(key) or "").strip() for row in buses.rows])
        for key in ("name", "area", "zone")
    )
    grid = Grid(
        base_mva=raw.tables["base_mva"],
        frequency=frequency or raw.tables["base_frequency"],
        labels=tuple(buses.labels),
        base_kv=np.where(base_kv > 0, base_kv, np.nan),
        branches=series,
        shunts=_shunts(raw, buses),
        injections=Injections.joined([demand, machines, devices]),
        voltage=buses.voltage,
        extra_power=extra_power,
        failure="",
        idle_buses=tuple(idle),
        notes=(),
        details=BusDetails(name, area, zone),
    )
    raise_faults(str(path), value_faults(grid))

    everyone = np.ones(len(devices.id), bool)
    message = "HVDC, FACTS and induction machines stay outside the model; each terminal is a source"
    notes += devices.notes(everyone, "device_outside", message)
    added, unbalanced = stored_mismatch(raw, grid, devices)
    solved = not unbalanced and np.ptp(np.angle(grid.voltage)) > 0
    if solved:
        devices = replace(devices, power=devices.power + added)
    else:
        notes += _unsolved_notes(unbalanced, machines.where(remote), devices)
    kept = np.concatenate([remote | limited, everyone]) & solved
    sources = held_voltages(Injections.joined([machines, devices]), grid.voltage, kept, notes)
    return replace(grid, injections=Injections.joined([demand, sources]), notes=tuple(notes))


def _case_notes(raw: RawFile, frequency: float | None) -> list[Note]:
    notes, stated = list(raw.notes), raw.header.value(5)
    if not stated and frequency is None:
        message = "the file states no frequency; took 60 Hz (frequency= sets it)"
        notes.insert(0, Note("frequency_assumed", message))
    elif stated and frequency not in (None, stated):
        message = f"took {frequency:g} Hz for the file's {stated:g} Hz; reactances are kept"
        notes.insert(0, Note("frequency_changed", message))
    if any(len(record[0].fields) > 1 for record in raw.records["SUBSTATION"]):
        message = "left out the nodes and breakers inside substations; each bus is one node"
        notes.append(Note("table_ignored", message, "table", ("substation",)))
    return notes


def _shunts(raw: RawFile, buses: Buses) -> Shunts:
    rows = raw.tables["shunts"]
    admittance = pairs(rows, "g", "b") / raw.tables["base_mva"]
    found = Shunts.of("shunt", numbered(rows), bus=buses.of(rows), admittance=admittance)
    found = buses.serving(found, column(rows, "in_service"), found.bus)
    switched = found.id > len(raw.records["FIXED SHUNT"])
    message = "switched shunts stay at their stored susceptance, BINIT"
    buses.notes.extend(found.notes(switched, "shunt_fixed", message))
    return found.where(found.admittance != 0)


def _unsolved_notes(
    unbalanced: tuple[Hashable, ...], remote: Injections, devices: Injections
) -> list[Note]:
    message = (
        "the stored voltages are no solution, so the power flow is solved afresh, with taps as "
        "they stand and without reactive limits or area interchange"
    )
    return [
        Note("case_unsolved", message, "bus", unbalanced),
        *remote.notes(
            remote.kind != PQ,
            "remote_regulation",
            "a generator holds VS at its own bus, and not at the bus that it regulates",
        ),
        *devices.notes(
            np.ones(len(devices.id), bool),
            "device_scheduled",
            "without a stored solution, terminals inject their scheduled power, if they have one",
        ),
    ]
