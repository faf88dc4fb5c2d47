"""Harmonics and RMS values of waveforms, over whole periods that need not be whole steps."""

import math
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np

from ...base import Array, ComplexArray, FloatArray, SparseKronError, check_number, require_memory
from ..drives.port_values import real_array

_USUAL_ORDERS = 50
"""The harmonics that power-quality standards cover."""


class Window:
    """Some periods of evenly spaced samples, up to each of the times `end`.

    A Fourier series is fitted by least squares, under the trapezoidal rule's weights. Over a whole
    number of steps that is the DFT. Over any other the DFT leaks, and the fit stays exact.
    """

    def __init__(
        self, t: FloatArray, frequency: float, cycles: int, end: Any, highest: int | None = None
    ) -> None:
        for name, count in (("cycles", cycles), ("highest", 1 if highest is None else highest)):
            if not isinstance(count, Integral) or int(count) < 1:
                raise SparseKronError(f"{name} must be a whole number, at least 1, not {count!r}.")
        frequency = check_number("frequency", frequency)
        if len(t) < 2:
            raise SparseKronError("The run recorded one time only; lower every=.")
        step = (t[-1] - t[0]) / (len(t) - 1)
        period = 1 / (frequency * step)
        resolved = math.floor((period - 1) / 2 + 1e-6)
        if resolved < (highest or 1):
            raise SparseKronError(
                f"The run recorded {period:.3g} samples in a period of {frequency:g} Hz, and "
                f"harmonic {highest or 1} needs {2 * (highest or 1) + 1}. Lower dt or every=."
            )
        self._span = math.floor(cycles * period + 1e-6)
        ends = real_array("end", t[-1] if end is None else end)
        last = np.rint((ends - t[0]) / step)
        if not last.size or last.min() < self._span or last.max() >= len(t):
            raise SparseKronError(
                f"A window of {cycles / frequency:g} s that ends at {np.array2string(ends)} s is "
                f"not within the run, {t[0]:g} to {t[-1]:g} s. Change end= or cycles=, or run "
                "for longer."
            )
        self._first = last.astype(np.int64) - self._span
        self._angle = 2 * np.pi * frequency * t[self._first]
        fitted = min(max(highest or 1, _USUAL_ORDERS), resolved)
        self._highest = highest or fitted
        require_memory(80.0 * self._span * fitted, "This window", "Lower cycles= or highest=.")
        self._weights = np.ones(self._span + 1)
        self._weights[[0, -1]] = 0.5
        # The window starts a part of a step ahead of its first sample: extend the first line.
        part = cycles * period - self._span
        self._weights[:2] += part + part**2 / 2, -(part**2) / 2
        self._weights /= cycles * period
        angles = np.outer(np.arange(fitted + 1), 2 * np.pi / period * np.arange(self._span + 1))
        basis = np.concatenate([np.cos(angles), -np.sin(angles[1:])])
        self._gram = (basis * self._weights) @ basis.T
        self._fit = np.linalg.solve(self._gram, basis * self._weights)

    def harmonics(self, values: FloatArray) -> ComplexArray:
        """Return the mean and the peak phasors, (..., orders, columns), with angles at t = 0."""
        orders = np.arange(self._highest + 1)
        rows = self._fit[orders] + 0j
        rows[1:] += 1j * self._fit[len(self._fit) // 2 + orders[1:]]
        turn = np.exp(-1j * np.multiply.outer(self._angle, orders))[..., None]
        return np.asarray(self._each(values, lambda window: rows @ window) * turn)

    def rms(self, values: FloatArray) -> FloatArray:
        """Return the root mean square: exactly for the series, by the weights for the rest."""
        excess = self._gram - np.diag([1.0] + [0.5] * (len(self._gram) - 1))

        def root_mean_square(window: FloatArray) -> Array:
            series = self._fit @ window
            square = self._weights @ window**2 - (series * (excess @ series)).sum(axis=-2)
            return np.asarray(np.sqrt(np.maximum(square, 0)))

        return self._each(values, root_mean_square)

    def _each(self, values: FloatArray, measure: Callable[[FloatArray], Array]) -> Array:
        """Measure each window. The axes of `end` take the place of the axis of time."""
        windows = (values[..., at : at + self._span + 1, :] for at in self._first.flat)
        axis = values.ndim - 2
        found = np.stack([measure(window) for window in windows], axis)
        return found.reshape(*found.shape[:axis], *self._first.shape, *found.shape[axis + 1 :])
