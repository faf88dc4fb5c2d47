"""The recurrence that steps a list of `Poles`, and the products that start it."""

from collections.abc import Sequence

import numpy as np

from ...base import Array, FloatArray
from ...reduction import Poles, diagonal_of
from .methods import Method, Recurrence


def recurrence_of(poles: Sequence[Poles], method: Method, dt: float) -> Recurrence:
    """Return the three complex factors of each mode's recurrence, for all modes in turn."""
    modes = [each.modes for each in poles]
    inductance, resistance = diagonal_of(modes, "inductance"), diagonal_of(modes, "resistance")
    turning, slopes = resistance.imag != 0, (inductance == 0) & (resistance == 0)
    factors = np.empty((3, len(inductance)), complex)
    with np.errstate(all="ignore"):
        factors[:] = method.recurrence(inductance, resistance.real, dt)
        factors[:, turning] = method.recurrence(inductance[turning], resistance[turning], dt)
    if method.slope:
        decay, weight = method.slope
        factors[:, slopes] = [[decay], [-weight / dt], [weight / dt]]
    return factors[0], factors[1], factors[2]


def times(factors: Array, values: FloatArray) -> FloatArray:
    """Multiply columns of all modes in turn by complex factors, which mix the modes of a pair."""
    product, pairs = factors.real[:, None] * values, np.flatnonzero(factors.imag)
    partners = pairs.reshape(-1, 2)[:, ::-1].ravel()
    product[pairs] -= factors.imag[pairs, None] * values[partners]
    return np.asarray(product)


def drives(poles: Sequence[Poles], voltages: FloatArray) -> FloatArray:
    """Turn columns of port voltages into columns of what drives all modes in turn."""
    width = voltages.shape[1]
    parts = [
        ((modes.coupling if drive is None else drive).mT @ voltages[modes.ports]).reshape(-1, width)
        for modes, drive, _ in poles
    ]
    return np.concatenate([np.zeros((0, width)), *parts])
