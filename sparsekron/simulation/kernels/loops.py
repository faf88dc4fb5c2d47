"""The time loops. Every thread of a team runs one on its own share of the model.

For each tile the threads turn their share of the input's columns, meet, step their blocks, meet,
and turn their share of the output's columns back.
"""

from typing import NamedTuple

from ...arrays import Array, FloatArray, IntArray
from ...compiled import inline, kernel, part
from .cutset import CutsetPart, CutsetState, step_cutset
from .lanes import WIDTH, get, put
from .modal import ModalPart, ModalState, step_modes
from .team import Team, meet
from .tiles import Rows, add, load, take, unload


class Columns(NamedTuple):
    """The ports that one thread turns: those from `first` on."""

    first: int
    voltage_slots: Array
    current_slots: Array
    stray_from: Array
    """A port that several threads feed has a slot with each; these are added to `stray_to`."""
    stray_to: Array


class Share(NamedTuple):
    """One thread's part of a plan."""

    columns: Columns
    modes: ModalPart
    cutset: CutsetPart


class Workspace(NamedTuple):
    """The tiles, which the team shares, and one thread's buffers for its cutset ports."""

    voltages: FloatArray
    currents: FloatArray
    own_currents: FloatArray
    local_voltages: FloatArray
    local_currents: FloatArray


class Window(NamedTuple):
    """Where a call's rows are in a flat (scenarios, steps, ports) array."""

    flat: FloatArray
    start: int
    ports: int
    scenario_stride: int


class Job(NamedTuple):
    """The steps of one call. Step k writes its state to row ``marks[k]`` of `trace`, unless -1."""

    voltages: Window
    currents: Window
    scenarios: int
    marks: IntArray
    trace: FloatArray


@inline
def _rows(window: Window, columns: Columns, step: int, stride: int, size: int) -> Rows:
    return Rows(window.flat, window.start + step * window.ports + columns.first, stride, size)


@part
def _collect(columns: Columns, currents: FloatArray, rows: Rows) -> None:
    for stray in range(len(columns.stray_from)):
        add(currents, columns.stray_to[stray], take(currents, columns.stray_from[stray]))
    unload(currents, columns.current_slots, rows, True)


@part
def _record(trace: FloatArray, row: int, modes: int, state: CutsetState) -> None:
    """A row of the trace is the modes, the cutset's currents, and its capacitor voltages."""
    edges = len(state.history)
    start = row * (modes + 2 * edges) + modes
    for edge in range(edges):
        put(trace, start + edge, get(state.current, edge))
        put(trace, start + edges + edge, get(state.capacitor, edge))


@kernel
def run_steps(
    share: Share, modal: ModalState, state: CutsetState, space: Workspace, team: Team, job: Job
) -> bool:
    """Step one scenario, with consecutive steps in the lanes; say whether its input was finite."""
    columns, cutset, finite = share.columns, share.cutset, True
    ports, modes, local = job.voltages.ports, len(modal.carry), len(cutset.slots)
    for first in range(0, len(job.marks), WIDTH):
        size = min(WIDTH, len(job.marks) - first)
        rows = _rows(job.voltages, columns, first, ports, size)
        finite &= load(rows, columns.voltage_slots, space.voltages, False)
        meet(team)
        unload(space.voltages, cutset.slots, Rows(space.local_voltages, 0, local, size), False)
        for step in range(size if len(state.history) + len(state.injection) else 0):
            voltages = space.local_voltages[step * local :]
            step_cutset(cutset, state, team, voltages, space.local_currents[step * local :])
            if job.marks[first + step] >= 0:
                _record(job.trace, job.marks[first + step], modes, state)
        load(Rows(space.local_currents, 0, local, size), cutset.slots, space.own_currents, True)
        step_modes(share.modes, modal, space.voltages, space.own_currents, size - 1)
        for step in range(size):
            start = job.marks[first + step] * (modes + 2 * len(state.history))
            for mode in range(modes if job.marks[first + step] >= 0 else 0):
                job.trace[start + mode] = modal.latest[mode, step]
        meet(team)
        _collect(columns, space.currents, _rows(job.currents, columns, first, ports, size))
    return finite


@kernel
def run_scenarios(
    share: Share, modal: ModalState, state: CutsetState, space: Workspace, team: Team, job: Job
) -> bool:
    """Step with scenarios in the lanes, or one scenario in floats; a tile is then one step."""
    columns, cutset, finite = share.columns, share.cutset, True
    modes = len(modal.carry)
    for step, mark in enumerate(job.marks):
        rows = _rows(job.voltages, columns, step, job.voltages.scenario_stride, job.scenarios)
        finite &= load(rows, columns.voltage_slots, space.voltages, False)
        meet(team)
        for port, slot in enumerate(cutset.slots):
            put(space.local_voltages, port, get(space.voltages, slot))
        step_cutset(cutset, state, team, space.local_voltages, space.local_currents)
        for port, slot in enumerate(cutset.slots):
            add(space.own_currents, slot, get(space.local_currents, port))
        step_modes(share.modes, modal, space.voltages, space.own_currents, 0)
        if mark >= 0:
            _record(job.trace, mark, modes, state)
            for mode in range(modes):
                start = mark * (modes + 2 * len(state.history))
                put(job.trace, start + mode, get(modal.latest, mode))
        meet(team)
        rows = _rows(job.currents, columns, step, job.currents.scenario_stride, job.scenarios)
        _collect(columns, space.currents, rows)
    return finite
