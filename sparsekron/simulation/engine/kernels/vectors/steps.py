"""Vectors of `STEPS` consecutive steps: recurrences along them, and transposing rows into them.

A vector is four quarters, and step ``4j + k`` lies in lane j of quarter k. So most steps follow
their predecessor in the same lane, and a recurrence needs few shuffles.
"""

from functools import partial
from typing import Any

from numba import types
from numba.core import cgutils

from .lanes import FUSE, QUAD, STEPS, WORD, Memory, intrinsic, row_type, shuffle, widen

_ZEROS = QUAD(None)


def _lane_of(builder: Any, width: int, row: Any) -> Any:
    """Return the lane of a step, or of a scenario. This mapping is its own inverse."""
    if width != STEPS:
        return row
    return builder.or_(builder.shl(builder.and_(row, WORD(3)), WORD(2)), builder.lshr(row, WORD(2)))


@intrinsic(types.intp)
def lane_index(builder: Any, tile: Memory, row: Any) -> Any:
    """Return the lane in which a tile holds one row of the user's array."""
    return _lane_of(builder, tile.width, row)


@intrinsic(types.float64)
def lane(builder: Any, vector: Any, row: Any) -> Any:
    """Return the float of one step, or of one scenario."""
    return builder.extract_element(vector, _lane_of(builder, vector.type.count, row))


def _quarters(builder: Any, vector: Any) -> list[Any]:
    return [shuffle(builder, vector, vector, range(at, at + 4)) for at in range(0, STEPS, 4)]


def _joined(builder: Any, pieces: list[Any]) -> Any:
    while len(pieces) > 1:
        both = range(2 * pieces[0].type.count)
        pairs = zip(pieces[::2], pieces[1::2], strict=True)
        pieces = [shuffle(builder, *pair, both) for pair in pairs]
    return pieces[0]


def _moved_up(builder: Any, quarter: Any, lanes: int, entering: Any = _ZEROS) -> Any:
    return shuffle(builder, quarter, entering, [4] * lanes + list(range(4 - lanes)))


@intrinsic(lambda vector, _: vector)
def delayed(builder: Any, vector: Any, first: Any) -> Any:
    """Move every float one step later, and put `first` at the first step."""
    *early, last = _quarters(builder, vector)
    return _joined(builder, [_moved_up(builder, last, 1, widen(builder, first, QUAD)), *early])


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


@intrinsic(lambda vector, _: vector)
def scan(builder: Any, vector: Any, decay: Any) -> Any:
    """Return x with ``x[k] = decay * x[k - 1] + vector[k]``."""
    return _scanned(builder, [vector], [decay])[0]


@intrinsic(lambda first, *_: types.UniTuple(first, 2))
def scan_pair(builder: Any, first: Any, second: Any, a: Any, b: Any, d: Any) -> Any:
    """As `scan`, for two vectors and the decay ``[[a, -b], [b, d]]``, where b is 0 or a is d."""
    return cgutils.pack_array(builder, _scanned(builder, [first, second], [a, b, d]))


def _transposed(builder: Any, quads: list[Any]) -> list[Any]:
    """Transpose a 4 by 4 matrix."""
    even = [shuffle(builder, quads[at], quads[at + 1], [0, 4, 2, 6]) for at in (0, 2)]
    odd = [shuffle(builder, quads[at], quads[at + 1], [1, 5, 3, 7]) for at in (0, 2)]
    halves = ([0, 1, 4, 5], [2, 3, 6, 7])
    return [shuffle(builder, low, high, half) for half in halves for low, high in (even, odd)]


def _row_starts(builder: Any, start: Any, stride: Any, width: int) -> list[Any]:
    rows = (_lane_of(builder, width, WORD(lane)) for lane in range(width))
    return [builder.add(start, builder.mul(stride, row)) for row in rows]


@intrinsic(lambda _, __, ___, tile: types.UniTuple(row_type(tile), 4))
def read_columns(builder: Any, flat: Memory, start: Any, stride: Any, tile: Memory) -> Any:
    """Return four neighbouring columns of the rows at ``flat[start + k * stride]``, for a tile."""
    rows = [flat.load(at, QUAD) for at in _row_starts(builder, start, stride, tile.width)]
    squares = [_transposed(builder, rows[at : at + 4]) for at in range(0, len(rows), 4)]
    columns = [_joined(builder, list(pieces)) for pieces in zip(*squares, strict=True)]
    return cgutils.pack_array(builder, columns)


@intrinsic()
def write_columns(builder: Any, flat: Memory, start: Any, stride: Any, columns: Any) -> None:
    """Write four neighbouring columns to where `read_columns` finds them."""
    vectors = cgutils.unpack_tuple(builder, columns, 4)
    starts = _row_starts(builder, start, stride, vectors[0].type.count)
    for at in range(0, len(starts), 4):
        square = [shuffle(builder, vector, vector, range(at, at + 4)) for vector in vectors]
        for row, first in zip(_transposed(builder, square), starts[at : at + 4], strict=True):
            flat.store(first, row, QUAD)
