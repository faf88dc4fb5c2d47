"""Loads and generators."""

import numpy as np

from ....base import BoolArray, ComplexArray
from ....circuit import PQ, PV, SLACK
from ...power_flow.problem import sum_at
from ...table import Injections
from .buses import Buses, column, numbered, pairs
from .devices import reactive_share
from .records import RawFile

_KINDS = {"PQ": PQ, "PV": PV, "REF": SLACK}
_DEFAULT_IMPEDANCE = 1j


def loads(raw: RawFile, buses: Buses) -> tuple[Injections, ComplexArray]:
    """Return the loads, and what each bus injects at its stored voltage beyond their schedule."""
    rows, base = raw.tables["loads"], raw.tables["base_mva"]
    found = Injections.of(
        "load",
        numbered(rows),
        bus=buses.of(rows),
        is_load=True,
        power=-pairs(rows, "p", "q") / base,
        kind=PQ,
        set_point=1 + 0j,
    )
    found = buses.serving(found, column(rows, "in_service"), found.bus)
    models = [rows[number - 1]["voltage_model"] or {} for number in found.id.tolist()]
    current, impedance = (
        np.nan_to_num(pairs(models, f"p_constant_{part}", f"q_constant_{part}")) / base
        for part in ("current", "impedance")
    )
    magnitude = np.abs(buses.voltage)[found.bus]
    varying = (current != 0) | (impedance != 0)
    message = "in the power flow, loads that depend on voltage draw what they do at the stored one"
    buses.notes.extend(found.notes(varying, "load_model", message))
    extra = current * (1 - magnitude) + impedance * (1 - magnitude**2)
    return found.where(varying | (found.power != 0)), sum_at(found.bus, extra, len(buses.rows))


def generators(raw: RawFile, buses: Buses) -> tuple[Injections, BoolArray]:
    """Return the generators, and which of them regulate another bus."""
    rows, base = raw.tables["generators"], raw.tables["base_mva"]
    machines = [{"wmod": 0, "wpf": 1} | record for record in raw.records["GENERATOR"]]
    own, step_up = pairs(machines, "zr", "zx"), pairs(machines, "rt", "xt")
    turns = np.where(step_up != 0, column(machines, "gtap"), 1)
    rating = np.where(column(rows, "mbase") > 0, column(rows, "mbase"), base)
    impedance = (own + step_up) * turns**2 * base / rating

    active, reactive = column(rows, "pg"), column(rows, "qg")
    least, most, mode = column(rows, "qmin"), column(rows, "qmax"), column(machines, "wmod")
    by_factor = active * [reactive_share(factor) for factor in column(machines, "wpf")]
    least = np.select([mode == 2, mode == 3], [-np.abs(by_factor), by_factor], least)
    most = np.select([mode == 2, mode == 3], [np.abs(by_factor), by_factor], most)
    bus = buses.of(rows)
    kind = np.array([_KINDS[buses.rows[at]["kind"]] for at in bus.tolist()], np.int64)
    fixed = (mode == 3) & (kind == PV)
    found = Injections.of(
        "gen",
        numbered(rows),
        bus=bus,
        is_load=False,
        power=(active + 1j * np.where(fixed, by_factor, reactive)) / base,
        kind=np.where(fixed, PQ, kind),
        set_point=column(rows, "vg").astype(complex),
        impedance=np.where(own == 0, complex(np.nan, np.nan), impedance),
        lower=(column(rows, "pmin") + 1j * least) / base,
        upper=(column(rows, "pmax") + 1j * most) / base,
    )
    found = buses.serving(found, column(rows, "in_service"), bus)
    kept = found.id - 1
    for which, name, message in (
        (
            own == _DEFAULT_IMPEDANCE,
            "impedance_default",
            "ZSORCE has PSS/E's default, 1 pu on MBASE",
        ),
        (kind == PQ, "generator_at_load_bus", "a generator at a bus of type 1 injects PG and QG"),
    ):
        buses.notes.extend(found.notes(which[kept], name, message))
    remote = np.array([machine["ireg"] not in (0, machine["ibus"]) for machine in machines], bool)
    return found, remote[kept]
