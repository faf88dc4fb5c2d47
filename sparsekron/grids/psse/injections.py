"""Loads and generators, and the power flow that they pose.

PSS/E's own solution moves taps, switches shunts, limits reactive power and regulates remote buses.
A solved file stores the outcome, and the power flow is posed so as to keep it.
"""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from ...base import BoolArray, ComplexArray, Note
from ...circuit import PQ, PV, SLACK
from ..source import bus_admittance, sum_at
from ..table import Grid, Injections
from ..topology import fuse
from .branches import zero_impedance_threshold
from .buses import Buses, column, numbered, pairs
from .devices import reactive_share
from .records import RawFile

_KINDS = {"PQ": PQ, "PV": PV, "REF": SLACK}
_STORED_DIGITS = 2e-5
"""How far a stored voltage, with its five decimals, may lie from the solution."""
_SOLVED_MVA = 1.0
"""The mismatch that a solved bus may have beyond that. PSS/E's own tolerance is 0.1."""
_LIMIT_MVAR = 0.01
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


def generators(raw: RawFile, buses: Buses) -> tuple[Injections, BoolArray, BoolArray]:
    """Return the generators, which of them regulate another bus, and which are at a limit of Q."""
    rows, base = raw.tables["generators"], raw.tables["base_mva"]
    metadata = (raw.tables.get("detailed_connectivity") or {}).get("component_metadata", [])
    stated = {
        item["component"]["local_id"]: item["properties"]
        for item in metadata
        if item["component"]["component_type"] == "generator"
    }
    usual = {"psse_zr": 0, "psse_zx": 1, "psse_rt": 0, "psse_xt": 0, "psse_gtap": 1}
    machines = [usual | {"psse_wmod": 0, "psse_wpf": 1} | stated.get(r["uid"], {}) for r in rows]
    own, step_up = pairs(machines, "psse_zr", "psse_zx"), pairs(machines, "psse_rt", "psse_xt")
    turns = np.where(step_up != 0, column(machines, "psse_gtap"), 1)
    rating = np.where(column(rows, "mbase") > 0, column(rows, "mbase"), base)
    impedance = (own + step_up) * turns**2 * base / rating

    active, reactive = column(rows, "pg"), column(rows, "qg")
    least, most, mode = column(rows, "qmin"), column(rows, "qmax"), column(machines, "psse_wmod")
    by_factor = active * [reactive_share(factor) for factor in column(machines, "psse_wpf")]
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
    remote = np.array([row["regulated_bus"] not in (None, row["bus"]) for row in rows], bool)
    limited = np.minimum(reactive - least, most - reactive) < _LIMIT_MVAR
    return found, remote[kept], limited[kept]


def stored_mismatch(
    raw: RawFile, grid: Grid, devices: Injections
) -> tuple[ComplexArray, tuple[Hashable, ...]]:
    """Return what the stored voltages add to each device, and the buses that they do not balance.

    Args:
        grid: With every injection, those of `devices` too.
    """
    lines = grid.branches
    jumper = (lines.table == "branch") & (lines.impedance.real == 0)
    jumper &= np.abs(lines.impedance) <= zero_impedance_threshold(raw)
    fused, node = fuse(replace(grid, branches=replace(lines, impedance=lines.impedance * ~jumper)))
    ybus, voltage, rows = bus_admittance(fused), fused.voltage, fused.injections
    scheduled = sum_at(rows.bus, rows.power, len(voltage)) + fused.extra_power
    mismatch = voltage * (ybus @ voltage).conj() - scheduled
    sources = rows.where(rows.table == "gen")
    mismatch[sources.bus[sources.kind == SLACK]] = 0
    # Another injection at a generator's bus cannot be told from its Q, which the flow frees anyway.
    mismatch.imag[sources.bus[sources.kind == PV]] = 0
    nodes, first = np.unique(node[devices.bus], return_index=True)
    added = np.zeros(len(devices.id), complex)
    added[first], mismatch[nodes] = mismatch[nodes], 0
    allowed = min(_SOLVED_MVA / grid.base_mva, 0.01 * np.abs(rows.power[rows.is_load]).sum())
    excess = np.abs(mismatch) - allowed - _STORED_DIGITS * abs(ybus).sum(axis=1)
    worst_first = np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > 0)]
    return added, tuple(fused.labels[at] for at in worst_first.tolist())


def held_voltages(
    sources: Injections, stored: ComplexArray, kept: BoolArray, notes: list[Note]
) -> Injections:
    """Give all sources at a bus one set-point: that of the first that states one.

    Args:
        kept: The sources whose set-point gives way to the stored voltage.
    """
    magnitude = np.abs(stored).astype(complex)
    holding = sources.kind != PQ
    stating = sources.where(holding & ~kept & np.isfinite(sources.set_point))
    magnitude[stating.bus[::-1]] = stating.set_point[::-1]
    moved = holding & (np.abs(sources.set_point - magnitude[sources.bus]) > 5 * _STORED_DIGITS)
    notes += sources.notes(
        moved & kept,
        "stored_voltage_held",
        "sources that are at a reactive limit or regulate another bus hold their solved voltage",
    )
    message = "an earlier source at the same bus sets the voltage"
    notes += sources.notes(moved & ~kept, "set_point_overridden", message)
    return replace(sources, set_point=(magnitude * np.exp(1j * np.angle(stored)))[sources.bus])
