"""A rational Krylov model of one large block, from solves in cutset form; L̂ is never formed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...base import ComplexArray, FloatArray
from ..circuit import Circuit
from ..phasor import SteadyState
from ..tiers import tiers_of

_NEW = 3e-7
"""A smaller part of a solution is not a new direction. Errors in Y go with its square."""
_MOST_SHIFTS = 40


class Circuits(NamedTuple):
    """Independent RL circuits, each scaled to ``ℓ + τr = 1``, and their currents on some edges."""

    inductance: FloatArray
    resistance: FloatArray
    coupling: FloatArray
    shapes: FloatArray

    def admittance(self, omega: FloatArray) -> ComplexArray:
        """Return Y at each angular frequency, (frequencies, ports, ports)."""
        weights = 1 / (self.resistance + 1j * omega[:, None, None] * self.inductance)
        return np.asarray(self.coupling * weights @ self.coupling.T, np.complex128)


def diagonalised(
    basis: FloatArray, inductance: FloatArray, resistance: FloatArray, coupling: FloatArray
) -> Circuits:
    """Project onto a basis that is orthonormal under ``ℓ + τr``. That keeps L̂ and R̂ passive."""
    vectors = np.linalg.eigh(basis.T * inductance @ basis)[1]
    shapes = basis @ vectors
    return Circuits(inductance @ shapes**2, resistance @ shapes**2, coupling @ shapes, shapes)


def spectral_norms(matrices: ComplexArray) -> FloatArray:
    """Return ‖·‖₂ of each matrix in a stack."""
    return np.asarray(np.linalg.svd(matrices, compute_uv=False).max(axis=1, initial=0))


class Krylov:
    """The growing subspace of one block, whose circuit has that block's ports only."""

    def __init__(self, circuit: Circuit, nominal: float | None, tick: Callable[[], None]) -> None:
        self._circuit, self._tick = circuit, tick
        damping = circuit.time_scale()[0] * circuit.resistance
        self._energy = circuit.inductance + damping
        weights = np.abs(circuit.inductance) + np.abs(damping)
        rebased, (self._kcl,) = tiers_of(circuit, [(weights > 0, weights)])
        self._inner = rebased.circuit.interior_incidence
        self._basis = np.zeros((len(weights), 0))
        self._shifts: list[float] = []
        if nominal:
            self._extend(1j * nominal)

    def fit(self, omega: FloatArray, exact: ComplexArray, allowed: FloatArray) -> Circuits | None:
        """Add real shifts where the error is worst until it is allowed; None if that fails."""
        circuit = self._circuit
        while len(self._shifts) < _MOST_SHIFTS:
            values = circuit.inductance, circuit.resistance, circuit.port_incidence
            circuits = diagonalised(self._basis, *values)
            excess = spectral_norms(circuits.admittance(omega) - exact) / allowed
            if excess.max() <= 1:
                return circuits
            # A shift used before adds nothing, so take the least covered one near the worst error.
            nearby = omega[excess.argmax()] * 1.25 ** np.array([0, 1, -1, 2, -2, 3, -3, 4, -4])
            gaps = np.abs(np.log(nearby[:, None] / self._shifts)).min(axis=1, initial=1.0)
            self._shifts.append(float(nearby[gaps.argmax()]))
            # Near rounding, real shifts stop adding directions that the frequency itself has.
            if not (self._extend(self._shifts[-1]) or self._extend(1j * omega[excess.argmax()])):
                break
        return None

    def _extend(self, shift: complex) -> int:
        circuit = self._circuit
        currents = SteadyState(circuit, shift).currents(np.eye(circuit.ports))
        self._tick()
        fresh = np.hstack([currents.real, currents.imag]) if shift.imag else currents
        # A port that sees an open circuit draws only the rounding of its short-circuit current.
        shorted = abs(circuit.port_incidence).sum(axis=0) / np.abs(circuit.impedance(shift))
        rounding = 1e-11 * np.sqrt(np.abs(self._energy) @ shorted**2)
        size = np.sqrt(np.abs(self._energy @ fresh**2).max())
        fresh = self._orthonormal(fresh, max(_NEW * size, rounding))
        # Scaling up what was left has scaled up its rounding too, so KCL is restored.
        drawn = self._inner @ fresh
        fresh += self._kcl.balance(np.zeros((circuit.ports, fresh.shape[1])), drawn)
        fresh = self._orthonormal(fresh, 0.5)
        self._basis = np.hstack([self._basis, fresh])
        return int(fresh.shape[1])

    def _orthonormal(self, fresh: FloatArray, smallest: float) -> FloatArray:
        fresh = fresh - self._basis @ (self._basis.T @ (self._energy[:, None] * fresh))
        values, vectors = np.linalg.eigh(fresh.T * self._energy @ fresh)
        kept = values > smallest**2
        return np.asarray(fresh @ (vectors[:, kept] / np.sqrt(values[kept])))
