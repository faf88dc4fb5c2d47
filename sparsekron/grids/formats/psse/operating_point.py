"""Pose the power flow of a case so that it finds PSS/E's operating point.

PSS/E's own solution moves taps, switches shunts, limits reactive power and regulates remote buses.
A solved file stores the outcome, and its sources are set so as to keep it. Any other file is solved
here first, with reactive limits, and its sources are then set to keep that solution.
"""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from ....base import BoolArray, ComplexArray, FloatArray, IntArray, Note
from ....circuit import PQ, PV, SLACK, SourceCase
from ...power_flow.newton import solved, within_limits
from ...power_flow.problem import bus_admittance, islands, source_case, sum_at
from ...power_flow.slacks import DC_LINES, with_bus_slacks, with_dc_slacks
from ...table import Grid, Injections, notes_on
from ...topology import angle_offsets, fuse
from .devices import UNSCHEDULED
from .records import RawCase, column

_SOLVED_MVA = 1.0
"""The mismatch that a solved bus may have beyond its rounding. PSS/E's own tolerance is 0.1."""
_SINGLE_PRECISION = 1e-5
"""How far PSS/E's voltages may lie from the solution before they are rounded."""
_LIMIT_MVAR = 0.01
_SAME_VOLTAGE = 1e-4
_UNSOLVED = (
    "the stored voltages are no solution, so the power flow is solved afresh, with reactive "
    "limits, but with taps and switched shunts as they stand and without area interchange"
)
_SCHEDULES = {
    "dcline": "a DC line carries its order, with its converters at their least angles",
    "vsc": "a VSC line carries its order and its losses",
    "multiterminal": "a multi-terminal line carries its orders without losses, with its converters "
    "at their least angles",
    "facts": "a FACTS device has no active power of its own; in series it sends PDES and QDES, or "
    "nothing if it holds a series voltage",
    "gne": "a GNE device injects nothing",
    "induction": "an induction machine draws PSET, without losses or reactive power",
}


def with_operating_point(
    case: RawCase, grid: Grid, leeway: ComplexArray, remote: BoolArray
) -> Grid:
    """Set the powers and voltages of the sources, and note in `case` what that takes.

    Args:
        leeway: How far a stored solution may move each injection from its schedule.
        remote: The injections that regulate another bus.
    """
    notes, (rows, feeding) = case.notes, _with_slacks(grid, case)
    # A converter that feeds an island is checked against its order before it becomes a slack.
    rows = replace(rows, kind=np.where(feeding, PV, rows.kind))
    more = (0, len(rows.id) - len(remote))
    leeway, remote = np.pad(leeway, more), np.pad(remote, more)
    device = ~rows.is_load & ~np.isin(rows.table, ("gen", "ext_grid"))
    margin = np.fmin(rows.power.imag - rows.lower.imag, rows.upper.imag - rows.power.imag)
    limited = (margin < _LIMIT_MVAR / grid.base_mva) & ~device

    grid = replace(grid, injections=rows)
    added, balanced, unbalanced = _stored_mismatch(case, grid, leeway, limited & ~remote)
    is_solved = not unbalanced and bool(np.ptp(np.angle(grid.voltage)) > 0)
    unscheduled = leeway.real * grid.base_mva > UNSCHEDULED / 2
    if not is_solved:
        balanced &= ~unscheduled
        notes.append(Note("case_unsolved", _UNSOLVED, "bus", unbalanced))
        message = "a source holds its set-point at its own bus, and not at the one it regulates"
        notes += rows.notes(remote & (rows.kind != PQ), "remote_regulation", message)
        for table, text in _SCHEDULES.items():
            which = (rows.table == table) & ~balanced
            notes += rows.notes(which, "device_scheduled", f"without a stored solution, {text}")
    message = "a device without a schedule injects whatever balances its bus's stored voltage"
    notes += rows.notes(unscheduled & is_solved, "device_unscheduled", message)
    kept = (remote | limited | device) & is_solved
    kind = np.where(feeding, SLACK, rows.kind)
    rows = replace(rows, power=rows.power + added * balanced, kind=kind)
    grid = replace(grid, injections=_held_voltages(replace(grid, injections=rows), kept, notes))
    change = np.abs(grid.injections.set_point - grid.voltage[rows.bus])[rows.kind != PQ]
    if is_solved and not (change > _SAME_VOLTAGE).any():
        return grid
    return _solved_with_limits(_with_islands_supplied(grid, feeding), kept, notes)


