"""The integration methods, and what each does to one RL circuit.

A new method is an entry in `METHODS`, which is all that blocks in modal form need. The cutset
form knows only the trapezoidal rule and TR-BDF2, and the dense form only the exact step; `stages`
chooses among them. So a new rule also needs its factors in `plans/cutset.py` (`factor_cutset` and
`history_factors`), its stages in `kernels/cutset.py`, and its first histories in `states.py`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...base import Array

GAMMA = 2 - math.sqrt(2)
"""TR-BDF2's first stage, as a part of the step. With it, both stages solve with one matrix."""

FROM_STAGE = 1 / (GAMMA * (2 - GAMMA))
"""The second stage starts from this much of the first, and the rest from the start of the step."""

EXACT_LIMIT = 2000
"""The most states in one block that the exact method takes on: its set-up is cubic in them."""

Recurrence = tuple[Array, Array, Array]
"""The factors of ``x[n] = decay x[n-1] + before w[n-1] + now w[n]``, for ``ℓx' + rx = w``."""


class Method(NamedTuple):
    """One way to take a step.

    Attributes:
        order: The order of accuracy, for smooth input. The exact method's only error is that of
            joining the samples by lines.
        stages: The number of implicit stages. With none, no block steps in cutset form.
        stage_length: θ / dt, where a stage gives an edge the conductance 1 / (r + ℓ/θ + θ/C).
        recurrence: Finds the factors from ℓ, r and dt. r may be complex.
        slope: The decay and the weight of ``x[n] = decay x[n-1] + weight (w[n] - w[n-1]) / dt``,
            for a capacitor's ``x = w'``; None if two samples do not give that to second order.
    """

    order: int
    stages: int
    stage_length: float
    recurrence: Callable[[Array, Array, float], Recurrence]
    slope: tuple[float, float] | None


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
    """Solve exactly for a drive along a line. Near z = r dt/ℓ = 0, a series avoids cancelling."""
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
    "trapezoidal": Method(2, 1, 0.5, _trapezoidal, (-1.0, 2.0)),
    "tr-bdf2": Method(2, 2, GAMMA / 2, _tr_bdf2, None),
    "exact": Method(2, 0, 0.0, _exact, (0.0, 1.0)),
}
