"""A SIMD vector of floats as a numba value, with ``+``, ``-`` and ``*``.

LLVM's own vectoriser gives up on indexed rows, since it cannot tell that they do not overlap.
`get` and `put` move a row of an array: a float, a vector of `SCENARIOS` or one of `STEPS`, so one
kernel serves all three. numba's types know no shapes, so the number of dimensions tells which.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from ....base import FloatArray, intrinsic

STEPS = 16
SCENARIOS = 8
"""A cache line. Narrow groups let threads take their own, so that no tile moves between cores."""
_ROW_SHAPES = ((), (SCENARIOS,), (STEPS // 8, 8))
_WIDTHS = [math.prod(shape) for shape in _ROW_SHAPES]
_QUAD = ir.VectorType(ir.DoubleType(), 4)
_INT = ir.IntType(32)
_FUSE = ("contract",)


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


def zeros(count: int, width: int) -> FloatArray:
    """Return `count` zero rows of `width` floats, which start on a cache line."""
    size, shape = count * width, (count, *_ROW_SHAPES[_WIDTHS.index(width)])
    if not size:
        return np.zeros(shape)
    spare = np.zeros(size + 8)
    first = -spare.ctypes.data % 64 // 8
    return spare[first : first + size].reshape(shape)


def _row_width(array: Any) -> int:
    return _WIDTHS[int(array.ndim) - 1]


def _row_type(array: Any) -> Any:
    return LanesType(_row_width(array)) if array.ndim > 1 else types.float64


def _shuffle(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    mask = ir.Constant(ir.VectorType(_INT, len(picks)), list(picks))
    return builder.shuffle_vector(first, second, mask)


def _widen(builder: Any, value: Any, target: Any) -> Any:
    if value.type == target:
        return value
    one = builder.insert_element(ir.Constant(target, None), value, _INT(0))
    return _shuffle(builder, one, one, [0] * target.count)


def _address(context: Any, builder: Any, kinds: Any, values: Any, target: Any) -> Any:
    """Point at entry or row `values[1]` of the array `values[0]`, with no check of its sign."""
    data = context.make_array(kinds[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], kinds[1], types.intp)
    index = builder.mul(index, index.type(_row_width(kinds[0])))
    return builder.bitcast(builder.gep(data, [index]), target.as_pointer())


@intrinsic
def get(typing: Any, array: Any, index: Any) -> Any:
    """Return ``array[index]``."""
    kind = _row_type(array)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target = context.get_value_type(kind)
        return builder.load(_address(context, builder, signature.args, values, target), align=8)

    return kind(array, index), emit


@intrinsic
def put(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Set ``array[index] = value``."""
    kind = _row_type(array)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = _widen(builder, values[2], context.get_value_type(kind))
        builder.store(stored, _address(context, builder, signature.args, values, stored.type), 8)

    return (types.none(array, index, value), emit) if value in (kind, types.float64) else None


@intrinsic
def zero(typing: Any, array: Any) -> Any:
    """Return 0 of the type that `get` gives for this array."""
    kind = _row_type(array)
    return kind(array), lambda context, *_: context.get_constant_null(kind)


@intrinsic
def width(typing: Any, array: Any) -> Any:
    """Return the number of floats in a row, as a constant."""
    floats = _row_width(array)
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, floats)


@intrinsic
def lane(typing: Any, vector: Any, index: Any) -> Any:
    """Return one float of a vector."""
    signature = types.float64(vector, types.intp)
    return signature, lambda _, builder, __, values: builder.extract_element(*values)


@intrinsic
def delayed(typing: Any, vector: Any, first: Any) -> Any:
    """Move every float one lane up, and put `first` in lane 0."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entering = _widen(builder, values[1], values[0].type)
        return _shuffle(builder, values[0], entering, [vector.width, *range(vector.width - 1)])

    return vector(vector, types.float64), emit


@intrinsic
def scan(typing: Any, vector: Any, decay: Any) -> Any:
    """Return x with ``x[k] = decay * x[k - 1] + vector[k]``, in log2(width) rounds."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total, factor, shift = values[0], values[1], 1
        while shift < vector.width:
            total = _add_earlier(builder, total, factor, total, shift)
            factor, shift = builder.fmul(factor, factor), 2 * shift
        return total

    return vector(vector, types.float64), emit


