"""Step the blocks that hold a breaker, through their events.

The engine takes every step in which nothing happens. One with an event, and the next two, are taken
in quarters by a two-stage rule that is of second order and damps what is too fast for it (SDIRK2).
It starts from any state and at any time, so an event is placed at its own, and nothing rings after
it.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from ...base import BoolArray, ComplexArray, FloatArray, IntArray, SparseKronError
from ...reduction import NoPathError
from ..engine import METHODS, Integrator, Request, Rows, Start
from ..system import BlockGroup, Moment, System
from .kinds import Switching
from .ringing import missed_resonance
from .schedule import Schedule, nominal_omega

_STAGE = 1 - math.sqrt(0.5)
_QUARTERS = 4
_DAMPED = 3
"""Steps, from an event's on. A quarter leaves at most a fifth of a mode that would ring."""
_SETTLING = 64
"""Steps of TR-BDF2 after those, where there are capacitors. A resonance just too fast for a step
is slow enough for a quarter, and the trapezoidal rule would keep it as a sawtooth."""
_AT_ONCE = 1e-6
"""Times that differ by less than this part of a step are the same."""
_NO_CURRENT = 1e-9
_WATCHED = 64
"""While a breaker waits for its zero, the engine takes this many steps between looks."""


def damped_steps(poles: ComplexArray, first: float) -> ComplexArray:
    """Return what is left of each mode ``exp(pole t)`` after each damped step of an event.

    Time is counted in steps, and the `first` step has that length. The result is (steps, poles).
    """
    quarters = np.outer([first, *[1] * (_DAMPED - 1)], poles) / _QUARTERS
    careful = ((1 + (1 - 2 * _STAGE) * quarters) / (1 - _STAGE * quarters) ** 2) ** _QUARTERS
    settling = METHODS["tr-bdf2"].recurrence(np.ones(len(poles)), -poles, 1.0)[0]
    return np.cumprod([*careful, *[settling] * _SETTLING], axis=0)


class Topology(NamedTuple):
    """A state of the breakers that a run has passed through."""

    closed: BoolArray
    driven: IntArray
    """The model's ports whose drive was not 0 as it began."""


class _Parabola(NamedTuple):
    """The drive within a step, through its last three samples; x runs from 0 to 1."""

    samples: FloatArray
    dt: float

    def at(self, x: float) -> FloatArray:
        return np.asarray(self.samples.T @ [[x * (x - 1) / 2], [1 - x * x], [x * (x + 1) / 2]])

    def slope(self, x: float) -> FloatArray:
        return np.asarray(self.samples.T @ [[x - 0.5], [-2 * x], [x + 0.5]]) / self.dt


