"""The time loops. Every thread of a team runs one on its own share of the model.

For each tile the threads turn their share of the input's columns, meet, step their blocks, meet,
and turn their share of the output's columns back. In a rota each thread does all that for its own
tiles, and waits only for the state of each stage: the cutset, then the modes.
"""

from typing import NamedTuple

from ....base import Array, FloatArray, IntArray, inline, kernel, part
from .cutset import CutsetPart, CutsetState, step_cutset
from .lanes import STEPS, get, lane, put
from .modal import ModalPart, ModalState, step_modes
from .team import Rota, Team, await_turn, end_turn, meet
from .tiles import Rows, add, load, take, unload

NARROW, _AHEAD = 1000, 24
_CUTSET, _MODES = range(2)
_PAGE, _HUGE_PAGE = 2**9, 2**18
"""In floats."""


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
    """The steps of one call. With `marks`, step k writes its state to that row of `trace`."""

    voltages: Window
    currents: Window
    scenarios: int
    steps: int
    marks: IntArray
    trace: FloatArray
    skimmed: int
    """The steps before this one only move the modes on; another thread gives their currents."""
    rota: Rota


@inline
def _mark(job: Job, step: int) -> int:
    """Return a step's row in the trace, or -1."""
    return job.marks[step] if len(job.marks) else -1


@inline
def _rows(window: Window, columns: Columns, step: int, stride: int, size: int) -> Rows:
    """Narrow rows fetch the next tile ahead; wide ones, whose tile would not stay, their rest."""
    ahead = window.ports * (STEPS if stride == window.ports else 1)
    start = window.start + step * window.ports + columns.first
    return Rows(window.flat, start, stride, size, ahead if window.ports < NARROW else _AHEAD)


@inline
def _claim(window: Window, team: Team, first: int, end: int, steps: int) -> None:
    """Touch this thread's share of the output pages that begin in the steps from `first` to `end`.

    The system clears a fresh page at its first write. Threads that write halves of the same rows
    would reach each huge page together, and wait while each cleared one.
    """
    stretch, origin = team.size * _HUGE_PAGE, int(window.flat.ctypes.data // 8)
    low, high = window.start + first * window.ports, window.start + end * window.ports
    for begin in range(low + -(origin + low) % stretch, high, stretch):
        own = begin + team.member * _HUGE_PAGE
        for at in range(own, min(own + _HUGE_PAGE, window.start + steps * window.ports), _PAGE):
            window.flat[at] = 0.0


@inline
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
    for first in range(job.rota.member * STEPS, job.steps, job.rota.size * STEPS):
        size = min(STEPS, job.steps - first)
        if team.size > 1:
            _claim(job.currents, team, first, first + size, job.steps)
        rows = _rows(job.voltages, columns, first, ports, size)
        finite &= load(rows, columns.voltage_slots, space.voltages, False)
        if first < job.skimmed:
            step_modes(share.modes, modal, space.voltages, space.own_currents[:0], size - 1)
            continue
        meet(team)
        if len(state.history) + len(state.injection):
            rows = Rows(space.local_voltages, 0, local, size, 0)
            unload(space.voltages, cutset.slots, rows, False)
            await_turn(job.rota, _CUTSET, first)
            for step in range(size):
                voltages = space.local_voltages[step * local :]
                step_cutset(cutset, state, team, voltages, space.local_currents[step * local :])
                if _mark(job, first + step) >= 0:
                    _record(job.trace, job.marks[first + step], modes, state)
            end_turn(job.rota, _CUTSET, first + size)
            rows = Rows(space.local_currents, 0, local, size, 0)
            load(rows, cutset.slots, space.own_currents, True)
        await_turn(job.rota, _MODES, first)
        step_modes(share.modes, modal, space.voltages, space.own_currents, size - 1)
        for step, mark in enumerate(job.marks[first : first + size]):
            start = mark * (modes + 2 * len(state.history))
            for mode in range(modes if mark >= 0 else 0):
                job.trace[start + mode] = lane(get(modal.latest, mode), step)
        end_turn(job.rota, _MODES, first + size)
        meet(team)
        _collect(columns, space.currents, _rows(job.currents, columns, first, ports, size))
    return finite


@kernel
def run_rows(
    share: Share, modal: ModalState, state: CutsetState, space: Workspace, team: Team, job: Job
) -> bool:
    """Step one scenario with no tiles: there are no modes, and the local ports are the columns.

    Every column feeds a history, so input that is not finite shows in the last currents.
    """
    ports, check = job.voltages.ports, 0.0
    for step in range(job.steps):
        currents = job.currents.flat[job.currents.start + step * ports :]
        voltages = job.voltages.flat[job.voltages.start + step * ports :]
        for port in range(ports):  # One pass in order streams from memory far better than gathers.
            put(space.local_voltages, port, get(voltages, port))
        step_cutset(share.cutset, state, team, space.local_voltages, currents)
        if _mark(job, step) >= 0:
            _record(job.trace, job.marks[step], 0, state)
    for port in range(ports):
        check += 0.0 * currents[port]
    return check == 0


@kernel
def run_scenarios(
    share: Share, modal: ModalState, state: CutsetState, space: Workspace, team: Team, job: Job
) -> bool:
    """Step scenarios in the lanes, or one in floats, on a team of one; a tile is then one step."""
    columns, cutset, finite = share.columns, share.cutset, True
    modes = len(modal.carry)
    for step in range(job.steps):
        rows = _rows(job.voltages, columns, step, job.voltages.scenario_stride, job.scenarios)
        finite &= load(rows, columns.voltage_slots, space.voltages, False)
        for port, slot in enumerate(cutset.slots):
            put(space.local_voltages, port, get(space.voltages, slot))
        step_cutset(cutset, state, team, space.local_voltages, space.local_currents)
        for port, slot in enumerate(cutset.slots):
            add(space.own_currents, slot, get(space.local_currents, port))
        step_modes(share.modes, modal, space.voltages, space.own_currents, 0)
        mark = _mark(job, step)
        if mark >= 0:
            _record(job.trace, mark, modes, state)
            for mode in range(modes):
                start = mark * (modes + 2 * len(state.history))
                put(job.trace, start + mode, get(modal.latest, mode))
        rows = _rows(job.currents, columns, step, job.currents.scenario_stride, job.scenarios)
        _collect(columns, space.currents, rows)
    return finite
