"""What a projection must match: an admittance, within an error allowed at each frequency."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...base import ComplexArray, FloatArray
from ..modal.diagonalisation import PartialFractions
from .projection import BasisPair, Subspace, spectral_norms
from .resonances import Admittance, AllowedError, resolved, resonances_of


class Trial(NamedTuple):
    """A projection, and its errors at the angular frequencies `omega`.

    Attributes:
        gaps: The errors in Y, divided by the `limit` that is allowed at each frequency.
        sizes: The singular values of each gap, the largest last.
        drives: The port voltages that go with each singular value, as columns.
    """

    bases: BasisPair
    fractions: PartialFractions
    omega: FloatArray
    limit: FloatArray
    gaps: ComplexArray
    sizes: FloatArray
    drives: ComplexArray

    @property
    def excess(self) -> float:
        """The largest error over the error allowed. The target is met if this is at most 1."""
        return float(self.sizes.max())


class FitTarget:
    """Projections of `detailed` must be near `exact` at the angular frequencies `omega`."""

    def __init__(
        self,
        detailed: Subspace,
        exact: Admittance,
        omega: FloatArray,
        allowed: AllowedError,
        tick: Callable[[], None],
    ) -> None:
        self.detailed, self._exact, self._allowed, self._tick = detailed, exact, allowed, tick
        self._sample(omega)

    def _sample(self, omega: FloatArray) -> None:
        self.omega, self.admittance, self.limit = omega, self._exact(omega), self._allowed(omega)

    def trial(self, bases: BasisPair) -> Trial:
        """Project onto some bases, and find the errors.

        A projection has resonances of its own. Where one breaks the limit between two samples,
        the target takes more samples, and keeps them for later trials.
        """
        self._tick()
        small = self.detailed.projection.onto(bases).fractions(self.detailed.resonant)
        trial = self._compared(bases, small)
        if trial.excess > 1 or not self.detailed.resonant:
            return trial
        poles = resonances_of(small).above(self._allowed)
        extra = np.setdiff1d(resolved(self.omega, poles - 0.5 * poles.real), self.omega)
        errors = spectral_norms(small.admittance(extra) - self._exact(extra))
        if not len(missed := extra[errors > self._allowed(extra)]):
            return trial
        self._sample(np.union1d(self.omega, missed))
        return self._compared(bases, small)

    def _compared(self, bases: BasisPair, small: PartialFractions) -> Trial:
        gaps = (small.admittance(self.omega) - self.admittance) / self.limit[:, None, None]
        squares, drives = np.linalg.eigh(gaps.conj().mT @ gaps)
        sizes = np.sqrt(np.maximum(squares, 0))
        return Trial(bases, small, self.omega, self.limit, gaps, sizes, drives)
