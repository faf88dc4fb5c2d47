"""The time loops. Every thread runs one, on the whole plan or on its own share of it.

Where a circuit is split, the threads turn their share of a tile's columns, meet, step their blocks,
meet, and turn their share of the output's columns back. In a pipeline each thread does all that for
its own tiles, and waits only for the state of each stage: the cutset, then parts of the modes.
"""

from typing import NamedTuple

from ....base import Array, FloatArray, IntArray, inline, kernel
from .cutset import CutsetArrays, CutsetState, copy_rows, step_cutset
from .drives import Control, call_law
from .modal import ModalArrays, ModalState, step_modes
from .sync import Sync, await_turn, barrier, end_turn, may_begin
from .vectors.lanes import STEPS, get, put
from .vectors.steps import lane
from .vectors.tiles import StridedRows, add, load, take, unload

NARROW, _AHEAD = 1000, 24
MODAL_STAGES = 4
"""In a pipeline the cutset is stage 0, and the modes are this many more."""
_PAGE, _HUGE_PAGE = 2**9, 2**18
"""In floats."""


class PortRange(NamedTuple):
    """The ports that one thread turns: those from `first` on."""

    first: int
    voltage_slots: Array
    current_slots: Array
    stray_from: Array
    """A port that several threads feed has a slot with each; these are added to `stray_to`."""
    stray_to: Array


class Subcircuit(NamedTuple):
    """One thread's part of a plan."""

    columns: PortRange
    modes: ModalArrays
    cutset: CutsetArrays
    fed: IntArray
    """Ports driven by current whose voltages, from the cutset, drive modes. It needs `run_rows`."""


class Scratch(NamedTuple):
    """The tiles, which split threads share, and one thread's buffers for its cutset ports."""

    voltages: FloatArray
    currents: FloatArray
    own_currents: FloatArray
    local_voltages: FloatArray
    local_currents: FloatArray
    carry: FloatArray
    """For a trial step of the modes."""


class Window(NamedTuple):
    """Where a call's rows are in a flat (scenarios, steps, ports) array."""

    flat: FloatArray
    start: int
    ports: int
    scenario_stride: int


class Span(NamedTuple):
    """The steps of one call. With `marks`, step k writes its state to that row of `trace`.

    A row is the modes, then what the cutset writes.
    """

    voltages: Window
    currents: Window
    scenarios: int
    steps: int
    marks: IntArray
    trace: FloatArray
    control: Control
    silent: int
    """The steps before this one only move the modes on; another thread gives their currents."""


@inline
def _row(job: Span, step: int, modes: int, state: CutsetState) -> int:
    """Return where a step's row starts in the trace; at its end if the step has none."""
    if not len(job.marks) or job.marks[step] < 0:
        return len(job.trace)
    return int(job.marks[step] * (modes + len(state.history) + len(state.potential)))


@inline
def _rows(window: Window, columns: PortRange, step: int, stride: int, size: int) -> StridedRows:
    """Narrow rows fetch the next tile ahead; wide ones, whose tile would not stay, their rest."""
    ahead = window.ports * (STEPS if stride == window.ports else 1)
    start = window.start + step * window.ports + columns.first
    return StridedRows(window.flat, start, stride, size, ahead if window.ports < NARROW else _AHEAD)


