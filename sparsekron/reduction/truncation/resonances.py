"""The resonances that a block's ports can see, however narrow, and grids that show them.

A resonance may be far narrower than the spacing of the samples. It still moves the nearest ones a
little, and they are exact to about twelve digits. So a rational function that fits them to ten
digits has that resonance among its poles.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...base import ComplexArray, FloatArray
from ..modal.diagonalisation import PartialFractions, partial_fractions

NARROWEST = 1e-6
"""The least relative spacing of samples. It ends the search at a lossless pole."""
_FAINT = 0.1
"""A resonance whose peak is below this fraction of the error allowed needs no samples."""
_SAMPLES, _BEYOND, _DIRECTIONS = 32, 2, 4
"""A fit takes so many samples, so many more at each end, and at most so many mixtures of ports."""
_LEAST_RESIDUE = 1e-12
"""A fit finds the poles whose residue is above about this fraction of ω‖Y‖."""

Admittance = Callable[[FloatArray], ComplexArray]
"""Gives Y at some angular frequencies, (frequencies, ports, ports)."""
AllowedError = Callable[[FloatArray], FloatArray]
"""Gives the error that is allowed in Y at some angular frequencies."""


class Resonances(NamedTuple):
    """Poles above the real axis, and the norm of each one's residue in Y."""

    places: ComplexArray
    residues: FloatArray

    def above(self, allowed: AllowedError, widths: FloatArray | None = None) -> ComplexArray:
        """Return the poles whose peak matters, if they have their own half width or `widths`."""
        omega = self.places.imag
        widths = np.abs(self.places.real) if widths is None else widths
        least = _FAINT * np.maximum(widths, NARROWEST * omega) * allowed(omega)
        return self.places[self.residues > least]


def resonances_of(fractions: PartialFractions) -> Resonances:
    """Return all the resonances of a circuit that has been diagonalised."""
    upper = (fractions.constant.conj() * fractions.slope).imag > 0
    sizes = np.linalg.norm(fractions.left, axis=0) * np.linalg.norm(fractions.right, axis=1)
    slope = fractions.slope[upper].astype(complex)
    return Resonances(-fractions.constant[upper] / slope, sizes[upper] / np.abs(slope))


def resolved(omega: FloatArray, poles: ComplexArray) -> FloatArray:
    """Halve the intervals of a rising grid until none is wider than its distance from a pole."""
    if not len(poles):
        return omega
    tree = KDTree(np.column_stack([poles.real, poles.imag]))
    while True:
        middle, width = (omega[1:] + omega[:-1]) / 2, np.diff(omega)
        distance = tree.query(np.column_stack([0 * middle, middle]))[0]
        coarse = (width > distance) & (width > 2 * NARROWEST * middle)
        if not coarse.any():
            return omega
        omega = np.union1d(omega, middle[coarse])


def between(omega: FloatArray, fraction: float) -> FloatArray:
    """Return a frequency within each interval of a rising grid, except the very narrowest."""
    inside = omega[:-1] * (omega[1:] / omega[:-1]) ** fraction
    return np.asarray(inside[np.diff(omega) > 2 * NARROWEST * inside])


