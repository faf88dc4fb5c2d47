"""Sources as voltages behind their own impedances."""

from dataclasses import replace

import numpy as np

from ...base import BoolArray, ComplexArray, Note
from ...circuit import PQ, SLACK
from ..power_flow.operating_point import OperatingPoint, line_currents
from ..table import Branches, Grid, Injections
from ..three_phase.sequences import OPEN, PhaseBranches, PhaseInjections

MACHINE = 0.01 + 0.2j
"""A machine's impedance, on its rating."""
EXTERNAL_GRID = 0.01 + 0.1j
"""An external grid's impedance, on the whole demand."""
CONVERTER = (0.1 + 1j) / abs(0.1 + 1j) / 1.2
"""A converter's impedance, on its rating. It feeds a fault with 1.2 times its rated current."""
_CONVERTERS = ("sgen", "asymmetric_sgen", "storage", "dcline", "svc", "ssc", "tcsc")
_IDLE_CONVERTER, _IDLE_MACHINE = 1e-3, 0.1
"""The ratings, over the whole demand, of sources with neither power nor limits."""
_NOTHING = 1e-7


def _is_converter(rows: Injections) -> BoolArray:
    return np.isin(rows.table, _CONVERTERS) | np.strings.startswith(rows.table, "vsc")


def _is_stated(rows: Injections) -> BoolArray:
    return np.asarray(np.isfinite(rows.impedance) & (rows.impedance != 0))


def with_impedances(rows: Injections, power: ComplexArray) -> Injections:
    """Give every source that states no impedance a default.

    A rating is the source's `power`, or its limit on P (else on Q) if that is more. No limit counts
    for more than the whole demand, since files hold 9999 and the like for "none".
    """
    demand = np.abs(rows.power[rows.is_load]).sum() or 1.0
    limits = np.nan_to_num(rows.upper)
    limit = np.where(limits.real > 0, limits.real, limits.imag).clip(0, demand)
    rating = np.fmax(np.abs(power), limit)
    external, converter = rows.table == "ext_grid", _is_converter(rows)
    rating = np.fmax(rating, demand * (external | ((rows.kind == SLACK) & (limit == 0))))
    idle = demand * np.where(converter, _IDLE_CONVERTER, _IDLE_MACHINE)
    rating = np.where(rating > _NOTHING * demand, rating, idle)
    default = np.select([external, converter], [EXTERNAL_GRID, CONVERTER], MACHINE) / rating
    rows = replace(rows, impedance=np.where(_is_stated(rows), rows.impedance, default))
    if isinstance(rows, PhaseInjections):
        zero = np.where(np.isnan(rows.zero_impedance), rows.impedance, rows.zero_impedance)
        rows = replace(rows, zero_impedance=zero)
    return rows


def impedance_notes(rows: Injections, used: BoolArray) -> list[Note]:
    """Note the defaults that `with_impedances` gives to the rows marked in `used`."""
    unstated, converter = used & ~_is_stated(rows), _is_converter(rows)
    external = rows.table == "ext_grid"
    cases = [
        (unstated & external, f"{EXTERNAL_GRID.real:g} + j{EXTERNAL_GRID.imag:g} on the demand"),
        (unstated & ~external & ~converter, f"{MACHINE.real:g} + j{MACHINE.imag:g} on the rating"),
        (unstated & converter, f"{abs(CONVERTER):.2f} on the rating"),
    ]
    if isinstance(rows, PhaseInjections):
        cases.append((used & np.isnan(rows.zero_impedance), "a grounded wye with Z0 = Z1"))
    return [
        note
        for which, text in cases
        for note in rows.notes(
            which, "source_impedance_assumed", f"no short-circuit data for a source; took {text}"
        )
    ]


def behind_impedances(
    fused: Grid, point: OperatingPoint, moved: BoolArray
) -> tuple[Grid, OperatingPoint]:
    """Move the injections marked in `moved` to new buses, each behind a branch of its own name."""
    rows, size = fused.injections, len(fused.labels)
    sources = rows.where(moved)
    inner, none = size + np.arange(len(sources.id)), np.zeros(len(sources.id), complex)
    impedance, current = sources.impedance, point.current.copy()
    columns = (inner, sources.bus, impedance, impedance, none.real + 1, none.real, none, none)
    branches = Branches(sources.table, sources.id, *columns)
    current[moved] = line_currents(sources, current[moved])
    drop = impedance[:, None] * current[moved]
    message = (
        "a converter became a voltage behind an impedance, which stands in for its current limit; "
        "keep= its bus and name that in current_ports= to make it a current source"
    )
    notes = sources.notes(_is_converter(sources), "converter_as_source", message)
    if isinstance(sources, PhaseInjections):
        common = current[moved].mean(axis=1)
        needs_return = np.isinf(sources.zero_impedance) & (sources.kind == PQ)
        needs_return &= np.abs(common) > _NOTHING * np.abs(current[moved]).max(axis=1)
        message = "a wye source carries zero-sequence current here, so it is grounded, with Z0 = Z1"
        notes += sources.notes(needs_return, "source_impedance_assumed", message)
        zero = np.where(needs_return, impedance, sources.zero_impedance)
        grounded = np.isfinite(zero)
        branches = PhaseBranches(
            **vars(branches),
            tail_arm=zero,
            head_arm=np.where(grounded, none, OPEN),
            stem=none + OPEN,
            zero_tail_shunt=none,
            zero_head_shunt=none,
            assumption=np.full(len(zero), ""),
        )
        drop += (np.where(grounded, zero - impedance, 0) * common)[:, None]
        sources = replace(sources, is_delta=np.zeros(len(zero), bool))
    like = np.concatenate([np.arange(size), sources.bus])
    grid = replace(
        fused,
        labels=(*fused.labels, *sources.names(fused.labels, sources.bus)),
        base_kv=fused.base_kv[like],
        branches=branches.joined([fused.branches, branches]),
        injections=rows.updated(moved, replace(sources, bus=inner)),
        details=fused.details.where(like),
        notes=(*fused.notes, *notes),
    )
    voltage = np.concatenate([point.voltage, point.voltage[sources.bus] + drop])
    return grid, point._replace(voltage=voltage, current=current, kind=point.kind[like])
