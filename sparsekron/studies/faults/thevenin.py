"""The grid as each fault sees it: a steady voltage behind an impedance."""

from collections.abc import Callable

import numpy as np

from ...base import BoolArray, ComplexArray, FloatArray, IntArray
from ...circuit import changed
from ...grids import port_currents, port_voltages
from ...reduction import (
    CurrentPorts,
    FrequencySolver,
    NoPathError,
    Pipelines,
    ReducedModel,
    SteadyState,
    pipelines_of,
)
from .places import NO_NODE

_FREQUENCIES_A_CALL = 64
_NO_PORT = -1
_ROUNDING = 1e-12


class FaultPorts:
    """A model with an open port at each node of some faults, in the steady state of its power flow.

    Each array has a row for each fault, with an entry for each of its `nodes`. `by_current` marks
    the model's own current ports.

    Attributes:
        voltages: The peak phasors before the fault.
        held: Marks the nodes whose voltage an ideal source holds. They see no impedance.
    """

    def __init__(
        self, model: ReducedModel, by_current: BoolArray, nodes: IntArray, threads: int | None
    ) -> None:
        network, self._is_node, self._threads = model.network, nodes != NO_NODE, threads
        added = np.setdiff1d(nodes[self._is_node], network.port_index)
        port_index = np.append(network.port_index, added)
        pipelines = Pipelines(changed(network, port_index=port_index), pipelines_of(model).shapes)
        is_open = np.append(by_current, np.ones(len(added), bool))
        self._opened = CurrentPorts(pipelines.ports.circuit, is_open)

        drive = np.pad(_power_flow_drive(model, by_current), (0, len(added)))[:, None]
        try:
            self._opened.check(drive)
        except NoPathError as error:
            raise error.worded(model.ports) from None
        steady = SteadyState(self._opened.circuit, 2j * np.pi * (network.frequency or 0.0))
        voltages = np.where(is_open, steady.response(drive)[:, 0], drive[:, 0])

        port_of = np.zeros(len(network.nodes), np.int64)
        port_of[port_index] = np.arange(len(port_index))
        ports = port_of[nodes]
        self.voltages: ComplexArray = voltages[ports] * self._is_node
        self.held: BoolArray = self._is_node & ~is_open[ports]
        self._ports = np.where(self._is_node & ~self.held, ports, _NO_PORT)

    def loops(self, grounded: bool) -> FloatArray:
        """Return the patterns of current that each fault can draw, (faults, nodes, loops).

        The currents sum to 0 in a fault that is not `grounded`, and in a part of the grid that has
        no path to ground. The columns are orthonormal, but one for each such condition is 0.
        """
        width, sums = self._ports.shape[1], self._opened.sums
        conditions = ~self._is_node[:, :, None] * np.eye(width) + (not grounded)
        if sums is not None:
            columns = [sums.tocsc()[:, ports] * (ports != _NO_PORT) for ports in self._ports.T]
            products = np.array([[(a * b).sum(axis=0) for a in columns] for b in columns]).T
            sizes = np.trace(products, axis1=1, axis2=2)
            conditions += products / np.where(sizes > 0, sizes, 1)[:, None, None]
        violations, patterns = np.linalg.eigh(conditions)
        return np.asarray(patterns * (violations < _ROUNDING)[:, None, :])

    def impedances(
        self, s: ComplexArray, faults: slice, progress: Callable[[float], object]
    ) -> ComplexArray:
        """Return (faults, nodes, nodes, s) for some faults, and report the part that is done."""
        solver = FrequencySolver(self._opened.circuit, threads=self._threads)
        groups = self._ports[faults]
        found = np.zeros((*groups.shape, groups.shape[1], len(s)), complex)
        for first in range(0, len(s), _FREQUENCIES_A_CALL):
            some = slice(first, first + _FREQUENCIES_A_CALL)
            found[..., some] = np.moveaxis(solver.blocks(s[some], groups), 0, -1)
            progress(min(some.stop / len(s), 1))
        return found


def _power_flow_drive(model: ReducedModel, by_current: BoolArray) -> ComplexArray:
    """Return the voltage at each port or, at a current port, the current into the circuit."""
    voltages = port_voltages(model.network)
    if not by_current.any():
        return voltages
    sources = 0 if model.source_currents is None else model.source_currents
    return np.where(by_current, port_currents(model.network) - sources, voltages)
