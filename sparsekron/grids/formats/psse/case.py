"""Read PSS/E cases into the common table.

An element is known by its place among the records of its section, counted from 1. Switched shunts
are numbered on from the fixed ones.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ....base import raise_faults
from ...table import BusDetails, Grid, Idle, Injections, chosen_frequency, value_faults
from .branches import branches
from .devices import terminals
from .injections import generators, loads, shunts
from .operating_point import with_operating_point
from .records import RawCase, column, stored_voltage
from .vector_groups import vector_groups


@np.errstate(all="ignore")  # What overflows is refused by `value_faults`.
def read_raw(path: Path, frequency: float | None) -> Grid:
    """Read a ``.raw`` or ``.rawx`` file. `frequency` replaces the file's own, with a note."""
    case = RawCase(path)
    frequency = chosen_frequency(frequency, case.frequency, case.notes)
    series = branches(case)
    demand, extra_power = loads(case)
    machines, remote_machines = generators(case)
    devices, leeway, remote_devices = terminals(case)
    base_kv = column(case.nodes, "baskv")
    name, area, zone = (
        np.array([str(node[field] or "") for node in case.nodes])
        for field in ("name", "area", "zone")
    )
    grid = Grid(
        base_mva=case.base_mva,
        frequency=frequency,
        labels=tuple(node["ibus"] for node in case.nodes),
        base_kv=np.where(base_kv > 0, base_kv, np.nan),
        branches=series,
        shunts=shunts(case),
        injections=Injections.joined([demand, machines, devices]),
        voltage=stored_voltage(case.nodes),
        extra_power=extra_power,
        failure="",
        idle_buses=case.idle_buses,
        notes=(),
        details=BusDetails(name, area, zone),
        sequence_data=vector_groups(case),
        idle=Idle(tuple(case.idle), tuple(case.idle_stars), tuple(case.idle_stars.values())),
    )
    raise_faults(str(path), value_faults(grid))

    message = "HVDC, FACTS and induction machines stay outside the model; each terminal is a source"
    case.notes += devices.notes(np.ones(len(devices.id), bool), "device_outside", message)
    leeway = np.pad(leeway, (len(demand.id) + len(machines.id), 0))
    remote = np.concatenate([np.zeros(len(demand.id), bool), remote_machines, remote_devices])
    grid = with_operating_point(case, grid, leeway, remote)
    return replace(grid, notes=tuple(dict.fromkeys(case.notes)))
