"""Full power flows of one circuit, at many loadings at once."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ...base import BoolArray, ComplexArray, FloatArray, IntArray, Sparse, solver
from ...circuit import DEAD, PV, SourceCase
from ..power_flow.newton import newton
from .demands import LOAD, Demands

PRECISION = 1e-8
"""The last change in any load's voltage, per unit, at which a power flow has converged."""
_ITERATION_LIMIT = 200


@dataclass(frozen=True, eq=False)
class FlowModel:
    """A network with its sources, loads and generators, in the units of its case.

    Attributes:
        admittance: Of the lines, transformers and shunts, among the nodes.
        supply: The admittance of the voltage sources.
        injected: Their short-circuit currents, and the currents of what is held as it was solved.
        base: Each node's base voltage.
        voltage: A solution as the case stands; 0 at a node that no source feeds.
        kind: Each node's part in Newton's method. It matters only if some node is `PV`.
    """

    admittance: Sparse
    supply: Sparse
    injected: ComplexArray
    base: FloatArray
    voltage: ComplexArray
    kind: IntArray
    demands: Demands

    def among(self, nodes: IntArray, admittance: Sparse, demands: Demands) -> "FlowModel":
        """Return the model of some of the nodes, with another network and other demands."""
        position = np.full(len(self.base) + 1, -1)
        position[nodes] = np.arange(len(nodes))
        return FlowModel(
            admittance[nodes][:, nodes],
            self.supply[nodes][:, nodes],
            self.injected[nodes],
            self.base[nodes],
            self.voltage[nodes],
            self.kind[nodes],
            replace(demands, ends=position[demands.ends]),
        )

    def drawn(self, voltage: ComplexArray, power: ComplexArray) -> ComplexArray:
        """Return the current (nodes, loadings) that the network and the legs take at each node."""
        incidence = self.demands.incidence(len(self.base))
        legs = self.demands.currents(incidence.T @ voltage, power)
        return np.asarray(self.admittance @ voltage + incidence @ legs)

    def solve(self, power: ComplexArray, start: ComplexArray | None = None) -> ComplexArray:
        """Return the voltages (nodes, loadings) for the legs' rated powers (legs, loadings).

        A loading that has no solution gives a column of NaN.
        """
        if start is None:
            start = np.repeat(self.voltage[:, None], power.shape[1], axis=1)
        if (self.kind == PV).any():
            return np.column_stack([*map(self._by_newton, power.T, start.T)])
        return self.solve_rest(power, start, self.voltage == 0)

    @np.errstate(all="ignore")  # A loading that diverges ends as NaN.
    def solve_rest(self, power: ComplexArray, start: ComplexArray, held: BoolArray) -> ComplexArray:
        """Solve for the other nodes, while those that are `held` stay at their `start`.

        The matrix has the loads' rated admittance in it and is factored once. Each step injects
        what the legs draw beyond that, as OpenDSS does.
        """
        legs, free = self.demands, np.flatnonzero(~held)
        incidence = legs.incidence(len(held))
        rated = (legs.power.conj() * (legs.role == LOAD) / legs.rated**2)[:, None]
        matrix = sp.csr_array(self.admittance + self.supply + incidence @ (rated * incidence.T))
        solve, to_free = solver(matrix[free][:, free]), incidence[free]
        known = start * held[:, None]
        fed = self.injected[free, None] - matrix[free] @ known
        across, across_known = incidence.T @ start, incidence.T @ known
        voltage, pending = known, np.arange(power.shape[1])
        for _ in range(_ITERATION_LIMIT):
            excess = legs.currents(across, power[:, pending]) - rated * across
            found = solve(fed[:, pending] - to_free @ excess)
            last, across = across, to_free.T @ found + across_known[:, pending]
            change = (np.abs(across - last) / legs.rated[:, None]).max(axis=0, initial=0)
            done = ~(change > PRECISION)
            voltage[np.ix_(free, pending[done])] = found[:, done]
            pending, across = pending[~done], across[:, ~done]
            if not len(pending):
                break
        voltage[:, pending] = np.nan
        return voltage

    @np.errstate(all="ignore")
    def _by_newton(self, power: ComplexArray, voltage: ComplexArray) -> ComplexArray:
        """Solve one loading, and again for as long as that changes what the loads draw."""
        incidence, kind = self.demands.incidence(len(voltage)), self.kind
        for _ in range(_ITERATION_LIMIT):
            legs = self.demands.currents(incidence.T @ voltage[:, None], power[:, None])[:, 0]
            scheduled = -voltage * (incidence @ legs).conj()
            posed = SourceCase(self.admittance, kind, scheduled, voltage, 0 * voltage)
            found = newton(posed, voltage, PRECISION / 100)
            if found is None or np.abs(found[kind != DEAD]).min() < 0.5:  # The lower root.
                break
            if np.abs(found - voltage).max() <= PRECISION:
                return found
            voltage = found
        return np.full(len(voltage), np.nan, complex)
