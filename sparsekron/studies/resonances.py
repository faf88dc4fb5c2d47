"""Sampling impedance curves until every resonance is resolved, and measuring each.

An impedance is a rational function of frequency, so a resonance between two samples still bends
the samples round it. A rational fit (AAA) turns that into a pole, where more samples then go.
"""

import bisect
import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..base import Array, ComplexArray, FloatArray, IntArray, kernel

_NARROWEST = 1e-8
"""Samples close in on a peak until they are this near, over their frequency."""
_FAINTEST = 1e-11
"""A resonance bends the next samples by about its height times its width over their spacing.
The fits are held to this over that spacing, far below `_NARROWEST`, since they absorb some."""
MOST_SAMPLES = 50_000
_INTERVALS, _TERMS = 32, 14
"""A fit of 14 terms has 27 free values, which leaves 6 of a panel's 33 samples to test it."""
_REFITS = 5
_PROMINENCE = 0.01
"""A peak or dip in log |Z| that stands out by less is no resonance."""
_LARGEST_STEP = 0.3
"""In log Z, between neighbours: 30% in magnitude, or 17° in phase."""
_AROUND = np.array([0, *np.outer([0.5, 1, *(2 * 3.0 ** np.arange(17))], [-1, 1]).flat])
"""Where a pole needs samples, in half widths from its centre, as far out as it shows."""
_SAMPLES_PER_TERM = 8
_LOSSLESS = 1e-12
_POWERS = {"parallel": 1, "series": -1}
"""A resonance of each kind is a peak in this power of the impedance."""


class Resonance(NamedTuple):
    """A peak (parallel) or a dip (series) in the magnitude of an impedance."""

    frequency: float
    kind: str
    magnitude: float
    quality: float


class Curves:
    """Impedances as functions of frequency (Hz), with every sample taken of them.

    A sample is not solved until some value is read, since many together cost little more than one.
    """

    def __init__(self, impedances: Callable[[FloatArray], ComplexArray]) -> None:
        self._impedances = impedances
        self._found: dict[float, ComplexArray] = {}
        self._waiting: list[float] = []
        self.frequencies: list[float] = []

    @property
    def is_full(self) -> bool:
        """Whether refinement has had to stop."""
        return len(self.frequencies) >= MOST_SAMPLES

    def sample(self, hz: float, slack: float = 0.0) -> float:
        """Return a frequency within `slack` of `hz` that has a sample, adding one if need be."""
        at = bisect.bisect(self.frequencies, hz)
        for near in self.frequencies[max(at - 1, 0) : at + 1]:
            if abs(near - hz) <= slack:
                return near
        self._waiting.append(hz)
        self.frequencies.insert(at, hz)
        return hz

    def noise(self, hz: float) -> FloatArray:
        """Return each curve's relative rounding error, from three samples next to each other."""
        low, middle, high = self._impedances(hz * (1 + 1e-10 * np.arange(3)))
        with np.errstate(all="ignore"):
            return np.asarray(np.nan_to_num(np.abs((low + high) / middle - 2)))

    def values(
        self, frequencies: Iterable[float], curve: int | slice = slice(None)
    ) -> ComplexArray:
        """Return (frequencies, curves), or one curve, at some of the samples."""
        if self._waiting:
            waiting, self._waiting = sorted(self._waiting), []
            self._found.update(zip(waiting, self._impedances(np.array(waiting)), strict=True))
        return np.array([self._found[hz][curve] for hz in frequencies])