@inline
def _claim(window: Window, threads: Sync, first: int, end: int, steps: int) -> None:
    """Touch this thread's share of the output pages that begin in the steps from `first` to `end`.

    The system clears a fresh page at its first write. Threads that write halves of the same rows
    would reach each huge page together, and wait while each cleared one.
    """
    stretch, origin = threads.size * _HUGE_PAGE, int(window.flat.ctypes.data // 8)
    low, high = window.start + first * window.ports, window.start + end * window.ports
    for begin in range(low + -(origin + low) % stretch, high, stretch):
        own = begin + threads.member * _HUGE_PAGE
        for at in range(own, min(own + _HUGE_PAGE, window.start + steps * window.ports), _PAGE):
            window.flat[at] = 0.0


@inline
def _collect(columns: PortRange, currents: FloatArray, rows: StridedRows) -> None:
    for stray in range(len(columns.stray_from)):
        add(currents, columns.stray_to[stray], take(currents, columns.stray_from[stray]))
    unload(currents, columns.current_slots, rows, True)


@kernel
def run_tiled(
    share: Subcircuit,
    modal: ModalState,
    state: CutsetState,
    space: Scratch,
    threads: Sync,
    job: Span,
) -> bool:
    """Step one scenario, with consecutive steps in the lanes; say whether its input was finite."""
    columns, cutset, finite = share.columns, share.cutset, True
    ports, modes, local = job.voltages.ports, len(modal.carry), len(cutset.slots)
    member, turns = (0, 1) if threads.split else (threads.member, threads.size)
    stages = MODAL_STAGES if turns > 1 else 1
    for first in range(member * STEPS, job.steps, turns * STEPS):
        if not may_begin(threads, first, STEPS):
            break
        size = min(STEPS, job.steps - first)
        if threads.size > 1:  # In a pipeline, only far enough ahead that nothing is there yet.
            ahead = first + 2 * (turns - 1) * STEPS
            _claim(job.currents, threads, ahead, ahead + turns * STEPS, job.steps)
        rows = _rows(job.voltages, columns, first, ports, size)
        finite &= load(rows, columns.voltage_slots, space.voltages, False)
        if first < job.silent:
            step_modes(share.modes, modal, space.voltages, space.own_currents[:0], size - 1, 0, 1)
            continue
        barrier(threads)
        if len(state.potential) + len(state.history):
            rows = StridedRows(space.local_voltages, 0, local, size, 0)
            unload(space.voltages, cutset.slots, rows, False)
            await_turn(threads, 0, first)
            for step in range(size):
                drive, response = (
                    space.local_voltages[step * local :],
                    space.local_currents[step * local :],
                )
                trace = job.trace[_row(job, first + step, modes, state) :][modes:]
                step_cutset(cutset, state, threads, drive, response, trace)
            end_turn(threads, 0, first + size)
            rows = StridedRows(space.local_currents, 0, local, size, 0)
            load(rows, cutset.slots, space.own_currents, True)
        for stage in range(stages):
            await_turn(threads, 1 + stage, first)
            step_modes(
                share.modes, modal, space.voltages, space.own_currents, size - 1, stage, stages
            )
            end_turn(threads, 1 + stage, first + size)
        for step in range(size * (len(modal.latest) > 0)):
            trace = job.trace[_row(job, first + step, modes, state) :]
            for mode in range(min(modes, len(trace))):
                trace[mode] = lane(get(modal.latest, mode), step)
        barrier(threads)
        _collect(columns, space.currents, _rows(job.currents, columns, first, ports, size))
    return finite


@kernel
def run_untiled(
    share: Subcircuit,
    modal: ModalState,
    state: CutsetState,
    space: Scratch,
    threads: Sync,
    job: Span,
) -> bool:
    """Step one scenario with no tiles, where the slots are the columns, under any law."""
    cutset, ports, finite = share.cutset, job.voltages.ports, True
    given, sums, modes = space.voltages, space.own_currents, len(modal.carry)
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
        if len(share.fed):  # The cutset has the modes' conductance there, and not the rest.
            for port in share.fed:
                put(given, port, 0.0)
            copy_rows(modal.carry, space.carry, 0, modes)
            step_modes(share.modes, ModalState(space.carry, modal.latest), given, sums, 0, 0, 1)
            for port in share.fed:
                put(given, port, get(voltages, port) - get(sums, port))
            for port in range(ports):
                put(sums, port, 0.0)
        if cutset.two_stages:  # Then a port may be local twice.
            for port, slot in enumerate(cutset.slots):
                put(space.local_voltages, port, get(given, slot))
        local_voltages = space.local_voltages if cutset.two_stages else given
        local_currents = space.local_currents if cutset.two_stages else currents
        trace = job.trace[_row(job, step, modes, state) :]
        step_cutset(cutset, state, threads, local_voltages, local_currents, trace[modes:])
        if cutset.two_stages:
            for port in range(ports):
                put(currents, port, 0.0)
            for port, slot in enumerate(cutset.slots):
                add(currents, slot, get(local_currents, port))
        if modes:
            for port in share.fed:
                put(given, port, get(currents, port))
            step_modes(share.modes, modal, given, sums, 0, 0, 1)
            for port in share.fed:
                put(sums, port, 0.0)
            for port in range(ports):
                add(currents, port, take(sums, port))
            copy_rows(modal.latest, trace, 0, min(modes, len(trace)))
    return finite


@kernel
def run_scenarios(
    share: Subcircuit,
    modal: ModalState,
    state: CutsetState,
    space: Scratch,
    threads: Sync,
    job: Span,
) -> bool:
    """Step scenarios in the lanes, on one thread; a tile is then one step."""
    columns, cutset, finite, modes = share.columns, share.cutset, True, len(modal.carry)
    for step in range(job.steps):
        rows = _rows(job.voltages, columns, step, job.voltages.scenario_stride, job.scenarios)
        finite &= load(rows, columns.voltage_slots, space.voltages, False)
        for port, slot in enumerate(cutset.slots):
            put(space.local_voltages, port, get(space.voltages, slot))
        trace = job.trace[_row(job, step, modes, state) :]
        step_cutset(
            cutset, state, threads, space.local_voltages, space.local_currents, trace[modes:]
        )
        for port, slot in enumerate(cutset.slots):
            add(space.own_currents, slot, get(space.local_currents, port))
        step_modes(share.modes, modal, space.voltages, space.own_currents, 0, 0, 1)
        copy_rows(modal.latest, trace, 0, min(modes, len(trace)))
        rows = _rows(job.currents, columns, step, job.currents.scenario_stride, job.scenarios)
        _collect(columns, space.currents, rows)
    return finite
