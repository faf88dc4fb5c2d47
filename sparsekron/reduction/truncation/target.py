"""What a projection must match: an admittance, within an error allowed at each frequency."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...base import ComplexArray, FloatArray
from ..modal import PartialFractions
from ..sweep import Sweep
from .projection import BasisPair, Subspace, is_within, spectral_norms
from .resonances import Allowed, resolved, resonances_of

_SLOW = 100
"""With more states, a trial takes long enough to count as progress."""


@dataclass(frozen=True, eq=False)
class Target:
    """Projections of `rich` must be near `exact` at the angular frequencies `omega`."""

    rich: Subspace
    exact: PartialFractions | Sweep
    omega: FloatArray
    allowed: Allowed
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
        """Return a projection, and its gaps in Y over those allowed."""
        if self.rich.projection.states > _SLOW:
            self.tick()
        small = self.rich.projection.onto(bases).fractions(self.rich.resonant)
        return small, (small.admittance(self.omega) - self.admittance) / self.limit[:, None, None]

    def overlooked(self, small: PartialFractions) -> tuple[FloatArray, ComplexArray]:
        """Return where a projection fails at its own resonances, between the frequencies."""
        poles = resonances_of(small).above(self.allowed)
        extra = np.setdiff1d(resolved(self.omega, poles - 0.5 * poles.real), self.omega)
        gaps = small.admittance(extra) - self.rich.fractions.admittance(extra)
        gaps /= self.allowed(extra)[:, None, None]
        failed = spectral_norms(gaps) > 1
        return extra[failed], gaps[failed]

    def gaps(self, bases: BasisPair) -> ComplexArray:
        """Return the gaps of a `trial`, with what it overlooked at the next frequency."""
        small, gaps = self.trial(bases)
        if self.rich.resonant and is_within(gaps):
            omega, more = self.overlooked(small)
            gaps[np.searchsorted(self.omega, omega)] = more
        return gaps

    def also_at(self, omega: FloatArray) -> "Target":
        """Return the same target at more frequencies."""
        return replace(self, omega=np.union1d(self.omega, omega))
