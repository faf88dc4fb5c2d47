"""The power flow of a grid with unbalanced loads.

The equations are those of pandapower's `runpp_3ph`. Each leg of a load has constant power. A slack
holds its bus's positive sequence, and is its own impedance to the other two. Other sources that
hold a voltage inject the positive sequence alone.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...base import BoolArray, ComplexArray, Note, Sparse
from ...circuit import DEAD, PQ, SLACK, SourceCase, components
from ..power_flow.newton import newton
from ..power_flow.operating_point import (
    DELTA,
    OperatingPoint,
    leg_currents,
    line_currents,
    with_free_power,
)
from ..power_flow.problem import currents_of, scheduled, sum_at
from ..table import Grid
from .sequences import UNIT_PHASORS, PhaseInjections, phase_tables, sequence_admittances

_ITERATION_LIMIT = 200
_TOLERANCE = 1e-10
"""The last change in any voltage, and the power mismatch over the largest power."""
_AGREEMENT = 1e-3
"""How far another tool's solution may be from this one: per unit, and over the largest current."""
_THEIR_MISMATCH = 3e-8
"""A further allowance for each injection: `runpp_3ph` stops at this mismatch, whatever the load."""
_TO_SEQUENCES = UNIT_PHASORS.conj() / 3


def is_unbalanced(fused: Grid) -> bool:
    """Say whether any load or source differs between its phases."""
    return isinstance(fused.injections, PhaseInjections) and bool(fused.injections.unbalance.any())


def unbalanced_point(
    fused: Grid, source: SourceCase, start: OperatingPoint, theirs: ComplexArray | str | None
) -> tuple[OperatingPoint, list[Note]]:
    """Solve the three sequences in turn, from a balanced solution.

    `theirs` is the solution of the case's own tool, or why it has none. It is the answer if it
    solves the same equations.
    """
    fused = replace(fused, injections=scheduled(fused))
    rows, ybus = phase_tables(fused)[2], sequence_admittances(fused)
    live = source.kind != DEAD
    grounded = _grounded(fused) & live
    stranded = (live & ~grounded)[rows.bus] & ~rows.is_delta & rows.unbalance.any(axis=1)
    if stranded.any():
        text = "no grounded winding or source returns the current of {}, an unbalanced wye"
        return start._replace(failure=rows.faults(stranded, text)[0]), []
    point = _iterate(rows, source, ybus, [grounded, live, live], start)
    if theirs is None or point.failure:
        return point, []
    if not isinstance(theirs, str):
        adopted = _adopted(rows, ybus, [grounded, live, live], point, theirs)
        allowed = _AGREEMENT * np.abs(point.current).max() + _THEIR_MISMATCH * len(rows.id)
        same_voltages = np.abs(adopted.voltage - point.voltage).max() <= _AGREEMENT
        if same_voltages and np.abs(adopted.current - point.current).max() <= allowed:
            return adopted, []
        gap = np.nanmax(np.abs(theirs - point.voltage), initial=0)
        theirs = f"runpp_3ph models this net otherwise, and is up to {gap:.2g} per unit away"
    message = f"{theirs}; solved the unbalanced power flow on the model's own sequence networks"
    return point, [Note("unbalanced_flow_replaced", message)]


def _grounded(fused: Grid) -> BoolArray:
    """Mark the buses from which a winding or a slack takes zero-sequence current to ground."""
    branches, _, rows = phase_tables(fused)
    through = branches.passes & (branches.stem != 0)
    island = components(branches.ends[through], len(fused.labels))
    stem = np.isfinite(branches.stem)
    roots = [
        branches.tail[stem & np.isfinite(branches.tail_arm)],
        branches.head[stem & np.isfinite(branches.head_arm)],
        rows.bus[(rows.kind == SLACK) & np.isfinite(rows.zero_impedance)],
    ]
    return np.isin(island, island[np.concatenate(roots)])


