"""Check the frequencies that a study is asked for."""

from collections.abc import Iterator
from itertools import islice
from operator import length_hint

import numpy as np

from .arrays import FloatArray
from .errors import TooLargeError, check_number

FREQUENCY_LIMIT = 1_000_000
"""Frequencies in one request. Each costs a sparse factorisation."""


def check_frequencies(name: str, given: object, *, zero: bool = False) -> FloatArray:
    """Return frequencies as an array of their own shape. They are counted before it is made."""
    if isinstance(given, Iterator):
        given = list(islice(given, FREQUENCY_LIMIT + 1))
    if _count(given) > FREQUENCY_LIMIT:
        raise TooLargeError(
            f"{name} has more than the limit of {FREQUENCY_LIMIT:,} frequencies. Ask for fewer."
        )
    cells = np.asarray(given, object)
    return np.reshape([check_number(name, hz, zero=zero) for hz in cells.flat], cells.shape)


def _count(given: object) -> int:
    if isinstance(given, range):  # Its length may be too large for len().
        return len(given[: FREQUENCY_LIMIT + 1])
    if isinstance(given, list | tuple) and len(given) <= FREQUENCY_LIMIT:
        return sum(map(_count, given))
    return getattr(given, "size", length_hint(given, 1))
