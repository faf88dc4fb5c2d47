"""The three time loops. Every thread runs one, on the whole circuit or on its own part of it.

Each reads the drive, calls `step_cutset` and `step_modes`, and writes the sum of their currents.
It returns False if the drive was not finite. They differ in what the lanes of a vector hold.
"""

from typing import NamedTuple

from ....base import Array, FloatArray, IntArray, inline, kernel
from .arrays import State, copy_rows
from .cutset import CutsetArrays, step_cutset
from .drives import Control, call_law
from .modal import ModalArrays, step_modes
from .sync import Sync, await_turn, barrier, end_turn, may_begin
from .vectors.lanes import STEPS, get, put
from .vectors.steps import lane
from .vectors.tiles import StridedRows, add, load, take, unload

MODAL_STAGES = 4
"""In a pipeline the cutset is stage 0, and the modes are this many more."""
_PAGE, _HUGE_PAGE = 2**9, 2**18
"""Pages of memory, in floats."""


class PortRange(NamedTuple):
    """The ports, from `first` on, that one thread transposes into tiles and back.

    Each thread sums currents in its own tile. Where several have a current at one port, the slots
    `extra_from` are first added to `extra_to`, which are among the `current_slots`.
    """

    first: int
    voltage_slots: Array
    current_slots: Array
    extra_from: Array
    extra_to: Array


class Subcircuit(NamedTuple):
    """One thread's part of the circuit. Only `run_untiled` takes one with `current_ports`."""

    ports: PortRange
    modes: ModalArrays
    cutset: CutsetArrays
    current_ports: IntArray
    """The ports that are driven by current, and at which modes meet the cutset."""


class Scratch(NamedTuple):
    """One thread's working memory.

    Attributes:
        voltages: The tile of the drive. The threads of a split share it, and `currents`.
        currents: A tile of sums for each thread of a split. This thread's is `own_currents`.
        local_voltages: A row of the cutset's local ports for each step, like `local_currents`.
        trial_history: A copy of the modes' histories, for a trial step.
        mode_values: A tile of the modes' values if they are recorded, and otherwise empty.
    """

    voltages: FloatArray
    currents: FloatArray
    own_currents: FloatArray
    local_voltages: FloatArray
    local_currents: FloatArray
    trial_history: FloatArray
    mode_values: FloatArray


class Span(NamedTuple):
    """The steps that one call takes.

    Attributes:
        voltages: The first tile's rows in a flat (scenarios, steps, ports) array, like `currents`.
        trace_rows: Each step's row of `trace`, or -1; empty if no step is recorded.
        trace: Flat rows of the modes' values, the cutset's histories and its voltages.
        warm_up: The steps before this one only move the modes on, and give no currents.
    """

    voltages: StridedRows
    currents: StridedRows
    ports: int
    steps: int
    trace_rows: IntArray
    trace: FloatArray
    control: Control
    warm_up: int


@inline
def _trace_start(span: Span, step: int, state: State) -> int:
    """Return where a step's row starts in the trace; at the trace's end if the step has none."""
    if not len(span.trace_rows) or span.trace_rows[step] < 0:
        return len(span.trace)
    size = len(state.mode_history) + len(state.history) + len(state.voltage)
    return int(span.trace_rows[step] * size)


@inline
def _later(rows: StridedRows, offset: int, size: int) -> StridedRows:
    return StridedRows(rows.flat, rows.start + offset, rows.stride, size, rows.ahead)


