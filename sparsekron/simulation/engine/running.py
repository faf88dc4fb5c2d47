"""A plan together with a state: runs the kernels on teams of threads."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...base import FloatArray, IntArray, specialised
from .kernels import lanes
from .kernels.dense import run_dense
from .kernels.loops import Job, Window, Workspace, run_rows, run_scenarios, run_steps
from .kernels.modal import ModalState
from .kernels.team import LINE, Rota, Team
from .planning import Plan, Request
from .start import Start
from .states import Group, Layout, dense_state, initial_groups, unpacked

_SKIMMING = 0.53
"""What skimming a step costs, as a part of taking it."""
_FORGOTTEN = 1e-40
"""A state that has decayed by this factor is far below the rounding of a float."""
_LOOPS: dict[tuple[object, int], Callable[..., bool]] = {}
_Call = tuple[Any, ...]


class Rows(NamedTuple):
    """The rows from `first` on of a contiguous (scenarios, steps, ports) array."""

    array: FloatArray
    first: int


class Engine:
    """Steps a plan on from a start. Use it in a ``with`` block, which ends its threads.

    Threads divide the work in one of four ways. The members of a team share a model's blocks.
    Separate teams take separate groups of scenarios or, if there is one group, its steps. In a
    rota they take its tiles in turn. In a relay, for modes alone, the second skims as many of the
    first's steps as the modes remember, and takes the rest.
    """

    def __init__(self, plan: Plan, request: Request, start: Start, recording: bool) -> None:
        self._plan, self._edges = plan, len(start.currents)
        teams, _, group, _ = plan.staffing
        self._layout = Layout(group, group == 1 and not request.stepwise, recording)
        self._groups = initial_groups(plan, self._layout, start, request.dt)
        self._dense_state = dense_state(plan.dense, start) if plan.dense else None
        self._teams = [self._team(len(start.voltages) + 1) for _ in range(teams)]
        self._turns = Rota(0, 1, np.zeros(2 * LINE + 1, np.int64))
        self._traces: list[list[FloatArray]] = []
        self._dense_trace = np.zeros((request.scenarios, 0, 0))

    def __enter__(self) -> "Engine":
        return self

    def __exit__(self, *_: object) -> None:
        # After an interrupt, a thread may wait for one that never began.
        self._turns.reached[-1] = 1
        for members in self._teams:
            members[0][1].arrivals[-1] = 1
        if "_pool" in vars(self):
            self._pool.shutdown()

    def advance(self, voltages: Rows, currents: Rows, steps: int, kept: slice) -> bool:
        """Take some steps; say False if a voltage, or perhaps a current, was not finite.

        A recording engine keeps the state after each of the `kept` steps, for `recorded`.
        """
        marks = np.full(steps if self._layout.recording or self._plan.dense else 0, -1)
        rows = len(range(steps)[kept]) if self._layout.recording else 0
        if rows:
            marks[kept] = np.arange(rows)
        work: list[list[_Call]] = [[] for team in self._teams for _ in team]
        self._traces, size = [], len(self._plan.shares)
        for at, group in enumerate(self._groups):
            windows = _window(voltages, group, False), _window(currents, group, True)
            count, turn = group.scenarios.stop - group.scenarios.start, at % len(self._teams)
            sizes = [len(modal.carry) + 2 * len(cutset.history) for modal, cutset in group.states]
            self._traces.append([lanes.zeros(rows * n, self._layout.scenarios) for n in sizes])
            for member, trace in enumerate(self._traces[-1]):
                seat = self._plan.shares[member], *group.states[member], *self._teams[turn][member]
                job = Job(*windows, count, steps, marks, trace, 0, self._turns)
                work[turn * size + member].append((*seat, job))
        if self._plan.staffing.rota and not self._plan.cutset[0].direct:
            work = self._rota(work[0][0])
        elif len(self._teams) > len(self._groups) == 1 and not len(self._plan.cutset_edges):
            work = self._relay(work[0][0])
        loop = self._loop(work[0][0])

        def run(calls: Sequence[_Call]) -> bool:
            return sum(loop(*call) for call in calls) == len(calls)

        others = [self._pool.submit(run, calls) for calls in work[1:]]
        finite = all([run(work[0]), *(other.result() for other in others)])
        self._run_dense(voltages, currents, marks, rows)
        return finite

    def single_step(self, voltages: FloatArray, currents: FloatArray) -> Callable[[], None]:
        """Return a function that takes one step of a stepwise engine between two fixed buffers."""
        given, out = Rows(voltages[None, None], 0), Rows(currents[None, None], 0)
        (group,), marks = self._groups, np.full(1, -1)
        windows = _window(given, group, False), _window(out, group, True)
        job = Job(*windows, 1, 1, marks, np.zeros(0), 0, self._turns)
        call = (self._plan.shares[0], *group.states[0], *self._teams[0][0], job)
        loop = self._loop(call)

        def step() -> None:
            loop(*call)
            if self._plan.dense:
                self._run_dense(given, out, marks, 0)

        return step

    def recorded(self) -> tuple[FloatArray, FloatArray]:
        """Return the last recorded state of the skeleton, as `unpacked` gives it."""
        return unpacked(self._plan, self._groups, self._traces, self._dense_trace, self._edges)

    @cached_property
    def _pool(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(len(self._teams) * len(self._plan.shares), "sparsekron")

    def _loop(self, call: _Call) -> Callable[..., bool]:
        """The layout decides every type, so it need not be found from the arguments each time."""
        along_time = run_rows if self._plan.cutset[0].direct else run_steps
        key = along_time if self._layout.along_time else run_scenarios, self._layout.scenarios
        if key not in _LOOPS:
            _LOOPS[key] = specialised(key[0], *call)
        return _LOOPS[key]

    def _rota(self, call: _Call) -> list[list[_Call]]:
        *state, _, _, job = call
        reached, size = job.rota.reached, len(self._teams)
        reached[:] = 0
        return [
            [(*state, *members[0], job._replace(rota=Rota(at, size, reached)))]
            for at, members in enumerate(self._teams)
        ]

    def _relay(self, call: _Call) -> list[list[_Call]]:
        share, modal, cutset, space, team, job = call
        steps, slowest = job.steps, np.abs(share.modes.decay).max(initial=0.1)
        memory = np.log(_FORGOTTEN) / np.log(slowest) + lanes.STEPS if slowest < 1 else np.inf
        handover = _in_tiles(min(steps / (2 - _SKIMMING), (steps + _SKIMMING * memory) / 2))
        copy = ModalState(modal.carry.copy(), modal.latest.copy())
        first = (share, copy, cutset, space, team, job._replace(steps=handover))
        if begin := _in_tiles(max(handover - memory, 0)):
            modal.carry[:] = 0
        given, out = (w._replace(start=w.start + begin * w.ports) for w in job[:2])
        marks, skimmed = job.marks[begin:], handover - begin
        rest = Job(given, out, 1, steps - begin, marks, job.trace, skimmed, job.rota)
        return [[first], [(share, modal, cutset, *self._teams[1][0], rest)]]

    def _run_dense(self, voltages: Rows, currents: Rows, marks: IntArray, rows: int) -> None:
        dense = self._plan.dense
        states = len(dense.part.transition.start) - 1 if dense else 0
        self._dense_trace = np.empty((len(self._dense_trace), rows, states))
        if dense is None or self._dense_state is None:
            return
        for at, state in enumerate(self._dense_state):
            given, out = (each.array[at, each.first :] for each in (voltages, currents))
            run_dense(dense.part, state, _read_only(given), out, marks, self._dense_trace[at])

    def _team(self, slots: int) -> list[tuple[Workspace, Team]]:
        shares, (width, along_time, _) = self._plan.shares, self._layout
        triangle, size = shares[0].cutset.triangle, len(shares)
        box = -(-(len(triangle.inverse_pivot) - triangle.own) // 8) * 8
        arrivals, mail = np.zeros(LINE * (size + 1), np.int64), lanes.zeros(2 * size * box, width)
        tiles = lanes.zeros((size + 1) * slots, self._layout.tile)
        voltages, currents, members = tiles[:slots], tiles[slots:], []
        for member, share in enumerate(shares):
            local = len(share.cutset.slots) * (lanes.STEPS if along_time else 1)
            buffers = lanes.zeros(local, width), lanes.zeros(local, width)
            space = Workspace(voltages, currents, currents[member * slots :], *buffers)
            members.append((space, Team(member, size, arrivals, mail)))
        return members


def _in_tiles(steps: float) -> int:
    return int(steps) // lanes.STEPS * lanes.STEPS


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
