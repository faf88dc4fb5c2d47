"""The solve at the top of the elimination forest, where nodes wait for each other one by one."""

from typing import NamedTuple

from ....base import Array, FloatArray, inline
from .sync import LINE, Sync, barrier
from .vectors.groups import index
from .vectors.lanes import get, put
from .vectors.tiles import add


class Entries(NamedTuple):
    """A sparse matrix as one flat list. With an entry or two a row, that beats a loop for each."""

    row: Array
    column: Array
    value: FloatArray


class Triangle(NamedTuple):
    """The last columns of a factor: one thread's `own`, then those that all share."""

    own: int
    start: Array
    row: Array
    """Counted, like the columns, from the first of them."""
    value: FloatArray
    inverse_pivot: FloatArray


@inline
def subtract_product(matrix: Entries, vector: FloatArray, result: FloatArray) -> None:
    """Do ``result -= matrix @ vector``, entry by entry in order."""
    for at, row in enumerate(matrix.row):
        put(result, row, get(result, row) - get(matrix.value, at) * get(vector, matrix.column[at]))


@inline
def _eliminate(triangle: Triangle, right: FloatArray, first: int, end: int) -> None:
    for column in range(max(first, 0), end):
        value = get(right, column)
        for at in range(triangle.start[column], triangle.start[column + 1]):
            row = triangle.row[at]
            put(right, row, get(right, row) - get(triangle.value, at) * value)


@inline
def _share(threads: Sync, right: FloatArray, first: int, end: int) -> None:
    """Sum the shared nodes' right sides over the threads, in the same order on each."""
    box = len(threads.exchange) // (2 * threads.size)
    boxes = (threads.counters[threads.member * LINE] & 1) * threads.size * box - first
    for node in range(first, end):
        put(threads.exchange, boxes + threads.member * box + node, get(right, node))
        put(right, node, 0.0)
    barrier(threads)
    for member in range(threads.size):
        for node in range(first, end):
            add(right, node, get(threads.exchange, boxes + member * box + node))


@inline
def solve(triangle: Triangle, threads: Sync, right: FloatArray, found: FloatArray) -> None:
    """Solve, and spoil `right`. Every thread solves the shared top, which saves a barrier."""
    size = len(triangle.inverse_pivot)
    _eliminate(triangle, right, 0, triangle.own)
    if size > triangle.own:
        _share(threads, right, triangle.own, size)
        _eliminate(triangle, right, triangle.own, size)
    for column in range(size - 1, -1, -1):
        value = get(right, column) * get(triangle.inverse_pivot, column)
        for at in range(index(triangle.start, column), index(triangle.start, column + 1)):
            value = value - get(triangle.value, at) * get(found, index(triangle.row, at))
        put(found, column, value)
