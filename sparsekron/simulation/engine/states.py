"""Turn a circuit's state into the arrays that the kernels step, and their traces back again."""

from typing import NamedTuple

import numpy as np

from ...base import Array, FloatArray
from ...reduction import to_modes, write_currents
from .kernels.cutset import CutsetState
from .kernels.vectors import lanes
from .plans import CutsetLayout, DensePlan, Forms, Layout, ModalShare
from .poles import drives, times
from .start import Start


class Histories(NamedTuple):
    """The kernels' state, apart from any layout. Arrays have a column for each scenario."""

    carry: FloatArray
    """For each mode, and a last row for fillers."""
    history: FloatArray
    """For each edge of the cutset, as is `resting`."""
    euler_history: FloatArray
    previous: FloatArray
    """For each port, as is `earlier`."""
    earlier: FloatArray


class Group(NamedTuple):
    """Scenarios that step together, with the modes' carry and the cutset's state for each share."""

    scenarios: slice
    states: list[tuple[FloatArray, CutsetState]]

    def copy(self) -> "Group":
        """Return a group that shares no array with this one."""
        states = [
            (carry.copy(), CutsetState._make(map(np.copy, own))) for carry, own in self.states
        ]
        return Group(self.scenarios, states)


def histories_of(forms: Forms, start: Start) -> Histories:
    """Return the histories at a start.

    Without drops, the interior voltages are taken as 0. That adds a term in the range of B0ᵀ to
    the history, which each solve takes out again: the currents do not depend on it.
    """
    (decay, before, _), cutset, scenarios = forms.recurrence, forms.cutset, start.drive.shape[1]
    carry, (history, euler_history) = (
        np.zeros((len(decay) + 1, scenarios)),
        np.zeros((2, len(cutset.source), scenarios)),
    )
    driven, stored = start.drive.any(), start.currents.any() or start.capacitors.any()
    if forms.poles and (driven or len(forms.fed)):
        carry[:-1] = times(before, drives(forms.poles, start.voltages))
    if forms.poles and stored:
        both = np.vstack([start.currents, start.capacitors])
        carry[:-1] += times(decay, to_modes([each.modes for each in forms.poles], both))
    if len(history) and (driven or stored or start.drops is not None):
        circuit, own = cutset.circuit, cutset.source
        current, voltage = start.currents[own], start.capacitors[own]
        drop = circuit.port_drops @ start.drive if start.drops is None else start.drops[own]
        conductance, memory = cutset.conductance[:, None], cutset.memory[:, None]
        inductive, rise = (
            circuit.inductance[:, None] != 0,
            cutset.stage * circuit.elastance[:, None],
        )
        euler_history = np.where(inductive, (1 + memory) / 2 * current, -conductance * voltage)
        history = np.where(
            inductive,
            memory * current + conductance * (drop - voltage),
            euler_history - conductance * rise * current,
        )
    return Histories(
        carry, history, euler_history, start.drive, start.drive - forms.dt * start.slope
    )


def packed(layout: Layout, width: int, whole: Histories) -> list[Group]:
    """Deal the scenarios into groups of some `width`, and pack the state of each."""
    scenarios, groups = whole.carry.shape[1], []
    for first in range(0, scenarios, width):
        some = slice(first, min(first + width, scenarios))
        own = whole if scenarios == 1 else Histories._make(each[:, some] for each in whole)
        subcircuits = zip(layout.modal, layout.cutset, strict=True)
        groups.append(Group(some, [_in_lanes(own, *share, width) for share in subcircuits]))
    return groups


def _in_lanes(
    whole: Histories, modal: ModalShare, share: CutsetLayout, width: int
) -> tuple[FloatArray, CutsetState]:
    later, rows, ports = share.part.two_stages, share.incidence.shape[0], len(share.port)
    sizes = share.histories + 1, rows, rows, (share.histories + 1) * later, *[ports * later] * 2
    *arrays, carry = lanes.pieces((*sizes, len(modal.mode)), width)

    def fill(array: FloatArray, at: Array | slice, columns: FloatArray) -> None:
        array.reshape(-1, width)[at, : columns.shape[1]] = columns

    state, every, own = CutsetState(*arrays), slice(None), whole.history[share.edge]
    fill(carry, every, whole.carry[modal.mode])
    if own.any():
        fill(state.history, share.place, share.scale * own)
        fill(state.injection, every, -(share.drawn @ own))
    if later:
        fill(state.euler_history, share.place, share.scale * whole.euler_history[share.edge])
        fill(state.previous, every, whole.previous[share.port])
        fill(state.earlier, every, whole.earlier[share.port])
    # The last place took the edges that have no history.
    return carry, state._replace(history=state.history[:-1], euler_history=state.euler_history[:-1])


