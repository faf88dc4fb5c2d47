"""A system's transfer function as partial fractions, block by block."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...base import Array, IntArray, SparseKronError, require_memory
from ...reduction import Modes, partial_fractions
from .systems import StateSpace

_ROUNDING = 1e-14
_UNSEEN = 1e-24
"""A term this much weaker than its block's strongest is one that the ports do not see."""
_TYPICAL_HARMONIC = 10


class PoleTerm(NamedTuple):
    """``outputs inputsᵀ / (s - pole)``, and its conjugate too if the pole is complex.

    At an infinite pole it is the constant ``outputs inputsᵀ``. At that and at any real pole,
    only the real part counts.
    """

    pole: complex
    ports: IntArray
    """The ports that `inputs` and `outputs` are for."""
    inputs: Array
    outputs: Array


def typical_rate(system: StateSpace, nominal_hz: float | None) -> float:
    """Return an angular frequency in the middle of those at which a model is used."""
    if nominal_hz is not None:
        return 2 * np.pi * _TYPICAL_HARMONIC * nominal_hz
    stored = np.abs(system.E.diagonal())
    scale = np.divide(1, np.sqrt(stored), out=np.zeros(len(stored)), where=stored > 0)
    rates = scale * (abs(system.A) @ scale)
    return float(np.median(rates[rates > 0])) if rates.any() else 1.0


def terms_of_modes(stack: Modes) -> Iterator[PoleTerm]:
    """Yield the terms of a stack of blocks that have no capacitors."""
    for block, mode in np.ndindex(stack.inductance.shape):
        inductance, resistance = stack.inductance[block, mode], stack.resistance[block, mode]
        if (coupling := stack.coupling[block, :, mode]).any():
            pole = complex(-resistance / inductance) if inductance else np.inf
            yield PoleTerm(
                pole, stack.ports[block], coupling / (inductance or resistance), coupling
            )


def terms_of_system(system: StateSpace, rate: float) -> Iterator[PoleTerm]:
    """Yield the terms of ``C (sE - A)⁻¹ B`` that the ports see, most precise near `rate`."""
    E, A, B, outputs_of = map(sp.csr_array, (*system[:3], system.C.T))
    block = connected_components(abs(E) + abs(A), directed=False)[1]
    sizes = np.bincount(block)
    largest = int(sizes.max(initial=0))
    what = f"The poles of a block of {largest:,} states"
    require_memory(128.0 * largest**2, what, "Truncate the model first.")
    for at in np.split(np.argsort(block, kind="stable"), np.cumsum(sizes))[:-1]:
        inputs, outputs = B[at], outputs_of[at]
        if len(ports := np.union1d(inputs.indices, outputs.indices).astype(np.int64)):
            parts = E[at][:, at], A[at][:, at], inputs[:, ports], outputs[:, ports].T
            yield from _terms_of_block(rate, ports, *(part.toarray() for part in parts))


def _terms_of_block(
    rate: float, ports: IntArray, E: Array, A: Array, B: Array, C: Array
) -> Iterator[PoleTerm]:
    _, lags, _, left, inputs = partial_fractions(E, A, B, C, rate, scale=True)
    if not np.isfinite(inputs).all():
        raise SparseKronError(
            "The model has a repeated pole, so it is no sum of simple ones. Write a .mat file."
        )
    outputs = left.T
    strength = np.abs(inputs).max(axis=1) * np.abs(outputs).max(axis=1)
    still = np.abs(rate * lags - 1) < 100 * _ROUNDING  # Trapped charge or flux: the pole is 0.
    seen = strength > np.where(still, _ROUNDING, _UNSEEN) * strength.max()
    for k in np.flatnonzero(seen & (lags.imag >= 0)):
        both = inputs[k] * (2 if lags[k].imag else 1)
        if still[k]:
            yield PoleTerm(0j, ports, both * rate, outputs[k])
        elif abs(rate * lags[k]) < _ROUNDING:
            yield PoleTerm(np.inf, ports, both, outputs[k])
        else:
            pole = complex(rate - 1 / lags[k])
            if 0 < pole.real < 100 * _ROUNDING * abs(rate - pole) ** 2 / rate:
                pole = -pole.conjugate()  # Rounding must not make a lossless mode grow.
            yield PoleTerm(pole, ports, inputs[k] * (rate - pole), outputs[k])
