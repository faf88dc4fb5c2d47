"""The time loops. Every thread runs one, on the whole plan or on its own share of it.

Where a circuit is split, the threads turn their share of a tile's columns, meet, step their blocks,
meet, and turn their share of the output's columns back. In a pipeline each thread does all that for
its own tiles, and waits only for the state of each stage: the cutset, then the modes.
"""

from typing import NamedTuple

from ....base import Array, FloatArray, IntArray, inline, kernel, part
from .control import Control, call_law
from .cutset import CutsetPart, CutsetState, step_cutset
from .lanes import STEPS, get, lane, put
from .modal import ModalPart, ModalState, step_modes
from .tiles import Rows, add, load, take, unload
from .waiting import Barrier, Pipeline, await_turn, end_turn, meet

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
    """The tiles, which split threads share, and one thread's buffers for its cutset ports."""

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
    pipeline: Pipeline
    control: Control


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
def _claim(window: Window, barrier: Barrier, first: int, end: int, steps: int) -> None:
    """Touch this thread's share of the output pages that begin in the steps from `first` to `end`.

    The system clears a fresh page at its first write. Threads that write halves of the same rows
    would reach each huge page together, and wait while each cleared one.
    """
    stretch, origin = barrier.size * _HUGE_PAGE, int(window.flat.ctypes.data // 8)
    low, high = window.start + first * window.ports, window.start + end * window.ports
    for begin in range(low + -(origin + low) % stretch, high, stretch):
        own = begin + barrier.member * _HUGE_PAGE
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


@part
def _record_all(trace: FloatArray, row: int, modal: ModalState, state: CutsetState) -> None:
    modes = len(modal.carry)
    _record(trace, row, modes, state)
    for mode in range(modes):
        put(trace, row * (modes + 2 * len(state.history)) + mode, get(modal.latest, mode))


@kernel
def run_steps(
    share: Share,
    modal: ModalState,
    state: CutsetState,
    space: Workspace,
    barrier: Barrier,
    job: Job,
) -> bool:
    """Step one scenario, with consecutive steps in the lanes; say whether its input was finite."""
    columns, cutset, finite = share.columns, share.cutset, True
    ports, modes, local = job.voltages.ports, len(modal.carry), len(cutset.slots)
    for first in range(job.pipeline.member * STEPS, job.steps, job.pipeline.size * STEPS):
        size = min(STEPS, job.steps - first)
        if barrier.size > 1:
            _claim(job.currents, barrier, first, first + size, job.steps)
        rows = _rows(job.voltages, columns, first, ports, size)
        finite &= load(rows, columns.voltage_slots, space.voltages, False)
        meet(barrier)
        if len(state.history) + len(state.injection) + len(cutset.fed):
            rows = Rows(space.local_voltages, 0, local, size, 0)
            unload(space.voltages, cutset.slots, rows, False)
            await_turn(job.pipeline, _CUTSET, first)
            for step in range(size):
                voltages = space.local_voltages[step * local :]
                step_cutset(cutset, state, barrier, voltages, space.local_currents[step * local :])
                if _mark(job, first + step) >= 0:
                    _record(job.trace, job.marks[first + step], modes, state)
            end_turn(job.pipeline, _CUTSET, first + size)
            rows = Rows(space.local_currents, 0, local, size, 0)
            load(rows, cutset.slots, space.own_currents, True)
        await_turn(job.pipeline, _MODES, first)
        step_modes(share.modes, modal, space.voltages, space.own_currents, size - 1)
        for step, mark in enumerate(job.marks[first : first + size]):
            start = mark * (modes + 2 * len(state.history))
            for mode in range(modes if mark >= 0 else 0):
                job.trace[start + mode] = lane(get(modal.latest, mode), step)
        end_turn(job.pipeline, _MODES, first + size)
        meet(barrier)
        _collect(columns, space.currents, _rows(job.currents, columns, first, ports, size))
    return finite


@kernel
def run_rows(
    share: Share,
    modal: ModalState,
    state: CutsetState,
    space: Workspace,
    barrier: Barrier,
    job: Job,
) -> bool:
    """Step one scenario with no tiles, where the slots are the columns, under any law."""
    cutset, ports, finite = share.cutset, job.voltages.ports, True
    given, modes = space.voltages, len(modal.carry)
    for step in range(job.steps):
        currents = job.currents.flat[job.currents.start + step * ports :]
        voltages = job.voltages.flat[job.voltages.start + step * ports :]
        if job.control.law:
            latest = job.currents.flat[job.currents.start + max(step - 1, 0) * ports :]
            if not call_law(job.control, step, latest, voltages, ports):
                return False
        for port in range(ports):  # One pass in order streams from memory far better than gathers.
            value = get(voltages, port)
            finite &= value - value == 0
            put(given, port, value)
        if cutset.two_stages:  # Then a port may be local twice.
            for port, slot in enumerate(cutset.slots):
                put(space.local_voltages, port, get(given, slot))
        local_voltages = space.local_voltages if cutset.two_stages else given
        local_currents = space.local_currents if cutset.two_stages else currents
        step_cutset(cutset, state, barrier, local_voltages, local_currents)
        if cutset.two_stages:
            for port in range(ports):
                put(currents, port, 0.0)
            for port, slot in enumerate(cutset.slots):
                add(currents, slot, get(local_currents, port))
        if modes:
            step_modes(share.modes, modal, given, currents, 0)
        if _mark(job, step) >= 0:
            _record_all(job.trace, job.marks[step], modal, state)
    return finite


@kernel
def run_scenarios(
    share: Share,
    modal: ModalState,
    state: CutsetState,
    space: Workspace,
    barrier: Barrier,
    job: Job,
) -> bool:
    """Step scenarios in the lanes, on one thread; a tile is then one step."""
    columns, cutset, finite = share.columns, share.cutset, True
    for step in range(job.steps):
        rows = _rows(job.voltages, columns, step, job.voltages.scenario_stride, job.scenarios)
        finite &= load(rows, columns.voltage_slots, space.voltages, False)
        for port, slot in enumerate(cutset.slots):
            put(space.local_voltages, port, get(space.voltages, slot))
        step_cutset(cutset, state, barrier, space.local_voltages, space.local_currents)
        for port, slot in enumerate(cutset.slots):
            add(space.own_currents, slot, get(space.local_currents, port))
        step_modes(share.modes, modal, space.voltages, space.own_currents, 0)
        if _mark(job, step) >= 0:
            _record_all(job.trace, job.marks[step], modal, state)
        rows = _rows(job.currents, columns, step, job.currents.scenario_stride, job.scenarios)
        _collect(columns, space.currents, rows)
    return finite
