"""Vectors of `STEPS` consecutive steps: recurrences along them, and turning rows into them.

A vector is four quarters, and step ``4j + k`` lies in lane j of quarter k. So most steps follow
their predecessor in the same lane, and a recurrence needs few shuffles.
"""

from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .....base import intrinsic
from .lanes import FUSE, QUAD, STEPS, address, row_type, shuffle, widen

_NOTHING = ir.Constant(QUAD, None)


def _lane_of(step: int) -> int:
    return step % 4 * 4 + step // 4


def _lane_at(builder: Any, width: int, row: Any) -> Any:
    if width != STEPS:
        return row
    two = row.type(2)
    return builder.or_(builder.shl(builder.and_(row, row.type(3)), two), builder.lshr(row, two))


@intrinsic
def place(typing: Any, tile: Any, row: Any) -> Any:
    """Return the lane in which a tile holds one of its rows."""
    width = row_type(tile).width
    signature = types.intp(tile, types.intp)
    return signature, lambda _, builder, __, values: _lane_at(builder, width, values[1])


@intrinsic
def lane(typing: Any, vector: Any, row: Any) -> Any:
    """Return the float of one step, or of one scenario."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(values[0], _lane_at(builder, vector.width, values[1]))

    return types.float64(vector, types.intp), emit


def _quarters(builder: Any, vector: Any) -> list[Any]:
    return [shuffle(builder, vector, vector, range(at, at + 4)) for at in range(0, STEPS, 4)]


def _joined(builder: Any, pieces: list[Any]) -> Any:
    while len(pieces) > 1:
        both = range(2 * pieces[0].type.count)
        pairs = zip(pieces[::2], pieces[1::2], strict=True)
        pieces = [shuffle(builder, *pair, both) for pair in pairs]
    return pieces[0]


def _moved_up(builder: Any, quarter: Any, lanes: int, entering: Any = _NOTHING) -> Any:
    return shuffle(builder, quarter, entering, [4] * lanes + list(range(4 - lanes)))


@intrinsic
def delayed(typing: Any, vector: Any, first: Any) -> Any:
    """Move every float one step later, and put `first` at the first step."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        *early, last = _quarters(builder, values[0])
        entering = widen(builder, values[1], QUAD)
        return _joined(builder, [_moved_up(builder, last, 1, entering), *early])

    return vector(vector, types.float64), emit


def _plus(builder: Any, totals: Any, decay: Any, earlier: Any) -> list[Any]:
    """Return ``totals + decay @ earlier``, for one mode and (a,), or for two and (a, b, d)."""

    def fused(total: Any, factor: Any, value: Any) -> Any:
        return builder.fadd(total, builder.fmul(factor, value, flags=FUSE), flags=FUSE)

    if len(decay) == 1:
        return [fused(totals[0], decay[0], earlier[0])]
    (a, b, d), (x, y) = decay, earlier
    return [
        fused(fused(totals[0], a, x), builder.fneg(b), y),
        fused(fused(totals[1], d, y), b, x),
    ]


def _squared(builder: Any, decay: Any) -> list[Any]:
    squares = [builder.fmul(each, each, flags=FUSE) for each in decay]
    if len(decay) == 1:
        return squares
    a, d = (builder.fsub(each, squares[1], flags=FUSE) for each in squares[::2])
    return [a, builder.fmul(decay[1], builder.fadd(decay[0], decay[2])), d]


def _scanned(builder: Any, vectors: Any, factors: Any) -> list[Any]:
    """Sum each lane's four steps, carry that across the lanes, and fill in the other three."""
    plus, decay = partial(_plus, builder), [widen(builder, each, QUAD) for each in factors]
    given = list(zip(*(_quarters(builder, each) for each in vectors), strict=True))
    square = power = _squared(builder, decay)
    second = plus(given[1], decay, given[0])
    fourth = plus(plus(given[3], decay, given[2]), square, second)
    for lanes in (1, 2):
        power = _squared(builder, power)
        fourth = plus(fourth, power, [_moved_up(builder, each, lanes) for each in fourth])
    before = [_moved_up(builder, each, 1) for each in fourth]
    first, second = plus(given[0], decay, before), plus(second, square, before)
    found = zip(first, second, plus(given[2], decay, second), fourth, strict=True)
    return [_joined(builder, list(quarters)) for quarters in found]


@intrinsic
def scan(typing: Any, vector: Any, decay: Any) -> Any:
    """Return x with ``x[k] = decay * x[k - 1] + vector[k]``."""
    signature = vector(vector, types.float64)
    return signature, lambda _, builder, __, values: _scanned(builder, values[:1], values[1:])[0]


@intrinsic
def scan_pair(typing: Any, first: Any, second: Any, a: Any, b: Any, d: Any) -> Any:
    """As `scan`, for two vectors and the decay ``[[a, -b], [b, d]]``, where b is 0 or a is d."""
    kind = types.UniTuple(first, 2)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_tuple(builder, kind, _scanned(builder, values[:2], values[2:]))

    return kind(first, second, *[types.float64] * 3), emit


def _turn(builder: Any, quads: list[Any]) -> list[Any]:
    """Transpose a 4 by 4 matrix."""
    even = [shuffle(builder, quads[at], quads[at + 1], [0, 4, 2, 6]) for at in (0, 2)]
    odd = [shuffle(builder, quads[at], quads[at + 1], [1, 5, 3, 7]) for at in (0, 2)]
    halves = ([0, 1, 4, 5], [2, 3, 6, 7])
    return [shuffle(builder, low, high, half) for half in halves for low, high in (even, odd)]


def _row_pointers(context: Any, builder: Any, flat: Any, values: Any, rows: int) -> list[Any]:
    order = map(_lane_of, range(rows)) if rows == STEPS else range(rows)
    starts = [builder.add(values[1], builder.mul(values[2], values[2].type(k))) for k in order]
    return [address(context, builder, (flat, types.intp), (values[0], at), QUAD) for at in starts]


@intrinsic
def read_columns(typing: Any, flat: Any, start: Any, stride: Any, tile: Any) -> Any:
    """Return four neighbouring columns of the rows at ``flat[start + k * stride]``, for a tile."""
    kind = types.UniTuple(row_type(tile), 4)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _row_pointers(context, builder, flat, values, kind.dtype.width)
        rows = [builder.load(at, align=8) for at in pointers]
        squares = [_turn(builder, rows[at : at + 4]) for at in range(0, len(rows), 4)]
        columns = [_joined(builder, list(pieces)) for pieces in zip(*squares, strict=True)]
        return context.make_tuple(builder, kind, columns)

    return kind(flat, types.intp, types.intp, tile), emit


@intrinsic
def write_columns(typing: Any, flat: Any, start: Any, stride: Any, columns: Any) -> Any:
    """Undo `read_columns`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _row_pointers(context, builder, flat, values, columns.dtype.width)
        vectors = cgutils.unpack_tuple(builder, values[3])
        for at in range(0, len(pointers), 4):
            square = [shuffle(builder, vector, vector, range(at, at + 4)) for vector in vectors]
            for row, pointer in zip(_turn(builder, square), pointers[at : at + 4], strict=True):
                builder.store(row, pointer, 8)

    return types.none(flat, types.intp, types.intp, columns), emit
