"""Turn a circuit's state into the arrays that the kernels step, and their traces back again."""

from typing import NamedTuple

import numpy as np

from ...base import FloatArray, IntArray
from ...reduction import to_modes, write_currents
from .cutset_plan import CutsetShare
from .dense_plan import DensePlan
from .kernels import lanes
from .kernels.cutset import CutsetState
from .planning import Plan
from .poles import drives, times
from .start import Start


class Group(NamedTuple):
    """Scenarios that step together, with the modes' carry and the cutset's state for each share."""

    scenarios: slice
    states: list[tuple[FloatArray, CutsetState]]

    def copy(self) -> "Group":
        """Return a group that shares no array with this one."""
        copies = [
            (carry.copy(), CutsetState._make([*map(np.copy, cutset[:-1]), cutset.plain]))
            for carry, cutset in self.states
        ]
        return Group(self.scenarios, copies)


def initial_groups(plan: Plan, start: Start) -> list[Group]:
    """Deal the scenarios into groups, and pack the state of each."""
    forms, layout, size = plan.forms, plan.layout, plan.division.group
    scenarios, (decay, before, _) = start.drive.shape[1], forms.recurrence
    carry = np.zeros((len(decay) + 1, scenarios))
    if start.drive.any():
        carry[:-1] = times(before, drives(forms.poles, start.drive))
    if forms.poles and (start.currents.any() or start.capacitors.any()):
        both = np.vstack([start.currents, start.capacitors])
        carry[:-1] += times(decay, to_modes([each.modes for each in forms.poles], both))
    histories = [_histories(share, forms.cutset_edges, start, forms.dt) for share in layout.cutset]
    groups = []
    for first in range(0, scenarios, size):
        own, states = slice(first, min(first + size, scenarios)), []
        for modal, cutset, arrays in zip(layout.modal, layout.cutset, histories, strict=True):
            packed = [_packed(array[:, own], size) for array in arrays]
            state = CutsetState._make([*packed, not cutset.part.two_stages])
            states.append((_packed(carry[modal.mode, own], size), state))
        groups.append(Group(own, states))
    return groups


def dense_state(dense: DensePlan, start: Start) -> FloatArray:
    """Return a row of the dense kernel's state for each scenario."""
    none = np.zeros((1, start.drive.shape[1]))
    state = np.vstack([start.currents, start.capacitors, none])[dense.rows]
    return np.concatenate([state, start.drive, start.drive, state]).T.copy()


def unpacked(
    plan: Plan,
    groups: list[Group],
    traces: list[list[FloatArray]],
    dense: FloatArray,
    drive: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Return the currents and capacitor voltages, each (edges, scenarios * rows).

    Args:
        traces: One for each group and share.
        dense: The dense kernel's trace, (scenarios, rows, states); it may have no states.
        drive: (ports, scenarios * rows).
    """
    (scenarios, rows, _), forms, layout = dense.shape, plan.forms, plan.layout
    state = np.zeros((2 * forms.edges + 1, scenarios, rows))
    values = np.zeros((len(forms.recurrence[0]) + 1, scenarios, rows))
    for (own, _), shares in zip(groups, traces, strict=True):
        for modal, cutset, trace in zip(layout.modal, layout.cutset, shares, strict=True):
            at, modes = forms.cutset_edges[cutset.edge], len(modal.mode)
            shape = (rows, modes + 2 * len(at), lanes.SCENARIOS if trace.ndim == 2 else 1)
            columns = trace.reshape(shape).transpose(1, 2, 0)[:, : own.stop - own.start]
            values[modal.mode, own] = columns[:modes]
            state[np.append(at, forms.edges + at), own] = columns[modes:]
    if forms.dense:
        state[forms.dense.rows] = dense.transpose(2, 0, 1)
    flat = state.reshape(len(state), scenarios * rows)
    stacks = [each.modes for each in forms.poles]
    write_currents(stacks, values.reshape(len(values), scenarios * rows), flat)
    for stack, _, direct in forms.poles:
        if direct is not None:
            flat[stack.edges] += direct @ drive[stack.ports]
    return flat[: forms.edges], flat[forms.edges : -1]


def _packed(columns: FloatArray, width: int) -> FloatArray:
    if width == 1:
        return columns[:, 0].copy()
    packed = lanes.zeros(len(columns), width)
    packed[:, : columns.shape[1]] = columns
    return packed


def _histories(share: CutsetShare, edges: IntArray, start: Start, dt: float) -> list[FloatArray]:
    """Return the arrays of a `CutsetState`, with a column for each scenario.

    Without drops, the interior voltages are taken as 0. That adds a term in the range of B0ᵀ to
    the history, which each solve takes out again: the currents do not depend on it.
    """
    part, own, nodes = share.part.edges, edges[share.edge], len(share.part.triangle.inverse_pivot)
    current, voltage = start.currents.take(own, 0), start.capacitors.take(own, 0)
    now, slope = start.drive.take(share.port, 0), start.slope.take(share.port, 0)
    potential = np.zeros((nodes, now.shape[1]))
    if not len(own):
        return [current, potential, potential, current, current, current, now, now]
    if start.drops is None:
        drop = share.incidence.T @ np.concatenate([potential, now])
    else:
        drop = start.drops.take(own, 0)
    history = (part.memory - 1)[:, None] * current + part.conductance[:, None] * (
        drop - 2 * voltage
    )
    injection = -(share.incidence @ history)[:nodes]
    charge = voltage + part.charging[:, None] * current
    return [history, injection, potential, current, voltage, charge, now, now - dt * slope]
