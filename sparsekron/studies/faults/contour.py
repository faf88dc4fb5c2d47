"""From a transient's Laplace transform to the samples that `simulate` would give of it.

After an event, n steps turn a mode ``exp(pt)`` into some ``e_n(p)``. Cauchy's formula sums that
over all the modes of a transient T(s), without finding any of them:

    i_n = 1/(2πj) ∮ e_n(s) T(s) ds.

The contour is a circle just outside the unit one in ``z = (2 + s dt) / (2 - s dt)``. Once the
damped steps are over, each step of the trapezoidal rule multiplies e_n by z, so an inverse FFT
gives all the later samples at once. Since e_n vanishes as s grows, a capacitor's discharge into the
fault leaves no ringing, just as in `simulate`.
"""

import numpy as np
from scipy import fft

from ...base import ComplexArray
from ...simulation import damped_steps

_WRAPPED = 1e-5
"""The FFT adds this part of a later current to each sample. Rounding errors grow as it shrinks."""
_SPARE_POINTS, _FEWEST_POINTS = 150, 800
"""The damped steps also spread each sample backwards in time. With fewer points, that would wrap
round into the last samples or the first."""


class Contour:
    """The values of s at which a transient is needed, and the way back to time.

    Attributes:
        s: The upper half of the contour. The lower half is its mirror image.
        times: Those of the samples, from the event on. The `first` step has that length, in steps.
    """

    def __init__(self, steps: int, dt: float, first: float) -> None:
        points = 2 * fft.next_fast_len(max(steps + _SPARE_POINTS, _FEWEST_POINTS) // 2)
        log_first = (-np.log(_WRAPPED) + 1j * np.pi) / points
        z = np.exp(log_first + 2j * np.pi * np.arange(points) / points)
        poles = 2 * (z - 1) / (z + 1)
        self.s, self.times = poles[: points // 2] / dt, (first + np.arange(steps)) * dt
        self._early = damped_steps(poles, first)[:steps] * (4 / dt * z / (z + 1) ** 2 / points)
        self._growth = np.exp(log_first * np.arange(1, steps - len(self._early) + 1))

    @property
    def whole(self) -> ComplexArray:
        """All values of s, once round the contour."""
        return np.append(self.s, self.s[::-1].conj())

    def samples(self, transform: ComplexArray) -> ComplexArray:
        """Turn rows of a transform on the `whole` contour into rows of samples. It is used up."""
        early = len(self._early)
        found = np.empty((len(transform), len(self.times)), complex)
        found[:, :early] = transform @ self._early.T
        transform *= self._early[-1]
        later = fft.ifft(transform, norm="forward", overwrite_x=True)
        np.multiply(later[:, 1 : len(self._growth) + 1], self._growth, out=found[:, early:])
        return found
