"""A system with its state: what `simulate` takes through chunks, and a `Stepper` through steps."""

import copy
import ctypes
from collections.abc import Callable

import numpy as np

from ..base import FloatArray, IntArray, Note, SparseKronError
from ..reduction import NoPathError
from .drives.controller import Controller, compiled_law
from .engine import NO_STEPS, Control, Integrator, Request, Rows
from .events.kinds import Switching
from .events.notes import event_notes
from .events.schedule import Schedule
from .events.switching import SwitchedBlocks
from .initial import Beginning, source_values
from .system import System


class Transient:
    """Steps the fixed blocks on the engine, and the switched ones beside them.

    Attributes:
        step: How many steps it has taken.
        response: (scenarios, ports) at that step: currents or, at current ports, voltages.
        controller_state: What the law has made of its state.
    """

    def __init__(
        self,
        system: System,
        schedule: Schedule,
        request: Request,
        beginning: Beginning,
        controller: Controller | None = None,
    ) -> None:
        self._system, self._dt, self.step = system, request.dt, 0
        start, ports = beginning.start, len(system.by_current)
        plan = system.fixed.planner.plan(request)
        self._engine = Integrator(plan, start.part(slice(ports), system.fixed_edges, slice(None)))
        self.cost, self._switched = plan.cost, []
        for at in range(request.scenarios if system.gaps else 0):
            own, alone = slice(at, at + 1), request._replace(scenarios=1)
            part = start.part(system.switched_ports, system.switched_edges, own)
            response = beginning.response[system.switched_ports, own]
            self._switched.append(SwitchedBlocks(system, schedule, alone, part, response))
            self.cost += 10 * len(system.switched_edges) / request.scenarios
        self.response = beginning.response[:ports].T + self._sources(0, 1)[0] * ~system.by_current
        self._controller = controller
        self.controller_state = np.array(controller.state if controller else (), float, ndmin=1)
        self._plain = not system.gaps and system.model.source_currents is None
        self._plain &= system.fixed.current_ports.sums is None
        self._kept_voltages = np.zeros((ports, 0))

    def copy(self) -> "Transient":
        """Return one with a state of its own."""
        other = copy.copy(self)
        other._engine, other._switched = self._engine.copy(), [x.copy() for x in self._switched]
        return other

    def advance(self, drive: Rows, response: Rows, steps: int, kept: IntArray = NO_STEPS) -> bool:
        """Take some steps; say False if the drive was not finite. A law changes it in place.

        The state after each of the `kept` steps is there for `recorded`.
        """
        try:
            finite = self._advance(drive, response, steps, kept)
        except NoPathError as error:
            raise error.worded(self._system.model.ports) from None
        self.step, self.response = self.step + steps, response.view(steps)[:, -1].copy()
        return finite

    @property
    def stepwise(self) -> bool:
        """Whether a law can see only one step ahead, since it cannot run inside the kernel."""
        return self._controller is not None and not (
            self._plain and not self._engine.plan.forms.dense
        )

    def single_step(self, drive: FloatArray, response: FloatArray) -> Callable[[], object]:
        """Return a function that takes one step between two buffers; `step` may not count it."""
        if self._plain:
            return self._engine.single_step(drive, response)
        return lambda: self.advance(Rows(drive[None, None], 0), Rows(response[None, None], 0), 1)

    def recorded(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the kept currents and capacitor voltages, and the voltages at all ports."""
        system, voltages = self._system, self._kept_voltages
        fixed = self._engine.recorded(voltages)
        if not system.gaps:
            return *fixed, voltages
        state = np.empty((2, system.pipelines.ports.circuit.size, voltages.shape[1]))
        state[:, system.fixed_edges], voltages = fixed, system.padded(voltages)
        pieces = zip(*(piece for each in self._switched for piece in each.kept), strict=True)
        currents, capacitors, voltages[system.switched_ports] = map(np.hstack, pieces)
        state[:, system.switched_edges] = currents, capacitors
        return state[0], state[1], voltages

    @property
    def switchings(self) -> tuple[Switching, ...]:
        """What has switched so far."""
        return tuple(
            entry._replace(scenario=at)
            for at, each in enumerate(self._switched)
            for entry in each.log
        )

    @property
    def notes(self) -> tuple[Note, ...]:
        """What the plan and the events have to tell so far."""
        dense = self._engine.plan.forms.dense
        return (dense.notes if dense else ()) + event_notes(self._system, self._switched, self._dt)

    def _sources(self, first: int, steps: int) -> FloatArray:
        return source_values(
            self._system.model, np.arange(first, first + steps, dtype=float) * self._dt
        )

    def _advance(self, drive: Rows, response: Rows, steps: int, kept: IntArray) -> bool:
        system, given, out = self._system, drive.view(steps), response.view(steps)
        if self._controller and not self.stepwise:
            law = compiled_law(self._controller.law).address
            control = Control(law, self.controller_state, self.response[0], self.step, self._dt)
            finite = self._engine.advance(drive, response, steps, kept, control)
            if not finite and np.isfinite(given).all():
                raise _raised()
        elif self._plain and not self._controller:
            finite = self._engine.advance(drive, response, steps, kept)
        else:
            self._call_law(given[0, 0])
            sources = self._sources(self.step + 1, steps)
            if system.model.source_currents is not None:
                given = given - sources * system.by_current
                drive = Rows(given, 0)
            for rows in given:
                system.fixed.current_ports.check(rows.T)
            if not (finite := self._engine.advance(drive, response, steps, kept)):
                return False
            for each, rows, sums in zip(self._switched, given, out, strict=False):
                own = system.switched_ports[system.switched_ports < len(system.by_current)]
                # `take` keeps each row in one piece, so it is faster than an index of columns.
                sums[:, own] = sums.take(own, 1) + each.advance(rows.take(own, 1), kept)
            if system.model.source_currents is not None:
                out += sources * ~system.by_current
        if len(kept):
            given, out = (
                rows[:, kept].reshape(-1, len(system.by_current)).T for rows in (given, out)
            )
            self._kept_voltages = np.where(system.by_current[:, None], out, given)
        return finite

    def _call_law(self, drive: FloatArray) -> None:
        if self._controller:
            arrays, pointer = (
                (self.response, drive, self.controller_state),
                ctypes.POINTER(ctypes.c_double),
            )
            arguments = (
                *(array.ctypes.data_as(pointer) for array in arrays),
                len(drive),
                len(arrays[2]),
            )
            if not compiled_law(self._controller.law).ctypes(self.step * self._dt, *arguments):
                raise _raised()


def _raised() -> SparseKronError:
    return SparseKronError(
        "The controller's law raised an exception. To see which, call it as plain Python round a "
        "Stepper."
    )
