"""Read PSS/E cases into the neutral table.

An element is known by its place among the records of its section, counted from 1. Switched shunts
are numbered on from the fixed ones.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ....base import Note, SparseKronError, raise_faults
from ...table import BusDetails, Grid, Idle, Injections, Shunts, idle_notes, value_faults
from .branches import branches
from .buses import Buses, column, numbered, pairs
from .devices import terminals
from .injections import generators, loads
from .operating_point import with_operating_point
from .records import RawFile, read_records
from .vector_groups import vector_groups


@np.errstate(all="ignore")  # What overflows is refused by `value_faults`.
def read_raw(path: Path, frequency: float | None) -> Grid:
    """Read a ``.raw`` or ``.rawx`` file. `frequency` replaces the file's own, with a note."""
    raw = read_records(path)
    names = {bus["ibus"]: bus["name"] for bus in raw.records["BUS"]}
    listed = [row | {"name": names[row["id"]]} for row in raw.tables["buses"]]
    listed.sort(key=lambda row: row["id"])
    idle = [row["id"] for row in listed if row["kind"] == "ISOLATED"]
    live = [row for row in listed if row["kind"] != "ISOLATED"]
    if not live:
        raise SparseKronError(f"{path}: every bus has type 4, which means out of service.")
    notes = [*_case_notes(raw, frequency), *idle_notes("bus", np.array(idle))]
    ids = [row["id"] for row in live]
    buses = Buses(ids, {label: at for at, label in enumerate(ids)}, live, notes)

    series = branches(raw, buses)
    demand, extra_power = loads(raw, buses)
    machines, remote_machines = generators(raw, buses)
    devices, leeway, remote_devices = terminals(raw, buses)
    base_kv = column(buses.rows, "base_kv")
    name, area, zone = (
        np.array([str(row.get(key) or "").strip() for row in buses.rows])
        for key in ("name", "area", "zone")
    )
    grid = Grid(
        base_mva=raw.tables["base_mva"],
        frequency=frequency or raw.header["basfrq"] or 60.0,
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
        sequence_data=vector_groups(raw),
    )
    raise_faults(str(path), value_faults(grid))

    everyone = np.ones(len(devices.id), bool)
    message = "HVDC, FACTS and induction machines stay outside the model; each terminal is a source"
    notes += devices.notes(everyone, "device_outside", message)
    leeway = np.pad(leeway, (len(demand.id) + len(machines.id), 0))
    remote = np.concatenate([np.zeros(len(demand.id), bool), remote_machines, remote_devices])
    grid = with_operating_point(raw, buses, grid, leeway, remote)
    stars = buses.idle_stars
    spare = Idle(tuple(buses.idle), tuple(stars), tuple(stars.values()))
    return replace(grid, notes=tuple(notes), idle=spare)


def _case_notes(raw: RawFile, frequency: float | None) -> list[Note]:
    notes, stated = list(raw.notes), raw.header["basfrq"]
    if not stated and frequency is None:
        message = "the file states no frequency; took 60 Hz (frequency= sets it)"
        notes.insert(0, Note("frequency_assumed", message))
    elif stated and frequency not in (None, stated):
        message = f"took {frequency:g} Hz for the file's {stated:g} Hz; reactances are kept"
        notes.insert(0, Note("frequency_changed", message))
    if raw.records["SUBSTATION"]:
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
