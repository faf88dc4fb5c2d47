"""The fewest RL circuits that stand in for many, within an error allowed at each frequency."""

from bisect import bisect_left

import numpy as np

from ...base import FloatArray
from .krylov import Circuits, diagonalised, spectral_norms

_ROUNDS = 5


def compress(
    rich: Circuits, omega: FloatArray, allowed: FloatArray, nominal: float | None
) -> Circuits:
    """Project onto the solution at `nominal`, and the leading directions of a weighted Gramian.

    The Gramian sums the solutions over the frequencies, which makes this a frequency-weighted
    balanced truncation. Each round moves weight to where the last one's error was worst.
    """
    fixed, free = _nominal_space(rich, nominal)
    target = rich.admittance(omega)
    response = 1 / (rich.resistance + 1j * omega[:, None] * rich.inductance)
    overlap = rich.coupling.T @ rich.coupling
    energy = np.abs(response) ** 2 @ overlap.diagonal()
    weights = spectral_norms(target) / allowed / np.where(energy > 0, energy, 1)
    best = rich._replace(shapes=np.eye(len(overlap)))
    for _ in range(_ROUNDS):
        gramian = overlap * (response.T * weights @ response.conj()).real
        basis = np.hstack([fixed, free @ np.linalg.eigh(free.T @ gramian @ free)[1][:, ::-1]])

        def leading(order: int, basis: FloatArray = basis) -> tuple[Circuits, FloatArray]:
            circuits = diagonalised(basis[:, :order], *rich[:3])
            return circuits, spectral_norms(circuits.admittance(omega) - target) / allowed

        orders = range(fixed.shape[1], len(best.inductance))
        found = bisect_left(orders, True, key=lambda order: bool(leading(order)[1].max() <= 1))
        if found < len(orders):
            best = leading(orders[found])[0]
        if found == 0:
            break
        weights = weights * np.clip(leading(orders[found - 1])[1], 0.1, 10)
    return best._replace(shapes=rich.shapes @ best.shapes)


def _nominal_space(rich: Circuits, nominal: float | None) -> tuple[FloatArray, FloatArray]:
    """Split the space into the span of the solutions at nominal frequency, and the rest."""
    size = len(rich.inductance)
    if nominal is None or not rich.coupling.size:
        return np.zeros((size, 0)), np.eye(size)
    solutions = (rich.coupling / (rich.resistance + 1j * nominal * rich.inductance)).T
    vectors, values, _ = np.linalg.svd(np.hstack([solutions.real, solutions.imag]))
    rank = int((values > 1e-9 * values[0]).sum())
    return vectors[:, :rank], vectors[:, rank:]
