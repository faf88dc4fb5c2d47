"""A plan together with a state: makes the kernels' arguments, and runs them."""

import copy
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...base import FloatArray, IntArray
from . import costs, states
from .kernels.arrays import State
from .kernels.dense import run_dense
from .kernels.drives import Control
from .kernels.loops import Scratch, Span
from .kernels.vectors import lanes
from .kernels.vectors.groups import GROUP
from .kernels.vectors.tiles import SLOTS_AHEAD, StridedRows
from .plans import Plan
from .states import Start, Trace
from .threads import CORES, Call, Division, calls_by_thread, in_halves, run_calls, time_loop

NO_STEPS = np.zeros(0, np.int64)
_NO_CONTROL = Control(0, np.zeros(0), np.zeros(0), 0, 0.0)


class Rows(NamedTuple):
    """The rows from `first` on of a contiguous (scenarios, steps, ports) array."""

    array: FloatArray
    first: int

    def view(self, count: int) -> FloatArray:
        """Return the first few."""
        return self.array[:, self.first : self.first + count]


class Integrator:
    """Steps a plan on from a start. It holds only arrays, so it can be copied and pickled."""

    def __init__(self, plan: Plan, start: Start) -> None:
        self.plan, self._layout, self._width = plan, plan.layout, plan.division.batch
        histories = states.histories_at(plan.forms, start)
        self._states = states.kernel_states(plan.layout, self._width, histories)
        self._dense_states = states.dense_states(plan.forms, start)
        self._traces: list[Trace] = []
        self._scenarios = start.drive.shape[1]
        self._dense_trace = np.zeros((self._scenarios, 0, 0))
        self._scratches: dict[tuple[int, bool], list[Scratch]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_scratches": {}}

    def copy(self) -> "Integrator":
        """Return an integrator with the same plan and a state of its own."""
        other = copy.copy(self)
        other._states = [State._make(map(np.copy, state)) for state in self._states]
        other._dense_states = self._dense_states.copy()
        return other

    def advance(
        self,
        drive: Rows,
        response: Rows,
        steps: int,
        kept: IntArray = NO_STEPS,
        control: Control = _NO_CONTROL,
    ) -> bool:
        """Take some steps; say False if the drive was not finite, or the law raised.

        The state after each of the `kept` steps is there for `recorded`. A law needs a stepwise
        plan with no dense part.
        """
        trace_rows = np.full(steps if len(kept) or self.plan.forms.dense else 0, -1)
        trace_rows[kept] = np.arange(len(kept))
        self._traces, done, finite = [], 0, True
        while done < steps and finite:
            division, count = self._next_stretch(steps - done)
            stretch = range(done, done + count)
            spans = self._spans(drive, response, stretch, trace_rows, len(kept), control)
            work, began = self._calls(division, spans), time.perf_counter()
            finite, taken = run_calls(work), work[0][0].sync.steps_done(count)
            if division.gives_way:
                CORES.report(time.perf_counter() - began, lost=taken < count)
            if len(kept):
                self._keep_traces(spans, slice(*np.searchsorted(kept, [done, done + taken])))
            done += taken
        self._run_dense(drive, response, trace_rows, len(kept))
        return finite

    def single_step(self, drive: FloatArray, response: FloatArray) -> Callable[[], object]:
        """Return a function that takes one step of a stepwise plan between two fixed buffers."""
        given, out = Rows(drive[None, None], 0), Rows(response[None, None], 0)
        if self.plan.forms.dense:
            return lambda: self.advance(given, out, 1)
        spans = self._spans(given, out, range(1), NO_STEPS, 0, _NO_CONTROL)
        ((call,),) = self._calls(self.plan.division, spans)
        return partial(time_loop(call), *call)

    def recorded(self, voltages: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the kept states, as `read_traces` gives them, from the port voltages then."""
        return states.read_traces(self.plan.forms, self._traces, self._dense_trace, voltages)

    def _next_stretch(self, steps: int) -> tuple[Division, int]:
        """Return how to take the next steps, and how many. After a lost core, go on alone."""
        forms, layout, division, cost = self.plan
        if division.gives_way and (seconds := CORES.seconds_alone()) > 0:
            tiles = int(seconds * costs.CYCLES_A_SECOND / cost) // lanes.STEPS + 1
            steps = min(steps, tiles * lanes.STEPS)
            division, layout = Division(1), forms.layout(1, untiled=not forms.poles)
        if layout is not self._layout:
            histories = states.histories_in(forms, self._layout, self._states)
            self._states, self._layout = states.kernel_states(layout, 1, histories), layout
        return division, steps

    def _batch(self, at: int) -> slice:
        """Return the scenarios of one of the states."""
        first = at // len(self._layout.subcircuits) * self._width
        return slice(first, min(first + self._width, self._scenarios))

    def _spans(
        self, drive: Rows, out: Rows, steps: range, trace_rows: IntArray, kept: int, law: Control
    ) -> list[Span]:
        """Return a span of `steps` for each state, with a trace of `kept` rows."""
        ports, width, rows, spans = out.array.shape[2], self._width, trace_rows[steps.start :], []
        for at, state in enumerate(self._states):
            batch = self._batch(at)
            given = _first_tile(drive, _read_only(drive.array.ravel()), steps.start, batch, width)
            found = _first_tile(out, out.array.ravel(), steps.start, batch, width)
            size = len(state.mode_history) + len(state.history) + len(state.voltage)
            trace = lanes.zeros(kept * size, width)
            spans.append(Span(given, found, ports, len(steps), rows, trace, law, 0))
        return spans

    def _keep_traces(self, spans: list[Span], rows: slice) -> None:
        for at, span in enumerate(spans):
            part = at % len(self._layout.subcircuits)
            modes, cutset = self._layout.modes[part], self._layout.cutsets[part]
            self._traces.append(Trace(modes, cutset, self._batch(at), rows, span.trace))

    def _calls(self, division: Division, spans: list[Span]) -> list[list[Call]]:
        """Return each thread's calls. Scratch memory is kept for later ones."""
        parts, untiled = self._layout.subcircuits, self._layout.untiled
        scratch = self._scratches.setdefault((len(parts), untiled), [])
        while len(scratch) < division.threads:
            scratch += self._new_scratch()
        patience = CORES.patience(self.plan.cost / costs.CYCLES_A_SECOND) * division.gives_way
        work = calls_by_thread(division, parts, self._states, scratch, spans, patience)
        if division.halves:
            return in_halves(work[0][0], work[1][0], decay=self.plan.forms.recurrence[0])
        return work

    def _new_scratch(self) -> list[Scratch]:
        """Return scratch memory for each subcircuit, with the tiles that they share."""
        layout, slots, width, found = self._layout, len(self.plan.forms.slots), self._width, []
        tile = width if width > 1 or layout.untiled else lanes.STEPS
        slots += -slots % GROUP * layout.untiled
        tiles = lanes.zeros((len(layout.subcircuits) + 1) * slots, tile)
        for thread, part in enumerate(layout.subcircuits):
            local = len(part.cutset.slots) * tile // width
            trial = len(part.modes.decay) * bool(len(part.current_ports))
            buffers = lanes.aligned_zeros((local, local, trial), width)
            own = tiles[(thread + 1) * slots :]
            found.append(Scratch._make((tiles[:slots], tiles[slots:], own, *buffers, tiles[:0])))
        return found

    def _run_dense(self, drive: Rows, response: Rows, trace_rows: IntArray, kept: int) -> None:
        dense, scenarios = self.plan.forms.dense, self._scenarios
        self._dense_trace = trace = np.empty((scenarios, kept, len(dense.rows) if dense else 0))
        if dense:
            for at, state in enumerate(self._dense_states):
                given, out = (each.array[at, each.first :] for each in (drive, response))
                run_dense(dense.arrays, state, _read_only(given), out, trace_rows, trace[at])


def _read_only(array: FloatArray) -> FloatArray:
    """numba compiles anew for an array that is read-only, so every input is passed as one."""
    view = array.view()
    view.flags.writeable = False
    return view


def _first_tile(rows: Rows, flat: FloatArray, step: int, batch: slice, width: int) -> StridedRows:
    """Find a batch's tile at a step in the `flat` array. Its rows are steps, or else scenarios.

    Also choose how far to prefetch: a whole tile if it fits in the cache, or else along the row.
    """
    _, steps, ports = rows.array.shape
    stride, tile = (ports, lanes.STEPS * ports) if width == 1 else (steps * ports, ports)
    start = (batch.start * steps + rows.first + step) * ports
    ahead = tile if ports < costs.NARROW_PORTS else SLOTS_AHEAD
    return StridedRows(flat, start, stride, batch.stop - batch.start, ahead)
