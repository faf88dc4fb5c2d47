"""The current of each fault, from the voltage and the impedance that it sees.

A fault of resistance r that stays draws ``I(s) = (Z(s) + r)⁻¹ V(s)``, where V is the steady voltage
from the strike on. It is solved for the complex voltage ``V exp(jωt)``. If g(t) is the answer, a
fault that strikes at the time t0 draws ``Re(exp(jω t0) g(t))``. So one solution serves every
instant, and the highest peak of them all is the largest ``|g(t)|``.
"""

from typing import NamedTuple

import numpy as np

from ...base import BoolArray, ComplexArray, FloatArray, IntArray
from .contour import Contour

_LOSSLESS = 1e-13
_SAME_CREST = 0.999
"""Without losses, or without an offset, each cycle has the same crest. The first one counts."""


class FaultFigures(NamedTuple):
    """What some faults draw. Each figure is the largest among a fault's phases."""

    rms: FloatArray
    peak: FloatArray
    peak_time: FloatArray
    i2t: FloatArray
    x_over_r: FloatArray
    start: FloatArray
    is_unstable: BoolArray


class FaultCurrents:
    """Faults of one `resistance` that strike at `start`, or else each at its worst step.

    Attributes:
        s: The values at which the impedances are needed. The last is the nominal frequency's.
    """

    def __init__(
        self, steps: int, dt: float, hz: float, start: float | None, resistance: float
    ) -> None:
        # The samples lie on the steps of a run. One within half a step of the strike is skipped.
        before = 0 if start is None else min(int(start / dt + 0.5), steps - 1)
        first = before + 1 - (start or 0.0) / dt
        self._contour = Contour(steps - before, dt, first)
        self._dt, self._start, self._resistance = dt, start, resistance
        self._omega = 2 * np.pi * hz
        self.s = np.append(self._contour.s, 1j * self._omega)
        self._switched_on = 1 / (self._contour.whole - 1j * self._omega)
        self._rotation = np.exp(1j * self._omega * self._contour.times)
        lengths = np.diff(self._contour.times, prepend=0)
        self._weights = (lengths + np.append(lengths[1:], 0)) / 2

    def figures(
        self, impedances: ComplexArray, voltages: ComplexArray, loops: FloatArray
    ) -> FaultFigures:
        """Measure some faults, from the arrays that `FaultPorts` has for them."""
        across = np.einsum("fnl,fn->fl", loops, voltages)
        matrices = self._loop_impedances(impedances, loops)
        # Z is real for a real s, so the conjugate voltage gives the lower half of the contour.
        right = np.stack([across, across.conj()], axis=-1)[..., None].repeat(len(self.s), axis=-1)
        is_unstable = _solve(matrices, right)
        currents = _combined(loops, right)
        steady = currents[:, :, 0, -1]
        transform = np.concatenate([currents[:, :, 0, :-1], currents[:, :, 1, -2::-1].conj()], -1)
        transform -= steady[:, :, None]
        transform *= self._switched_on
        waves = self._contour.samples(transform.reshape(steady.size, -1)).reshape(*steady.shape, -1)
        waves += steady[:, :, None] * self._rotation

        start = self._starts(waves)
        waves *= np.exp(1j * self._omega * start)[:, None, None]
        squares = waves.real**2
        highest = squares.max(axis=1)
        peak = np.sqrt(highest.max(axis=1))
        power = (across * right[:, :, 0, -1].conj()).sum(axis=1)
        return FaultFigures(
            rms=np.abs(steady).max(axis=1) / np.sqrt(2),
            peak=peak,
            peak_time=self._contour.times[_first_crest(highest, (_SAME_CREST * peak) ** 2)]
            * (peak > 0),
            i2t=(squares @ self._weights).max(axis=1),
            x_over_r=_x_over_r(power),
            start=start,
            is_unstable=is_unstable,
        )

    def _loop_impedances(self, impedances: ComplexArray, loops: FloatArray) -> ComplexArray:
        """Return (faults, loops, loops, s). A loop that cannot carry current gets 1."""
        transposed = loops.swapaxes(1, 2)
        found = _combined(transposed, _combined(transposed, impedances).swapaxes(1, 2))
        own = np.where(loops.any(axis=1), self._resistance, 1)
        for loop in range(own.shape[1]):
            found[:, loop, loop] += own[:, loop, None]
        return found

    def _starts(self, waves: ComplexArray) -> FloatArray:
        """Return the given start, or the step at which each fault's peak is the highest."""
        if self._start is not None:
            return np.full(len(waves), self._start)
        rows = waves.reshape(len(waves), -1)
        largest = rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)]
        return np.asarray(np.round(-np.angle(largest) % np.pi / self._omega / self._dt) * self._dt)


def _combined(weights: FloatArray, values: ComplexArray) -> ComplexArray:
    """Multiply each fault's values, along their first axis, by its small real matrix."""
    rows = np.ascontiguousarray(values).reshape(*values.shape[:2], -1).view(float)
    product = weights * rows if weights.shape[1] == 1 else np.ascontiguousarray(weights) @ rows
    return np.asarray(product.view(complex).reshape(values.shape))


def _solve(matrices: ComplexArray, right: ComplexArray) -> BoolArray:
    """Solve (faults, loops, loops, s) for (faults, loops, 2, s) in place, and mark unstable faults.

    The pivots of a passive impedance have a positive real part on the contour, so no rows need be
    exchanged. With negative values in the circuit, the fault may make a mode grow. That mode is a
    zero of the determinant beyond the contour, and so the determinant's angle does not come back.
    """
    size, turned = matrices.shape[1], np.zeros(len(matrices))
    for loop in range(size):
        pivot = matrices[:, loop, loop]
        doubtful = (pivot.real < 0).any(axis=1)
        angles = np.unwrap(np.angle(pivot[doubtful, :-1]))
        turned[doubtful] += angles[:, -1] - angles[:, 0]
        inverse = 1 / pivot[:, None]
        matrices[:, loop, loop + 1 :] *= inverse
        right[:, loop] *= inverse
        for other in {*range(size)} - {loop}:
            factor = matrices[:, other, loop, None]
            matrices[:, other, loop + 1 :] -= factor * matrices[:, loop, loop + 1 :]
            right[:, other] -= factor * right[:, loop]
    return np.asarray(np.abs(turned) > np.pi / 2)


def _first_crest(values: FloatArray, least: FloatArray) -> IntArray:
    """Return the place of each row's first maximum that reaches its `least`."""
    is_crest = values >= least[:, None]
    is_crest[:, :-1] &= values[:, :-1] >= values[:, 1:]
    return np.asarray(is_crest.argmax(axis=1))


def _x_over_r(power: ComplexArray) -> FloatArray:
    """Return X/R from the complex power that the voltage drives into the fault's loops."""
    lossless = np.where(power == 0, 0, np.copysign(np.inf, power.imag))
    has_losses = np.abs(power.real) > _LOSSLESS * np.abs(power)
    return np.asarray(np.divide(power.imag, power.real, out=lossless, where=has_losses))
