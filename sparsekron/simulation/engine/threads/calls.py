"""Give each thread its calls of a time loop, and run them."""

import math
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....base import Array, specialised
from .. import costs
from ..kernels import loops
from ..kernels.arrays import State
from ..kernels.loops import MODAL_STAGES, Scratch, Span, Subcircuit
from ..kernels.sync import LINE, STOP, Sync
from ..kernels.vectors import lanes
from .cores import current_core, leave_core
from .division import Division

_NEVER = 2**62
_FORGOTTEN = 1e-40
"""A state that has decayed by this factor is far below the rounding of a float."""
_LOOPS = {1: loops.run_untiled, lanes.SCENARIOS: loops.run_scenarios, lanes.STEPS: loops.run_tiled}
_COMPILED: dict[int, Callable[..., bool]] = {}


class Call(NamedTuple):
    """The arguments of a time loop."""

    part: Subcircuit
    state: State
    scratch: Scratch
    sync: Sync
    span: Span


def calls_by_thread(
    division: Division,
    parts: list[Subcircuit],
    states: list[State],
    scratch: list[Scratch],
    spans: list[Span],
    patience: int,
) -> list[list[Call]]:
    """Give the states, with their spans, to the threads in turn. If there is one, all get it."""
    together = division.workers if division.pipeline else division.splits  # These share a state.
    counters = np.zeros(LINE * (max(together, 1 + MODAL_STAGES) + 1), np.int64)
    counters[STOP], nodes = _NEVER, parts[0].cutset.nodes
    shared = len(nodes.inverse_pivot) - nodes.lower - nodes.unshared
    shared += -shared % 8  # Each thread's buffer is a whole number of cache lines.
    exchange, split = lanes.zeros(2 * together * shared, division.batch), len(parts) > 1
    work = []
    for thread, own in enumerate(scratch[: division.threads]):
        part, account = parts[thread % len(parts)], np.zeros(LINE, np.int64)
        sync = Sync(thread % together, together, split, counters, exchange, patience, account)
        turns = range(thread % len(states), len(states), division.threads)
        if len(spans[turns[0]].trace):
            own = own._replace(mode_values=lanes.zeros(len(part.modes.decay), _tile_width(own)))
        work.append([Call(part, states[at], own, sync, spans[at]) for at in turns])
    return work


def in_halves(early: Call, late: Call, decay: Array) -> list[list[Call]]:
    """Divide the steps of two equal calls, whose modes have some `decay`, into earlier and later.

    The later call starts from rest, and first warms up on as many of the earlier steps as the
    modes remember. It ends with the run's state, so the earlier call works on a copy.
    """
    state, span, tile = late.state, late.span, lanes.STEPS
    slowest = np.abs(decay).max(initial=0.1)
    memory = np.log(_FORGOTTEN) / np.log(slowest) + tile if slowest < 1 else np.inf
    # Both should finish together. The later one warms up for `memory` steps, or from the start.
    steps, ratio = span.steps, costs.WARM_UP_STEP
    middle = int(min((steps + ratio * memory) / 2, steps / (2 - ratio))) // tile * tile
    copied = state._replace(mode_history=state.mode_history.copy())
    early = early._replace(state=copied, span=span._replace(steps=middle))
    if begin := int(max(middle - memory, 0)) // tile * tile:
        state.mode_history[:] = 0
    given, out = (rows._replace(start=rows.start + begin * span.ports) for rows in span[:2])
    span = span._replace(voltages=given, currents=out, trace_rows=span.trace_rows[begin:])
    span = span._replace(steps=steps - begin, warm_up=middle - begin)
    return [[early], [late._replace(span=span)]]


def _tile_width(scratch: Scratch) -> int:
    return math.prod(scratch.voltages.shape[1:])


def time_loop(call: Call) -> Callable[..., bool]:
    """Return the compiled loop for a call. The width of its tiles decides all its types."""
    if (width := _tile_width(call.scratch)) not in _COMPILED:
        _COMPILED[width] = specialised(_LOOPS[width], *call)
    return _COMPILED[width]


def run_calls(work: list[list[Call]]) -> bool:
    """Run the first calls here and the others on new threads; say whether all returned True."""
    loop, finite = time_loop(work[0][0]), []

    def run(calls: list[Call], parent_core: int | None = None) -> None:
        if parent_core is not None:
            leave_core(parent_core)
        finite.extend([loop(*call) for call in calls])

    others = [
        threading.Thread(target=run, args=(calls, current_core()), name="sparsekron")
        for calls in work[1:]
    ]
    try:
        for thread in others:
            thread.start()
        run(work[0])
    except BaseException:  # After an interrupt, a thread may wait for one that never began.
        work[0][0].sync.call_off()
        raise
    finally:
        for thread in others:
            if thread.ident is not None:
                thread.join()
    return all(finite)