def _response(ybus: Sparse, free: BoolArray) -> Callable[[ComplexArray], ComplexArray]:
    """Return the map from injected currents to voltages, with all but the `free` buses at 0."""
    at = np.flatnonzero(free)
    factor = splu(sp.csc_array(sp.csr_array(ybus)[at][:, at]))

    def voltages(current: ComplexArray) -> ComplexArray:
        voltage = np.zeros(len(free), complex)
        voltage[at] = factor.solve(current[at])
        return voltage

    return voltages


def _iterate(
    rows: PhaseInjections,
    source: SourceCase,
    ybus: list[Sparse],
    free: list[BoolArray],
    start: OperatingPoint,
) -> OperatingPoint:
    size, held, slack = len(source.kind), rows.kind != PQ, rows.kind == SLACK
    own = {0: slack * np.nan_to_num(1 / rows.zero_impedance), 2: slack / rows.impedance}
    response = {
        at: _response(ybus[at] + sp.diags_array(sum_at(rows.bus, own[at], size)), free[at])
        for at in own
    }
    held_power = sum_at(rows.bus[held], rows.power[held], size)
    tolerance = _TOLERANCE * np.nanmax(np.abs(rows.power[:, None] + rows.unbalance))
    # Where nothing is grounded, the star point of a balanced wye floats.
    floating = ~free[0][rows.bus] & ~rows.is_delta
    voltage = start.voltage @ _TO_SEQUENCES
    for _ in range(_ITERATION_LIMIT):
        current = np.where(held[:, None], 0, leg_currents(rows, voltage @ UNIT_PHASORS))
        current[floating] -= current[floating].mean(axis=1, keepdims=True)
        injected = sum_at(rows.bus, line_currents(rows, current), size) @ _TO_SEQUENCES
        power = voltage[:, 1] * injected[:, 1].conj()
        positive = newton(replace(source, power=power + held_power), voltage[:, 1], tolerance)
        if positive is None:
            break
        last = voltage
        voltage = np.column_stack(
            [response[0](injected[:, 0]), positive, response[2](injected[:, 2])]
        )
        if np.abs(voltage - last).max() < _TOLERANCE:
            supplied = with_free_power(rows, positive * (ybus[1] @ positive).conj() - power)
            at = voltage[rows.bus]
            parts = [-own[0] * at[:, 0], currents_of(supplied, at[:, 1]), -own[2] * at[:, 2]]
            current[held] = (np.column_stack(parts) @ UNIT_PHASORS)[held]
            return start._replace(voltage=voltage @ UNIT_PHASORS, current=current)
    return start._replace(
        failure="the unbalanced power flow does not converge. A phase may be loaded past its "
        "limit, or the zero-sequence impedances be too high for its unbalance"
    )


def _adopted(
    rows: PhaseInjections,
    ybus: list[Sparse],
    free: list[BoolArray],
    point: OperatingPoint,
    theirs: ComplexArray,
) -> OperatingPoint:
    """Put the buses that inject at `theirs`; the first injection at each takes up the change."""
    buses, first = np.unique(rows.bus, return_index=True)
    change = np.zeros_like(point.voltage)
    change[buses] = np.nan_to_num(theirs - point.voltage)[buses] @ _TO_SEQUENCES
    change *= np.column_stack(free)  # Where nothing is grounded, the zero sequence stays 0.
    passive, drawn = ~np.isin(np.arange(len(change)), buses), np.zeros_like(change)
    for at, matrix in enumerate(ybus):
        change[:, at] -= _response(matrix, free[at] & passive)(matrix @ change[:, at])
        drawn[:, at] = matrix @ change[:, at]
    extra, current = drawn[buses] @ UNIT_PHASORS, point.current.copy()
    current[first] += np.where(rows.is_delta[first, None], extra @ DELTA.T / 3, extra)
    return point._replace(voltage=point.voltage + change @ UNIT_PHASORS, current=current)
