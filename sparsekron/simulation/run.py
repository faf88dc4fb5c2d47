"""One simulation, checked and then taken in chunks: each is bounded in memory and in time."""

from __future__ import annotations

from collections.abc import Callable, Generator, Hashable, Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base import (
    FloatArray,
    Note,
    SparseKronError,
    check_choice,
    check_number,
    require_memory,
    within_memory,
)
from ..reduction import ReducedModel, check_model
from .drives.binding import bind
from .drives.controller import Controller, compiled_law
from .drives.injection import power_flow_notes
from .drives.waveforms import Voltages
from .engine import METHODS, NO_STEPS, PLANS, STEPS, Request, Rows
from .events.kinds import Event
from .events.schedule import schedule_of
from .initial import beginning_of
from .results.recording import Recorder
from .results.result import Result
from .system import ports_by_current, system_of
from .transient import Transient

_CHUNK_BYTES = 8e6
_CHUNK_CYCLES = 4e8
"""About a tenth of a second: Ctrl-C and the progress bar are seen between chunks."""
_MOST_STEPS = 2**53
_ENDLESS_STEPS = 100_000
"""The number of steps for which a `Stepper` is planned."""


@within_memory("The simulation")
def simulate(
    model: ReducedModel,
    voltages: Voltages,
    *,
    t_end: float,
    dt: float,
    initial: str | ArrayLike = "zero",
    capacitor_voltages: ArrayLike | None = None,
    method: str = "trapezoidal",
    ports: Iterable[Hashable] | None = None,
    every: int = 1,
    record: Iterable[str] = (),
    plan: str = "auto",
    threads: int | None = None,
    progress: Callable[[int, int], object] | None = None,
    current_ports: Iterable[Hashable] | None = None,
    events: Iterable[Event] = (),
    controller: Controller | None = None,
) -> Result:
    """Drive a model's ports with voltages, and return the currents into them.

    Args:
        model: From `reduce` or `truncate`.
        voltages: `Sinusoid`, `Step`, `PowerFlow`, `Samples`, a function of t, or an array of
            (steps + 1, ports) or (scenarios, steps + 1, ports).
        t_end: The last time (s).
        dt: The step (s).
        initial: ``"zero"``, ``"steady"``, or edge currents that satisfy KCL.
        capacitor_voltages: Their values at t = 0, one for each edge; by default 0.
        method: ``"trapezoidal"``, ``"tr-bdf2"`` or ``"exact"``.
        ports: Labels of the ports to record; by default all.
        every: Record each `every`-th step.
        record: Any of ``"voltages"``, ``"pseudoflows"``, ``"edge_currents"``,
            ``"capacitor_voltages"``, ``"interior_voltages"`` and ``"fault_currents"``.
        plan: ``"auto"``, or ``"modal"`` or ``"cutset"`` for every block that can take that form.
        threads: How many to use; by default as many as pay off.
        progress: Called now and then with the steps done and their total.
        current_ports: Ports at which the drive is the current into the network; the result's
            `voltages` has the answer. By default the model's own, which are usually none.
        events: Any of `Fault`, `Trip` and `Close`.
        controller: A `Controller`, which sets the drive from the results, step by step.
    """
    return Run(RunArguments(**locals())).result()


@dataclass(frozen=True)
class RunArguments:
    """The arguments of `simulate`, not yet checked."""

    model: ReducedModel
    voltages: Voltages
    t_end: float
    dt: float
    initial: Any = "zero"
    capacitor_voltages: Any = None
    method: str = "trapezoidal"
    ports: Iterable[Hashable] | None = None
    every: int = 1
    record: Iterable[str] = ()
    plan: str = "auto"
    threads: int | None = None
    progress: Callable[[int, int], object] | None = None
    current_ports: Iterable[Hashable] | None = None
    events: Iterable[Event] = ()
    controller: Controller | None = None


class Chunk(NamedTuple):
    """The recorded `rows` of each quantity, (scenarios, rows, columns); valid until the next."""

    rows: slice
    values: dict[str, FloatArray]


