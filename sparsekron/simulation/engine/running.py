"""A plan together with a state: runs the kernels, on one thread or several."""

import copy
import threading
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...base import FloatArray, IntArray, specialised
from .kernels import lanes
from .kernels.control import Control
from .kernels.dense import run_dense
from .kernels.loops import Job, Window, Workspace, run_rows, run_scenarios, run_steps
from .kernels.modal import ModalState
from .kernels.waiting import LINE, Barrier, Pipeline
from .planning import Plan
from .start import Start
from .states import Group, dense_state, initial_groups, unpacked

NO_STEPS = np.zeros(0, np.int64)
NO_CONTROL = Control(0, np.zeros(0), np.zeros(0), 0, 0.0)
_LOOPS: dict[object, Callable[..., bool]] = {}
_Call = tuple[Any, ...]


class Rows(NamedTuple):
    """The rows from `first` on of a contiguous (scenarios, steps, ports) array."""

    array: FloatArray
    first: int

    def view(self, count: int) -> FloatArray:
        """Return the first few."""
        return self.array[:, self.first : self.first + count]


class Engine:
    """Steps a plan on from a start. It holds only arrays, so it can be copied and pickled."""

    def __init__(self, plan: Plan, start: Start) -> None:
        self.plan, self._ports = plan, len(start.drive)
        self._groups = initial_groups(plan, start)
        self._dense_state = dense_state(plan.forms.dense, start) if plan.forms.dense else None
        self._traces: list[list[FloatArray]] = []
        self._dense_trace = np.zeros((start.drive.shape[1], 0, 0))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_seats"}

    def copy(self) -> "Engine":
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
        work = self._calls(drive, response, steps, marks, len(kept), control)
        finite = self._run(work)
        self._run_dense(drive, response, marks, len(kept))
        return finite

    def single_step(self, drive: FloatArray, response: FloatArray) -> Callable[[], object]:
        """Return a function that takes one step of a stepwise plan between two fixed buffers."""
        given, out = Rows(drive[None, None], 0), Rows(response[None, None], 0)
        if self.plan.forms.dense:
            return lambda: self.advance(given, out, 1)
        ((call,),) = self._calls(given, out, 1, NO_STEPS, 0, NO_CONTROL)
        loop = self._loop(call)
        return lambda: loop(*call)

    def recorded(self, drive: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the kept states, as `unpacked` gives them, from the drive at those steps."""
        return unpacked(self.plan, self._groups, self._traces, self._dense_trace, drive)

    def _calls(
        self, drive: Rows, response: Rows, steps: int, marks: IntArray, rows: int, control: Control
    ) -> list[list[_Call]]:
        """Return the kernel's arguments for each call of each thread."""
        shares, (workers, _, width, pipelined) = self.plan.layout.shares, self.plan.division
        work: list[list[_Call]] = [[] for _ in range(workers * len(shares))]
        self._traces, reached = [], np.zeros(2 * LINE + 1, np.int64)
        for at, group in enumerate(self._groups):
            windows = _window(drive, group, False), _window(response, group, True)
            count = group.scenarios.stop - group.scenarios.start
            self._traces.append([])
            for member, (share, (carry, cutset)) in enumerate(
                zip(shares, group.states, strict=True)
            ):
                trace = lanes.zeros(rows * (len(carry) + 2 * len(cutset.history)), width)
                modal = ModalState(carry, lanes.zeros(len(carry) * bool(rows), self._tile))
                cutset = cutset._replace(plain=False) if rows else cutset
                self._traces[-1].append(trace)
                for worker in range(workers) if pipelined else [at % workers]:
                    turns = (
                        Pipeline(worker, workers, reached) if pipelined else Pipeline(0, 1, reached)
                    )
                    job = Job(*windows, count, steps, marks, trace, turns, control)
                    call = (share, modal, cutset, *self._seats[worker][member], job)
                    work[worker * len(shares) + member].append(call)
        return work

    def _run(self, work: list[list[_Call]]) -> bool:
        loop, finite = self._loop(work[0][0]), []

        def run(calls: Sequence[_Call]) -> None:
            finite.extend([loop(*call) for call in calls])

        others = [
            threading.Thread(target=run, args=(calls,), name="sparsekron") for calls in work[1:]
        ]
        try:
            for thread in others:
                thread.start()
            run(work[0])
        except BaseException:  # After an interrupt, a thread may wait for one that never began.
            *_, barrier, job = work[0][0]
            barrier.arrivals[-1] = job.pipeline.reached[-1] = 1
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
        return width if width > 1 or self.plan.layout.rows else lanes.STEPS

    def _loop(self, call: _Call) -> Callable[..., bool]:
        """The tile decides every type, so it need not be found from the arguments each time."""
        if self._tile not in _LOOPS:
            loops = {1: run_rows, lanes.SCENARIOS: run_scenarios, lanes.STEPS: run_steps}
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

    @cached_property
    def _seats(self) -> list[list[tuple[Workspace, Barrier]]]:
        """The scratch arrays of each worker, for each of its shares."""
        return [self._scratch() for _ in range(self.plan.division.workers)]

    def _scratch(self) -> list[tuple[Workspace, Barrier]]:
        shares, width, slots = self.plan.layout.shares, self.plan.division.group, self._ports
        triangle, size = shares[0].cutset.triangle, len(shares)
        box = -(-(len(triangle.inverse_pivot) - triangle.own) // 8) * 8
        arrivals, mail = np.zeros(LINE * (size + 1), np.int64), lanes.zeros(2 * size * box, width)
        tiles = lanes.zeros((size + 1) * slots, self._tile)
        voltages, currents, seats = tiles[:slots], tiles[slots:], []
        for member, share in enumerate(shares):
            local = len(share.cutset.slots) * self._tile // width
            buffers = lanes.zeros(local, width), lanes.zeros(local, width)
            space = Workspace(voltages, currents, currents[member * slots :], *buffers)
            seats.append((space, Barrier(member, size, arrivals, mail)))
        return seats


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
