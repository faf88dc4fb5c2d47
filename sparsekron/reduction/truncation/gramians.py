"""Which directions of a circuit's state matter most to its admittance over a band."""

import numpy as np

from ...base import ComplexArray, FloatArray
from ..modal.diagonalisation import PartialFractions
from .projection import BasisPair

_NOTICED = 0.5
"""A frequency gains weight only if its error is above this fraction of the error allowed."""


class Gramians:
    """The sums of ``x W xᴴ`` over the frequencies, for the pseudoflows and for the voltages.

    x is the state under unit port voltages, and each frequency has a matrix W of weights. The
    solution at nominal frequency is kept apart, so that every ranking begins with it.
    """

    def __init__(
        self,
        fractions: PartialFractions,
        order: int,
        omega: FloatArray,
        weights: FloatArray,
        nominal: float | None,
    ) -> None:
        """The first `order` states are pseudoflows. Each W starts as its `weights` times I."""
        self._response, self._right = fractions.response(omega), fractions.right
        solved = np.zeros((len(fractions.slope), 0), complex)
        if nominal is not None:
            solved = fractions.response(np.array([nominal])).T * fractions.right
        parts = np.split(fractions.vectors, [order])
        self._spaces = [_split(part @ solved) for part in parts]
        self._vectors = [free.T @ part for part, (_, free) in zip(parts, self._spaces, strict=True)]
        self.fewest = sum(fixed.shape[1] for fixed, _ in self._spaces)

        overlap = self._right @ self._right.conj().T
        self._weights = weights[:, None, None] * np.eye(len(fractions.left), dtype=complex)
        modal = overlap * (self._response.T * weights @ self._response.conj())
        modal = modal if np.iscomplexobj(fractions.vectors) else modal.real
        self._sums = [(vectors @ modal @ vectors.conj().T).real for vectors in self._vectors]
        self._rank()

    def _rank(self) -> None:
        values, vectors = zip(*map(np.linalg.eigh, self._sums), strict=True)
        self._bases = [
            np.hstack([fixed, free @ own[:, ::-1]])
            for (fixed, free), own in zip(self._spaces, vectors, strict=True)
        ]
        self._values = [own[::-1] for own in values]
        self._is_current = np.argsort(-np.concatenate(values), kind="stable") < len(values[0])

    def leading(self, states: int) -> BasisPair:
        """Return the nominal solution and the directions of largest weight, `states` in all."""
        order = self._spaces[0][0].shape[1] + int(self._is_current[: states - self.fewest].sum())
        return BasisPair(self._bases[0][:, :order], self._bases[1][:, : states - order])

    def weights_of(self, leading: BasisPair) -> list[FloatArray]:
        """Return the weight of each column of `leading`; infinite for the nominal solution."""
        return [
            np.append(np.full(fixed.shape[1], np.inf), values)[: basis.shape[1]]
            for (fixed, _), values, basis in zip(self._spaces, self._values, leading, strict=True)
        ]

    def reweight(self, gaps: ComplexArray) -> None:
        """Add weight at the frequencies, and along the port voltages, at which `gaps` are large."""
        squares, directions = np.linalg.eigh(gaps.conj().mT @ gaps)
        sizes = np.sqrt(np.maximum(squares, 0))
        excess = sizes / max(_NOTICED, float(np.quantile(sizes[:, -1], 0.7)))
        present = (directions.conj() * (self._weights @ directions)).real.sum(axis=1)
        gain = np.clip(excess, 1, 10) - 1
        drives = directions * np.sqrt(gain * np.maximum(present, 0))[:, None]
        self._weights += drives @ drives.conj().mT
        at, column = np.nonzero(gain)
        for some in np.array_split(np.arange(len(at)), 1 + len(at) // 2000):
            modal = self._response[at[some]].T * (self._right @ drives[at[some], :, column[some]].T)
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
