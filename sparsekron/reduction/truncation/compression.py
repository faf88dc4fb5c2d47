"""Compress a detailed model to few states, within the error allowed at each frequency."""

import numpy as np

from .descent import POWER, descend
from .gramians import Gramians
from .projection import BasisPair, Subspace, spectral_norms, within_limit
from .target import FitTarget

_STEP, _PATIENCE = 0.04, 7
"""`_by_weights` removes this share of the states at a time, and stops after so many failures."""
_MANY, _COSTLY = 60, 500
"""Descent pays above `_MANY` states. It gets one attempt less for each `_COSTLY` states."""
_FIRST_SHARE, _NEXT_SHARE = 0.6, 0.88
"""Descent first keeps this share of the states, and after each success the second share."""
_ATTEMPTS, _ROUNDS, _RUNS = 4, 6, 4
_GAIN = 1.25
"""After its first run, a run of descent seldom lowers the error by more than this factor."""


def compress(target: FitTarget, nominal: float | None) -> Subspace:
    """Return a small projection that meets the target, and is exact at `nominal`.

    It takes the leading directions of weighted Gramians, which is a balanced truncation in the
    form of a circuit. As in Lawson's method, weight moves to where the last error was worst.
    """
    detailed, whole = target.detailed, target.detailed.projection
    if not whole.states:
        return detailed
    fractions, omega = detailed.fractions, target.omega
    energy = np.abs(fractions.response(omega)) ** 2 @ (np.abs(fractions.right) ** 2).sum(axis=1)
    weights = spectral_norms(target.admittance) / target.limit / np.where(energy > 0, energy, 1)
    gramians = Gramians(fractions, whole.order, omega, weights, nominal)
    low, high, best = gramians.fewest - 1, whole.states, None
    while high - low > max(1, 2 * _STEP * high):
        bases = gramians.leading((low + high) // 2)
        if within_limit(target.gaps(bases)):
            high, best = bases.states, bases
        else:
            low = bases.states
    descends = detailed.resonant and high > max(_MANY, 6 * len(whole.coupling))
    found = _with_descent(target, gramians, high, nominal) if descends else None
    best = found or _by_weights(target, gramians, high) or best
    return detailed if best is None else detailed.onto(best)


def _by_weights(target: FitTarget, gramians: Gramians, states: int) -> BasisPair | None:
    """Remove a few states at a time, for as long as reweighting the Gramians meets the target."""
    best, failures, step = None, 0, _STEP
    while failures < min(_PATIENCE, states - gramians.fewest):
        bases = gramians.leading(max(gramians.fewest, states - max(1, int(step * states))))
        failures += 1
        if within_limit(gaps := target.gaps(bases)):
            states, best, failures = bases.states, bases, 0
        elif bases.states == gramians.fewest:
            break
        elif failures % 3 == 0:
            step /= 2
        gramians.reweight(gaps)
    return best


def _with_descent(
    target: FitTarget, gramians: Gramians, enough: int, nominal: float | None
) -> BasisPair | None:
    """Keep far fewer states than the Gramians alone need, and optimise their bases by descent."""
    fewest = gramians.fewest + 1  # The solution at nominal frequency must stay as it is.
    best, most, states = None, enough, max(fewest, int(_FIRST_SHARE * enough))
    for attempt in range(1, _ATTEMPTS + 1):
        if states >= most:
            break
        tried = []
        for _ in range(_ROUNDS):
            gaps = target.trial(bases := gramians.leading(states))[1]
            tried.append((float((spectral_norms(gaps) ** POWER).sum()), bases))
            gramians.reweight(gaps)
        found = _descended(target, min(tried, key=lambda each: each[0])[1], nominal)
        if found is not None:
            best, most = found, states
        if best and attempt >= 3 - enough // _COSTLY:
            break
        more = min(states / _NEXT_SHARE, (states + most) / 2)
        states = max(fewest, int(_NEXT_SHARE * states)) if found else int(more) + 1
    return best


def _descended(target: FitTarget, bases: BasisPair, nominal: float | None) -> BasisPair | None:
    """Descend in short runs, each scaled anew, until the target is met or is out of reach."""
    for runs_left in range(_RUNS, -1, -1):
        small, gaps = target.trial(bases)
        if within_limit(gaps):
            if not len(missed := target.missed_resonances(small)[0]):
                return bases
            target = target.also_at(missed)
            small, gaps = target.trial(bases)
        excess = spectral_norms(gaps)
        if runs_left < _RUNS and excess.max() > _GAIN**runs_left:
            break
        weights = (0.3 + excess / excess.max()) / target.limit
        own = Gramians(small, bases.currents.shape[1], target.omega, weights, nominal)
        turn = own.leading(bases.states)
        start = BasisPair(bases.currents @ turn.currents, bases.voltages @ turn.voltages)
        bases = descend(target, start, own.weights_of(turn))
    return None