class SwitchedBlocks:
    """One scenario of the blocks that hold a breaker.

    Attributes:
        log: What has switched so far.
        topologies: The states that the breakers have had, from the first on.
        ringing: By name, what has excited a resonance that the step cannot hold, with its Hz.
        growing: The negative resistances that have made a mode grow.
        names: What each breaker is called in the log; "" once its pole is in there.
        waiting: Marks the breakers that are to open at their current's next zero.
        kept: At each step that the last `advance` kept: the currents, the capacitor voltages, and
            the voltages at the ports, as columns.
    """

    def __init__(
        self,
        system: System,
        schedule: Schedule,
        request: Request,
        start: Start,
        response: FloatArray,
    ) -> None:
        self._system, self._request = system, request
        self.names = np.full(len(schedule.closed), "", object)
        self._closed, self.waiting = schedule.closed, np.zeros_like(schedule.closed)
        self._orders = [order._replace(time=order.time / request.dt) for order in schedule.orders]
        self._start, self._moment = start, Moment(start.currents, start.capacitors, response)
        self._latest = np.hstack([start.drive, start.drive]).T
        self._engine: Integrator | None = None
        self._step = self._careful = 0
        self._settled = -1
        self.log: list[Switching] = []
        self.topologies = {self._closed.tobytes(): Topology(self._closed, np.zeros(0, np.int64))}
        self.ringing: dict[str, float] = {}
        self.growing = frozenset[str]()
        self.kept: list[tuple[FloatArray, FloatArray, FloatArray]] = []

    def copy(self) -> "SwitchedBlocks":
        """Return one with a state of its own. Only the engine changes its arrays in place."""
        other = copy.copy(self)
        other._engine = self._engine and self._engine.copy()
        return other

    def advance(self, drive: FloatArray, kept: IntArray) -> FloatArray:
        """Step to each row of the drive at the model's own ports; return the response there."""
        count, own = drive.shape
        rows = np.empty((2 + count, self._latest.shape[1]))
        rows[:2], rows[2:, :own], rows[2:, own:] = self._latest, drive, 0
        if not self._step:
            rows[0] = rows[2] - 2 * self._request.dt * self._start.slope[:, 0]
        response, done, self.kept = np.empty((1, count, rows.shape[1])), 0, []
        while done < count:
            quiet = min(self._quiet(), count - done)
            if self._careful or not quiet:
                self._careful_step(_Parabola(rows[done : done + 3], self._request.dt))
                response[0, done], taken = self._moment.response[:, 0], 1
                if done in kept:
                    self.kept.append((*self._moment[:2], self._start.voltages))
            else:
                taken = self._run(
                    Rows(rows[None], done + 2), Rows(response, done), quiet, kept - done
                )
            done, self._step = done + taken, self._step + taken
        self._latest = rows[-2:].copy()
        return response[0, :, :own]

    @property
    def _part(self) -> BlockGroup:
        return self._system.switched(self._closed)

    def _quiet(self) -> int:
        """Count the whole steps before the next order, or the return to the run's own method."""
        end = int(self._orders[0].time + _AT_ONCE) if self._orders else 2**62
        return (min(end, self._settled) if self._step <= self._settled else end) - self._step

    def _check(self, drive: FloatArray) -> None:
        try:
            self._part.current_ports.check(drive, f" at t = {self._step * self._request.dt:g} s")
        except NoPathError as error:
            raise NoPathError(self._system.switched_ports[error.ports], error.when) from None

    def _voltages(self, drive: FloatArray, response: FloatArray) -> FloatArray:
        by_current = self._system.driven_by_current(self._closed)[self._system.switched_ports, None]
        return np.where(by_current, response, drive)

    def _crossings(self, before: FloatArray, after: FloatArray) -> BoolArray:
        """Mark the waiting breakers whose current passes zero between two responses."""
        gaps = slice(-len(self.waiting), None)
        return np.asarray(self.waiting[:, None] & (before[gaps] * after[gaps] <= 0))

    def _run(self, drive: Rows, response: Rows, steps: int, kept: IntArray) -> int:
        """Let the engine take some steps, short of any that has a zero; return how many it took."""
        if self._engine is None:
            method = "tr-bdf2" if self._step < self._settled else self._request.method
            plan = self._part.planner.plan(self._request._replace(method=method))
            self._engine = Integrator(plan, self._start)
        waiting = bool(self.waiting.any())
        if waiting:
            steps = min(steps, _WATCHED)
        before = self._engine.copy() if waiting else self._engine
        for _ in range(2):
            self._check(drive.view(steps)[0].T)
            kept = kept[(kept >= 0) & (kept < steps)]
            marked = np.union1d(kept, [steps - 1]) if waiting or steps == self._quiet() else kept
            self._engine.advance(drive, response, steps, marked)
            if not waiting:
                break
            path = np.hstack([self._moment.response, response.view(steps)[0].T])
            if not len(
                zeros := np.flatnonzero(self._crossings(path[:, :-1], path[:, 1:]).any(axis=0))
            ):
                break
            self._engine, steps, self._careful = before, int(zeros[0]), 1
            if not steps:
                return 0
        if len(marked):
            given, out = (rows.view(steps)[0, marked].T for rows in (drive, response))
            voltages, some = self._voltages(given, out), slice(len(kept))
            currents, capacitors = self._engine.recorded(voltages)
            self._moment = Moment(*(each[:, -1:].copy() for each in (currents, capacitors, out)))
            self.kept.append((currents[:, some], capacitors[:, some], voltages[:, some]))
        return steps

    def _careful_step(self, drive: _Parabola) -> None:
        x, self._engine = 0.0, None
        while x < 1:
            self._obey(x, drive)
            x = self._quarters(x, drive)
        part, (currents, capacitors, _) = self._part, self._moment
        now, slope = drive.at(1), drive.slope(1)
        self._check(now)
        part.instant.share_currents(now, slope, currents)
        outcome = part.instant.outcome(now, slope, currents, capacitors)
        self._moment = Moment(currents, capacitors, outcome.response)
        voltages = self._voltages(now, outcome.response)
        self._start = Start(now, drive.slope(0.5), currents, capacitors, outcome.drops, voltages)
        self._careful = max(self._careful - 1, 0)

    def _obey(self, x: float, drive: _Parabola) -> None:
        """Carry out the orders that are due, and open what waits and carries no current."""
        while self._orders and self._orders[0].time <= self._step + x + _AT_ONCE:
            order, self._orders = self._orders[0], self._orders[1:]
            chosen = np.isin(np.arange(len(self.waiting)), order.breakers)
            self.names = self.names.copy()
            self.names[order.breakers] = order.names
            self.waiting = self.waiting & ~chosen | (chosen & self._closed & (not order.close))
            if order.close:
                self._switch(chosen & ~self._closed, x, drive)
        while True:
            currents, _, response = self._moment
            small = (
                np.abs(response[-len(self.waiting) :, 0]) <= _NO_CURRENT * np.abs(currents).max()
            )
            if not (self.waiting & small).any():
                return
            self._switch(self.waiting & small, x, drive)

    def _switch(self, which: BoolArray, x: float, drive: _Parabola) -> None:
        """Turn some breakers over. Fluxes round loops and charges on cutsets carry over."""
        if not which.any():
            return
        self._closed, self.waiting, self._careful = (
            self._closed ^ which,
            self.waiting & ~which,
            _DAMPED,
        )
        if self._request.method == "trapezoidal" and self._part.circuit.elastance.any():
            self._settled = self._step + _DAMPED + _SETTLING
        self._record(np.flatnonzero(which), float(self._step + x) * self._request.dt, drive)
        part, currents, capacitors = self._part, *map(np.copy, self._moment[:2])
        part.instant.settle(drive.at(x), drive.slope(x), currents, capacitors)
        self._moment = Moment(currents, capacitors, part.circuit.port_incidence @ currents)

    def _record(self, turned: IntArray, time: float, drive: _Parabola) -> None:
        """Log the poles that have just moved, each once, and keep what the notes need."""
        system, dt = self._system, self._request.dt
        topology = Topology(self._closed, system.switched_ports[drive.samples.any(axis=0)])
        self.topologies = self.topologies | {self._closed.tobytes(): topology}
        poles = {self.names[at]: at for at in turned[::-1].tolist() if self.names[at]}
        if not poles:
            return
        gaps = sorted(poles.values())
        self.log = [
            *self.log,
            *(Switching(time, self.names[x], bool(self._closed[x])) for x in gaps),
        ]
        port, closed = gaps[0] - len(self._closed), bool(self._closed[gaps[0]])
        if closed:
            self._check_passivity(self.names[gaps[0]])
        if hz := missed_resonance(self._part, port, closed, dt, nominal_omega(system.model, dt)):
            self.ringing = self.ringing | {self.names[gaps[0]]: hz}
        self.names = np.where(np.isin(self.names, list(poles)), "", self.names)

    def _check_passivity(self, name: str) -> None:
        """Closing makes new loops, in which a negative value may no longer be outweighed."""
        if any(note.kind == "nonpassive_kept" for note in self._system.model.notes):
            return
        resistances, inductances = self._part.negative_values
        if inductances:
            raise SparseKronError(
                f"events: with {name} closed, the negative reactance of {inductances} makes the "
                "circuit unstable. If the buses of that event are ports (keep=) and its element is "
                "in service, reduce repairs the reactance; name those ports in current_ports=."
            )
        self.growing |= {resistances} - {""}

    def _quarters(self, x: float, drive: _Parabola) -> float:
        """Go from x to the end of the step, or to the first event before it; return where."""
        length = (1 - x) / _QUARTERS
        stage = self._part.euler_step(_STAGE * length * drive.dt, keep=not x)
        due = self._orders[0].time - self._step if self._orders else np.inf
        for _ in range(_QUARTERS):
            before = self._moment
            first = stage(before, drive.at(x + _STAGE * length))
            after = stage(before.towards(first, (1 - _STAGE) / _STAGE), drive.at(x + length))
            crossing = self._crossings(before.response, after.response)[:, 0]
            old, new = (moment.response[-len(crossing) :, 0] for moment in (before, after))
            zeros = np.divide(old, old - new, out=np.full(len(old), np.inf), where=crossing)
            part = min(zeros.min(), (due - x) / length if due < 1 - _AT_ONCE else np.inf)
            if part <= 1:
                x, self._moment = x + part * length, before.towards(after, part)
                self._switch(zeros <= part, x, drive)
                return x if x < 1 - _AT_ONCE else 1.0
            x, self._moment = x + length, after
        return 1.0
