"""MATLAB's arithmetic and indexing on real matrices. A ValueError says what is not allowed."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ....base import Array, IntArray

ELEMENT_LIMIT = 20_000_000
"""Numbers in one matrix. The branch table of an 82,000-bus case has 2.2 million."""

CONSTANTS = {
    **dict.fromkeys(("Inf", "inf"), math.inf),
    **dict.fromkeys(("NaN", "nan"), math.nan),
    "pi": math.pi,
    "eps": 2.0**-52,
    "true": True,
    "false": False,
}
_ELEMENTWISE: dict[str, Callable[[Array], Array]] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan", "abs")},
    **{name: getattr(np, name) for name in ("sqrt", "exp", "log", "log10", "floor", "ceil")},
    **{name: getattr(np, name) for name in ("isinf", "isnan", "deg2rad", "rad2deg")},
}
FUNCTIONS = (*_ELEMENTWISE, "find", "size", "zeros", "ones")
_OPERATIONS: dict[str, Any] = {
    **dict.fromkeys(("*", ".*"), np.multiply),
    **dict.fromkeys(("/", "./"), np.divide),
    **dict.fromkeys(("^", ".^"), np.power),
    **dict.fromkeys(("&", "&&"), np.logical_and),
    **dict.fromkeys(("|", "||"), np.logical_or),
    **dict.fromkeys(("~=", "!="), np.not_equal),
    "+": np.add,
    "-": np.subtract,
    "==": np.equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}


def scalar(value: float) -> Array:
    """Return a 1 by 1 matrix."""
    return np.array([[value]])


def _check_shape(*shape: float) -> None:
    if not (math.prod(shape) <= ELEMENT_LIMIT and max(shape) <= ELEMENT_LIMIT):
        raise ValueError(f"a matrix would be past the limit of {ELEMENT_LIMIT:,} numbers")


def _single(value: Array) -> float:
    if value.size != 1 or not np.isfinite(value).all():
        raise ValueError("a single finite number is needed")
    return float(value.item())


def combine(operator: str, left: Array, right: Array) -> Array:
    """Apply a binary operator, element by element."""
    matrices = {
        "*": left.size != 1 and right.size != 1,
        "/": right.size != 1,
        "^": left.size != 1 or right.size != 1,
    }
    if matrices.get(operator):
        raise ValueError(f"matrix {operator} is not supported; .{operator} works by element")
    if any(a != b and 1 not in (a, b) for a, b in zip(left.shape, right.shape, strict=True)):
        raise ValueError(f"the sizes {left.shape} and {right.shape} do not match")
    _check_shape(*np.broadcast_shapes(left.shape, right.shape))
    return np.asarray(_OPERATIONS[operator](left.astype(float), right.astype(float)))


def span(start: Array, step: Array, stop: Array) -> Array:
    """Return ``start:step:stop``."""
    first, stride, last = _single(start), _single(step), _single(stop)
    steps = max((last - first) / stride + 1e-10, -1) if stride else -1
    _check_shape(steps)
    return first + stride * np.arange(math.floor(steps) + 1)[None]


def concatenate(parts: list[Array], axis: int) -> Array:
    """Join matrices side by side (axis 1) or one below another (axis 0)."""
    parts = [part for part in parts if part.size]
    if len({part.shape[1 - axis] for part in parts}) > 1:
        raise ValueError(f"the {('rows', 'columns')[axis]} in brackets differ in length")
    _check_shape(sum(part.size for part in parts))
    return np.concatenate(parts, axis) if parts else np.empty((0, 0))


def call(name: str, arguments: list[Array]) -> Array:
    """Call one of `FUNCTIONS`."""
    match name, arguments:
        case _, [value] if name in _ELEMENTWISE:
            return _ELEMENTWISE[name](value.astype(float))
        case "find", [value]:
            found = np.flatnonzero(value.T) + 1.0
            return found[None] if len(value) == 1 else found[:, None]
        case "size", [value, axis] if _single(axis) in (1, 2):
            return scalar(float(value.shape[int(_single(axis)) - 1]))
        case "zeros" | "ones", [_] | [_, _]:
            shape = [max(int(_single(arguments[at])), 0) for at in (0, -1)]
            _check_shape(*shape)
            return np.full(shape, float(name == "ones"))
    raise ValueError(f"{name} is not supported with these arguments")


def positions(index: Array, size: int) -> IntArray:
    """Turn a one-based or logical index into zero-based positions below `size`."""
    flat = index.T.ravel()
    numbers = np.flatnonzero(flat) + 1 if flat.dtype == bool else flat
    if (bad := ~((numbers >= 1) & (numbers <= size) & (numbers == np.floor(numbers)))).any():
        raise ValueError(f"the index {numbers[bad][0]:g} is not a whole number from 1 to {size}")
    return numbers.astype(np.int64) - 1


def select(matrix: Array, indices: list[Array]) -> Array:
    """Return ``matrix(rows, columns)`` or ``matrix(elements)``."""
    if len(indices) == 1:
        picked = matrix.T.ravel()[positions(indices[0], matrix.size)]
        along_row = len(matrix if 1 in matrix.shape and matrix.size > 1 else indices[0]) == 1
        if indices[0].dtype == np.int64:  # A bare colon, which always gives a column.
            along_row = False
        elif min(indices[0].shape) > 1 and indices[0].dtype != bool:
            return np.asarray(picked.reshape(indices[0].T.shape).T)
        return np.asarray(picked[None] if along_row else picked[:, None])
    if len(indices) != 2:
        raise ValueError("a matrix takes one or two indices")
    rows, columns = map(positions, indices, matrix.shape)
    _check_shape(len(rows), len(columns))
    return np.asarray(matrix[np.ix_(rows, columns)])


def assigned(matrix: Array, indices: list[Array], value: Array) -> Array:
    """Return `matrix` after ``matrix(rows, columns) = value``, which may grow it or delete rows."""
    if len(indices) != 2:
        raise ValueError("an assignment needs both a row and a column index")
    if value.shape == (0, 0):
        rows, columns = map(positions, indices, matrix.shape)
        if len(set(columns.tolist())) == matrix.shape[1]:
            return np.delete(matrix, rows, axis=0)
        if len(set(rows.tolist())) == matrix.shape[0]:
            return np.delete(matrix, columns, axis=1)
        raise ValueError("only whole rows or columns can be deleted")
    rows, columns = (positions(index, ELEMENT_LIMIT) for index in indices)
    target = (len(rows), len(columns))
    vectors = 1 in target and 1 in value.shape and value.size == math.prod(target)
    if value.size != 1 and value.shape != target and not vectors:
        raise ValueError(f"a value of size {value.shape} does not fit a part of size {target}")
    height, width = matrix.shape
    shape = (
        max(height, int(rows.max(initial=-1)) + 1),
        max(width, int(columns.max(initial=-1)) + 1),
    )
    _check_shape(*shape)
    _check_shape(*target)
    result = np.zeros(shape)
    result[:height, :width] = matrix
    result[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(target)
    return result