def _with_slacks(grid: Grid, case: RawCase) -> tuple[Injections, BoolArray]:
    """Return the injections with a slack for each island, and which DC terminals became one."""
    rows = grid.injections
    swings = np.flatnonzero(column(case.nodes, "ide") == 3)
    # A converter at a bus of type 3 goes before an external grid there.
    grid = with_bus_slacks(grid, np.setdiff1d(swings, rows.bus[np.isin(rows.table, DC_LINES)]))
    grid = with_bus_slacks(replace(grid, injections=with_dc_slacks(grid).injections), swings)
    rows = grid.injections
    feeding = np.isin(rows.table, DC_LINES) & (rows.kind == SLACK)
    message = "only a DC line feeds an island, so it carries what the island draws"
    case.notes.extend([*grid.notes, *rows.notes(feeding, "slack_assumed", message)])
    unheld = [grid.labels[at] for at in np.setdiff1d(swings, rows.bus[rows.kind == SLACK])]
    message = "a bus of type 3 has no generator, so its island's other slack stands in for it"
    case.notes += notes_on("bus", unheld, "slack_assumed", message)
    return rows, feeding


def _half_digit(values: FloatArray, fewest: int) -> float:
    """Return the rounding error of a column. With under `fewest` decimals it was not rounded."""
    exact = (n for n in range(5) if np.allclose(values.round(n), values, rtol=0, atol=1e-9))
    decimals = next(exact, 5)
    return 0.5 * 10.0 ** -(decimals if decimals >= fewest else 5)


def _rounding(case: RawCase, fused: Grid) -> FloatArray:
    """Return the mismatch that the printed digits of a solution can leave at each node.

    An error in the voltage across a branch's impedance drives a current through it. The error
    comes from the voltages at both ends, from the ratio, and from the impedance itself.
    """
    buses, units, lines = case.records["BUS"], case.records["TRANSFORMER"], fused.branches
    at_bus = _half_digit(column(buses, "vm"), 3) + np.radians(_half_digit(column(buses, "va"), 2))
    reactances = np.append(column(case.records["BRANCH"], "xpu"), column(units, "x1_2"))
    tap = lines.ratio * np.exp(1j * np.radians(lines.shift_deg))
    current = np.abs(
        (fused.voltage[lines.tail] / tap - fused.voltage[lines.head]) / lines.impedance
    )
    error = 2 * (at_bus + _SINGLE_PRECISION) + 2 * _half_digit(reactances, 4) * current
    error += _half_digit(column(units, "windv1"), 4) * (tap != 1)
    power, size = error / np.abs(lines.impedance), len(fused.labels)
    return sum_at(np.append(lines.tail, lines.head), np.tile(power, 2), size).real


def _reactive_range(rows: Injections, free: BoolArray, size: int) -> tuple[FloatArray, FloatArray]:
    """Return how far the `free` sources can lower and raise the reactive power of each node."""
    rows = rows.where(free)
    down = np.nan_to_num(rows.lower.imag - rows.power.imag, nan=-UNSCHEDULED)
    up = np.nan_to_num(rows.upper.imag - rows.power.imag, nan=UNSCHEDULED)
    both = sum_at(rows.bus, down + 1j * up, size)
    return both.real, both.imag


def _stored_mismatch(
    case: RawCase, grid: Grid, leeway: ComplexArray, limited: BoolArray
) -> tuple[ComplexArray, BoolArray, tuple[Hashable, ...]]:
    """Check the stored voltages against the schedules.

    Returns:
        What they add to each injection within its leeway, whether they balance its bus, and the
        buses that they do not balance, worst first.
    """
    lines = grid.branches
    jumper = (lines.table == "branch") & (lines.impedance.real == 0)
    jumper &= np.abs(lines.impedance) <= case.threshold
    fused = fuse(replace(grid, branches=replace(lines, impedance=lines.impedance * ~jumper)))[0]
    voltage, rows, size = fused.voltage, fused.injections, len(fused.labels)
    scheduled = sum_at(rows.bus, rows.power, size) + fused.extra_power
    mismatch = voltage * (bus_admittance(fused) @ voltage).conj() - scheduled
    mismatch[rows.bus[rows.kind == SLACK]] = 0

    # A source that has lost its set-point at a limit stays there. Others have all their range.
    lost = limited & (np.abs(np.abs(voltage[rows.bus]) - rows.set_point) > _SAME_VOLTAGE)
    least, most = _reactive_range(rows, (rows.kind == PV) & ~lost, size)
    mismatch.imag -= mismatch.imag.clip(np.minimum(least, 0), np.maximum(most, 0))
    room, added = sum_at(rows.bus, leeway, size), np.zeros(len(rows.id), complex)
    for part in (np.real, np.imag):
        used = np.nan_to_num(part(mismatch) / part(room)).clip(-1, 1)
        part(added)[:] = used[rows.bus] * part(leeway)
    mismatch -= sum_at(rows.bus, added, size)

    allowed = min(_SOLVED_MVA / grid.base_mva, 0.01 * np.abs(rows.power[rows.is_load]).sum())
    excess = np.abs(mismatch) - allowed - _rounding(case, fused)
    # An island without a source that holds a voltage is dead, whatever the file stores for it.
    island = islands(fused)
    excess[~np.isin(island, island[rows.bus[rows.kind != PQ]])] = 0
    worst_first = np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > 0)]
    return added, excess[rows.bus] <= 0, tuple(fused.labels[at] for at in worst_first.tolist())