@inline
def _touch_pages(out: StridedRows, sync: Sync, first: int, end: int, steps: int) -> None:
    """Touch this thread's share of the output pages that begin in the steps from `first` to `end`.

    The system clears a fresh page at its first write. Threads that write halves of the same rows
    would reach each huge page together, and wait while each cleared one.
    """
    stretch, origin = sync.threads * _HUGE_PAGE, int(out.flat.ctypes.data // 8)
    low, high = out.start + first * out.stride, out.start + end * out.stride
    for begin in range(low + -(origin + low) % stretch, high, stretch):
        own = begin + sync.thread * _HUGE_PAGE
        for at in range(own, min(own + _HUGE_PAGE, out.start + steps * out.stride), _PAGE):
            out.flat[at] = 0.0


@inline
def _write_currents(ports: PortRange, currents: FloatArray, rows: StridedRows) -> None:
    for at in range(len(ports.extra_from)):
        add(currents, ports.extra_to[at], take(currents, ports.extra_from[at]))
    unload(currents, ports.current_slots, rows, True)


@kernel
def run_tiled(part: Subcircuit, state: State, scratch: Scratch, sync: Sync, span: Span) -> bool:
    """Step one scenario with `STEPS` consecutive steps in the lanes.

    The threads of a split each load their ports of a tile, step their own blocks, and write their
    ports' currents, with a barrier between. In a pipeline each thread does all that for its own
    tiles, and waits only for the state of each stage: the cutset, then the parts of the modes.
    """
    ports, cutset, finite, local = part.ports, part.cutset, True, len(part.cutset.slots)
    history, values, modes = state.mode_history, scratch.mode_values, len(state.mode_history)
    given, sums = scratch.voltages, scratch.own_currents
    turn, turns = (0, 1) if sync.split else (sync.thread, sync.threads)
    stages = MODAL_STAGES if turns > 1 else 1
    for first in range(turn * STEPS, span.steps, turns * STEPS):
        if not may_begin(sync, first, STEPS):
            break
        size, offset = min(STEPS, span.steps - first), first * span.ports + ports.first
        if sync.threads > 1:  # A pipeline touches pages just beyond what others may have written.
            ahead = first + 2 * (turns - 1) * STEPS
            _touch_pages(span.currents, sync, ahead, ahead + turns * STEPS, span.steps)
        finite &= load(_later(span.voltages, offset, size), ports.voltage_slots, given, False)
        if first < span.warm_up:
            step_modes(part.modes, history, values, given, sums[:0], size - 1, 0, 1)
            continue
        barrier(sync)
        if len(state.voltage) + len(state.history):  # The cutset takes one step at a time.
            drives, responses = scratch.local_voltages, scratch.local_currents
            unload(given, cutset.slots, StridedRows(drives, 0, local, size, 0), False)
            await_turn(sync, 0, first)
            for step in range(size):
                drive, response = drives[step * local :], responses[step * local :]
                trace = span.trace[_trace_start(span, first + step, state) :]
                step_cutset(cutset, state, sync, drive, response, trace[modes:])
            end_turn(sync, 0, first + size)
            load(StridedRows(responses, 0, local, size, 0), cutset.slots, sums, True)
        for stage in range(stages):
            await_turn(sync, 1 + stage, first)
            step_modes(part.modes, history, values, given, sums, size - 1, stage, stages)
            end_turn(sync, 1 + stage, first + size)
        for step in range(size * (len(values) > 0)):
            trace = span.trace[_trace_start(span, first + step, state) :]
            for mode in range(min(modes, len(trace))):
                trace[mode] = lane(get(values, mode), step)
        barrier(sync)
        _write_currents(ports, scratch.currents, _later(span.currents, offset, size))
    return finite


@kernel
def run_untiled(part: Subcircuit, state: State, scratch: Scratch, sync: Sync, span: Span) -> bool:
    """Step one scenario a row at a time, so that a control law can act between steps.

    Each port's slot is its column in the user's arrays. This also returns False if the law raised.
    """
    cutset, ports, finite = part.cutset, span.ports, True
    history, values, modes = state.mode_history, scratch.mode_values, len(state.mode_history)
    given, sums = scratch.voltages, scratch.own_currents
    for step in range(span.steps):
        currents = span.currents.flat[span.currents.start + step * ports :]
        voltages = span.voltages.flat[span.voltages.start + step * ports :]
        if span.control.law:
            latest = span.currents.flat[span.currents.start + max(step - 1, 0) * ports :]
            if not call_law(span.control, step, latest, voltages, ports):
                return False
        for port in range(ports):  # One pass in order streams from memory far better than gathers.
            value = get(voltages, port)
            finite &= value - value == 0
            put(given, port, value)
        if len(part.current_ports):
            # A trial step at 0 V gives the modes' current beyond G v. The cutset takes the rest.
            for port in part.current_ports:
                put(given, port, 0.0)
            copy_rows(history, scratch.trial_history, 0, modes)
            step_modes(part.modes, scratch.trial_history, values, given, sums, 0, 0, 1)
            for port in part.current_ports:
                put(given, port, get(voltages, port) - get(sums, port))
            for port in range(ports):
                put(sums, port, 0.0)
        if cutset.two_stages:  # Then a port may be local twice, so local ports are not the columns.
            for port, slot in enumerate(cutset.slots):
                put(scratch.local_voltages, port, get(given, slot))
        drive = scratch.local_voltages if cutset.two_stages else given
        response = scratch.local_currents if cutset.two_stages else currents
        trace = span.trace[_trace_start(span, step, state) :]
        step_cutset(cutset, state, sync, drive, response, trace[modes:])
        if cutset.two_stages:
            for port in range(ports):
                put(currents, port, 0.0)
            for port, slot in enumerate(cutset.slots):
                add(currents, slot, get(response, port))
        if modes:
            for port in part.current_ports:  # There the cutset's response is the voltage.
                put(given, port, get(currents, port))
            step_modes(part.modes, history, values, given, sums, 0, 0, 1)
            for port in part.current_ports:
                put(sums, port, 0.0)
            for port in range(ports):
                add(currents, port, take(sums, port))
            copy_rows(values, trace, 0, min(modes, len(trace)))
    return finite


@kernel
def run_scenarios(part: Subcircuit, state: State, scratch: Scratch, sync: Sync, span: Span) -> bool:
    """Step up to `SCENARIOS` scenarios in the lanes, on one thread. A tile is then one step."""
    ports, cutset, finite, size = part.ports, part.cutset, True, span.voltages.size
    history, values, modes = state.mode_history, scratch.mode_values, len(state.mode_history)
    given, sums = scratch.voltages, scratch.own_currents
    drive, response = scratch.local_voltages, scratch.local_currents
    for step in range(span.steps):
        offset = step * span.ports
        finite &= load(_later(span.voltages, offset, size), ports.voltage_slots, given, False)
        for port, slot in enumerate(cutset.slots):
            put(drive, port, get(given, slot))
        trace = span.trace[_trace_start(span, step, state) :]
        step_cutset(cutset, state, sync, drive, response, trace[modes:])
        for port, slot in enumerate(cutset.slots):
            add(sums, slot, get(response, port))
        step_modes(part.modes, history, values, given, sums, 0, 0, 1)
        copy_rows(values, trace, 0, min(modes, len(trace)))
        _write_currents(ports, scratch.currents, _later(span.currents, offset, size))
    return finite
