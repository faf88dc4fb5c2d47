"""Optimise the bases of a projection so as to lower its worst error.

Gramians keep the directions that hold the most energy, and that can waste states. A wave that
leaves the ports and dies far away holds much energy, yet a resistor could replace it. Minimising
the error in Y itself finds such savings.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from ...base import ComplexArray, FloatArray
from ..modal.diagonalisation import PartialFractions
from .projection import BasisPair, Projection, within_limit
from .target import FitTarget

POWER = 8
"""The mean of this power of the error stands in for its largest value, and is smooth."""
_FIRST_STEP, _TRIALS = 0.1, 14


class _TargetMet(Exception):
    """Stops the optimiser as soon as the error is within its limit."""


def descend(target: FitTarget, start: BasisPair, weights: Sequence[FloatArray]) -> BasisPair:
    """Return the best bases that L-BFGS finds in a few trials.

    The more weight a column has, the less it moves. One of infinite weight stays as it is.
    """
    whole, omega, limit = target.detailed.projection, target.omega, target.limit
    floor = 1e-12 * max(own[np.isfinite(own)].max(initial=0) for own in weights)
    scales = [1 / np.sqrt(np.maximum(own, floor)) for own in weights]
    best, least, stride = start, np.inf, 0.0

    def objective(steps: FloatArray) -> tuple[float, FloatArray]:
        nonlocal best, least, stride
        parts = zip(start, np.split(stride * steps, [start.currents.size]), scales, strict=True)
        factors = [
            np.linalg.qr(old + step.reshape(old.shape) * scale) for old, step, scale in parts
        ]
        bases = BasisPair(*(factor.Q for factor in factors))
        small, gaps = target.trial(bases)
        if within_limit(gaps):
            best = bases
            raise _TargetMet
        powers = gaps @ np.linalg.matrix_power(gaps.conj().mT @ gaps, POWER // 2 - 1)
        total = float((powers * gaps.conj()).real.sum())
        if total < least:
            best, least = bases, total
        by_admittance = powers.conj() / (total * limit[:, None, None])
        slopes = zip(
            _slopes(whole, bases, small, omega, by_admittance), factors, scales, strict=True
        )
        gradient = np.concatenate(
            [
                (np.linalg.solve(factor.R, slope.T).T * scale).ravel()
                for slope, factor, scale in slopes
            ]
        )
        stride = stride or _FIRST_STEP / (float(np.linalg.norm(gradient)) or 1.0)
        return np.log(total) / POWER, stride * gradient

    # NumPy and SciPy each bring a BLAS, whose idle threads would spin against the other's.
    with suppress(_TargetMet), threadpool_limits(1):
        steps = np.zeros(start.currents.size + start.voltages.size)
        minimize(
            objective, steps, jac=True, method="L-BFGS-B", options={"maxfun": _TRIALS, "gtol": 0}
        )
    return best


def _slopes(
    whole: Projection,
    bases: BasisPair,
    small: PartialFractions,
    omega: FloatArray,
    by_admittance: ComplexArray,
) -> BasisPair:
    """Return the derivatives of ``Re Σ tr(Ω Y)`` by the two bases, for a symmetric Ω at each jω.

    With the small state w and the residual ρ that it leaves in the whole circuit, a change dT of
    the bases gives ``dY = ρᵀ dT w`` and its transpose. So it takes the sums of ``w Ω``, ``w Ω wᵀ``
    and ``s w Ω wᵀ``. By partial fractions, those need no product of two states at each frequency.
    """
    response, right, slope = small.response(omega), small.right, small.slope

    def summed(factors: ComplexArray) -> ComplexArray:
        sums = np.tensordot(factors, by_admittance, (0, 0))
        return np.asarray(np.einsum("ia,iab->ib", right, sums))

    once = summed(response)
    pairs, apart = once @ right.T, slope[:, None] - slope
    shifted = np.divide(pairs.T - pairs, apart, out=np.zeros_like(pairs), where=apart != 0)
    twice = summed(response**2 * (1j * omega - whole.rate)[:, None])
    np.fill_diagonal(shifted, (twice * right).sum(axis=1))
    modal = pairs - shifted * slope
    plain, by_s = (
        (small.vectors @ matrix @ small.vectors.T).real
        for matrix in (modal, shifted + whole.rate * modal)
    )
    currents, voltages = bases
    x, y = slice(currents.shape[1]), slice(currents.shape[1], None)
    by_currents = (
        whole.coupling.T @ (small.vectors[x] @ once).real.T
        - whole.inductance @ (currents @ by_s[x, x])
        - whole.resistance @ (currents @ plain[x, x])
        - whole.charging.T @ (voltages @ plain[y, x])
    )
    by_voltages = voltages @ by_s[y, y] - whole.charging @ (currents @ plain[x, y])
    return BasisPair(2 * by_currents, 2 * by_voltages)
