"""Symmetrical components."""

import numpy as np

from ..base import ComplexArray, IntArray

SEQUENCES = ("zero", "positive", "negative")


def sequence_phasors(sequence: str, conductors: IntArray) -> ComplexArray:
    """Return a sequence's unit phasor on each conductor: 1 on the first phase, 0 on a neutral."""
    turns = SEQUENCES.index(sequence) * (conductors - 1) % 3
    return np.where((conductors >= 1) & (conductors <= 3), np.exp(-2j * np.pi / 3 * turns), 0)
