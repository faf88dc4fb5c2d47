"""Which directions of a circuit's state matter most to its admittance over a band."""

import numpy as np

from ...base import Array, ComplexArray, FloatArray
from ..modal.diagonalisation import PartialFractions
from .projection import BasisPair, spectral_norms
from .target import FitTarget, Trial

_NOTICED = 0.5
"""A frequency gains weight only if its error is above this fraction of the error allowed."""


def modal_gramian(fractions: PartialFractions, omega: FloatArray, weights: FloatArray) -> Array:
    """Return the weighted sum of ``z zᴴ``, where z holds the modes under unit port voltages."""
    response = fractions.response(omega)
    total = (fractions.right @ fractions.right.conj().T) * (response.T * weights @ response.conj())
    return np.asarray(total if np.iscomplexobj(fractions.vectors) else total.real)


class Gramians:
    """The sums of ``x W xᴴ`` over the frequencies, for the pseudoflows and for the voltages.

    x is the state under unit port voltages, and each frequency has a matrix W of weights. The
    solution at nominal frequency is kept apart, so that every ranking begins with it.

    Attributes:
        fixed: How many pseudoflows, and how many voltages, the nominal solution takes.
        left_out: For each number of states, the mean weight of the directions beyond it, before
            any reweighting. The error of a projection is roughly in proportion to this.
    """

    def __init__(
        self,
        fractions: PartialFractions,
        order: int,
        target: FitTarget,
        nominal: float | None,
    ) -> None:
        """The first `order` states are pseudoflows. Each W starts as a multiple of I."""
        omega = target.omega
        self._fractions, self._omega = fractions, omega
        solved = np.zeros((len(fractions.slope), 0), complex)
        if nominal is not None:
            solved = fractions.response(np.array([nominal])).T * fractions.right
        parts = np.split(fractions.vectors, [order])
        self._spaces = [_split(part @ solved) for part in parts]
        self._vectors = [free.T @ part for part, (_, free) in zip(parts, self._spaces, strict=True)]
        self.fixed = [fixed.shape[1] for fixed, _ in self._spaces]

        energy = np.abs(fractions.response(omega)) ** 2 @ (np.abs(fractions.right) ** 2).sum(axis=1)
        weights = spectral_norms(target.admittance) / target.limit / np.where(energy > 0, energy, 1)
        self._weights = weights[:, None, None] * np.eye(len(fractions.left), dtype=complex)
        modal = modal_gramian(fractions, omega, weights)
        self._sums = [(vectors @ modal @ vectors.conj().T).real for vectors in self._vectors]
        rising = np.sort(np.abs(self._rank())) / len(omega)
        self.left_out = np.pad(np.cumsum(np.append(0, rising))[::-1], (sum(self.fixed), 0), "edge")

    def _rank(self) -> FloatArray:
        """Sort the directions by their weights, and return those."""
        values, self._directions = zip(*map(np.linalg.eigh, self._sums), strict=True)
        self._is_current = np.argsort(-np.concatenate(values), kind="stable") < len(values[0])
        return np.concatenate(values)

    def leading(self, states: int) -> BasisPair:
        """Return the nominal solution and the directions of largest weight, `states` in all."""
        is_current = self._is_current[: states - sum(self.fixed)]
        counts = is_current.sum(), (~is_current).sum()
        bases = [
            np.hstack([fixed, free @ own[:, ::-1][:, :count]])
            for (fixed, free), own, count in zip(
                self._spaces, self._directions, counts, strict=True
            )
        ]
        return BasisPair(*bases)

    def reweight(self, trial: Trial) -> None:
        """Add weight at the frequencies, and along the port voltages, where errors are large."""
        nearest = np.searchsorted(self._omega, trial.omega)
        excess = trial.sizes / max(_NOTICED, float(np.quantile(trial.sizes[:, -1], 0.7)))
        present = (trial.drives.conj() * (self._weights[nearest] @ trial.drives)).real.sum(axis=1)
        gain = np.clip(excess, 1, 10) - 1
        drives = trial.drives * np.sqrt(gain * np.maximum(present, 0))[:, None]
        self._weights[nearest] += drives @ drives.conj().mT
        at, column = np.nonzero(gain)
        for some in np.array_split(np.arange(len(at)), 1 + len(at) // 2000):
            modal = self._fractions.response(trial.omega[at[some]]).T
            modal = modal * (self._fractions.right @ drives[at[some], :, column[some]].T)
            for total, vectors in zip(self._sums, self._vectors, strict=True):
                states = (vectors @ modal).view(float)
                total += states @ states.T
        self._rank()


def _split(solutions: ComplexArray) -> tuple[FloatArray, FloatArray]:
    """Split a space into the real span of some solutions, and the rest."""
    if not solutions.size:
        return np.zeros((len(solutions), 0)), np.eye(len(solutions))
    vectors, values, _ = np.linalg.svd(np.hstack([solutions.real, solutions.imag]))
    rank = int((values > 1e-9 * values[0]).sum())
    return vectors[:, :rank], vectors[:, rank:]