def search_resonances(
    exact: Admittance, low: float, high: float, allowed: AllowedError
) -> ComplexArray:
    """Return the poles that matter between two angular frequencies, from samples alone.

    The band is cut into pieces, and a piece is halved until its samples can be fitted. Where a fit
    has a pole that may be much narrower than their spacing, a closer fit confirms it.
    """
    ends = np.geomspace(low, high, 2 + int(2 * np.log10(high / low)))
    pieces = [np.geomspace(*pair, _SAMPLES + 1) for pair in pairwise(ends)]
    found = [np.zeros(0, complex)]
    while pieces:
        grid, pieces = np.array(pieces), []
        # A fit places poles poorly near its ends, so each takes some samples beyond its piece.
        beyond = (grid[:, 1:2] / grid[:, :1]) ** np.arange(1, _BEYOND + 1)
        grid = np.hstack([grid[:, :1] / beyond[:, ::-1], grid, grid[:, -1:] * beyond])
        samples = exact(grid.ravel())
        samples = samples.reshape(*grid.shape, *samples.shape[1:])
        # Samples at all but equal frequencies differ by their rounding, which no fit can follow.
        again = exact(grid[:, ::16].ravel() * (1 + 1e-14)).reshape(samples[:, ::16].shape)
        rounding = np.linalg.norm(again - samples[:, ::16], axis=(2, 3)).max(axis=1)
        for omega, values, noise in zip(grid, samples, rounding, strict=True):
            spacing = omega[1] / omega[0] - 1
            can_refine = spacing > 10 * NARROWEST
            if (poles := _fitted(omega, values, noise, must=not can_refine)) is None:
                own = omega[_BEYOND:-_BEYOND]
                finer = np.union1d(own, between(own, 0.5))
                pieces += [finer[: _SAMPLES + 1], finer[_SAMPLES:]]
                continue
            found.append(poles.above(allowed))
            # A faint pole is placed only roughly, and so may be much narrower than it seems.
            suspects = poles.above(allowed, np.zeros(len(poles.places)))
            widths = np.abs(suspects.real) / (spacing * suspects.imag)
            narrow = suspects[widths < np.where(np.isin(suspects, found[-1]), 1 / 30, 1)]
            around = (1 + spacing) ** np.linspace(-1, 1.1, _SAMPLES + 1)
            pieces += [centre * around for centre in narrow.imag if can_refine]
    return np.concatenate(found)


def _fitted(
    omega: FloatArray, samples: ComplexArray, noise: float, must: bool
) -> Resonances | None:
    """Fit samples by Loewner's method, and return the poles among their frequencies.

    The divided differences of the samples form a matrix, whose rank is the number of poles that
    they show. If that is nearly its size, there may be more poles. The result is then None, unless
    the fit `must` be made. No fit follows the samples more closely than their `noise`.
    """
    if (ports := samples.shape[1]) > _DIRECTIONS:
        # This mixing doubles a residue on average, and hardly ever takes it below a tenth.
        parts = np.random.default_rng(0).normal(size=(ports, 2 * _DIRECTIONS))
        mixing = parts.view(complex) / np.sqrt(_DIRECTIONS)
        samples, ports = mixing.T @ samples @ mixing, _DIRECTIONS
    # With s measured from the middle of the piece, narrow pieces lose no digits.
    middle, span = omega[len(omega) // 2], omega[-1] - omega[0]
    s = 1j * (omega - middle)[:, None, None]

    def differences(values: ComplexArray) -> ComplexArray:
        blocks = (values[::2, None] - values[1::2]) / (s[::2, None] - s[1::2])
        return np.asarray(blocks.transpose(0, 2, 1, 3).reshape(len(blocks) * ports, -1))

    E, A = -differences(samples), -differences(s * samples)
    left, sizes, right = np.linalg.svd(span * E - A, full_matrices=False)
    typical = np.median(np.linalg.norm(samples, axis=(1, 2)))
    precision = max(_LEAST_RESIDUE * typical * _SAMPLES * middle / span, 3 * noise)
    rank = int((sizes > _SAMPLES * precision).sum())
    if rank > 0.8 * len(sizes) and not must:
        return None
    left, right = left[:, :rank].conj().T, right[:rank].conj().T
    B, C = left @ np.vstack(list(samples[::2])), np.hstack(list(samples[1::2])) @ right
    fit = partial_fractions(left @ E @ right, left @ A @ right, B, C, span)
    fit = fit._replace(constant=fit.constant - 1j * middle * fit.slope)
    poles = resonances_of(fit)
    near = np.abs(poles.places.imag - (omega[0] + omega[-1]) / 2) < span / 2
    return Resonances(poles.places[near], poles.residues[near])
