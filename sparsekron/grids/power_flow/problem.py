"""The source's own phasor model: its Ybus and the data of its power flow."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...base import ComplexArray, FloatArray, IntArray, Sparse, listing
from ...circuit import DEAD, PQ, PV, SLACK, SourceCase, components
from ..table import Grid, Injections

SET_POINT_TOLERANCE = 1e-6


def sum_at(bus: IntArray, values: ComplexArray, size: int) -> ComplexArray:
    """Add up complex values bus by bus."""
    total = np.zeros((size, *values.shape[1:]), complex)
    np.add.at(total, bus, values)
    return total


def currents_of(power: ComplexArray, voltage: ComplexArray) -> ComplexArray:
    """Return ``conj(S / V)``, and 0 where there is no voltage."""
    return np.divide(power, voltage, out=np.zeros_like(voltage), where=voltage != 0).conj()


def bus_admittance(fused: Grid) -> Sparse:
    """Return the Ybus of a fused grid, with every shunt, shift and asymmetry."""
    branches = fused.branches
    forward, reverse = 1 / branches.impedance, 1 / branches.reverse_impedance
    tap = branches.ratio * np.exp(1j * np.radians(branches.shift_deg))
    two_ports = [forward / branches.ratio**2, -forward / tap.conj(), -reverse / tap, reverse]
    return nodal_matrix(fused, two_ports, fused.shunts.admittance)


def nodal_matrix(fused: Grid, two_ports: list[ComplexArray], shunts: ComplexArray) -> Sparse:
    """Add up the branches' admittances (from-from, from-to, to-from, to-to) and the shunts'."""
    tail, head, size = fused.branches.tail, fused.branches.head, len(fused.labels)
    values = np.concatenate([*two_ports, sum_at(fused.shunts.bus, shunts, size)])
    rows = np.concatenate([tail, tail, head, head, np.arange(size)])
    columns = np.concatenate([tail, head, tail, head, np.arange(size)])
    return sp.csr_array((values, (rows, columns)), shape=(size, size))


def islands(fused: Grid) -> IntArray:
    """Label the parts of a grid that its branches join."""
    return components(fused.branches.ends, len(fused.labels))


def scheduled(fused: Grid) -> Injections:
    """Return the injections, with each bus's `extra_power` added to its first load or source."""
    rows, power = fused.injections, fused.injections.power.copy()
    loads_first = np.argsort(~rows.is_load, kind="stable")
    first = loads_first[np.unique(rows.bus[loads_first], return_index=True)[1]]
    power[first] += fused.extra_power[rows.bus[first]]
    return replace(rows, power=power)


def source_case(fused: Grid, offset_deg: FloatArray) -> SourceCase:
    """Pose the power flow of a fused grid. What no slack reaches is `DEAD`, at 0 V."""
    injections, size = fused.injections, len(fused.labels)
    kind = np.full(size, PQ, np.int64)
    np.maximum.at(kind, injections.bus, injections.kind)
    island = islands(fused)
    kind[~np.isin(island, island[kind == SLACK])] = DEAD

    usable = np.isfinite(fused.voltage) & (fused.voltage != 0)
    voltage = np.where(usable, fused.voltage, np.exp(1j * np.radians(offset_deg)))
    held = injections.where(injections.kind == PV)
    slack = injections.where(injections.kind == SLACK)
    voltage[held.bus] = np.abs(held.set_point) * np.exp(1j * np.angle(voltage[held.bus]))
    voltage[slack.bus] = slack.set_point
    voltage[kind == DEAD] = 0

    power = sum_at(injections.bus, injections.power, size)
    power[injections.bus] += fused.extra_power[injections.bus]

    source = SourceCase(
        ybus=bus_admittance(fused),
        kind=kind,
        power=power,
        voltage=voltage,
        load_admittance=np.zeros(size, complex),
    )
    return replace(source, failure=fused.failure or _failure(fused, source))


def _failure(fused: Grid, source: SourceCase) -> str:
    """Say what makes the power flow ill-posed, if anything does."""
    if not (source.kind == SLACK).any():
        return "the case has no slack bus in service"
    injections = fused.injections
    live = source.kind[injections.bus] != DEAD
    controls = live & (injections.kind != PQ)
    unstated = live & ~np.isfinite(injections.power)
    unstated |= controls & ~(np.isfinite(injections.set_point) & (injections.set_point != 0))
    if unstated.any():
        return injections.faults(unstated, "{} has no usable power or voltage set-point")[0]
    given = source.voltage[injections.bus]
    gap = np.where(
        injections.kind == SLACK,
        np.abs(given - injections.set_point),
        np.abs(np.abs(given) - np.abs(injections.set_point)),
    )
    clashing = np.unique(injections.bus[controls & (gap > SET_POINT_TOLERANCE)])
    if len(clashing):
        return f"voltage set-points conflict at bus {listing(fused.labels[at] for at in clashing)}"
    return ""
