"""A detailed model of one large block: its projection onto its own solutions at some values of s.

That is a rational Krylov space. The solves are in cutset form, so L̂ is never formed.
"""

from typing import NamedTuple

import numpy as np

from ...base import Array, ComplexArray, FloatArray, require_memory
from ..frequency.solver import FrequencySolver, impedance_sizes
from ..modal.diagonalisation import PartialFractions
from ..rewrites.tiers import tiers_of
from .projection import Projection, Subspace, real_times, spectral_norms

_NEW = 3e-7
"""A solution adds a direction only if more than this part of it is new."""
_MOST_SHIFTS = 40
MOST_STATES = 4000
"""The limit for a block with capacitors. The time to find its poles grows as the cube of this."""


class DetailedModel(NamedTuple):
    """A model of a block that is accurate enough to be compressed in its place.

    Attributes:
        fractions: Give its state and admittance at any frequency in the band.
        excess: Its largest error, over the error that it may have.
    """

    space: Subspace
    fractions: PartialFractions
    excess: float


class Krylov:
    """The growing subspace of one block, whose circuit has that block's ports only."""

    def __init__(self, solver: FrequencySolver, nominal: float | None, rate: float) -> None:
        self._solver, circuit = solver, solver.circuit
        self._energy = circuit.impedance(rate)[:, None] / rate
        weights = impedance_sizes(circuit, rate) / rate
        rebased, (self._kcl,) = tiers_of(circuit, [(weights > 0, weights)])
        self._inner = rebased.circuit.interior_incidence
        self._capacitors = np.flatnonzero(circuit.elastance)
        empty = Projection(np.eye(0), np.eye(0), np.eye(0), np.eye(circuit.ports, 0), rate)
        self.space = Subspace(empty, np.eye(circuit.size, 0), np.eye(len(self._capacitors), 0))
        self._solved = [np.zeros((0, 0), complex)] * 2
        self._shifts: list[float] = []
        if nominal:
            self._at_every_port(1j * nominal)

    def fit(self, omega: FloatArray, exact: ComplexArray, allowed: FloatArray) -> DetailedModel:
        """Add solutions where the error is worst, until it is within what is `allowed`."""
        # Without capacitors, the compression is fitted to this model, and not to exact samples.
        limit, grown = allowed[:, None, None] / (1 if self.space.resonant else 16), True
        excess = np.full(len(omega), np.inf)
        while True:
            space = self.space
            if grown and space.resonant:
                # While the space grows, a model with a quarter of its states stands in for it.
                fractions = space.projection.through(*self._solved)
            else:
                fractions = space.fractions
            gaps = (fractions.admittance(omega) - exact) / limit
            # A stand-in has false resonances, which differ from one round to the next. The space
            # itself has none, and is taken to be as good as the best stand-in at each frequency.
            errors = spectral_norms(gaps)
            excess = np.minimum(excess, errors) if grown and space.resonant else errors
            full = space.resonant and space.projection.states >= MOST_STATES
            if excess.max() <= 1 or full or not grown:
                return DetailedModel(space, fractions, float(excess.max()))
            if space.resonant:
                grown = self._at_peaks(omega, gaps, excess)
            else:
                grown = self._on_real_axis(omega[excess.argmax()])

    def _on_real_axis(self, worst: float) -> bool:
        """Without capacitors the poles are real, and real shifts do best."""
        if len(self._shifts) >= _MOST_SHIFTS:
            return False
        # A shift used before adds nothing, so take the least covered one near the worst error.
        nearby = worst * 1.25 ** np.array([0, 1, -1, 2, -2, 3, -3, 4, -4])
        gaps = np.abs(np.log(nearby[:, None] / self._shifts)).min(axis=1, initial=1.0)
        self._shifts.append(float(nearby[gaps.argmax()]))
        # Near rounding, real shifts stop adding directions that the frequency itself has.
        return self._at_every_port(self._shifts[-1]) or self._at_every_port(1j * worst)

    def _at_every_port(self, s: complex) -> bool:
        ports = self._solver.circuit.ports
        return self._extend(np.full(ports, s), np.eye(ports))

    def _at_peaks(self, omega: FloatArray, gaps: ComplexArray, excess: FloatArray) -> bool:
        """Solve at the highest peaks of the error, each along its worst port voltages alone.

        Distant ports hardly see each other's resonances. Many peaks go at once, since each round
        has to find the poles anew.
        """
        padded = np.pad(excess, 1)
        peaks = np.flatnonzero((excess >= padded[:-2]) & (excess > padded[2:]) & (excess > 0.7))
        peaks = peaks[np.argsort(-excess[peaks])]
        _, sizes, directions = np.linalg.svd(gaps[peaks])
        room = max(8, len(gaps[0]), self.space.projection.order // 4)
        at, column = np.argwhere(sizes >= np.maximum(0.7, sizes[:, :1] / 3))[:room].T
        return self._extend(1j * omega[peaks[at]], directions[at, column].conj())

    def _extend(self, s: Array, drives: Array) -> bool:
        """Add the solution for each s and row of `drives`, and say whether the space has grown."""
        circuit, old = self._solver.circuit, self.space.projection
        currents, charges = self.space.currents, self.space.charges
        size = 32.0 * circuit.size * (old.order + 2 * len(s))
        require_memory(size, "The Krylov space", "Keep fewer ports, raise tol or narrow the band.")
        solved = np.ascontiguousarray(self._solver.currents(s, drives[:, :, None])[:, :, 0].T)
        fresh = self._new_currents(s, solved)
        root = np.sqrt(circuit.elastance[self._capacitors, None])
        charged = root * solved[self._capacitors] / s
        sizes = np.maximum(_NEW * np.linalg.norm(charged, axis=0), 1e-300)
        more = _new_part(charges, _new_part(charges, (charged / sizes).view(float), 1), 0.5)
        currents, charges = np.hstack([currents, fresh]), np.hstack([charges, more])
        below = (root * more).T @ currents[self._capacitors, : old.order]
        charging = np.vstack([old.charging, below])
        projection = Projection(
            _bordered(old.inductance, currents, fresh, circuit.inductance),
            _bordered(old.resistance, currents, fresh, circuit.resistance),
            np.hstack([charging, charges.T @ (root * fresh[self._capacitors])]),
            np.hstack([old.coupling, circuit.port_incidence @ fresh]),
            old.rate,
        )
        self.space = Subspace(projection, currents, charges)
        if self.space.resonant:
            found = real_times(currents.T, self._energy * solved), real_times(charges.T, charged)
            self._solved = [
                np.hstack([np.pad(before, [(0, len(new) - len(before)), (0, 0)]), new])
                for before, new in zip(self._solved, found, strict=True)
            ]
        return projection.states > old.states

    def _new_currents(self, s: Array, solved: ComplexArray) -> FloatArray:
        """Return orthonormal currents that meet KCL, for what the space lacks of some solutions."""
        circuit, basis = self._solver.circuit, self.space.currents
        # A port that sees an open circuit draws only the rounding of its short-circuit current.
        touching = abs(circuit.port_incidence).sum(axis=0)
        edges, energy = np.flatnonzero(touching), np.abs(self._energy[:, 0])
        shorted = np.array([(touching / circuit.impedance(each))[edges] for each in s]).T
        rounding = 1e-11 * np.sqrt(energy[edges] @ np.abs(shorted) ** 2)
        fresh = solved / np.maximum(_NEW * np.sqrt(energy @ np.abs(solved) ** 2), rounding)
        fresh = fresh.view(float) if np.iscomplexobj(s) else fresh.real
        fresh = _new_part(basis, fresh, 1, self._energy)
        # Scaling up what was left has scaled up its rounding too, so KCL is restored.
        fresh += self._kcl.balance(np.zeros((circuit.ports, fresh.shape[1])), self._inner @ fresh)
        return _new_part(basis, fresh, 0.5, self._energy)


def _new_part(
    basis: FloatArray, fresh: FloatArray, smallest: float, weights: Array | float = 1.0
) -> FloatArray:
    """Return orthonormal columns for the part of `fresh` beyond a basis, if above `smallest`."""
    fresh = fresh - basis @ (basis.T @ (weights * fresh))
    values, vectors = np.linalg.eigh(fresh.T @ (weights * fresh))
    kept = values > smallest**2
    return np.asarray(fresh @ (vectors[:, kept] / np.sqrt(values[kept])))


def _bordered(
    old: FloatArray, basis: FloatArray, fresh: FloatArray, weights: FloatArray
) -> FloatArray:
    """Return ``basisᵀ diag(weights) basis``, given its `old` part, before the `fresh` columns."""
    border = basis.T @ (weights[:, None] * fresh)
    return np.hstack([np.vstack([old, border[: len(old)].T]), border])
