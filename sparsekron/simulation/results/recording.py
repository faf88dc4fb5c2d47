"""What a run records, and how its rows come from the drive, the response and the state."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np

from ...base import FloatArray, IntArray, Note, check_choice
from ...circuit import port_positions
from ..system import System
from ..transient import Transient
from .recovery import reconstruct, width_of
from .result import QUANTITIES, STATES, Result

State = tuple[FloatArray, FloatArray, FloatArray]


class Recorder:
    """Checks `record=` and `ports=`.

    Attributes:
        network: The model's, with any ties that the run closes. It names the columns.
        by_current: The positions of the ports that are driven by current.
        current_ports: The labels of those among them that are recorded.
        widths: The number of columns of each recorded quantity.
        states: Those among them that need the state.
        faults: The node of each column of "fault_currents".
    """

    def __init__(self, system: System, record: Iterable[str], ports: Iterable[Hashable] | None):
        network = self.network = system.network
        self._system = system
        record = [record] if isinstance(record, str) else list(record)
        for name in record:
            check_choice("record", name, QUANTITIES)
        self.by_current = np.flatnonzero(system.by_current)
        self.ports, self._columns = network.boundary, None
        if ports is not None:
            self._columns = port_positions(network, ports)
            self.ports = tuple(network.boundary[at] for at in self._columns)
        driven = {network.boundary[at] for at in self.by_current}
        self.current_ports = [port for port in self.ports if port in driven]
        self.widths = {
            name: width_of(system, name) if name in STATES else len(self.ports)
            for name in ("currents", *record, *["voltages"] * bool(len(self.by_current)))
        }
        self.states = [name for name in self.widths if name in STATES]
        self.faults = tuple(network.nodes[arm.tail] for arm in system.breakers.arms)

    def rows(
        self,
        drive: FloatArray,
        response: FloatArray,
        state: Callable[[], State],
        offsets: FloatArray | None,
        voltages: FloatArray | None = None,
    ) -> dict[str, FloatArray]:
        """Return each quantity, (scenarios, rows, columns), from such a drive and response.

        The response becomes the currents in place. `voltages` is where those may be written.
        """
        if not len(self.by_current):
            voltages = drive
        else:
            voltages = np.empty(drive.shape) if voltages is None else voltages
            voltages[:] = drive
            voltages[..., self.by_current] = response[..., self.by_current]
            response[..., self.by_current] = drive[..., self.by_current]
        columns: IntArray | slice = slice(None) if self._columns is None else self._columns
        values = {"currents": response, "voltages": voltages}
        found = {name: values[name][..., columns] for name in self.widths if name in values}
        if self.states:
            for name, array in reconstruct(self._system, self.states, state(), offsets).items():
                found[name] = array.T.reshape(*drive.shape[:2], len(array))
        return found

    def result(
        self, t: FloatArray, arrays: dict[str, Any], notes: tuple[Note, ...], transient: Transient
    ) -> Result:
        """Return the result of a run so far."""
        state = transient.controller_state
        return Result(
            t=t,
            ports=self.ports,
            network=self.network,
            notes=notes,
            faults=self.faults,
            switchings=transient.switchings,
            controller_state=state if len(state) else None,
            **arrays,
        )

    def peaks(self, result: Result) -> dict[str, float]:
        """Return the largest port current, voltage at a current port, and fault current."""
        driven, voltages = set(self.current_ports), result.voltages
        columns = [at for at, port in enumerate(self.ports) if port in driven]
        arrays = {
            "peak_current": result.currents,
            "peak_voltage": None if voltages is None else voltages[..., columns],
            "peak_fault_current": result.fault_currents,
        }
        return {
            name: float(max(values.max(), -values.min()))
            for name, values in arrays.items()
            if values is not None and values.size
        }
