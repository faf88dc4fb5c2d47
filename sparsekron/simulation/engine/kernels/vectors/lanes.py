"""A SIMD vector of floats as a numba value, with ``+``, ``-`` and ``*``.

LLVM's own vectoriser gives up on indexed rows, since it cannot tell that they do not overlap.
`get` and `put` move a row of an array: a float, a vector of `SCENARIOS` or one of `STEPS`, so one
kernel serves all three. numba's types know no shapes, so the number of dimensions tells which.
"""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from .....base import FloatArray, intrinsic

STEPS = 16
SCENARIOS = 8
"""A cache line. Narrow groups let threads take their own, so that no tile moves between cores."""
_SHAPES = {1: (), SCENARIOS: (SCENARIOS,), STEPS: (STEPS // 8, 8)}
QUAD = ir.VectorType(ir.DoubleType(), 4)
INT = ir.IntType(32)
FUSE = ("contract",)


class LanesType(types.Type):  # type: ignore[misc]
    """numba's name for a vector."""

    def __init__(self, width: int) -> None:
        super().__init__(f"Lanes{width}")
        self.width = width


register_model(LanesType)(
    lambda manager, kind: models.PrimitiveModel(
        manager, kind, ir.VectorType(ir.DoubleType(), kind.width)
    )
)


def pieces(counts: Sequence[int], width: int) -> list[FloatArray]:
    """Return arrays of some `counts` of zero rows of `width` floats, each from a new cache line."""
    spare, shape, found = np.zeros(sum(counts) * width + 8 * len(counts)), _SHAPES[width], []
    at = -spare.ctypes.data % 64 // 8
    for count in counts:
        piece = spare[at : at + count * width]
        found.append(piece.reshape(count, *shape) if shape else piece)
        at += (count * width + 7) // 8 * 8
    return found


def zeros(count: int, width: int) -> FloatArray:
    """Return one such array."""
    return pieces((count,), width)[0] if count else np.empty((0, *_SHAPES[width]))


def _row_width(array: Any) -> int:
    return list(_SHAPES)[int(array.ndim) - 1]


def row_type(array: Any) -> Any:
    """Return the numba type of an array's rows."""
    return LanesType(_row_width(array)) if array.ndim > 1 else types.float64


def shuffle(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    """Pick lanes of two vectors, numbered on from the first to the second."""
    mask = ir.Constant(ir.VectorType(INT, len(picks)), list(picks))
    return builder.shuffle_vector(first, second, mask)


def widen(builder: Any, value: Any, target: Any) -> Any:
    """Return a vector as it is, or a float in every lane."""
    if value.type == target:
        return value
    one = builder.insert_element(ir.Constant(target, None), value, INT(0))
    return shuffle(builder, one, one, [0] * target.count)


def address(context: Any, builder: Any, kinds: Any, values: Any, target: Any) -> Any:
    """Point at entry or row `values[1]` of the array `values[0]`, with no check of its sign."""
    data = context.make_array(kinds[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], kinds[1], types.intp)
    index = builder.mul(index, index.type(_row_width(kinds[0])))
    return builder.bitcast(builder.gep(data, [index]), target.as_pointer())


@intrinsic
def get(typing: Any, array: Any, index: Any) -> Any:
    """Return ``array[index]``."""
    kind = row_type(array)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target = context.get_value_type(kind)
        return builder.load(address(context, builder, signature.args, values, target), align=8)

    return kind(array, index), emit


@intrinsic
def put(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Set ``array[index] = value``."""
    kind = row_type(array)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = widen(builder, values[2], context.get_value_type(kind))
        builder.store(stored, address(context, builder, signature.args, values, stored.type), 8)

    return (types.none(array, index, value), emit) if value in (kind, types.float64) else None


@intrinsic
def zero(typing: Any, array: Any) -> Any:
    """Return 0 of the type that `get` gives for this array."""
    kind = row_type(array)
    return kind(array), lambda context, *_: context.get_constant_null(kind)


@intrinsic
def width(typing: Any, array: Any) -> Any:
    """Return the number of floats in a row, as a constant."""
    floats = _row_width(array)
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, floats)


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring an entry or row into the cache. The index may lie outside the array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = address(context, builder, signature.args, values, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, INT, INT, INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for byte in range(0, 8 * _row_width(array), 64):
            builder.call(function, [builder.gep(pointer, [INT(byte)]), INT(0), INT(3), INT(1)])

    return types.none(array, index), emit


def _define(operation: Any, instruction: str) -> None:
    def result_type(context: Any) -> Any:
        return lambda left, right: next(
            (x for x in (left, right) if isinstance(x, LanesType)), None
        )

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target = context.get_value_type(signature.return_type)
        operands = (widen(builder, value, target) for value in values)
        return getattr(builder, instruction)(*operands, flags=FUSE)

    type_callable(operation)(result_type)
    for operands in ((LanesType,) * 2, (LanesType, types.float64), (types.float64, LanesType)):
        lower_builtin(operation, *operands)(emit)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