def check_count(name: str, value: object) -> int:
    """Refuse what is not a whole number from 1 up."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 1:
        raise SparseKronError(f"{name} must be a whole number, at least 1, not {value!r}.")
    return int(value)


def count_steps(t_end: float, dt: float) -> tuple[int, tuple[Note, ...]]:
    """Return the nearest whole number of steps, with a note if it moves the end."""
    exact = check_number("t_end", t_end) / check_number("dt", dt)
    if not 0.5 < exact < _MOST_STEPS:
        remedy = "Lower dt, or raise t_end." if exact < 1 else "Raise dt, or lower t_end."
        raise SparseKronError(f"t_end={t_end:g} and dt={dt:g} make {exact:.3g} steps. {remedy}")
    steps = round(exact)
    message = f"ended at {steps * dt:.9g} s, the whole step nearest to t_end={t_end:.9g}"
    return steps, (Note("t_end_rounded", message),) if abs(steps - exact) > 1e-9 * exact else ()


def _check_controller(controller: object, scenarios: int) -> None:
    if not isinstance(controller, Controller):
        raise SparseKronError(f"controller must be Controller(law, state), not {controller!r}.")
    if scenarios > 1:
        raise SparseKronError("A controller takes one scenario; call simulate once for each.")
    compiled_law(controller.law)


class Run:
    """A simulation whose arguments have been checked. A `Stepper` makes an `endless` one.

    Attributes:
        widths: The number of columns of each recorded quantity.
        rows: The number of recorded times.
    """

    def __init__(self, given: RunArguments, *, endless: bool = False) -> None:
        self.given, model = given, given.model
        check_model(model)
        check_choice("method", given.method, tuple(METHODS))
        check_choice("plan", given.plan, PLANS)
        steps, notes = count_steps(given.t_end, given.dt)
        threads = None if given.threads is None else check_count("threads", given.threads)
        self.every = min(check_count("every", given.every), steps + 1)
        dt, by_current = float(given.dt), ports_by_current(model, given.current_ports)
        self.drive = bind(given.voltages, model.network, dt, steps, by_current)
        self.scenarios, self.rows = self.drive.scenarios or 1, steps // self.every + 1
        schedule = schedule_of(
            model, given.events, by_current, np.inf if endless else steps * dt, dt
        )
        system, controller = system_of(model, by_current, schedule.breakers), given.controller
        self.recorder = Recorder(system, given.record, given.ports)
        self.widths = self.recorder.widths
        if controller is not None:
            _check_controller(controller, self.scenarios)
            self.drive = replace(self.drive, array=None)  # The law writes in it.
        planned, controlled = _ENDLESS_STEPS if endless else steps, endless or bool(controller)
        request = Request(
            dt, given.method, given.plan, threads, planned, self.scenarios, controlled
        )
        state = given.initial, given.capacitor_voltages
        self.beginning = beginning_of(system, schedule.closed, self.drive, *state)
        self._notes = model.notes + notes + self.beginning.notes + schedule.notes
        self._notes += power_flow_notes(model, self.drive, given.initial, bool(system.gaps))
        self.new_transient = partial(
            Transient, system, schedule, request, self.beginning, controller
        )
        self._transient: Transient | None = None

    @property
    def notes(self) -> tuple[Note, ...]:
        """The model's and the run's; those on events come as they take place."""
        return self._notes + (self._transient.notes if self._transient else ())

    def times(self, rows: slice) -> FloatArray:
        """Return the times of some recorded rows."""
        times = np.arange(rows.start * self.every, rows.stop * self.every, self.every, dtype=float)
        times *= self.drive.dt
        return times

    def result(self) -> Result:
        """Run into memory."""
        columns = self.scenarios * sum(self.widths.values())
        require_memory(
            8.0 * self.rows * (2 + columns),
            f"The result, {self.rows:,} times by {columns:,} columns,",
            "Record less with every= (--every), ports= (--ports) or record=, shorten t_end, or "
            "stream to a file with simulate_to_file (-o FILE.h5).",
        )
        arrays = {name: np.empty((self.scenarios, self.rows, n)) for name, n in self.widths.items()}
        with closing(self.chunks(arrays)) as chunks:
            for chunk in chunks:
                for name, values in chunk.values.items():
                    if not np.may_share_memory(values, arrays[name]):
                        arrays[name][:, chunk.rows] = values
        if self.drive.scenarios is None:
            arrays = {name: values[0] for name, values in arrays.items()}
        return self.result_of(self.times(slice(0, self.rows)), arrays)

    def result_of(self, t: FloatArray, arrays: dict[str, FloatArray]) -> Result:
        """Return the finished run, with these waveforms."""
        assert self._transient is not None
        return self.recorder.result(t, arrays, self.notes, self._transient)

    def chunks(self, arrays: dict[str, FloatArray] | None = None) -> Generator[Chunk, None, None]:
        """Yield the recorded rows in order; a chunk that passes no recorded step has no values.

        With every port and step recorded, the values may be written straight into `arrays`.
        """
        drive, recorder, (start, _, offsets, _) = self.drive, self.recorder, self.beginning
        transient = self._transient = self.new_transient()
        direct = arrays if arrays and self.every == 1 and self.given.ports is None else {}
        size = self._chunk_steps(transient, buffered=not direct or drive.array is None)
        inputs, outputs = (
            self._windows(whole, size) for whole in (drive.array, direct.get("currents"))
        )
        state = start.currents, start.capacitors, start.voltages
        first_rows = drive.sample(0, 1), transient.response[:, None].copy()
        yield Chunk(slice(0, 1), recorder.rows(*first_rows, lambda: state, offsets))
        for first in range(1, drive.steps + 1, size):
            count = min(size, drive.steps + 1 - first)
            given, out = inputs(first, count), outputs(first, count)
            if drive.array is None:
                drive.fill(first, given.array)
            kept = slice(-first % self.every, count, self.every)
            row = -(-first // self.every)
            rows = slice(row, row + len(range(count)[kept]))
            marked = np.arange(count)[kept] if recorder.states else NO_STEPS
            if not transient.advance(given, out, count, marked):
                drive.check_finite(first, given.view(count))
            self._check_growth(transient.response, first + count - 1)
            values = {}
            if rows.stop > rows.start:
                place = direct["voltages"][:, rows] if "voltages" in direct else None
                views = given.view(count)[:, kept], out.view(count)[:, kept]
                values = recorder.rows(*views, transient.recorded, offsets, place)
            yield Chunk(rows, values)
            if self.given.progress:
                self.given.progress(first + count - 1, drive.steps)

    def _windows(self, whole: FloatArray | None, size: int) -> Callable[[int, int], Rows]:
        """Return where a chunk's rows are: in the `whole` array, or else in a reused buffer."""
        if whole is not None:
            return lambda first, _: Rows(whole, first)
        scenarios, ports = self.scenarios, self.drive.ports
        buffer = np.empty(scenarios * size * ports)
        return lambda _, count: Rows(
            buffer[: scenarios * count * ports].reshape(-1, count, ports), 0
        )

    def _chunk_steps(self, transient: Transient, buffered: bool) -> int:
        if transient.stepwise:
            return 1
        floats = 1.0 + self.drive.ports * buffered
        if self.recorder.states:
            floats += len(self.given.model.network.ends) / self.every
        steps = min(_CHUNK_BYTES / (8 * floats), _CHUNK_CYCLES / transient.cost) / self.scenarios
        return min(max(int(steps) // STEPS, 1) * STEPS, self.drive.steps)

    def _check_growth(self, currents: FloatArray, step: int) -> None:
        if not np.isfinite(currents).all():
            raise SparseKronError(
                f"The currents overflowed by t = {step * self.drive.dt:g} s. A model reduced with "
                'nonpassive="keep" can have a growing mode; use "repair", or a shorter t_end.'
            )
