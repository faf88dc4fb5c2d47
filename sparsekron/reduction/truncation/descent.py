"""Turn the bases of a projection so as to lower its worst error, by Gauss-Newton steps.

Gramians keep the directions that hold the most energy, and that can waste states. A wave that
leaves the ports and dies far away holds much energy, yet a resistor could replace it. Minimising
the error in Y itself finds such savings.

Let the port voltages v give the small circuit the state w, which leaves the residual ρ in the
equations of the whole one. Then a change dT of the bases changes ``vᵀ Y v`` by ``2 ρᵀ dT w``. Each
step is the least change of the states that lowers a few hundred such errors at once.
"""

from collections.abc import Callable

import numpy as np

from ...base import ComplexArray, FloatArray
from .gramians import modal_gramian
from .projection import BasisPair, Projection, real_times
from .target import FitTarget, Trial

_GAIN = 1.25
"""Descent is given up once it would have to lower the error by more than this factor a step."""
_AIM, _LARGEST_CUT = 0.83, 0.4
"""A step aims each error at this fraction of its limit, but takes off at most the second."""
_FIRST_DAMPING, _LEAST_DAMPING = 0.3, 0.05
_MOST_ERRORS = 800
"""A step looks at two errors for each state, but no more than this: its work is their square."""


def descend(target: FitTarget, trial: Trial, fixed: list[int], steps: int) -> tuple[Trial, int]:
    """Take up to so many `steps` towards the target, and return the last trial and their number.

    The first columns of the two bases stay as they are; `fixed` says how many.
    """
    damping, step = _FIRST_DAMPING, None
    for count in range(steps):
        if not 1 < trial.excess < _GAIN ** (steps - count):
            return trial, count
        step = step or _linearised(target.detailed.projection, trial, fixed, count)
        tried = target.trial(step(damping))
        if tried.excess <= 1 or _badness(tried) < 1.1 * _badness(trial):
            trial, step, damping = tried, None, max(damping / 1.5, _LEAST_DAMPING)
        else:
            damping *= 4
    return trial, steps


def _badness(trial: Trial) -> float:
    """Return a smooth stand-in for the largest error."""
    return float(np.mean(trial.sizes[:, -1] ** 8) ** (1 / 8))


def _chosen_errors(trial: Trial, count: int) -> tuple[FloatArray, ComplexArray, FloatArray]:
    """Choose errors across the band, the larger the more often, and others at each `count`.

    Return their frequencies, port voltages v and sizes. Each size is the real ``vᵀ (Y_r - Y) v``.
    """
    sizes, wanted = trial.sizes.T, min(2 * trial.bases.states, _MOST_ERRORS)
    total = np.cumsum(sizes**2)
    places = (np.arange(wanted) + (0.3 + 0.618 * count) % 1) * total[-1] / wanted
    worst = np.argsort(-sizes, axis=None)[: wanted // 4]
    chosen = np.union1d(np.searchsorted(total, places), worst)
    column, at = np.unravel_index(chosen[sizes.ravel()[chosen] > 0], sizes.shape)
    drives, sizes = trial.drives[at, :, column], sizes[column, at]
    answers = np.einsum("mab,mb->ma", trial.gaps[at], drives) / sizes[:, None]
    # These are Takagi's vectors, even where three like phases have equal singular values.
    turn = np.exp(-0.5j * np.angle((drives * answers).sum(axis=1, keepdims=True)))
    drives = turn * drives + (turn * answers).conj()
    drives /= np.linalg.norm(drives, axis=1, keepdims=True) * np.sqrt(trial.limit[at, None])
    return trial.omega[at], drives.T, sizes


def _linearised(
    whole: Projection, trial: Trial, fixed: list[int], count: int
) -> Callable[[float], BasisPair]:
    """Return a function that gives the next bases, for some damping of the step."""
    omega, drives, sizes = _chosen_errors(trial, count)
    small, (currents, voltages), s = trial.fractions, trial.bases, 1j * omega
    vectors = np.split(small.vectors, [currents.shape[1]])
    modal = (small.response(omega).T * (small.right @ drives)).astype(complex)
    x, y = (part @ modal for part in vectors)
    residuals = (
        whole.coupling.T @ drives
        - real_times(whole.inductance @ currents, s * x)
        - real_times(whole.resistance @ currents, x)
        - real_times(whole.charging.T @ voltages, y),
        real_times(voltages, s * y) - real_times(whole.charging @ currents, x),
    )
    gramian = modal_gramian(small, trial.omega[::2], 1 / trial.limit[::2])
    kernel, changes = np.zeros((len(omega), len(omega))), []
    for residual, state, part, first in zip(residuals, (x, y), vectors, fixed, strict=True):
        # Seen as real arrays, these have a column for each real part and each imaginary part.
        rho, w = (np.ascontiguousarray(z).view(float) for z in (residual, state[first:].conj()))
        energy = (part[first:] @ gramian @ part[first:].conj().T).real
        energy += 1e-14 * np.trace(energy) * np.eye(len(energy))
        scaled = np.linalg.solve(energy, w)
        products = (rho.T @ rho) * (w.T @ scaled)
        kernel += products[::2, ::2] + products[::2, 1::2] + products[1::2, ::2]
        kernel += products[1::2, 1::2]
        changes.append((rho, np.pad(scaled, [(first, 0), (0, 0)])))
    cuts = np.clip(sizes - _AIM, 0, _LARGEST_CUT * sizes) / 2
    ridge = np.diag(kernel.diagonal() + (np.median(kernel.diagonal()) or 1.0)) / 2

    def step(damping: float) -> BasisPair:
        amounts = np.repeat(np.linalg.solve(kernel + damping * ridge, cuts), 2)
        pairs = zip(trial.bases, changes, strict=True)
        return BasisPair(*(np.linalg.qr(old - rho @ (w * amounts).T).Q for old, (rho, w) in pairs))

    return step
