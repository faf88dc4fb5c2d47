"""Turn a circuit's state into the arrays that the kernels step, and their traces back again.

Scenarios step in batches of one, or of a vector. There is a `State`, and a trace, for each
subcircuit of the first batch, then for each of the next, and so on.
"""

from typing import NamedTuple

import numpy as np

from ...base import Array, FloatArray, IntArray
from ...reduction import to_modes, write_currents
from .kernels.arrays import State
from .kernels.vectors import lanes
from .plans import CutsetLayout, Forms, Layout
from .poles import drives, times


class Start(NamedTuple):
    """A consistent state of a circuit. Arrays have one column for each scenario."""

    drive: FloatArray
    slope: FloatArray
    currents: FloatArray
    capacitors: FloatArray
    drops: FloatArray | None
    """Bᵀv on each edge. None will do at rest, or with only inductors and no current ports."""
    voltages: FloatArray
    """At each port: the drive, or the answer where the drive is a current."""

    def part(self, ports: Array | slice, edges: Array | slice, scenarios: slice) -> "Start":
        """Return the state of some ports, edges and scenarios."""
        drops = None if self.drops is None else self.drops[edges, scenarios]
        state = self.currents[edges, scenarios], self.capacitors[edges, scenarios], drops
        drive, slope = self.drive[ports, scenarios], self.slope[ports, scenarios]
        return Start(drive, slope, *state, self.voltages[ports, scenarios])


class Histories(NamedTuple):
    """The same fields of `State`, for all modes, edges and ports, with a column for each scenario.

    `mode_history` has one more row, for the fillers that complete pairs of modes.
    """

    mode_history: FloatArray
    history: FloatArray
    euler_history: FloatArray
    previous: FloatArray
    earlier: FloatArray


def histories_at(forms: Forms, start: Start) -> Histories:
    """Return the histories for the first step.

    Without drops, the interior voltages are taken as 0. That adds a term in the range of B0ᵀ to
    the history, which each solve takes out again: the currents do not depend on it.
    """
    (decay, before, _), cutset, scenarios = forms.recurrence, forms.cutset, start.drive.shape[1]
    modes = np.zeros((len(decay) + 1, scenarios))
    history, euler = np.zeros((2, len(cutset.source), scenarios))
    driven, stored = start.drive.any(), start.currents.any() or start.capacitors.any()
    if forms.poles and (driven or len(forms.current_ports)):
        modes[:-1] = times(before, drives(forms.poles, start.voltages))
    if forms.poles and stored:
        both = np.vstack([start.currents, start.capacitors])
        modes[:-1] += times(decay, to_modes([each.modes for each in forms.poles], both))
    if len(history) and (driven or stored or start.drops is not None):
        circuit, own = cutset.circuit, cutset.source
        current, voltage = start.currents[own], start.capacitors[own]
        drop = circuit.port_drops @ start.drive if start.drops is None else start.drops[own]
        conductance, memory = cutset.conductance[:, None], cutset.memory[:, None]
        inductive = circuit.inductance[:, None] != 0
        euler = np.where(inductive, (1 + memory) / 2 * current, -conductance * voltage)
        of_inductor = memory * current + conductance * (drop - voltage)
        of_capacitor = euler - conductance * (cutset.stage * circuit.elastance[:, None]) * current
        history = np.where(inductive, of_inductor, of_capacitor)
    return Histories(modes, history, euler, start.drive, start.drive - forms.dt * start.slope)


def kernel_states(layout: Layout, width: int, whole: Histories) -> list[State]:
    """Put the histories in a layout's order, for batches of `width` scenarios."""
    scenarios, states = whole.history.shape[1], []
    for first in range(0, scenarios, width):
        some = slice(first, first + width)
        batch = whole if scenarios == 1 else Histories._make(each[:, some] for each in whole)
        for modes, cutset in zip(layout.modes, layout.cutsets, strict=True):
            states.append(_kernel_state(batch, modes, cutset, width))
    return states


