"""The operating point source by source and phase by phase, for networks that store it solved."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...base import BoolArray, ComplexArray, FloatArray, IntArray
from ...circuit import PQ, SLACK, Equipment, SourceCase
from ..elements.legs import Legs
from ..table import Grid, Injections
from ..three_phase.sequences import UNIT_PHASORS, PhaseInjections, phase_admittance
from .newton import solved
from .problem import bus_admittance, currents_of, scheduled, sum_at

DELTA = np.eye(3) - np.eye(3, k=1) - np.eye(3, k=-2)
"""From the phases' voltages to those across the legs of a delta."""


class OperatingPoint(NamedTuple):
    """A power flow's solution, with a column for each phase."""

    voltage: ComplexArray
    """At each bus, with true angles."""
    current: ComplexArray
    """What each leg of each injection feeds in."""
    kind: IntArray
    """Each bus's part in the power flow."""
    failure: str


def line_currents(rows: Injections, current: ComplexArray) -> ComplexArray:
    """Turn the currents of the injections' legs into those of their phases."""
    if not isinstance(rows, PhaseInjections):
        return current
    return np.where(rows.is_delta[:, None], current @ DELTA, current)


def leg_currents(rows: PhaseInjections, voltage: ComplexArray) -> ComplexArray:
    """Return what each leg injects at its scheduled power, given the buses' voltages."""
    across = np.where(rows.is_delta[:, None], voltage[rows.bus] @ DELTA.T, voltage[rows.bus])
    return currents_of(rows.power[:, None] + rows.unbalance, across)


def with_free_power(rows: Injections, supplied: ComplexArray) -> ComplexArray:
    """Return each row's power, given what the sources that hold each bus's voltage supply in all.

    They share its Q, and its slacks what P is not scheduled, in proportion to their admittances.
    """
    held, size = rows.kind != PQ, len(supplied)

    def share(which: BoolArray) -> FloatArray:
        weight = which / np.abs(rows.impedance)
        return np.asarray(weight / np.where(which, np.bincount(rows.bus, weight)[rows.bus], 1))

    unscheduled = (supplied - sum_at(rows.bus[held], rows.power[held], size)).real[rows.bus]
    active = rows.power.real + share(rows.kind == SLACK) * unscheduled
    return np.where(held, active + 1j * share(held) * supplied.imag[rows.bus], rows.power)


def balanced_point(fused: Grid, source: SourceCase, offset_deg: FloatArray) -> OperatingPoint:
    """Solve the positive sequence. The injections must have their impedances."""
    source, rows = solved(source, offset_deg), scheduled(fused)
    voltage, fixed = source.voltage, rows.where(rows.kind == PQ)
    total = voltage * (source.ybus @ voltage).conj()
    if not source.failure:
        supplied = total - sum_at(fixed.bus, fixed.power, len(voltage))
        rows = replace(rows, power=with_free_power(rows, supplied))
    if isinstance(rows, PhaseInjections):
        voltage = np.outer(voltage, UNIT_PHASORS[1])
        current = leg_currents(rows, voltage)
    else:
        voltage = voltage[:, None]
        current = currents_of(rows.power[:, None], voltage[rows.bus])
    return OperatingPoint(voltage, current, source.kind, source.failure)


def solved_case(
    fused: Grid, point: OperatingPoint, legs: Legs, outside: BoolArray, loads: Legs, bus: IntArray
) -> tuple[SourceCase, Equipment]:
    """Return the source, node by node, with the legs `outside` at its ports and `loads` within.

    `bus` is each node's. The source knows no neutrals, so their rows are empty.
    """
    legs, current, size = legs.where(outside), point.current.ravel()[outside], len(bus)
    voltage = np.pad(point.voltage.ravel(), (0, size - point.voltage.size))
    ybus = bus_admittance(fused) if point.voltage.shape[1] == 1 else phase_admittance(fused)
    ybus.resize(size, size)
    incidence = legs.incidence(size)
    injected = incidence @ current
    source = SourceCase(
        ybus=ybus + loads.ybus(size),
        kind=point.kind[bus],
        power=voltage * injected.conj(),
        voltage=voltage,
        load_admittance=np.zeros(size, complex),
        failure=point.failure,
        current=injected,
    )
    return source, replace(legs, power=(incidence.T @ voltage) * current.conj()).equipment()
