"""Store pandapower's own power flow in the common table."""

import copy
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import splu

from ....base import Array, BoolArray, ComplexArray
from ....circuit import PQ, SLACK
from ...power_flow.problem import bus_admittance, islands, sum_at
from ...table import Elements, Grid, notes_on
from ...topology import fuse
from .elements import CONTROLLED, in_service, numbers
from .working_copy import WorkingCopy

_BEYOND_NEWTON = ("distributed_slack", "enforce_q_lims", "tdpf")
_MISMATCH = 1e-6
"""The most that pandapower's solution may leave unbalanced at a bus of the circuit, per unit."""


def with_power_flow(grid: Grid, work: WorkingCopy) -> Grid:
    """Run `runpp` and store its solution. A failure never stops the read.

    Where `runpp` fails on a plain case (a branch without impedance is enough), the schedule stays
    in the table for `newton.solved` to solve on demand.
    """
    import pandapower

    net, options = work.net, work.options
    shares = [numbers(net.load, name) for name in net.load if str(name).startswith("const_")]
    varies = np.nansum(np.abs([*shares, np.zeros(len(net.load))]), axis=0) > 0
    varies &= bool(options.get("voltage_depend_loads", True))
    beyond = any(options.get(name) for name in _BEYOND_NEWTON)
    plain = not (beyond or varies.any() or np.isin(grid.injections.table, CONTROLLED).any())
    for solver in work.solvers:
        trial = copy.copy(net)
        for table in ("gen", "vsc"):  # A failure can leave pandapower's helpers for HVDC in these.
            trial[table] = net[table].copy()
        try:
            pandapower.runpp(trial, lightsim2grid=False, **options | solver)
            result = replace(work, net=trial)
            found = _with_shares(_with_temperatures(grid, result), result)
            unscheduled = _load_changes(found, result, varies)
            return _solved(found, _result_voltages(result, grid), unscheduled, beyond)
        except Exception as error:  # pandapower signals bad cases with many types.
            reason = str(error).strip().rstrip(".!") or type(error).__name__
    return grid if plain else replace(grid, failure=f"pandapower's runpp failed ({reason})")


def _results(work: WorkingCopy, rows: Elements, table: str, values: Array) -> Array:
    """Spread the values of one of the net's tables over `rows`; NaN for rows of other tables."""
    by_id = dict(zip(work.ids[table].tolist(), values.tolist(), strict=True))
    found, mine = np.full(len(rows.id), np.nan, values.dtype), rows.table == table
    found[mine] = [by_id[number] for number in rows.id[mine].tolist()]
    return found


def _with_temperatures(grid: Grid, work: WorkingCopy) -> Grid:
    """Under ``tdpf``, give lines their resistance at the temperature that the power flow found."""
    if not work.options.get("tdpf"):
        return grid
    line, branches = work.net.line, grid.branches
    ohms = numbers(work.net.res_line, "r_ohm_per_km") * numbers(line, "length_km")
    ohms = np.where(numbers(line, "tdpf") == 1, ohms / numbers(line, "parallel"), np.nan)
    base = grid.base_kv[branches.tail] ** 2 / grid.base_mva
    resistance = _results(work, branches, "line", ohms) / base
    heated = np.isfinite(resistance)
    forward, reverse = (
        np.where(heated, resistance + 1j * impedance.imag, impedance)
        for impedance in (branches.impedance, branches.reverse_impedance)
    )
    message = "lines keep their resistance at the temperature that the power flow (tdpf) found"
    return replace(
        grid,
        branches=replace(branches, impedance=forward, reverse_impedance=reverse),
        notes=(*grid.notes, *branches.notes(heated, "line_temperature", message)),
    )


def _with_shares(grid: Grid, work: WorkingCopy) -> Grid:
    """Under a distributed slack, schedule each generator for its share."""
    if not work.options.get("distributed_slack"):
        return grid
    rows = grid.injections
    share = _results(work, rows, "gen", numbers(work.net.res_gen, "p_mw")) / grid.base_mva
    power = np.where(np.isfinite(share) & (rows.kind != SLACK), share, rows.power)
    return replace(grid, injections=replace(rows, power=power))


def _load_changes(grid: Grid, work: WorkingCopy, varies: BoolArray) -> ComplexArray:
    """Return what each injection adds to its schedule, as a load that `varies` with voltage."""
    rows = grid.injections
    active, reactive = (
        _results(work, rows, "load", np.where(varies, numbers(work.net.res_load, name), np.nan))
        for name in ("p_mw", "q_mvar")
    )
    return np.nan_to_num(-(active + 1j * reactive) / grid.base_mva - rows.power)


