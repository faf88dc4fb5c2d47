"""Store pandapower's own power flow in the neutral table."""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import splu

from ...base import ComplexArray
from ...circuit import PQ, SLACK
from ..source import bus_admittance, islands, sum_at
from ..table import Grid
from ..topology import fuse
from .elements import CONTROLLED, in_service, numbers
from .working_copy import WorkingCopy

_BEYOND_NEWTON = ("distributed_slack", "enforce_p_lims", "enforce_q_lims")


def with_power_flow(grid: Grid, work: WorkingCopy) -> Grid:
    """Run `runpp` and store its solution. A failure never stops the read.

    Where `runpp` fails on a plain case (a branch without impedance is enough), the schedule stays
    in the table for `powerflow` to solve on demand.
    """
    import pandapower

    net = work.net
    try:
        pandapower.runpp(net, max_iteration=30, lightsim2grid=False, **work.options)
        return _solved(grid, _result_voltages(work, grid))
    except Exception as error:  # pandapower signals bad cases with many types.
        plain = not (
            np.isin(grid.injections.table, CONTROLLED).any()
            or any(work.options.get(name) for name in _BEYOND_NEWTON)
            or any((numbers(net.load, name) > 0).any() for name in net.load if "const_" in name)
        )
        reason = str(error).strip().rstrip(".!") or type(error).__name__
        return grid if plain else replace(grid, failure=f"pandapower's runpp failed ({reason})")


def _result_voltages(work: WorkingCopy, grid: Grid) -> ComplexArray:
    """Return the results at buses and xward sources; NaN at the other auxiliary nodes."""
    net = work.net
    angle = np.radians(numbers(net.res_bus, "va_degree"))
    at_buses = (numbers(net.res_bus, "vm_pu") * np.exp(1j * angle))[in_service(net.bus)]
    voltage = np.full(len(grid.labels), np.nan, complex)
    voltage[: len(at_buses)] = at_buses
    angle = np.radians(numbers(net.res_xward, "va_internal_degree"))
    internal = numbers(net.res_xward, "vm_internal_pu") * np.exp(1j * angle)
    by_id = dict(zip(work.ids["xward"].tolist(), internal, strict=True))
    xwards = grid.branches.where(grid.branches.table == "xward")
    voltage[xwards.head] = [by_id[number] for number in xwards.id.tolist()]
    return voltage


def _solved(grid: Grid, voltage: ComplexArray) -> Grid:
    """Make the schedule agree with a solution, so that it solves the stored problem exactly."""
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

    gap = voltage * (ybus @ voltage).conj() - sum_at(bus, fused.injections.power, len(voltage))
    # What a generator is free to supply is no part of the schedule: it must go with an outage.
    gap[bus[kind != PQ]] = gap[bus[kind != PQ]].real
    gap[bus[kind == SLACK]] = 0
    gap[~live] = 0
    power, devices = fused.injections.power.copy(), np.flatnonzero(controlled)
    devices = devices[np.unique(bus[devices], return_index=True)[1]]
    power[devices], gap[bus[devices]] = gap[bus[devices]], 0
    extra_power = np.zeros(len(node), complex)
    extra_power[np.unique(node, return_index=True)[1][bus]] = gap[bus]
    return replace(
        grid,
        injections=replace(grid.injections, power=power, kind=kind, set_point=set_point),
        voltage=np.where(live, voltage, np.nan)[node],
        extra_power=extra_power,
    )
