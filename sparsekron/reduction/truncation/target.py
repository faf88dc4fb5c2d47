"""What a projection must match: an admittance, within an error allowed at each frequency."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...base import ComplexArray, FloatArray
from ..frequency.sweep import Sweep
from ..modal.diagonalisation import PartialFractions
from .projection import BasisPair, Subspace, spectral_norms, within_limit
from .resonances import AllowedError, resolved, resonances_of

_SLOW = 100
"""A trial on more states than this is slow enough to be reported as progress."""


@dataclass(frozen=True, eq=False)
class FitTarget:
    """Projections of `detailed` must be near `exact` at the angular frequencies `omega`."""

    detailed: Subspace
    exact: PartialFractions | Sweep
    omega: FloatArray
    allowed: AllowedError
    tick: Callable[[], None]

    @cached_property
    def admittance(self) -> ComplexArray:
        """Y at each frequency."""
        return self.exact.admittance(self.omega)

    @cached_property
    def limit(self) -> FloatArray:
        """The error allowed at each frequency."""
        return self.allowed(self.omega)

    def trial(self, bases: BasisPair) -> tuple[PartialFractions, ComplexArray]:
        """Project onto some bases. Also return the gaps: the errors in Y, divided by the limit."""
        if self.detailed.projection.states > _SLOW:
            self.tick()
        small = self.detailed.projection.onto(bases).fractions(self.detailed.resonant)
        return small, (small.admittance(self.omega) - self.admittance) / self.limit[:, None, None]

    def missed_resonances(self, small: PartialFractions) -> tuple[FloatArray, ComplexArray]:
        """Return where a projection's own resonances break the limit, between the samples."""
        poles = resonances_of(small).above(self.allowed)
        extra = np.setdiff1d(resolved(self.omega, poles - 0.5 * poles.real), self.omega)
        gaps = small.admittance(extra) - self.detailed.fractions.admittance(extra)
        gaps /= self.allowed(extra)[:, None, None]
        failed = spectral_norms(gaps) > 1
        return extra[failed], gaps[failed]

    def gaps(self, bases: BasisPair) -> ComplexArray:
        """Return the gaps of a `trial`. A failure between two samples is put at the upper one."""
        small, gaps = self.trial(bases)
        if self.detailed.resonant and within_limit(gaps):
            omega, more = self.missed_resonances(small)
            gaps[np.searchsorted(self.omega, omega)] = more
        return gaps

    def also_at(self, omega: FloatArray) -> "FitTarget":
        """Return the same target at more frequencies."""
        return replace(self, omega=np.union1d(self.omega, omega))
