"""A plan together with a state: runs the kernels on a team of threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ..arrays import FloatArray, IntArray
from ..compiled import specialised
from ..reduction.modes import to_modes, write_currents
from .cutset_plan import CutsetShare
from .dense_plan import DensePlan
from .initial import Start
from .kernels import lanes
from .kernels.cutset import CutsetState
from .kernels.dense import run_dense
from .kernels.loops import Job, Window, Workspace, run_scenarios, run_steps
from .kernels.modal import ModalState
from .kernels.team import LINE, Team
from .planning import Plan, Request

_FEWEST_SCENARIOS = 5
"""A vector costs about as much as this many floats, so fewer scenarios go one after another."""


class Rows(NamedTuple):
    """The rows from `first` on of a contiguous (scenarios, steps, ports) array."""

    array: FloatArray
    first: int


class _Group(NamedTuple):
    """Scenarios that step together, with each thread's state."""

    scenarios: slice
    states: list[tuple[ModalState, CutsetState]]


class Engine:
    """Steps a plan on from a start. Use it in a ``with`` block, which ends its threads."""

    def __init__(self, plan: Plan, request: Request, start: Start, recording: bool) -> None:
        self._plan, self._recording, self._edges = plan, recording, len(start.currents)
        self._wide = request.scenarios >= _FEWEST_SCENARIOS and len(plan.cutset_edges) > 0
        self._along_time = not (self._wide or request.stepwise)
        self._pool = ThreadPoolExecutor(len(plan.shares), "sparsekron")
        self._loop: Callable[..., bool] | None = None
        self._traces: list[list[FloatArray]] = []
        self._rows, self._dense_trace = 0, np.zeros((0, 0, 0))
        self._arrivals = np.zeros(LINE * (len(plan.shares) + 1), np.int64)
        self._teams, self._spaces = self._workspaces(len(start.voltages) + 1)
        self._groups = self._initial_groups(start, request.dt)
        self._dense_state = _dense_state(plan.dense, start) if plan.dense else None

    def __enter__(self) -> "Engine":
        return self

    def __exit__(self, *_: object) -> None:
        self._arrivals[-1] = 1  # After an interrupt, a thread may wait for one that never began.
        self._pool.shutdown()

    def advance(self, voltages: Rows, currents: Rows, marks: IntArray) -> bool:
        """Take one step for each mark, and say whether all voltages were finite.

        A step whose mark is not -1 keeps its state in that row of `recorded`.
        """
        rows = self._rows = int(marks.max(initial=-1)) + 1
        finite, self._traces = True, []
        for group in self._groups:
            windows = _window(voltages, group, False), _window(currents, group, True)
            count = group.scenarios.stop - group.scenarios.start
            sizes = [len(modal.carry) + 2 * len(cutset.history) for modal, cutset in group.states]
            self._traces.append([lanes.zeros(rows * size, self._wide) for size in sizes])
            jobs = [Job(*windows, count, marks, trace) for trace in self._traces[-1]]
            finite &= self._run(group, jobs)
        self._run_dense(voltages, currents, marks, rows)
        return finite

    def single_step(self, voltages: FloatArray, currents: FloatArray) -> Callable[[], None]:
        """Return a function that takes one step of a stepwise engine between two fixed buffers."""
        given, out, marks = (
            Rows(voltages[None, None], 0),
            Rows(currents[None, None], 0),
            np.full(1, -1),
        )
        (group,) = self._groups
        job = Job(_window(given, group, False), _window(out, group, True), 1, marks, np.zeros(0))
        call = (self._plan.shares[0], *group.states[0], self._spaces[0], self._teams[0], job)
        loop = specialised(run_scenarios, *call)

        def step() -> None:
            loop(*call)
            self._run_dense(given, out, marks, 0)

        return step

    def recorded(self) -> tuple[FloatArray, FloatArray]:
        """Return the skeleton's last recorded currents and capacitor voltages.

        Each is (edges, scenarios * rows).
        """
        plan, scenarios, rows = self._plan, self._groups[-1].scenarios.stop, self._rows
        currents, capacitors = np.zeros((2, self._edges, scenarios, rows))
        values = np.zeros((plan.coupling.shape[1] + 1, scenarios, rows))
        for group, traces in zip(self._groups, self._traces, strict=True):
            own, count = group.scenarios, group.scenarios.stop - group.scenarios.start
            for modal, cutset, trace in zip(plan.modal, plan.cutset, traces, strict=True):
                shape = (
                    rows,
                    len(modal.mode) + 2 * len(cutset.edge),
                    lanes.WIDTH if self._wide else 1,
                )
                columns = trace.reshape(shape).transpose(1, 2, 0)[:, :count]
                edges = plan.cutset_edges[cutset.edge]
                cuts = [len(modal.mode), len(modal.mode) + len(edges)]
                parts = np.split(columns, cuts)
                values[modal.mode, own], currents[edges, own], capacitors[edges, own] = parts
        currents, capacitors, values = (
            array.reshape(len(array), scenarios * rows) for array in (currents, capacitors, values)
        )
        write_currents(plan.modes, values, currents)
        if plan.dense:
            values = self._dense_trace.reshape(scenarios * rows, -1).T
            write_currents(plan.dense.modes, values, currents)
            capacitors[plan.dense.capacitors] = values[-len(plan.dense.capacitors) :]
        return currents, capacitors

    def _run(self, group: _Group, jobs: list[Job]) -> bool:
        calls = [
            (share, *state, space, team, job)
            for share, state, space, team, job in zip(
                self._plan.shares, group.states, self._spaces, self._teams, jobs, strict=True
            )
        ]
        loop = self._loop = self._loop or specialised(
            run_steps if self._along_time else run_scenarios, *calls[0]
        )
        others = [self._pool.submit(loop, *call) for call in calls[1:]]
        return all([loop(*calls[0]), *(other.result() for other in others)])

    def _run_dense(self, voltages: Rows, currents: Rows, marks: IntArray, rows: int) -> None:
        if self._plan.dense is None or self._dense_state is None:
            return
        part = self._plan.dense.part
        self._dense_trace = np.empty((len(self._dense_state), rows, len(part.transition.start) - 1))
        for at, state in enumerate(self._dense_state):
            given, out = (each.array[at, each.first :] for each in (voltages, currents))
            run_dense(part, state, _read_only(given), out, marks, self._dense_trace[at])

    def _workspaces(self, slots: int) -> tuple[list[Team], list[Workspace]]:
        shares, wide_tile = self._plan.shares, self._wide or self._along_time
        triangle, size = shares[0].cutset.triangle, len(shares)
        box = -(-(len(triangle.inverse_pivot) - triangle.own) // 8) * 8
        mail = lanes.zeros(2 * size * box, self._wide)
        voltages, currents = lanes.zeros(slots, wide_tile), lanes.zeros(size * slots, wide_tile)
        spaces = []
        for member, share in enumerate(shares):
            local = len(share.cutset.slots) * (lanes.WIDTH if self._along_time else 1)
            buffers = lanes.zeros(local, self._wide), lanes.zeros(local, self._wide)
            spaces.append(Workspace(voltages, currents, currents[member * slots :], *buffers))
        return [Team(member, size, self._arrivals, mail) for member in range(size)], spaces

    def _initial_groups(self, start: Start, dt: float) -> list[_Group]:
        plan, scenarios = self._plan, start.voltages.shape[1]
        decay, before, _ = plan.recurrence
        carry = np.zeros((len(decay) + 1, scenarios))
        carry[:-1] = before[:, None] * (plan.coupling.T @ start.voltages)
        if start.currents.any():
            carry[:-1] += decay[:, None] * to_modes(plan.modes, start.currents)
        histories = [_histories(share, plan.cutset_edges, start, dt) for share in plan.cutset]
        groups, size = [], lanes.WIDTH if self._wide else 1
        for first in range(0, scenarios, size):
            own = slice(first, min(first + size, scenarios))
            states = []
            for modal, cutset, arrays in zip(plan.modal, plan.cutset, histories, strict=True):
                kept = len(modal.mode) * self._recording
                latest = lanes.zeros(kept, self._wide or self._along_time)
                simple = not (self._recording or cutset.part.two_stages)
                plain = simple and not cutset.part.edges.charging.any()
                history, injection, potential, current, voltage, charge, previous, earlier = (
                    self._packed(array[:, own]) for array in arrays
                )
                state = CutsetState(
                    history,
                    injection,
                    potential,
                    current,
                    voltage,
                    charge,
                    previous,
                    earlier,
                    plain,
                )
                states.append((ModalState(self._packed(carry[modal.mode, own]), latest), state))
            groups.append(_Group(own, states))
        return groups

    def _packed(self, columns: FloatArray) -> FloatArray:
        packed = lanes.zeros(len(columns), self._wide)
        (packed if self._wide else packed[:, None])[:, : columns.shape[1]] = columns
        return packed


def _histories(share: CutsetShare, edges: IntArray, start: Start, dt: float) -> list[FloatArray]:
    """Return the arrays of a `CutsetState`, with a column for each scenario.

    The interior voltages at t = 0 are taken as 0. That adds a term in the range of B0ᵀ to the
    history, which each solve takes out again: the currents do not depend on it.
    """
    part = share.part.edges
    current, voltage = start.currents[edges[share.edge]], start.capacitors[edges[share.edge]]
    now, slope = (np.pad(v, [(0, 1), (0, 0)])[share.port] for v in (start.voltages, start.slope))
    drop = share.port_incidence.T @ now - 2 * voltage
    history = (part.memory - 1)[:, None] * current + part.conductance[:, None] * drop
    injection = -(share.interior_incidence @ history)
    charge = voltage + part.charging[:, None] * current
    return [history, injection, 0 * injection, current, voltage, charge, now, now - dt * slope]


def _dense_state(dense: DensePlan, start: Start) -> FloatArray:
    state = [to_modes(dense.modes, start.currents), start.capacitors[dense.capacitors]]
    return np.concatenate([*state, start.voltages, start.voltages, *state]).T.copy()


def _read_only(array: FloatArray) -> FloatArray:
    """numba compiles anew for an array that is read-only, so every input is passed as one."""
    view = array.view()
    view.flags.writeable = False
    return view


def _window(rows: Rows, group: _Group, writable: bool) -> Window:
    _, steps, ports = rows.array.shape
    flat = rows.array.reshape(-1)
    start = (group.scenarios.start * steps + rows.first) * ports
    return Window(flat if writable else _read_only(flat), start, ports, steps * ports)
