"""The integration methods, and what each does to one RL circuit."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...base import Array

GAMMA = 2 - math.sqrt(2)
"""TR-BDF2's first stage, as a part of the step. With it, both stages solve with one matrix."""

FROM_STAGE = 1 / (GAMMA * (2 - GAMMA))
"""The weight of that stage in the base of the second; the rest is the step's start."""

EXACT_LIMIT = 2000
"""The most states in one block that the exact method takes on: its set-up is cubic in them."""

Recurrence = tuple[Array, Array, Array]
"""The factors of ``x[n] = decay x[n-1] + before w[n-1] + now w[n]``, for ``ℓx' + rx = w``."""


class Method(NamedTuple):
    """One way to take a step."""

    order: int
    """On smooth input. The exact method's only error is that of joining samples by lines."""
    stage: float
    """The implicit stage's length θ, as a part of the step; 0 if there is none."""
    recurrence: Callable[[Array, Array, float], Recurrence]
    """r may be complex."""
    slope: tuple[float, float] | None
    """The decay and the weight of ``x[n] = decay x[n-1] + weight (w[n] - w[n-1]) / dt``, for a
    capacitor's ``x = w'``; None if two samples do not give that to second order."""


def _trapezoidal(inductance: Array, resistance: Array, dt: float) -> Recurrence:
    conductance = 1 / (2 * inductance / dt + resistance)
    return 1 - 2 * resistance * conductance, conductance, conductance


def _tr_bdf2(inductance: Array, resistance: Array, dt: float) -> Recurrence:
    stage_decay, conductance, _ = _trapezoidal(inductance, resistance, GAMMA * dt)
    memory, weight = 1 - resistance * conductance, FROM_STAGE
    decay = memory * (1 + weight * (stage_decay - 1))
    through_stage = memory * weight * conductance
    return decay, through_stage * (2 - GAMMA), through_stage * GAMMA + conductance


def _exact(inductance: Array, resistance: Array, dt: float) -> Recurrence:
    """With z = r dt/ℓ. Near z = 0 (no loss) the closed form cancels, so a series is used."""
    slow = np.abs(resistance * dt) < 0.5 * np.abs(inductance)
    z = np.divide(
        resistance * dt, inductance, np.full_like(resistance, np.inf), where=inductance != 0
    )
    decay, before, now = np.exp(-z), np.empty_like(z), np.empty_like(z)
    mean = -np.expm1(-z[~slow]) / z[~slow]
    before[~slow] = (mean - decay[~slow]) / resistance[~slow]
    now[~slow] = (1 - mean) / resistance[~slow]
    ramp = np.polyval([1 / math.factorial(k + 2) for k in range(16, -1, -1)], -z[slow])
    now[slow] = ramp * dt / inductance[slow]
    before[slow] = (1 - z[slow] * ramp - ramp) * dt / inductance[slow]
    return decay, before, now


METHODS = {
    "trapezoidal": Method(2, 0.5, _trapezoidal, (-1.0, 2.0)),
    "tr-bdf2": Method(2, GAMMA / 2, _tr_bdf2, None),
    "exact": Method(2, 0.0, _exact, (0.0, 1.0)),
}
