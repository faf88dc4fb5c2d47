"""A rational Krylov model of one large block, from solves in cutset form; L̂ is never formed."""

import numpy as np

from ...base import Array, ComplexArray, FloatArray, require_memory
from ..frequency.sweep import Sweep, impedance_sizes
from ..rewrites.tiers import tiers_of
from .projection import Subspace, spectral_norms, subspace_of

_NEW = 3e-7
"""A solution adds a direction only if more than this part of it is new."""
_MOST_SHIFTS = 40
MOST_STATES = 4000
"""The limit for a block with capacitors. The time to find its poles grows as the cube of this."""


class Krylov:
    """The growing subspace of one block, whose circuit has that block's ports only."""

    def __init__(self, sweep: Sweep, nominal: float | None, rate: float) -> None:
        self.sweep, self._rate, circuit = sweep, rate, sweep.circuit
        self.resonant = bool(circuit.elastance.any())
        self._energy = circuit.impedance(rate) / rate
        weights = impedance_sizes(circuit, rate) / rate
        rebased, (self._kcl,) = tiers_of(circuit, [(weights > 0, weights)])
        self._inner = rebased.circuit.interior_incidence
        self._basis = np.zeros((len(weights), 0))
        self._shifts: list[float] = []
        if nominal:
            self._extend([self._solutions(1j * nominal)])

    def fit(self, omega: FloatArray, allowed: FloatArray) -> tuple[Subspace, float]:
        """Add shifts where the error is worst; also return its ratio to the error allowed."""
        circuit, exact = self.sweep.circuit, self.sweep.admittance(omega)
        values = circuit.inductance, circuit.resistance, circuit.elastance
        while True:
            coupling = circuit.port_incidence @ self._basis
            space = subspace_of(self._basis, coupling, *values, self._rate)
            gaps = (space.fractions.admittance(omega) - exact) / allowed[:, None, None]
            excess = spectral_norms(gaps)
            if self.resonant:
                room = MOST_STATES - space.projection.states
                grown = excess.max() > 1 and room > 0 and self._at_peaks(omega, gaps, excess)
            else:
                grown = excess.max() > 1 and self._on_real_axis(omega[excess.argmax()])
            if not grown:
                return space, float(excess.max())

    def _on_real_axis(self, worst: float) -> int:
        """Without capacitors the poles are real, and real shifts do best."""
        if len(self._shifts) >= _MOST_SHIFTS:
            return 0
        # A shift used before adds nothing, so take the least covered one near the worst error.
        nearby = worst * 1.25 ** np.array([0, 1, -1, 2, -2, 3, -3, 4, -4])
        gaps = np.abs(np.log(nearby[:, None] / self._shifts)).min(axis=1, initial=1.0)
        self._shifts.append(float(nearby[gaps.argmax()]))
        # Near rounding, real shifts stop adding directions that the frequency itself has.
        grown = self._extend([self._solutions(self._shifts[-1])])
        return grown or self._extend([self._solutions(1j * worst)])

    def _at_peaks(self, omega: FloatArray, gaps: ComplexArray, excess: FloatArray) -> int:
        """Shift to the highest peaks of the error, each along its worst directions alone.

        Distant ports hardly see each other's resonances. Many peaks go at once, since each round
        has to find the poles anew.
        """
        padded = np.pad(excess, 1)
        peaks = np.flatnonzero((excess >= padded[:-2]) & (excess > padded[2:]) & (excess > 0.7))
        room, fresh = max(8, self._basis.shape[1] // 4), []
        for at in peaks[np.argsort(-excess[peaks])]:
            _, sizes, directions = np.linalg.svd(gaps[at])
            drive = directions[sizes >= max(0.7, sizes[0] / 3)].conj().T
            fresh.append(self._solutions(1j * omega[at], drive))
            if (room := room - drive.shape[1]) <= 0:
                break
        return self._extend(fresh)

    def _solutions(self, shift: complex, drive: Array | None = None) -> FloatArray:
        """Return the real and imaginary parts of the currents, scaled so that 1 is negligible."""
        circuit = self.sweep.circuit
        drive = np.eye(circuit.ports) if drive is None else drive
        currents = self.sweep.at(shift).from_ports(drive)
        fresh = np.hstack([currents.real, currents.imag]) if shift.imag else currents
        # A port that sees an open circuit draws only the rounding of its short-circuit current.
        shorted = abs(circuit.port_incidence).sum(axis=0) / np.abs(circuit.impedance(shift))
        rounding = 1e-11 * np.sqrt(np.abs(self._energy) @ shorted**2)
        size = np.sqrt(np.abs(self._energy @ fresh**2).max())
        return np.asarray(fresh / max(_NEW * size, rounding))

    def _extend(self, solutions: list[FloatArray]) -> int:
        fresh = np.hstack(solutions)
        size = 32.0 * len(fresh) * (self._basis.shape[1] + fresh.shape[1])
        require_memory(size, "The Krylov space", "Keep fewer ports, raise tol or narrow the band.")
        fresh = self._orthonormal(fresh, 1)
        # Scaling up what was left has scaled up its rounding too, so KCL is restored.
        drawn = self._inner @ fresh
        fresh += self._kcl.balance(np.zeros((self.sweep.circuit.ports, fresh.shape[1])), drawn)
        fresh = self._orthonormal(fresh, 0.5)
        self._basis = np.hstack([self._basis, fresh])
        return int(fresh.shape[1])

    def _orthonormal(self, fresh: FloatArray, smallest: float) -> FloatArray:
        fresh = fresh - self._basis @ (self._basis.T @ (self._energy[:, None] * fresh))
        values, vectors = np.linalg.eigh(fresh.T * self._energy @ fresh)
        kept = values > smallest**2
        return np.asarray(fresh @ (vectors[:, kept] / np.sqrt(values[kept])))
