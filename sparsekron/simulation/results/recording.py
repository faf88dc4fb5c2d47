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
        fed: The positions of the ports that are driven by current.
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
        self.fed = np.flatnonzero(system.fed)
        self.ports, self._columns = network.boundary, None
        if ports is not None:
            self._columns = port_positions(network, ports)
            self.ports = tuple(network.boundary[at] for at in self._columns)
        self.widths = {
            name: width_of(system, name) if name in STATES else len(self.ports)
            for name in ("currents", *record, *["voltages"] * bool(len(self.fed)))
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
        if not len(self.fed):
            voltages = drive
        else:
            voltages = np.empty(drive.shape) if voltages is None else voltages
            voltages[:] = drive
            voltages[..., self.fed] = response[..., self.fed]
            response[..., self.fed] = drive[..., self.fed]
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
        return Result(
            t=t,
            ports=self.ports,
            network=self.network,
            notes=notes,
            faults=self.faults,
            switchings=transient.switchings,
            controller_state=transient.controller_state
            if len(transient.controller_state)
            else None,
            **arrays,
        )