def gathered(forms: Forms, layout: Layout, group: Group) -> Histories:
    """Undo `packed`, for one scenario."""
    sizes = len(forms.recurrence[0]) + 1, *[len(forms.cutset.source)] * 2, *[len(forms.slots)] * 2
    whole = Histories._make(np.zeros((size, 1)) for size in sizes)
    for modal, share, (carry, state) in zip(layout.modal, layout.cutset, group.states, strict=True):
        whole.carry[modal.mode, 0] = carry
        whole.history[share.edge] = share.by_edge(state.history[:, None])
        if share.part.two_stages:
            whole.euler_history[share.edge] = share.by_edge(state.euler_history[:, None])
            whole.previous[share.port, 0], whole.earlier[share.port, 0] = (
                state.previous,
                state.earlier,
            )
    return whole


def dense_state(dense: DensePlan, start: Start) -> FloatArray:
    """Return a row of the dense kernel's state for each scenario."""
    none = np.zeros((1, start.drive.shape[1]))
    state = np.vstack([start.currents, start.capacitors, none])[dense.rows]
    return np.concatenate([state, start.drive, start.drive, state]).T.copy()


class Trace(NamedTuple):
    """What one call of the kernels recorded, for some scenarios and some rows."""

    layout: Layout
    scenarios: slice
    rows: slice
    subcircuits: list[FloatArray]


def unpacked(
    forms: Forms, traces: list[Trace], dense: FloatArray, voltages: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the currents and capacitor voltages, each (edges, scenarios * rows).

    Args:
        dense: The dense kernel's trace, (scenarios, rows, states); it may have no states.
        voltages: (ports, scenarios * rows).
    """
    (scenarios, count, _), cutset = dense.shape, forms.cutset
    state = np.zeros((2 * forms.edges + 1, scenarios, count))
    values = np.zeros((len(forms.recurrence[0]) + 1, scenarios, count))
    for layout, own, rows, subcircuits in traces:
        shape = (own.stop - own.start, rows.stop - rows.start)
        for modal, share, trace in zip(layout.modal, layout.cutset, subcircuits, strict=True):
            modes, (size, _), width = (
                len(modal.mode),
                share.incidence.shape,
                lanes.SCENARIOS if trace.ndim == 2 else 1,
            )
            histories = share.histories
            turned = trace.reshape(count, modes + histories + size, width).transpose(1, 2, 0)
            columns = turned[:, : shape[0], rows].reshape(len(turned), shape[0] * shape[1])
            values[modal.mode, own, rows] = columns[:modes].reshape(modes, *shape)
            history = share.by_edge(columns[modes : modes + histories])
            conductance, source = cutset.conductance[share.edge, None], cutset.source[share.edge]
            currents = conductance * (share.incidence.T @ columns[modes + histories :]) + history
            state[source, own, rows] = currents.reshape(len(source), *shape)
            rise = cutset.stage * cutset.circuit.elastance[share.edge]
            charges = (rise[:, None] * currents - history / conductance)[rise > 0]
            state[forms.edges + source[rise > 0], own, rows] = charges.reshape(len(charges), *shape)
    if forms.dense:
        state[forms.dense.rows] = dense.transpose(2, 0, 1)
    flat = state.reshape(len(state), scenarios * count)
    stacks = [each.modes for each in forms.poles]
    write_currents(stacks, values.reshape(len(values), scenarios * count), flat)
    for stack, _, direct in forms.poles:
        if direct is not None:
            flat[stack.edges] += direct @ voltages[stack.ports]
    return flat[: forms.edges], flat[forms.edges : -1]