def resolve(curves: Curves, low: float, high: float) -> list[list[Resonance]]:
    """Sample a band until it is resolved, and return the resonances of each curve."""
    edges = np.geomspace(low, high, max(math.ceil(math.log10(high / low) - 1e-9), 1) + 1).tolist()
    ends = np.abs(curves.values([curves.sample(hz) for hz in edges]))
    live = np.flatnonzero((np.isfinite(ends) & (ends > 0)).any(axis=0)).tolist()
    panels = [(a, b, live, curves.noise(a**0.6 * b**0.4)) for a, b in pairwise(edges)]
    for start, stop, wanted, noise in panels:  # The list grows, so the widest panels come first.
        grid = np.geomspace(start, stop, _INTERVALS + 1).tolist()
        grid = [curves.sample(hz, 1e-13 * hz) for hz in grid]
        left = [curve for curve in wanted if not _sample_poles(curves, curve, grid, noise[curve])]
        if curves.is_full:
            break
        if left:
            middle = grid[_INTERVALS // 2]
            panels += [(start, middle, left, noise), (middle, stop, left, noise)]
    _halve_steps(curves, live)
    hz, values = np.array(curves.frequencies), curves.values(curves.frequencies)
    summits = [list(_summits(curves, hz, z)) if at in live else [] for at, z in enumerate(values.T)]
    return [sorted(_measured(curves, at, *each) for each in own) for at, own in enumerate(summits)]


def sampled_resonances(hz: FloatArray, impedance: ComplexArray) -> tuple[IntArray, dict[str, Any]]:
    """Return the curve of each peak and dip among the samples, and the fields of `Resonance`."""
    turns = np.zeros(impedance.shape[::-1], np.int8)
    _mark_turns(impedance, turns)
    curve, sample = np.nonzero(turns)
    kind = np.array(list(_POWERS), object)[1 * (turns[curve, sample] < 0)]
    fields = hz[sample], kind, np.abs(impedance[sample, curve]), np.full(len(curve), np.nan)
    return curve, dict(zip(Resonance.__annotations__, fields, strict=True))


@kernel
def _mark_turns(impedance: ComplexArray, turns: Array) -> None:
    """Mark each curve's peaks with 1 and its dips with -1.

    A peak is the highest sample between a rise and a fall of `_PROMINENCE`, and a dip the reverse.
    """
    factor = math.exp(2 * _PROMINENCE)
    for curve in range(impedance.shape[1]):
        trend, highest, lowest, peak, dip = 0, 0.0, math.inf, 0, 0
        for at in range(len(impedance)):
            square = impedance[at, curve].real ** 2 + impedance[at, curve].imag ** 2
            if not 0 < square < math.inf:
                continue
            if square > highest:
                highest, peak = square, at
            if square < lowest:
                lowest, dip = square, at
            if trend >= 0 and square * factor < highest:
                turns[curve, peak] = trend
                trend, lowest, dip = -1, square, at
            elif trend <= 0 and square > lowest * factor:
                turns[curve, dip] = trend
                trend, highest, peak = 1, square, at


def _fit(x: FloatArray, values: ComplexArray, tolerance: float, most_terms: int) -> Any:
    """Fit within `tolerance`, or stop at `most_terms`; its number of `weights` tells which."""
    from scipy.interpolate import AAA

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "AAA failed to converge")
        return AAA(x, values, rtol=tolerance, max_terms=most_terms, clean_up=False)


def _sample_poles(curves: Curves, curve: int, grid: list[float], noise: float) -> bool:
    """Sample round the poles that a panel shows. Return False if it has too many for one fit."""
    start, width = grid[0], grid[-1] - grid[0]
    tolerance = max(_FAINTEST * _INTERVALS * start / width, 30 * noise)
    typical = np.median(np.abs(curves.values(grid, curve)))
    if tolerance > _PROMINENCE or not 0 < typical < np.inf:
        return True
    used = set(grid)
    for _ in range(_REFITS):
        hz = np.array(sorted(used))
        # The reflection coefficient stays within 1, so a peak does not hide what is beside it.
        reflection = 1 - 2 * typical / (curves.values(hz.tolist(), curve) + typical)
        terms = _TERMS + (len(used) - len(grid)) // _SAMPLES_PER_TERM
        fit = _fit((hz - start) / width, reflection, tolerance, terms + 1)
        if len(fit.weights) > terms:
            return False
        count = len(used)
        for pole, residue in zip(start + width * fit.poles(), width * fit.residues(), strict=True):
            half = max(abs(pole.imag), 0.1 * _NARROWEST * start)
            places, scales = pole.real + half * _AROUND, half * np.maximum(np.abs(_AROUND), 1)
            shows = (abs(residue) > 0.1 * _PROMINENCE * scales) & (places > start)
            shows &= (places < grid[-1]) & (np.abs(hz[:, None] - places).min(axis=0) > 0.3 * scales)
            used.update(map(curves.sample, places[shows].tolist(), 0.25 * scales[shows]))
        if len(used) == count:
            return True
    return False


