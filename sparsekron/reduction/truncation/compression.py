"""The fewest states that stand in for many, within an error allowed at each frequency."""

from collections.abc import Callable

import numpy as np

from ...base import ComplexArray, FloatArray
from .poles import Allowed, resolved
from .projection import Projection, Subspace, spectral_norms

_STEP = 0.04
"""The share of the states that each success takes away."""
_PATIENCE = 7
"""Rounds without a success, after which the search ends."""
_NOTICED, _GAIN = 0.3, 0.7
"""A larger error, over that allowed, gains weight, by this power of its excess."""
_SLOW = 200
"""With more states, a trial takes long enough to count as progress."""


class _Gramians:
    """The sums of ``x W xᴴ`` over the frequencies, for the pseudoflows and for the voltages.

    x is the state under unit port voltages, and each frequency has a matrix W of weights. The
    solution at nominal frequency is kept apart, so that every ranking begins with it.
    """

    def __init__(
        self, rich: Subspace, omega: FloatArray, sizes: FloatArray, nominal: float | None
    ) -> None:
        self._whole, fractions = rich.projection, rich.fractions
        self._response, self._right = fractions.response(omega), fractions.right
        solved = np.zeros((len(fractions.slope), 0), complex)
        if nominal is not None:
            solved = fractions.response(np.array([nominal])).T * fractions.right
        parts = np.split(fractions.vectors, [self._whole.order])
        self._spaces = [_split(part @ solved) for part in parts]
        self._vectors = [free.T @ part for part, (_, free) in zip(parts, self._spaces, strict=True)]
        self.fewest = sum(fixed.shape[1] for fixed, _ in self._spaces)

        overlap = self._right @ self._right.conj().T
        energy = np.abs(self._response) ** 2 @ overlap.diagonal().real
        weights = sizes / np.where(energy > 0, energy, 1)
        self._weights = weights[:, None, None] * np.eye(len(fractions.left), dtype=complex)
        modal = overlap * (self._response.T * weights @ self._response.conj())
        modal = modal if rich.resonant else modal.real
        self._sums = [(vectors @ modal @ vectors.conj().T).real for vectors in self._vectors]
        self._rank()

    def _rank(self) -> None:
        values, vectors = zip(*map(np.linalg.eigh, self._sums), strict=True)
        self._bases = [
            np.hstack([fixed, free @ own[:, ::-1]])
            for (fixed, free), own in zip(self._spaces, vectors, strict=True)
        ]
        self._is_current = np.argsort(-np.concatenate(values), kind="stable") < len(values[0])

    def leading(self, states: int) -> tuple[Projection, FloatArray, FloatArray]:
        """Return the projection onto the weightiest directions, and its two bases."""
        order = self._spaces[0][0].shape[1] + int(self._is_current[: states - self.fewest].sum())
        currents, voltages = self._bases[0][:, :order], self._bases[1][:, : states - order]
        return self._whole.onto(currents, voltages), currents, voltages

    def stress(self, gaps: ComplexArray) -> None:
        """Add weight at the frequencies, and along the port voltages, at which `gaps` are large."""
        squares, directions = np.linalg.eigh(gaps.conj().mT @ gaps)
        excess = np.sqrt(np.maximum(squares, 0)) / _NOTICED
        present = (directions.conj() * (self._weights @ directions)).real.sum(axis=1)
        gain = np.clip(excess, 1, 10) ** _GAIN - 1
        drives = directions * np.sqrt(gain * np.maximum(present, 0))[:, None]
        self._weights += drives @ drives.conj().mT
        at, column = np.nonzero(gain)
        for some in np.array_split(np.arange(len(at)), 1 + len(at) // 2000):
            modal = self._response[at[some]].T * (self._right @ drives[at[some], :, column[some]].T)
            for total, vectors in zip(self._sums, self._vectors, strict=True):
                states = (vectors @ modal).view(float)
                total += states @ states.T
        self._rank()


def compress(
    rich: Subspace,
    omega: FloatArray,
    allowed: Allowed,
    nominal: float | None,
    tick: Callable[[], None],
) -> Subspace:
    """Project onto the solution at `nominal`, and the leading directions of weighted Gramians.

    That is a frequency-weighted balanced truncation which keeps the form of a circuit. As in
    Lawson's method, each round moves weight to where the last one's error was worst.
    """
    if not rich.projection.states:
        return rich
    target, limit = rich.fractions.admittance(omega), allowed(omega)
    gramians = _Gramians(rich, omega, spectral_norms(target) / limit, nominal)

    def trial(states: int) -> ComplexArray:
        """Return the gaps in Y, over those allowed."""
        if rich.projection.states > _SLOW:
            tick()
        small = gramians.leading(states)[0].fractions(rich.resonant)
        gaps = (small.admittance(omega) - target) / limit[:, None, None]
        if rich.resonant and _within(gaps):
            # The projection may have a narrow resonance of its own, between the frequencies.
            extra = np.setdiff1d(resolved(omega, small.poles().above(allowed)), omega)
            more = small.admittance(extra) - rich.fractions.admittance(extra)
            more /= allowed(extra)[:, None, None]
            failed = spectral_norms(more) > 1
            gaps[np.searchsorted(omega, extra[failed])] = more[failed]
        return gaps

    low, high, best = gramians.fewest - 1, rich.projection.states, None
    while high - low > max(1, 2 * _STEP * high):
        if _within(trial(middle := (low + high) // 2)):
            high, best = middle, gramians.leading(middle)
        else:
            low = middle
    failures = 0
    while failures < _PATIENCE and high > gramians.fewest:
        states = max(gramians.fewest, high - max(1, int(_STEP * high)))
        failures += 1
        if _within(gaps := trial(states)):
            high, best, failures = states, gramians.leading(states), 0
        elif states == gramians.fewest:
            break
        gramians.stress(gaps)
    return rich if best is None else rich.within(*best)


def _within(gaps: ComplexArray) -> bool:
    # Frobenius norms bound the spectral ones from above, and are far cheaper.
    doubtful = gaps[~(np.linalg.norm(gaps, axis=(1, 2)) <= 1)]
    return bool(np.abs(doubtful).max(initial=0) <= 1 and (spectral_norms(doubtful) <= 1).all())


def _split(solutions: ComplexArray) -> tuple[FloatArray, FloatArray]:
    """Split a space into the real span of some solutions, and the rest."""
    if not solutions.size:
        return np.zeros((len(solutions), 0)), np.eye(len(solutions))
    vectors, values, _ = np.linalg.svd(np.hstack([solutions.real, solutions.imag]))
    rank = int((values > 1e-9 * values[0]).sum())
    return vectors[:, :rank], vectors[:, rank:]
