"""One step at a time, for co-simulation with a controller."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..base import FloatArray, check_choice, check_number
from ..reduction import ReducedModel, check_model, structure_of
from .drive import bind
from .engine import METHODS, Engine, Request, plan_for
from .initial import starting_state
from .injection import power_flow_notes
from .port_values import per_port
from .sources import PortValues, Source, Step

_EXPECTED_STEPS = 100_000


class Stepper:
    """A model with its state inside. It gives the numbers that `simulate` gives.

    Args:
        model: From `reduce` or `truncate`.
        dt: The step (s).
        voltages: The port voltages at t = 0. A `Sinusoid` or `PowerFlow` gives their slope too,
            and the frequency of a steady start.
        initial: As for `simulate`, like `capacitor_voltages` and `method`.

    Attributes:
        currents: The port currents at the time `t`.
        notes: The model's notes, and any change made to the initial state.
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
    ) -> None:
        check_model(model)
        check_choice("method", method, tuple(METHODS))
        self._dt, self._steps = check_number("dt", dt), 0
        source = voltages if isinstance(voltages, Source) else Step(voltages)
        self._network = model.network
        drive = bind(source, model.network, self._dt, 2)  # Two steps give the slope of samples.
        start = starting_state(model, drive, initial, capacitor_voltages)
        request = Request(self._dt, method, "auto", 1, _EXPECTED_STEPS, 1, True)
        engine = Engine(plan_for(structure_of(model), request), request, start, False)
        self._voltages, self._currents = np.empty((2, drive.ports))
        self._advance = engine.single_step(self._voltages, self._currents)
        self.notes = model.notes + start.notes + power_flow_notes(model, drive, initial)
        outer = structure_of(model).skeleton.circuit.port_incidence
        self.currents: FloatArray = outer @ start.currents[:, 0]

    @property
    def t(self) -> float:
        """The time reached (s)."""
        return self._steps * self._dt

    def step(self, voltages: PortValues) -> FloatArray:
        """Take the port voltages at ``t + dt``, and return the port currents then.

        Voltages that are refused leave the state as it was.
        """
        self._voltages[:] = per_port("voltages", voltages, self._network)
        self._advance()
        self._steps += 1
        self.currents = self._currents.copy()
        return self.currents
