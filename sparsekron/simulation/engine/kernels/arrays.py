"""The state that the kernels step, and the two forms in which they take a sparse matrix."""

from typing import NamedTuple

import numpy as np

from ....base import Array, FloatArray, inline
from .vectors.lanes import get, put, zero


class State(NamedTuple):
    """One thread's state. A row of each array is a float, or a vector of scenarios.

    Attributes:
        mode_history: For each mode, ``decay x + before w`` of the last step.
        history: The history currents of the cutset, in the order of `Edges`.
        injection: For each node and then each local port, the history currents into it that are
            summed so far. The solve's own passes add the others.
        voltage: For each node and then each local port.
        euler_history: The histories of a backward Euler stage from the start of the step. This
            and the next two are empty unless the method has two stages.
        previous: The drive at each local port one step ago, and in `earlier` two steps ago.
    """

    mode_history: FloatArray
    history: FloatArray
    injection: FloatArray
    voltage: FloatArray
    euler_history: FloatArray
    previous: FloatArray
    earlier: FloatArray


class Compressed(NamedTuple):
    """A matrix whose row, or column, k has the entries from ``start[k]`` to ``start[k + 1]``."""

    start: Array
    place: Array
    value: FloatArray


def compressed(start: Array, place: Array, value: FloatArray) -> Compressed:
    """Return such a matrix with the integer types that the kernels are compiled for."""
    return Compressed(start.astype(np.uint32), place.astype(np.uint32), value)


class Entries(NamedTuple):
    """A matrix as one flat list, which is faster where a row has only an entry or two."""

    row: Array
    column: Array
    value: FloatArray

    def some(self, chosen: Array) -> "Entries":
        """Return a selection."""
        return Entries(self.row[chosen], self.column[chosen], self.value[chosen])

    def joined(self, *others: "Entries") -> "Entries":
        """Return these, then some others."""
        return Entries(*map(np.concatenate, zip(self, *others, strict=True)))


@inline
def dot(matrix: Compressed, k: int, vector: FloatArray) -> float:
    """Return ``matrix[k] @ vector``."""
    total: float = zero(vector)
    for at in range(matrix.start[k], matrix.start[k + 1]):
        total = total + get(matrix.value, at) * get(vector, matrix.place[at])
    return total


@inline
def subtract_multiple(matrix: Compressed, k: int, factor: float, result: FloatArray) -> None:
    """Do ``result -= matrix[k] * factor``."""
    for at in range(matrix.start[k], matrix.start[k + 1]):
        place = matrix.place[at]
        put(result, place, get(result, place) - get(matrix.value, at) * factor)


@inline
def subtract_product(matrix: Entries, vector: FloatArray, result: FloatArray) -> None:
    """Do ``result -= matrix @ vector``, entry by entry in order."""
    for at, row in enumerate(matrix.row):
        put(result, row, get(result, row) - get(matrix.value, at) * get(vector, matrix.column[at]))


@inline
def copy_rows(source: FloatArray, target: FloatArray, first: int, count: int) -> None:
    """Do ``target[first : first + count] = source[:count]``."""
    for at in range(count):
        put(target, first + at, get(source, at))
