"""Turn a skeleton's state into the arrays that the kernels step, and their traces back again."""

from typing import NamedTuple

import numpy as np

from ...base import FloatArray, IntArray
from ...reduction import drives, to_modes, write_currents
from .cutset_plan import CutsetShare
from .dense_plan import DensePlan
from .kernels import lanes
from .kernels.cutset import CutsetState
from .kernels.modal import ModalState
from .planning import Plan
from .start import Start


class Layout(NamedTuple):
    """What the kernels' arrays hold."""

    scenarios: int
    """In a row of the state: 1, or a vector's worth."""
    along_time: bool
    """Consecutive steps in a tile's lanes."""
    recording: bool

    @property
    def tile(self) -> int:
        """The floats in a row of a tile."""
        return lanes.STEPS if self.along_time else self.scenarios


class Group(NamedTuple):
    """Scenarios that step together, with the state of each share."""

    scenarios: slice
    states: list[tuple[ModalState, CutsetState]]


def initial_groups(plan: Plan, layout: Layout, start: Start, dt: float) -> list[Group]:
    """Deal the scenarios into groups, and pack the state of each."""
    scenarios, (decay, before, _) = start.voltages.shape[1], plan.recurrence
    carry = np.zeros((len(decay) + 1, scenarios))
    carry[:-1] = before[:, None] * drives(plan.modes, start.voltages)
    if start.currents.any():
        carry[:-1] += decay[:, None] * to_modes(plan.modes, start.currents)
    histories = [_histories(share, plan.cutset_edges, start, dt) for share in plan.cutset]
    groups, size = [], layout.scenarios
    for first in range(0, scenarios, size):
        own, states = slice(first, min(first + size, scenarios)), []
        for modal, cutset, arrays in zip(plan.modal, plan.cutset, histories, strict=True):
            kept = len(modal.mode) * layout.recording
            latest = lanes.zeros(kept, layout.tile)
            plain = not (layout.recording or cutset.part.two_stages)
            packed = [_packed(array[:, own], size) for array in arrays]
            modes = ModalState(_packed(carry[modal.mode, own], size), latest)
            states.append((modes, CutsetState._make([*packed, plain])))
        groups.append(Group(own, states))
    return groups


def dense_state(dense: DensePlan, start: Start) -> FloatArray:
    """Return a row of the dense kernel's state for each scenario."""
    state = [to_modes(dense.modes, start.currents), start.capacitors[dense.capacitors]]
    return np.concatenate([*state, start.voltages, start.voltages, *state]).T.copy()


def unpacked(
    plan: Plan, groups: list[Group], traces: list[list[FloatArray]], dense: FloatArray, edges: int
) -> tuple[FloatArray, FloatArray]:
    """Return the skeleton's currents and capacitor voltages, each (edges, scenarios * rows).

    Args:
        traces: One for each group and share.
        dense: The dense kernel's trace, (scenarios, rows, states); it may have no states.
    """
    scenarios, rows, _ = dense.shape
    currents, capacitors = np.zeros((2, edges, scenarios, rows))
    values: FloatArray = np.zeros((len(plan.recurrence[0]) + 1, scenarios, rows))
    for (own, _), shares in zip(groups, traces, strict=True):
        for modal, cutset, trace in zip(plan.modal, plan.cutset, shares, strict=True):
            at, modes = plan.cutset_edges[cutset.edge], len(modal.mode)
            shape = (rows, modes + 2 * len(at), lanes.SCENARIOS if trace.ndim == 2 else 1)
            columns = trace.reshape(shape).transpose(1, 2, 0)[:, : own.stop - own.start]
            parts = np.split(columns, [modes, modes + len(at)])
            values[modal.mode, own], currents[at, own], capacitors[at, own] = parts
    currents, capacitors, values = (
        array.reshape(len(array), scenarios * rows) for array in (currents, capacitors, values)
    )
    write_currents(plan.modes, values, currents)
    if plan.dense:
        values = dense.reshape(scenarios * rows, -1).T
        write_currents(plan.dense.modes, values, currents)
        capacitors[plan.dense.capacitors] = values[-len(plan.dense.capacitors) :]
    return currents, capacitors


def _packed(columns: FloatArray, width: int) -> FloatArray:
    if width == 1:
        return columns[:, 0].copy()
    packed = lanes.zeros(len(columns), width)
    packed[:, : columns.shape[1]] = columns
    return packed


def _histories(share: CutsetShare, edges: IntArray, start: Start, dt: float) -> list[FloatArray]:
    """Return the arrays of a `CutsetState`, with a column for each scenario.

    The interior voltages at t = 0 are taken as 0. That adds a term in the range of B0ᵀ to the
    history, which each solve takes out again: the currents do not depend on it.
    """
    part, own = share.part.edges, edges[share.edge]
    ground = np.zeros((1, start.voltages.shape[1]))
    if not len(own) + len(share.part.triangle.inverse_pivot):
        return [ground[:0]] * 8
    current, voltage = start.currents.take(own, 0), start.capacitors.take(own, 0)
    now, slope = (np.vstack([v, ground]).take(share.port, 0) for v in (start.voltages, start.slope))
    nodes = len(share.part.triangle.inverse_pivot)
    drop = share.incidence.T @ np.pad(now, [(nodes, 0), (0, 0)]) - 2 * voltage
    history = (part.memory - 1)[:, None] * current + part.conductance[:, None] * drop
    injection = -(share.incidence @ history)[:nodes]
    charge = voltage + part.charging[:, None] * current
    return [history, injection, 0 * injection, current, voltage, charge, now, now - dt * slope]