def _halve_steps(curves: Curves, live: list[int]) -> None:
    """Put a sample between any neighbours that differ much; that closes in on each peak."""
    while not curves.is_full:
        hz, values = np.array(curves.frequencies), curves.values(curves.frequencies)[:, live]
        with np.errstate(all="ignore"):
            steep = (np.abs(np.log(values[1:] / values[:-1])) > _LARGEST_STEP).any(axis=1)
        steep &= np.diff(hz) > _NARROWEST * hz[1:]
        if not steep.any():
            return
        for middle in ((hz[1:] + hz[:-1]) / 2)[steep].tolist():
            curves.sample(middle)


def _summits(curves: Curves, hz: FloatArray, z: ComplexArray) -> Iterator[tuple[Resonance, float]]:
    """Yield each resonance as its highest sample has it, and a new sample where a fit peaks."""
    from scipy.signal import find_peaks, peak_widths

    usable = np.isfinite(z) & (z != 0)
    hz, z = hz[usable], z[usable]
    for kind, power in _POWERS.items():
        values = z**power
        peaks = find_peaks(np.log(np.abs(values)), prominence=_PROMINENCE)[0]
        for peak, left, right in zip(peaks, *peak_widths(np.abs(values), peaks)[2:], strict=True):
            span = max(min(left, peak - 6), 0), min(max(right + 1, peak + 6), len(hz) - 1)
            near = np.union1d(np.linspace(*span, 25).round().astype(int), peak + np.arange(-1, 2))
            top, quality = _summit(hz[near], values[near], *hz[peak - 1 : peak + 2])
            if math.isinf(quality):
                yield Resonance(top, kind, math.inf**power, quality), top
            else:
                top = curves.sample(top, 1e-6 * top / max(quality, 1))
                yield Resonance(float(hz[peak]), kind, float(abs(z[peak])), quality), top


def _measured(curves: Curves, curve: int, sampled: Resonance, top: float) -> Resonance:
    """Move a resonance to the new sample, unless that stands out less."""
    if math.isinf(sampled.quality):
        return sampled
    height, power = abs(curves.values([top], curve)[0]), _POWERS[sampled.kind]
    if height**power < sampled.magnitude**power:
        return sampled
    return sampled._replace(frequency=top, magnitude=float(height))


def _summit(
    hz: FloatArray, values: ComplexArray, before: float, peak: float, after: float
) -> tuple[float, float]:
    """Return where a magnitude peaks between two samples, and the quality of the pole behind it."""
    from scipy.optimize import minimize_scalar

    unit = after - before
    fit = _fit((hz - peak) / unit, values, 1e-10, len(hz))
    with np.errstate(all="ignore"):
        # The pole behind a peak is the one that adds most to its curvature.
        curvature = np.nan_to_num(np.abs(fit.residues() / fit.poles() ** 3))
    pole = peak + unit * fit.poles()[curvature.argmax()]
    if abs(pole.imag) < _LOSSLESS * peak:
        return float(pole.real), math.inf
    bounds = (before - peak) / unit, (after - peak) / unit
    top = minimize_scalar(lambda x: -abs(fit(x)), bounds=bounds, options={"xatol": 1e-9}).x
    quality = abs(pole) / (2 * abs(pole.imag))
    if quality < 0.501:  # An overdamped pair has two real poles; the slope of its phase tells.
        quality = abs(np.angle(fit(top + 1e-3) / fit(top - 1e-3))) * (peak / unit + top) / 4e-3
    return float(peak + unit * top), float(quality)
