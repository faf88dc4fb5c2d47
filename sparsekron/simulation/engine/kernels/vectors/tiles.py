"""Transposing rows of the user's arrays into tiles, and back.

A tile has one vector for each port, at the port's slot. Its lanes are either `STEPS` consecutive
steps of one scenario, or one step of `SCENARIOS` scenarios.
"""

from typing import NamedTuple

from .....base import Array, FloatArray, inline, part
from .lanes import get, prefetch, put, width, zero
from .steps import lane, lane_index, read_columns, write_columns

CACHED_SLOTS, SLOTS_AHEAD = 1500, 24
"""A tile with more slots outgrows a core's cache, so loops prefetch the slots that come next."""


class StridedRows(NamedTuple):
    """The `size` rows of a flat array that make a tile; row k starts at ``start + k * stride``."""

    flat: FloatArray
    start: int
    stride: int
    size: int
    ahead: int
    """How many floats ahead to prefetch; 0 for none."""


@inline
def _prefetch_rows(rows: StridedRows, column: int, slots: Array, tile: FloatArray) -> None:
    """Prefetch, since the processor loses track of so many rows. A cache line has 8 floats."""
    if len(tile) > CACHED_SLOTS and column + SLOTS_AHEAD + 4 <= len(slots):
        for at in range(4):
            prefetch(tile, slots[column + SLOTS_AHEAD + at])
    if rows.ahead == width(tile) * len(slots):
        # The next tile's rows lie back to back, so fetch them in the order of memory.
        for line in range(width(tile) // 2):
            prefetch(rows.flat, rows.start + rows.ahead + width(tile) * column + 8 * line)
    elif rows.ahead and column % 8 == 0:
        for row in range(width(tile)):
            prefetch(rows.flat, rows.start + rows.ahead + row * rows.stride + column)


@inline
def add(array: FloatArray, index: int, value: float) -> None:
    """Do ``array[index] += value``."""
    put(array, index, get(array, index) + value)


@inline
def take(array: FloatArray, index: int) -> float:
    """Return ``array[index]``, and leave 0 for the next sum."""
    value: float = get(array, index)
    put(array, index, 0.0)
    return value


@inline
def _deposit(tile: FloatArray, slot: int, value: float, summing: bool) -> None:
    put(tile, slot, value + get(tile, slot) if summing else value)


@part
def load(rows: StridedRows, slots: Array, tile: FloatArray, summing: bool) -> bool:
    """Put, or add, column k of the rows in ``tile[slots[k]]``; say whether all was finite."""
    check, done = 0.0, 0
    if rows.size == width(tile) and len(slots) >= 4:
        # Columns go four at a time. The last four may overlap those before, except in a sum.
        checks, done = zero(tile), len(slots) // 4 * 4 if summing else len(slots)
        for start in range(0, done, 4):
            column = min(start, done - 4)
            _prefetch_rows(rows, column, slots, tile)
            a, b, c, d = read_columns(rows.flat, rows.start + column, rows.stride, tile)
            checks = checks + (a + b + c + d) * 0.0
            _deposit(tile, slots[column], a, summing)
            _deposit(tile, slots[column + 1], b, summing)
            _deposit(tile, slots[column + 2], c, summing)
            _deposit(tile, slots[column + 3], d, summing)
        for row in range(width(tile)):
            check += lane(checks, row)
    for column in range(done, len(slots)):
        if not summing:
            put(tile, slots[column], 0.0)
        for row in range(rows.size):
            value = get(rows.flat, rows.start + row * rows.stride + column)
            tile.flat[slots[column] * width(tile) + lane_index(tile, row)] += value
            check += value - value
    return check == 0


@inline
def _fetch(tile: FloatArray, slot: int, clearing: bool) -> float:
    return take(tile, slot) if clearing else get(tile, slot)


@part
def unload(tile: FloatArray, slots: Array, rows: StridedRows, clearing: bool) -> None:
    """Write ``tile[slots[k]]`` to column k of the rows; with `clearing`, leave 0 in the tile."""
    done = 0
    if rows.size == width(tile) and len(slots) >= 4:
        done, last = len(slots) // 4 * 4, len(slots) - 4
        if done < len(slots):
            a, b = get(tile, slots[last]), get(tile, slots[last + 1])
            c, d = get(tile, slots[last + 2]), get(tile, slots[last + 3])
            write_columns(rows.flat, rows.start + last, rows.stride, (a, b, c, d))
        for column in range(0, done, 4):
            _prefetch_rows(rows, column, slots, tile)
            a, b = _fetch(tile, slots[column], clearing), _fetch(tile, slots[column + 1], clearing)
            c = _fetch(tile, slots[column + 2], clearing)
            d = _fetch(tile, slots[column + 3], clearing)
            write_columns(rows.flat, rows.start + column, rows.stride, (a, b, c, d))
    for column in range(done, len(slots)):
        for row in range(0 if done else rows.size):
            value = tile.flat[slots[column] * width(tile) + lane_index(tile, row)]
            put(rows.flat, rows.start + row * rows.stride + column, value)
        if clearing:
            put(tile, slots[column], 0.0)