@intrinsic
def scan_pair(typing: Any, first: Any, second: Any, a: Any, b: Any, d: Any) -> Any:
    """As `scan`, for two vectors and the decay ``[[a, -b], [b, d]]``, where b is 0 or a is d."""
    kind = types.UniTuple(first, 2)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (x, y, a, b, d), shift = values, 1
        while shift < first.width:
            x, y = (
                _add_earlier(
                    builder, _add_earlier(builder, own, along, own, shift), across, other, shift
                )
                for own, along, across, other in ((x, a, builder.fneg(b), y), (y, d, b, x))
            )
            square, b = builder.fmul(b, b), builder.fmul(b, builder.fadd(a, d))
            a, d = (builder.fsub(builder.fmul(each, each), square) for each in (a, d))
            shift *= 2
        return context.make_tuple(builder, kind, [x, y])

    return kind(first, second, *[types.float64] * 3), emit


def _add_earlier(builder: Any, total: Any, factor: Any, vector: Any, shift: int) -> Any:
    """Return ``total[k] + factor * vector[k - shift]``."""
    picks = [vector.type.count] * shift + list(range(vector.type.count - shift))
    earlier = _shuffle(builder, vector, ir.Constant(vector.type, None), picks)
    product = builder.fmul(_widen(builder, factor, vector.type), earlier, flags=_FUSE)
    return builder.fadd(total, product, flags=_FUSE)


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring an entry or row into the cache. The index may lie outside the array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _address(context, builder, signature.args, values, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for byte in range(0, 8 * _row_width(array), 64):
            builder.call(function, [builder.gep(pointer, [_INT(byte)]), _INT(0), _INT(3), _INT(1)])

    return types.none(array, index), emit


def _turn(builder: Any, quads: list[Any]) -> list[Any]:
    """Transpose a 4 by 4 matrix."""
    even = [_shuffle(builder, quads[at], quads[at + 1], [0, 4, 2, 6]) for at in (0, 2)]
    odd = [_shuffle(builder, quads[at], quads[at + 1], [1, 5, 3, 7]) for at in (0, 2)]
    halves = ([0, 1, 4, 5], [2, 3, 6, 7])
    return [_shuffle(builder, low, high, half) for half in halves for low, high in (even, odd)]


def _row_pointers(context: Any, builder: Any, flat: Any, values: Any, rows: int) -> list[Any]:
    starts = [
        builder.add(values[1], builder.mul(values[2], values[2].type(k))) for k in range(rows)
    ]
    return [_address(context, builder, (flat, types.intp), (values[0], at), _QUAD) for at in starts]


@intrinsic
def read_columns(typing: Any, flat: Any, start: Any, stride: Any, tile: Any) -> Any:
    """Return four neighbouring columns of the rows at ``flat[start + k * stride]``, for a tile."""
    kind = types.UniTuple(_row_type(tile), 4)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _row_pointers(context, builder, flat, values, kind.dtype.width)
        rows = [builder.load(at, align=8) for at in pointers]
        squares = [_turn(builder, rows[at : at + 4]) for at in range(0, len(rows), 4)]
        columns = []
        for pieces in map(list, zip(*squares, strict=True)):
            while len(pieces) > 1:
                both = range(2 * pieces[0].type.count)
                pairs = zip(pieces[::2], pieces[1::2], strict=True)
                pieces = [_shuffle(builder, *pair, both) for pair in pairs]
            columns.append(pieces[0])
        return context.make_tuple(builder, kind, columns)

    return kind(flat, types.intp, types.intp, tile), emit


@intrinsic
def write_columns(typing: Any, flat: Any, start: Any, stride: Any, columns: Any) -> Any:
    """Undo `read_columns`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _row_pointers(context, builder, flat, values, columns.dtype.width)
        vectors = cgutils.unpack_tuple(builder, values[3])
        for at in range(0, len(pointers), 4):
            square = [_shuffle(builder, vector, vector, range(at, at + 4)) for vector in vectors]
            for row, pointer in zip(_turn(builder, square), pointers[at : at + 4], strict=True):
                builder.store(row, pointer, 8)

    return types.none(flat, types.intp, types.intp, columns), emit


def _define(operation: Any, instruction: str) -> None:
    def result_type(context: Any) -> Any:
        return lambda left, right: next(
            (x for x in (left, right) if isinstance(x, LanesType)), None
        )

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target = context.get_value_type(signature.return_type)
        operands = (_widen(builder, value, target) for value in values)
        return getattr(builder, instruction)(*operands, flags=_FUSE)

    type_callable(operation)(result_type)
    for operands in ((LanesType,) * 2, (LanesType, types.float64), (types.float64, LanesType)):
        lower_builtin(operation, *operands)(emit)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