def _held_voltages(grid: Grid, kept: BoolArray, notes: list[Note]) -> Injections:
    """Give all sources at a bus one set-point: that of the first that states one.

    Args:
        kept: The sources whose set-point gives way to the stored voltage.
    """
    fused = fuse(grid)[0]
    rows, stored = fused.injections, fused.voltage
    magnitude = np.abs(stored).astype(complex)
    holding = rows.kind != PQ
    stating = rows.where(holding & ~kept & np.isfinite(rows.set_point))
    magnitude[stating.bus[::-1]] = np.abs(stating.set_point[::-1])
    moved = holding & (np.abs(np.abs(rows.set_point) - magnitude[rows.bus]) > _SAME_VOLTAGE)
    notes += rows.notes(
        moved & kept,
        "stored_voltage_held",
        "sources that are at a reactive limit or regulate another bus hold their solved voltage",
    )
    message = "an earlier source at the same bus sets the voltage"
    notes += rows.notes(moved & ~kept, "set_point_overridden", message)
    set_point = (magnitude * np.exp(1j * np.angle(stored)))[rows.bus]
    return replace(grid.injections, set_point=np.where(rows.is_load, rows.set_point, set_point))


def _posed(grid: Grid) -> tuple[SourceCase, FloatArray, IntArray]:
    """Return the power flow of a grid, its nodes' angle offsets, and the node of each bus."""
    fused, node = fuse(grid)
    slacks = fused.injections.bus[fused.injections.kind == SLACK]
    offset = angle_offsets(fused.branches, len(fused.labels), slacks)[0]
    return source_case(fused, offset), offset, node


def _with_islands_supplied(grid: Grid, feeding: BoolArray) -> Grid:
    """Let a DC line carry what the island that it feeds draws, in place of its order."""
    if not feeding.any():
        return grid
    rows, (source, offset, node) = grid.injections, _posed(grid)
    source, power = solved(source, offset), rows.power.copy()
    if source.failure:
        return grid
    extra = (source.voltage * (source.ybus @ source.voltage).conj() - source.power).real
    for at in np.flatnonzero(feeding):
        others = (rows.table == rows.table[at]) & (rows.id == rows.id[at]) & ~feeding
        power[at] += extra[node[rows.bus[at]]]
        power[others] -= extra[node[rows.bus[at]]] / max(others.sum(), 1)
    return replace(grid, injections=replace(rows, power=power))


def _solved_with_limits(grid: Grid, kept: BoolArray, notes: list[Note]) -> Grid:
    """Solve a grid, and let the sources that reach a reactive limit hold the voltage they get."""
    rows, (source, offset, node) = grid.injections, _posed(grid)
    unlimited = solved(source, offset)
    if unlimited.failure:  # Its cause is given when the power flow is asked for.
        return grid
    holding, none = rows.kind == PV, np.where(kept, complex(np.nan, np.nan), 0)
    at_nodes = replace(rows, bus=node[rows.bus], lower=rows.lower + none, upper=rows.upper + none)
    least, most = _reactive_range(at_nodes, holding, len(source.kind))
    voltage = within_limits(unlimited, offset, source.power.imag + least, source.power.imag + most)
    if voltage is None:
        message = "no operating point keeps the reactive limits, so the power flow goes beyond them"
        notes.append(Note("reactive_limits_dropped", message))
        return grid
    found = voltage[at_nodes.bus]
    at_limit = holding & (np.abs(np.abs(found) - np.abs(rows.set_point)) > 1e-9) & (found != 0)
    message = "sources that reach a reactive limit hold the voltage that it leaves them"
    notes += rows.notes(at_limit, "reactive_limit_reached", message)
    rows = replace(rows, set_point=np.where(at_limit, found, rows.set_point))
    return replace(
        grid, injections=rows, voltage=np.where(voltage[node], voltage[node], grid.voltage)
    )