def _result_voltages(work: WorkingCopy, grid: Grid) -> ComplexArray:
    """Return the results at buses and xward sources; NaN at the other auxiliary nodes."""
    net = work.net
    angle = np.radians(numbers(net.res_bus, "va_degree"))
    at_buses = (numbers(net.res_bus, "vm_pu") * np.exp(1j * angle))[in_service(net.bus)]
    voltage = np.full(len(grid.labels), np.nan, complex)
    voltage[: len(at_buses)] = at_buses
    angle = np.radians(numbers(net.res_xward, "va_internal_degree"))
    internal = numbers(net.res_xward, "vm_internal_pu") * np.exp(1j * angle)
    xwards = grid.branches.where(grid.branches.table == "xward")
    voltage[xwards.head] = _results(work, xwards, "xward", internal)
    return voltage


def _solved(grid: Grid, voltage: ComplexArray, changes: ComplexArray, beyond: bool) -> Grid:
    """Make the schedule agree with a solution, so that it solves the stored problem exactly.

    They should agree already, except at a controlled device, at a load with `changes`, and at a
    source under options `beyond` Newton's method. Any other mismatch gets a note.
    """
    fused, node = fuse(replace(grid, voltage=voltage))
    ybus, island, voltage = bus_admittance(fused), islands(fused), fused.voltage.copy()
    known = np.isfinite(voltage)
    live = np.isin(island, island[known])
    voltage[~known] = 0
    # Star points and open ends inject nothing, so their voltages follow from their neighbours'.
    if len(passive := np.flatnonzero(live & ~known)):
        rows = ybus[passive]
        voltage[passive] = splu(rows[:, passive].tocsc()).solve(-(rows @ voltage))

    bus, kind = fused.injections.bus, fused.injections.kind.copy()
    # An island that a converter or a series compensator feeds has its reference at that device.
    unheld = live[bus] & ~np.isin(island[bus], island[bus[kind == SLACK]])
    controlled = np.isin(fused.injections.table, CONTROLLED)
    feeding = np.flatnonzero(unheld & controlled)
    kind[feeding[np.unique(island[bus[feeding]], return_index=True)[1]]] = SLACK
    held = live[bus] & (kind != PQ)
    set_point = np.where(held, voltage[bus], fused.injections.set_point)

    varied = sum_at(bus, changes, len(voltage)) * live
    gap = voltage * (ybus @ voltage).conj() - sum_at(bus, fused.injections.power, len(voltage))
    gap -= varied
    # What a generator is free to supply is no part of the schedule: it must go with an outage.
    gap[bus[kind != PQ]] = gap[bus[kind != PQ]].real
    gap[bus[kind == SLACK]] = 0
    gap[~live] = 0
    power, devices = fused.injections.power.copy(), np.flatnonzero(controlled)
    # A device takes what its bus's loads do not. An SVC has no active power, so it comes last.
    reactive = fused.injections.table == "svc"
    devices = devices[np.argsort(reactive[devices], kind="stable")]
    devices = devices[np.unique(bus[devices], return_index=True)[1]]
    power[devices] = gap[bus[devices]] - gap[bus[devices]].real * reactive[devices]
    gap[bus[devices]] -= power[devices]
    unexplained = np.abs(gap) > _MISMATCH + 1e-12 * np.abs(ybus.diagonal())
    unexplained[bus[(changes != 0) | (beyond & ~fused.injections.is_load)]] = False
    buses = [fused.labels[at] for at in np.flatnonzero(unexplained)]
    worst = np.abs(gap[unexplained]).max(initial=0) * grid.base_mva
    message = (
        f"pandapower's voltages leave up to {worst:.3g} MVA "
        "unbalanced in the circuit that its tables describe"
    )
    extra_power = np.zeros(len(node), complex)
    extra_power[np.unique(node, return_index=True)[1][bus]] = (gap + varied)[bus]
    return replace(
        grid,
        injections=replace(grid.injections, power=power, kind=kind, set_point=set_point),
        voltage=np.where(live, voltage, np.nan)[node],
        extra_power=extra_power,
        notes=(*grid.notes, *notes_on("bus", buses, "power_flow_differs", message)),
    )