def _kernel_state(batch: Histories, modes: IntArray, cutset: CutsetLayout, width: int) -> State:
    # Edges without a history are written to one spare place, which is cut off at the end.
    places, rows, staged = cutset.histories + 1, cutset.incidence.shape[0], cutset.arrays.two_stages
    ports = len(cutset.port) * staged
    sizes = len(modes), places, rows, rows, places * staged, ports, ports
    state = State(*lanes.aligned_zeros(sizes, width))
    every, own = slice(None), batch.history[cutset.edge]

    def fill(array: FloatArray, at: Array | slice, columns: FloatArray) -> None:
        array.reshape(-1, width)[at, : columns.shape[1]] = columns

    fill(state.mode_history, every, batch.mode_history[modes])
    if own.any():
        fill(state.history, cutset.place, cutset.scale * own)
        fill(state.injection, every, -(cutset.injected @ own))
    if staged:
        fill(state.euler_history, cutset.place, cutset.scale * batch.euler_history[cutset.edge])
        fill(state.previous, every, batch.previous[cutset.port])
        fill(state.earlier, every, batch.earlier[cutset.port])
    return state._replace(history=state.history[:-1], euler_history=state.euler_history[:-1])


def histories_in(forms: Forms, layout: Layout, states: list[State]) -> Histories:
    """Undo `kernel_states`, for one scenario."""
    sizes = len(forms.recurrence[0]) + 1, *[len(forms.cutset.source)] * 2, *[len(forms.slots)] * 2
    whole = Histories._make(np.zeros((size, 1)) for size in sizes)
    for modes, cutset, state in zip(layout.modes, layout.cutsets, states, strict=True):
        whole.mode_history[modes, 0] = state.mode_history
        whole.history[cutset.edge] = cutset.by_edge(state.history[:, None])
        if cutset.arrays.two_stages:
            whole.euler_history[cutset.edge] = cutset.by_edge(state.euler_history[:, None])
            whole.previous[cutset.port, 0] = state.previous
            whole.earlier[cutset.port, 0] = state.earlier
    return whole


def dense_states(forms: Forms, start: Start) -> FloatArray:
    """Return the dense kernel's state as a row for each scenario, or no rows if it has no work."""
    if not forms.dense:
        return np.empty((0, 0))
    none = np.zeros((1, start.drive.shape[1]))
    state = np.vstack([start.currents, start.capacitors, none])[forms.dense.rows]
    return np.concatenate([state, start.drive, start.drive, state]).T.copy()


class Trace(NamedTuple):
    """What one call of a time loop recorded, and the scenarios and rows that it holds."""

    modes: IntArray
    cutset: CutsetLayout
    scenarios: slice
    rows: slice
    values: FloatArray


def read_traces(
    forms: Forms, traces: list[Trace], dense: FloatArray, voltages: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the edge currents and the capacitor voltages, each (edges, scenarios * rows).

    Args:
        dense: The dense kernel's trace, (scenarios, rows, states); it may have no states.
        voltages: The port voltages, (ports, scenarios * rows).
    """
    (scenarios, count, _), cutset = dense.shape, forms.cutset
    state = np.zeros((2 * forms.edges + 1, scenarios, count))
    mode_values = np.zeros((len(forms.recurrence[0]) + 1, scenarios, count))
    for modes, part, batch, rows, trace in traces:
        shape = (batch.stop - batch.start, rows.stop - rows.start)
        cuts = np.cumsum([len(modes), part.histories, part.incidence.shape[0]])
        by_lane = trace.reshape(count, cuts[-1], lanes.SCENARIOS if trace.ndim == 2 else 1)
        columns = by_lane[rows, :, : shape[0]].transpose(1, 2, 0).reshape(cuts[-1], np.prod(shape))
        mode_values[modes, batch, rows] = columns[: cuts[0]].reshape(len(modes), *shape)
        history = part.by_edge(columns[cuts[0] : cuts[1]])
        conductance, source = cutset.conductance[part.edge, None], cutset.source[part.edge]
        currents = conductance * (part.incidence.T @ columns[cuts[1] :]) + history
        state[source, batch, rows] = currents.reshape(len(source), *shape)
        rise = cutset.stage * cutset.circuit.elastance[part.edge]
        charges = (rise[:, None] * currents - history / conductance)[rise > 0]
        state[forms.edges + source[rise > 0], batch, rows] = charges.reshape(len(charges), *shape)
    if forms.dense:
        state[forms.dense.rows] = dense.transpose(2, 0, 1)
    flat = state.reshape(len(state), scenarios * count)
    stacks = [each.modes for each in forms.poles]
    write_currents(stacks, mode_values.reshape(len(mode_values), scenarios * count), flat)
    for stack, _, direct in forms.poles:
        if direct is not None:
            flat[stack.edges] += direct @ voltages[stack.ports]
    return flat[: forms.edges], flat[forms.edges : -1]
