"""One simulation, checked and then taken in chunks: each is bounded in memory and in time."""

from collections.abc import Callable, Generator, Hashable, Iterable
from contextlib import closing
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ..base import (
    FloatArray,
    IntArray,
    Note,
    SparseKronError,
    check_choice,
    check_number,
    require_memory,
)
from ..circuit import port_positions
from ..reduction import ReducedModel, check_model, structure_of
from .drive import bind
from .engine import METHODS, PLANS, STEPS, Engine, Request, Rows, plan_for
from .initial import starting_state
from .injection import power_flow_notes
from .recovery import reconstruct, width_of
from .results import QUANTITIES, STATES, Result
from .sources import Voltages

_CHUNK_BYTES = 8e6
_CHUNK_CYCLES = 4e8
"""About a tenth of a second: Ctrl-C and the progress bar are seen between chunks."""
_MOST_STEPS = 2**53


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `simulate`."""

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


class Run:
    """A simulation whose options have been checked.

    Attributes:
        widths: The number of columns of each recorded quantity.
        rows: The number of recorded times.
    """

    def __init__(self, model: ReducedModel, voltages: Voltages, options: Options) -> None:
        check_model(model)
        check_choice("method", options.method, tuple(METHODS))
        check_choice("plan", options.plan, PLANS)
        record = [options.record] if isinstance(options.record, str) else list(options.record)
        for name in record:
            check_choice("record", name, QUANTITIES)
        steps, notes = count_steps(options.t_end, options.dt)
        threads = None if options.threads is None else check_count("threads", options.threads)
        self.model, self.options = model, options
        self.every = min(check_count("every", options.every), steps + 1)
        self.drive = bind(voltages, model.network, float(options.dt), steps)
        self.scenarios, self.rows = self.drive.scenarios or 1, steps // self.every + 1
        self.ports = model.ports
        self._columns: slice | IntArray = slice(None)
        if options.ports is not None:
            self._columns = port_positions(model.network, options.ports)
            self.ports = tuple(model.ports[at] for at in self._columns)
        self.widths = {"currents": len(self.ports)} | {
            name: width_of(model, name) if name in STATES else len(self.ports) for name in record
        }
        self._states = tuple(name for name in self.widths if name in STATES)
        self._request = Request(
            self.drive.dt, options.method, options.plan, threads, steps, self.scenarios, False
        )
        self._start = starting_state(model, self.drive, options.initial, options.capacitor_voltages)
        self.notes = model.notes + notes + self._start.notes
        self.notes += power_flow_notes(model, self.drive, options.initial)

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
        with closing(self.chunks(arrays["currents"])) as chunks:
            for chunk in chunks:
                for name, values in chunk.values.items():
                    arrays[name][:, chunk.rows] = values
        if self.drive.scenarios is None:
            arrays = {name: values[0] for name, values in arrays.items()}
        t, network = self.times(slice(0, self.rows)), self.model.network
        return Result(t=t, ports=self.ports, network=network, notes=self.notes, **arrays)

    def chunks(self, currents: FloatArray | None = None) -> Generator[Chunk, None, None]:
        """Yield the recorded rows in order; a chunk that passes no recorded step has no values.

        With every port and step recorded, the kernels write straight into `currents`, if given,
        and chunks after the first then leave them out.
        """
        drive, start, structure = self.drive, self._start, structure_of(self.model)
        plan = plan_for(structure, self._request)
        if self.every > 1 or self.options.ports is not None:
            currents = None
        size = self._chunk_steps(plan.cost, buffered=currents is None or drive.array is None)
        inputs, outputs = (self._windows(whole, size) for whole in (drive.array, currents))
        first_currents = np.zeros_like(start.voltages)
        if start.currents.any():
            first_currents = structure.skeleton.circuit.port_incidence @ start.currents
        values = self._others(start.voltages.T[:, None], lambda: (start.currents, start.capacitors))
        yield Chunk(slice(0, 1), values | {"currents": first_currents.T[:, None, self._columns]})
        with Engine(plan, self._request, start, bool(self._states)) as engine:
            for first in range(1, drive.steps + 1, size):
                count = min(size, drive.steps + 1 - first)
                given, out = inputs(first, count), outputs(first, count)
                if drive.array is None:
                    drive.fill(first, given.array)
                kept = slice(-first % self.every, count, self.every)
                row, rows = -(-first // self.every), len(range(count)[kept])
                voltages = given.array[:, given.first : given.first + count]
                if not engine.advance(given, out, count, kept):
                    drive.check_finite(first, voltages)
                self._check_growth(out.array[:, out.first + count - 1], first + count - 1)
                values = self._others(voltages[:, kept], engine.recorded) if rows else {}
                if rows and currents is None:
                    values["currents"] = out.array[:, kept][..., self._columns]
                yield Chunk(slice(row, row + rows), values)
                if self.options.progress:
                    self.options.progress(first + count - 1, drive.steps)

    def _windows(self, whole: FloatArray | None, size: int) -> Callable[[int, int], Rows]:
        """Return where a chunk's rows are: in the `whole` array, or else in a reused buffer."""
        if whole is not None:
            return lambda first, _: Rows(whole, first)
        scenarios, ports = self.scenarios, self.drive.ports
        buffer = np.empty(scenarios * size * ports)
        return lambda _, count: Rows(
            buffer[: scenarios * count * ports].reshape(-1, count, ports), 0
        )

    def _chunk_steps(self, cost: float, buffered: bool) -> int:
        floats = 1.0 + self.drive.ports * buffered
        if self._states:
            floats += len(self.model.network.ends) / self.every
        steps = min(_CHUNK_BYTES / (8 * floats), _CHUNK_CYCLES / cost) / self.scenarios
        return min(max(int(steps) // STEPS, 1) * STEPS, self.drive.steps)

    def _others(
        self, voltages: FloatArray, state: Callable[[], tuple[FloatArray, FloatArray]]
    ) -> dict[str, FloatArray]:
        """Return the recorded quantities other than the port currents."""
        values = {"voltages": voltages[..., self._columns]} if "voltages" in self.widths else {}
        if self._states:
            columns = voltages.reshape(-1, self.drive.ports).T
            found = reconstruct(self.model, self._states, columns, state(), self._start.offsets)
            for name, array in found.items():
                values[name] = array.T.reshape(*voltages.shape[:2], len(array))
        return values

    def _check_growth(self, currents: FloatArray, step: int) -> None:
        if not np.isfinite(currents).all():
            raise SparseKronError(
                f"The currents overflowed by t = {step * self.drive.dt:g} s. A model reduced with "
                'nonpassive="keep" can have a growing mode; use "repair", or a shorter t_end.'
            )
