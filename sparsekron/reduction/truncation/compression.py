"""Compress a detailed model to few states, within the error allowed at each frequency."""

import numpy as np

from ..modal.diagonalisation import PartialFractions
from .descent import descend
from .gramians import Gramians
from .projection import BasisPair, Subspace
from .target import FitTarget, Trial

_FIRST_LEFT_OUT = 0.25
"""The first attempt leaves out this much of the Gramians, which suits most grids."""
_WITHIN_REACH = 4.0
"""Descent lowers the error by about this factor."""
_STEP = 0.04
"""The search ends when it could save no more than this share of the states."""
_DROP = 0.03
"""After a descent has met the target, the next has this share fewer states."""
_DESCENT_STEPS = 30
"""The first descent may take so many steps."""
_STEPS_IN_ALL, _COSTLY = 48, 140
"""Once it meets the target, what is left of these steps goes to saving more states. There are ever
fewer of them for a model of over `_COSTLY` states."""


def compress(target: FitTarget, states_of: PartialFractions, nominal: float | None) -> Subspace:
    """Return a small projection that meets the target, and is exact at `nominal`.

    It takes the leading directions of weighted Gramians, which is a balanced truncation in the
    form of a circuit. The error of each attempt tells how many states the next one should have.
    `states_of` gives the detailed model's state at any frequency.
    """
    detailed, whole = target.detailed, target.detailed.projection
    if not whole.states:
        return detailed
    gramians = Gramians(states_of, whole.order, target, nominal)
    fewest, left_out = sum(gramians.fixed), gramians.left_out
    best, too_few, enough = None, fewest - 1, whole.states
    states = int((left_out > _FIRST_LEFT_OUT).sum())
    # Each step of descent takes seconds in a very large model, so that starts nearer its target.
    states += int(0.85 * max(0, states - 3 * _COSTLY))
    while enough - too_few > max(1, _STEP * enough):
        step = max(1, int(_STEP * states))
        states = max(min(max(states, too_few + step), enough - step), too_few + 1)
        descends = detailed.resonant and states > max(fewest, 6 * len(whole.coupling))
        trial = _reweighted(target, gramians, states, 3 if descends else 10)
        reach = _WITHIN_REACH if descends else 1.0
        if trial.excess <= 1:
            best, enough = trial.bases, states
        else:
            too_few = states
        most = states + 7 * step
        if descends and 1 < trial.excess < 2.5 * reach:
            descended = _descended(target, trial, gramians.fixed, nominal)
            if descended is not None:
                return detailed.onto(descended)
            most = states + 2 * step
        suggested = int((left_out * trial.excess > left_out[states] * reach).sum())
        states = min(suggested, most)
    return detailed if best is None else detailed.onto(best)


def _descended(
    target: FitTarget, trial: Trial, fixed: list[int], nominal: float | None
) -> BasisPair | None:
    """Descend to the target. While steps are left, drop the faintest states and descend again."""
    trial, taken = descend(target, trial, fixed, _DESCENT_STEPS)
    best, left = None, int(_STEPS_IN_ALL * min(1, _COSTLY / trial.bases.states))
    while trial.excess <= 1:
        best, left = trial.bases, left - taken - 1
        states = int(best.states * (1 - _DROP))
        if left < 6 or states <= sum(fixed):
            break
        own = Gramians(trial.fractions, best.currents.shape[1], target, nominal)
        trial = _reweighted(target, own, states, 2, within=best)
        trial, taken = descend(target, trial, own.fixed, left)
    return best


def _reweighted(
    target: FitTarget, gramians: Gramians, states: int, rounds: int, within: BasisPair | None = None
) -> Trial:
    """Return the best of a few trials. As in Lawson's method, weight moves to the worst errors.

    The Gramians are those of the detailed model, or else of its projection `within` some bases.
    """
    trials: list[Trial] = []
    while True:
        bases = gramians.leading(states)
        trials.append(target.trial(BasisPair(*map(np.matmul, within, bases)) if within else bases))
        if trials[-1].excess <= 1 or len(trials) > rounds or states == sum(gramians.fixed):
            return min(trials, key=lambda trial: trial.excess)
        gramians.reweight(trials[-1])
