"""A plan together with a state: runs the kernels, on one thread or several."""

import copy
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...base import FloatArray, IntArray, specialised
from .kernels.dense import run_dense
from .kernels.drives import Control
from .kernels.loops import (
    MODAL_STAGES,
    Scratch,
    Span,
    Window,
    run_scenarios,
    run_tiled,
    run_untiled,
)
from .kernels.modal import ModalState
from .kernels.sync import CALLED_OFF, LINE, STOP, Sync
from .kernels.vectors import lanes
from .kernels.vectors.groups import GROUP
from .plans import Layout, Plan
from .start import Start
from .states import Group, Trace, dense_state, gathered, histories_of, packed, unpacked
from .threads import CORES, Division, current_core, leave_core

NO_STEPS = np.zeros(0, np.int64)
NO_CONTROL = Control(0, np.zeros(0), np.zeros(0), 0, 0.0)
_NEVER = 2**62
_SILENT = 0.53
"""What a step without its currents costs, as a part of a whole one."""
_FORGOTTEN = 1e-40
"""A state that has decayed by this factor is far below the rounding of a float."""
_CYCLES_A_SECOND = 3e9
_LOOPS: dict[object, Callable[..., bool]] = {}
_Call = tuple[Any, ...]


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
        self.plan, self._layout = plan, plan.layout
        self._groups = packed(plan.layout, plan.division.group, histories_of(plan.forms, start))
        self._dense_state = dense_state(plan.forms.dense, start) if plan.forms.dense else None
        self._traces: list[Trace] = []
        self._dense_trace = np.zeros((start.drive.shape[1], 0, 0))
        self._spaces: dict[tuple[int, int, int], list[Scratch]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_spaces": {}}

    def copy(self) -> "Integrator":
        """Return an engine with the same plan and a state of its own."""
        other = copy.copy(self)
        other._groups = [group.copy() for group in self._groups]
        other._dense_state = copy.copy(self._dense_state)
        return other

    def advance(
        self,
        drive: Rows,
        response: Rows,
        steps: int,
        kept: IntArray = NO_STEPS,
        control: Control = NO_CONTROL,
    ) -> bool:
        """Take some steps; say False if the drive was not finite, or the law raised.

        The state after each of the `kept` steps is there for `recorded`. A law needs a stepwise
        plan with no dense part.
        """
        marks = np.full(steps if len(kept) or self.plan.forms.dense else 0, -1)
        marks[kept] = np.arange(len(kept))
        self._traces, done, finite = [], 0, True
        while done < steps and finite:
            division, count = self._next_stretch(steps - done)
            given, out = (Rows(rows.array, rows.first + done) for rows in (drive, response))
            work = self._calls(division, given, out, count, marks[done:], len(kept), control)
            began = time.perf_counter()
            finite, taken = self._run(work), min(count, int(work[0][0][-2].counters[STOP]))
            if division.gives_way:
                CORES.report(time.perf_counter() - began, lost=taken < count)
            rows = slice(*np.searchsorted(kept, [done, done + taken])) if len(kept) else slice(0, 0)
            for at in range(-len(self._groups) * bool(len(kept)), 0):
                self._traces[at] = self._traces[at]._replace(rows=rows)
            done += taken
        self._run_dense(drive, response, marks, len(kept))
        return finite

    def single_step(self, drive: FloatArray, response: FloatArray) -> Callable[[], object]:
        """Return a function that takes one step of a stepwise plan between two fixed buffers."""
        given, out = Rows(drive[None, None], 0), Rows(response[None, None], 0)
        if self.plan.forms.dense:
            return lambda: self.advance(given, out, 1)
        ((call,),) = self._calls(self.plan.division, given, out, 1, NO_STEPS, 0, NO_CONTROL)
        return partial(self._loop(call), *call)

    def recorded(self, voltages: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the kept states, as `unpacked` gives them, from the port voltages then."""
        return unpacked(self.plan.forms, self._traces, self._dense_trace, voltages)

    def _next_stretch(self, steps: int) -> tuple[Division, int]:
        """Return how to take the next steps, and how many: alone while a core counts as lost."""
        forms, layout, division, cost = self.plan
        if division.gives_way and (seconds := CORES.seconds_alone()) > 0:
            steps = min(
                steps, (int(seconds * _CYCLES_A_SECOND / cost) // lanes.STEPS + 1) * lanes.STEPS
            )
            division, layout = Division(1), forms.layout(1, not forms.poles)
        if layout is not self._layout:
            self._groups = packed(layout, 1, gathered(forms, self._layout, self._groups[0]))
            self._layout = layout
        return division, steps

    def _calls(
        self,
        division: Division,
        drive: Rows,
        response: Rows,
        steps: int,
        marks: IntArray,
        rows: int,
        control: Control,
    ) -> list[list[_Call]]:
        """Return the kernel's arguments for each call of each thread."""
        subcircuits, workers, width = self._layout.subcircuits, division.workers, division.group
        together = workers if division.pipeline else len(subcircuits)
        counters = np.zeros(LINE * (max(together, 1 + MODAL_STAGES) + 1), np.int64)
        counters[STOP], triangle = _NEVER, subcircuits[0].cutset.top
        box = -(-(len(triangle.inverse_pivot) - triangle.own) // 8) * 8
        exchange, patience = (
            lanes.zeros(2 * together * box, width),
            CORES.patience(self.plan.cost / _CYCLES_A_SECOND) * division.gives_way,
        )
        work: list[list[_Call]] = [[] for _ in range(workers * len(subcircuits))]
        for at, group in enumerate(self._groups):
            windows = _window(drive, group, False), _window(response, group, True)
            count, traces = group.scenarios.stop - group.scenarios.start, []
            for member, (share, (carry, cutset)) in enumerate(
                zip(subcircuits, group.states, strict=True)
            ):
                traces.append(
                    lanes.zeros(
                        rows * (len(carry) + len(cutset.history) + len(cutset.potential)), width
                    )
                )
                job = Span(*windows, count, steps, marks, traces[-1], control, 0)
                for worker in range(workers) if division.pipeline else [at % workers]:
                    place = worker if division.pipeline else member
                    threads = Sync(
                        place,
                        together,
                        len(subcircuits) > 1,
                        counters,
                        exchange,
                        patience,
                        np.zeros(LINE, np.int64),
                    )
                    modal = ModalState(carry, lanes.zeros(len(carry) * bool(rows), self._tile))
                    call = (share, modal, cutset, self._workspaces(worker)[member], threads, job)
                    work[worker * len(subcircuits) + member].append(call)
            if rows:
                self._traces.append(Trace(self._layout, group.scenarios, slice(0), traces))
        return self._halves(work[0][0]) if division.halves else work

    def _halves(self, call: _Call) -> list[list[_Call]]:
        """Give a second thread the later steps, after as many silent ones as the modes remember."""
        share, modal, cutset, space, threads, job = call
        steps, tile, slowest = (
            job.steps,
            lanes.STEPS,
            np.abs(self.plan.forms.recurrence[0]).max(initial=0.1),
        )
        memory = np.log(_FORGOTTEN) / np.log(slowest) + tile if slowest < 1 else np.inf
        middle = int(min(steps / (2 - _SILENT), (steps + _SILENT * memory) / 2)) // tile * tile
        first = (
            share,
            ModalState(*map(np.copy, modal)),
            cutset,
            space,
            threads,
            job._replace(steps=middle),
        )
        if begin := int(max(middle - memory, 0)) // tile * tile:
            modal.carry[:] = 0
        given, out = (each._replace(start=each.start + begin * each.ports) for each in job[:2])
        rest = Span(
            given, out, 1, steps - begin, job.marks[begin:], job.trace, job.control, middle - begin
        )
        threads = threads._replace(own=threads.own.copy())
        return [[first], [(share, modal, cutset, self._workspaces(1)[0], threads, rest)]]

    def _run(self, work: list[list[_Call]]) -> bool:
        loop, finite = self._loop(work[0][0]), []

        def run(calls: Sequence[_Call], parent_core: int | None = None) -> None:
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
            work[0][0][-2].counters[[CALLED_OFF, STOP]] = 1, 0
            raise
        finally:
            for thread in others:
                if thread.ident is not None:
                    thread.join()
        return all(finite)

    @property
    def _tile(self) -> int:
        """The floats in a row of a tile."""
        width = self.plan.division.group
        return width if width > 1 or self._layout.rows else lanes.STEPS

    def _loop(self, call: _Call) -> Callable[..., bool]:
        """The tile decides every type, so it need not be found from the arguments each time."""
        if self._tile not in _LOOPS:
            loops = {1: run_untiled, lanes.SCENARIOS: run_scenarios, lanes.STEPS: run_tiled}
            _LOOPS[self._tile] = specialised(loops[self._tile], *call)
        return _LOOPS[self._tile]

    def _run_dense(self, drive: Rows, response: Rows, marks: IntArray, rows: int) -> None:
        dense = self.plan.forms.dense
        self._dense_trace = np.empty(
            (len(self._dense_trace), rows, len(dense.rows) if dense else 0)
        )
        if dense is None or self._dense_state is None:
            return
        for at, state in enumerate(self._dense_state):
            given, out = (each.array[at, each.first :] for each in (drive, response))
            run_dense(dense.part, state, _read_only(given), out, marks, self._dense_trace[at])

    def _workspaces(self, worker: int) -> list[Scratch]:
        """Return a worker's scratch arrays for each share."""
        key = worker, len(self._layout.subcircuits), self._tile
        if key not in self._spaces:
            self._spaces[key] = _scratch(
                self._layout, len(self.plan.forms.slots), self._tile, self.plan.division.group
            )
        return self._spaces[key]


def _scratch(layout: Layout, slots: int, tile: int, width: int) -> list[Scratch]:
    slots += -slots % GROUP * layout.rows
    tiles, spaces = lanes.zeros((len(layout.subcircuits) + 1) * slots, tile), []
    for member, share in enumerate(layout.subcircuits):
        local = len(share.cutset.slots) * tile // width
        trial = len(share.modes.decay) * bool(len(share.fed))
        buffers = lanes.pieces((local, local, trial), width)
        spaces.append(
            Scratch(tiles[:slots], tiles[slots:], tiles[(member + 1) * slots :], *buffers)
        )
    return spaces


def _read_only(array: FloatArray) -> FloatArray:
    """numba compiles anew for an array that is read-only, so every input is passed as one."""
    view = array.view()
    view.flags.writeable = False
    return view


def _window(rows: Rows, group: Group, writable: bool) -> Window:
    _, steps, ports = rows.array.shape
    flat = rows.array.reshape(-1)
    start = (group.scenarios.start * steps + rows.first) * ports
    return Window(flat if writable else _read_only(flat), start, ports, steps * ports)
