"""One step at a time, for co-simulation with a controller."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import FloatArray, Note, SparseKronError, check_number
from ..reduction import ReducedModel
from .drives.port_values import per_port
from .drives.waveforms import PortValues, Source, Step
from .engine import Rows, all_finite
from .events.kinds import Event
from .results.recording import State
from .results.result import Result
from .run import Run, RunArguments


class Stepper:
    """A model with its state inside. It gives the numbers that `simulate` gives.

    It can be copied and pickled; a copy has a state of its own.

    Args:
        model: From `reduce` or `truncate`.
        dt: The step (s).
        voltages: The drive at t = 0. A `Sinusoid` or `PowerFlow` gives its slope too, and the
            frequency of a steady start.
        initial: As for `simulate`, like `capacitor_voltages`, `method`, `current_ports` and
            `events`.
        record: As for `simulate`. With any, each step is kept for `result`.

    Attributes:
        currents: The port currents at the time `t`.
        latest: Each recorded quantity at the time `t`, by name.
    """

    def __init__(
        self,
        model: ReducedModel,
        dt: float,
        *,
        voltages: PortValues | Source = 0.0,
        initial: str | ArrayLike = "zero",
        capacitor_voltages: ArrayLike | None = None,
        method: str = "trapezoidal",
        current_ports: Iterable[Hashable] | None = None,
        events: Iterable[Event] = (),
        record: Iterable[str] = (),
    ) -> None:
        self._dt, self._steps = check_number("dt", dt), 0
        record = record if isinstance(record, str) else list(record)
        arguments = RunArguments(
            model,
            voltages if isinstance(voltages, Source) else Step(voltages),
            t_end=2 * self._dt,  # Two steps give the slope of samples.
            dt=self._dt,
            initial=initial,
            capacitor_voltages=capacitor_voltages,
            method=method,
            record=record,
            threads=1,
            current_ports=current_ports,
            events=events,
        )
        run = Run(arguments, endless=True)
        self._network, self._notes = model.network, run.notes
        self._recorder, self._transient = run.recorder, run.new_transient()
        start, self._offsets = run.beginning.start, run.beginning.offsets
        self._drive, self._by_current = run.drive.sample(0, 1)[0, 0], run.recorder.by_current
        self._response = self._transient.response[0].copy()
        self._history: list[dict[str, FloatArray]] | None = [] if record else None
        self.latest: dict[str, FloatArray] = {}
        self._answer(lambda: (start.currents, start.capacitors, start.voltages))

    @property
    def t(self) -> float:
        """The time reached (s)."""
        return self._steps * self._dt

    @property
    def voltages(self) -> FloatArray:
        """The port voltages at the time `t`: the answer, at ports that are driven by current."""
        voltages: FloatArray = self._drive.copy()
        voltages[self._by_current] = self._response[self._by_current]
        return voltages

    @property
    def notes(self) -> tuple[Note, ...]:
        """The model's notes, any change made to the initial state, and the events so far."""
        return self._notes + self._transient.notes

    def step(self, voltages: PortValues) -> FloatArray:
        """Take the drive at ``t + dt``, and return the port currents then.

        A drive that is refused leaves the state as it was.
        """
        given: Any = voltages
        plain = type(given) is np.ndarray and given.shape == self._drive.shape
        if not (plain and given.dtype == float and all_finite(given)):
            given = per_port("voltages", given, self._network)
        self._drive[:] = given
        self._advance()
        self._steps += 1
        self._answer(self._transient.recorded)
        return self.currents

    def result(self) -> Result:
        """Return all that was recorded so far."""
        if self._history is None:
            raise SparseKronError('The Stepper keeps no steps; make it with record=["voltages"].')
        arrays = {name: np.array([row[name] for row in self._history]) for name in self.latest}
        t = np.arange(len(self._history), dtype=float) * self._dt
        return self._recorder.result(t, arrays, self.notes, self._transient)

    def save_state(self) -> Stepper:
        """Return the state, for `restore_state`. It can be pickled, and restored many times."""
        return copy.copy(self)

    def restore_state(self, state: Stepper) -> None:
        """Go back, or forward, to a saved state."""
        if not isinstance(state, Stepper) or state._network.boundary != self._network.boundary:
            raise SparseKronError("The state must come from save_state() on the same model.")
        self.__dict__ = vars(copy.copy(state))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_advance"}

    def __copy__(self) -> Stepper:
        other = object.__new__(type(self))
        vars(other).update(self.__getstate__(), _transient=self._transient.copy())
        for name in ("_drive", "_response", "_history", "currents"):
            setattr(other, name, copy.copy(getattr(self, name)))
        return other

    def __deepcopy__(self, _: object) -> Stepper:
        return copy.copy(self)  # All else is never changed.

    @cached_property
    def _advance(self) -> Callable[[], object]:
        if not self._recorder.states:
            return self._transient.single_step(self._drive, self._response)
        rows = Rows(self._drive[None, None], 0), Rows(self._response[None, None], 0)
        return lambda: self._transient.advance(*rows, 1, np.zeros(1, np.int64))

    def _answer(self, state: Callable[[], State]) -> None:
        self.currents: FloatArray = self._response.copy()
        if self._history is not None:
            rows = self._drive[None, None].copy(), self.currents[None, None]
            found = self._recorder.rows(*rows, state, self._offsets)
            self.latest = {name: values[0, 0].copy() for name, values in found.items()}
            self._history.append(self.latest)
        elif len(self._by_current):
            self.currents[self._by_current] = self._drive[self._by_current]
