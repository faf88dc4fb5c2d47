"""Names for the array types that the package passes round, and two helpers on them."""

from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.float64]
ComplexArray: TypeAlias = NDArray[np.complex128]
IntArray: TypeAlias = NDArray[np.int64]
BoolArray: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any
"""A SciPy sparse array; SciPy ships no types."""

_A = TypeVar("_A", bound=Array)


def frozen(array: _A) -> _A:
    """Mark an array read-only and return it."""
    array.flags.writeable = False
    return array


def rank_within(group: IntArray) -> IntArray:
    """Number the members of each group 0, 1, 2, ... in their given order."""
    order = np.argsort(group, kind="stable")
    sizes = np.bincount(group)
    rank = np.empty(len(group), np.int64)
    rank[order] = np.arange(len(group)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return rank
