"""The integration methods, and what each does to one RL circuit."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...base import FloatArray

GAMMA = 2 - math.sqrt(2)
"""TR-BDF2's first stage, as a part of the step. With it, both stages solve with one matrix."""

EXACT_LIMIT = 2000
"""The most states in one block that the exact method takes on: its set-up is cubic in them."""

Recurrence = tuple[FloatArray, FloatArray, FloatArray]
"""The factors of ``x[n] = decay x[n-1] + before w[n-1] + now w[n]``, for ``ℓx' + rx = w``."""


class Method(NamedTuple):
    """One way to take a step."""

    order: int
    """On smooth input. The exact method's only error is that of joining samples by lines."""
    stage: float
    """The implicit stage's length θ, as a part of the step; 0 if there is none."""
    recurrence: Callable[[FloatArray, FloatArray, float], Recurrence]


def _trapezoidal(inductance: FloatArray, resistance: FloatArray, dt: float) -> Recurrence:
    conductance = 1 / (2 * inductance / dt + resistance)
    return 1 - 2 * resistance * conductance, conductance, conductance


def _tr_bdf2(inductance: FloatArray, resistance: FloatArray, dt: float) -> Recurrence:
    stage_decay, conductance, _ = _trapezoidal(inductance, resistance, GAMMA * dt)
    memory, weight = 1 - resistance * conductance, 1 / (GAMMA * (2 - GAMMA))
    decay = memory * (1 + weight * (stage_decay - 1))
    through_stage = memory * weight * conductance
    return decay, through_stage * (2 - GAMMA), through_stage * GAMMA + conductance


def _exact(inductance: FloatArray, resistance: FloatArray, dt: float) -> Recurrence:
    """With z = r dt/ℓ. Near z = 0 (no loss) the closed form cancels, so a series is used."""
    slow = np.abs(resistance * dt) < 0.5 * np.abs(inductance)
    z = np.divide(resistance * dt, inductance, np.full(slow.shape, np.inf), where=inductance != 0)
    decay, before, now = np.exp(-z), np.empty_like(z), np.empty_like(z)
    mean = -np.expm1(-z[~slow]) / z[~slow]
    before[~slow] = (mean - decay[~slow]) / resistance[~slow]
    now[~slow] = (1 - mean) / resistance[~slow]
    ramp = np.polyval([1 / math.factorial(k + 2) for k in range(16, -1, -1)], -z[slow])
    now[slow] = ramp * dt / inductance[slow]
    before[slow] = (1 - z[slow] * ramp - ramp) * dt / inductance[slow]
    return decay, before, now


METHODS = {
    "trapezoidal": Method(2, 0.5, _trapezoidal),
    "tr-bdf2": Method(2, GAMMA / 2, _tr_bdf2),
    "exact": Method(2, 0.0, _exact),
}
