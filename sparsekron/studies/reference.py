"""The unreduced equations, stepped as plainly as possible, to check the reduced model against.

Nothing here comes from the reduction or the kernels. Each step meets the equation of every edge
and of every interior node to rounding, by modified nodal analysis and iterative refinement.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..base import Array, BoolArray, FloatArray, IntArray, Sparse, SparseKronError, block_inverse
from ..circuit import Network

_WORST_CONDITION = 1e10
"""Of the nodal equations. Each refinement then gains six digits or more."""
_SETTLED = 1e-11
_MOST_SOLVES = 8


class Reference:
    """A network under the trapezoidal rule. With f and v the means over a step,

    (2L/dt + R + dt/2C) f - Bᵀ v = (2L/dt) f[n] - u[n],     B0 f = 0.
    """

    def __init__(self, network: Network, dt: float) -> None:
        self._outer = network.incidence[network.port_index]
        self._inertia = 2 * network.inductance_matrix / dt
        self._charging = dt / (2 * network.capacitance)
        impedance = self._inertia + network.resistance_matrix + sp.diags_array(self._charging)
        inner = network.incidence[network.interior_index]
        self._equations = EdgeEquations(impedance, self._outer, inner)

    def currents(
        self,
        voltages: FloatArray,
        currents: FloatArray,
        capacitors: FloatArray,
        progress: Callable[[int, int], object] | None = None,
    ) -> FloatArray:
        """Return the port currents at each row of voltages, from a consistent initial state."""
        result = np.empty_like(voltages)
        result[0] = self._outer @ currents
        for step in range(1, len(voltages)):
            ports = (voltages[step - 1] + voltages[step]) / 2
            mean = self._equations.flows(ports, self._inertia @ currents - capacitors)
            currents, capacitors = 2 * mean - currents, capacitors + 2 * self._charging * mean
            result[step] = self._outer @ currents
            if progress:
                progress(step, len(voltages) - 1)
        return result


class EdgeEquations:
    """``Z f - Bᵀ v = history`` and ``B0 f = 0``, real or complex; `inner` is B0."""

    def __init__(self, impedance: Sparse, outer: Sparse, inner: Sparse) -> None:
        self._impedance, self._inner = impedance, inner[independent_rows(inner)]
        self._drops = sp.vstack([outer, self._inner]).T.tocsr()
        self._equations = _factored(impedance, self._inner)

    def flows(self, ports: Array, history: Array) -> Array:
        """Return f, given the voltages at the ports."""
        flows, interior = np.zeros_like(history), np.zeros(self._inner.shape[0])
        last = np.inf
        for _ in range(_MOST_SOLVES):
            # The drops come first: across a tiny edge, near voltages then cancel exactly.
            emf = self._drops @ np.append(ports, interior) + (history - self._impedance @ flows)
            more_flows, more_interior = self._equations.solve(emf, -(self._inner @ flows))
            flows, interior = flows + more_flows, interior + more_interior
            change = np.abs(more_flows).max(initial=0)
            if not _SETTLED * np.abs(flows).max(initial=0) < change < 2 * last:
                break
            last = change
        return flows


class _NodalEquations:
    """``Z f - B0ᵀ v = emf`` and ``B0 f = drawn``, with all currents but the `stiff` eliminated.

    Args:
        unit: The conductance that divides stiff edges from the others. Scaling by it makes the
            pivots take a stiff edge as a short, and any other as a conductance.
    """

    def __init__(
        self, impedance: Sparse, admittance: Sparse, inner: Sparse, stiff: BoolArray, unit: float
    ) -> None:
        soft = sp.eye_array(len(stiff), format="csc")[:, ~stiff]
        self._admittance = sp.csr_array(soft @ admittance[~stiff][:, ~stiff] @ soft.T)
        self._inner, self._across = inner, inner.T.tocsr()
        self._stiff, self._unit = np.flatnonzero(stiff), unit
        nodal = inner @ self._admittance @ inner.T
        self._diagonal = np.abs(nodal.diagonal())
        shorts, drops = inner[:, stiff], -unit * impedance[stiff][:, stiff]
        system = sp.block_array([[nodal / unit, shorts], [shorts.T, drops]], format="csc")
        self._solve: Callable[[FloatArray], FloatArray] = np.copy
        if system.shape[0]:
            self._solve = (splu(system) if stiff.any() else _symmetric_lu(system, 0.01)).solve

    def solve(self, emf: FloatArray, drawn: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return f and v."""
        injected = (drawn - self._inner @ (self._admittance @ emf)) / self._unit
        solution = self._solve(np.append(injected, -emf[self._stiff]))
        interior = solution[: len(drawn)]
        flows = self._admittance @ (emf + self._across @ interior)
        flows[self._stiff] = self._unit * solution[len(drawn) :]
        return flows, interior

    def condition(self) -> float:
        """Estimate the factor by which rounding in the sums of conductances moves the voltages."""
        drawn = self._diagonal * np.random.default_rng(0).uniform(0.5, 1.5, len(self._diagonal))
        return float(np.abs(self.solve(np.zeros(self._inner.shape[1]), drawn)[1]).max(initial=0))


def _factored(impedance: Sparse, inner: Sparse) -> _NodalEquations:
    """Keep as few currents among the unknowns as precision allows.

    With all of them the factor of a dense graph fills with edges by edges. With none, the
    conductance of a tiny edge swamps those that it is added to.
    """
    admittance, bundle = block_inverse(impedance)
    largest = np.zeros(len(bundle))
    np.maximum.at(largest, bundle[sp.coo_array(admittance).row], np.abs(admittance.data))
    conductance = largest[bundle]
    unit = conductance[np.isfinite(conductance)].max(initial=0) or 1.0
    while True:
        stiff = ~(conductance <= unit)
        with suppress(RuntimeError):
            equations = _NodalEquations(impedance, admittance, inner, stiff, unit)
            if stiff.all() or equations.condition() < _WORST_CONDITION:
                return equations
        if stiff.all():
            raise SparseKronError("The unreduced equations are singular at this dt or frequency.")
        unit = conductance[~stiff].max() / 1e4


def independent_rows(inner: Sparse) -> IntArray:
    """Choose rows of B0 whose KCL implies the others'; the nodes left out are held at 0 V.

    Add a little to the diagonal of B0 B0ᵀ: the pivot of a dependent row is then in proportion to
    what was added, and any other hardly changes.
    """
    rows = np.flatnonzero(abs(inner).sum(axis=1))
    if not len(rows):
        return rows
    gram = inner[rows] @ inner[rows].T
    pivots = []
    for shift in (1e-14, 1e-12):
        factor = _symmetric_lu(gram + shift * sp.diags_array(gram.diagonal()), 0)
        pivots.append(factor.U.diagonal()[factor.perm_c])
    return np.asarray(rows[pivots[1] < 10 * pivots[0]])


def _symmetric_lu(matrix: Sparse, threshold: float) -> Any:
    options = {"SymmetricMode": True}
    return splu(sp.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=threshold, options=options)
