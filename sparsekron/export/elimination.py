"""Sparse algebra that keeps exact zeros: null spaces, products and solves, real or complex."""

import heapq
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..base import Array, IntArray, Sparse, solver

_CANCELLED = 1e-11
"""A sum that is this much smaller than its terms is what rounding leaves of 0."""
_SMALLEST_PIVOT = 0.01
_DECADES_ALIKE = 3
_VALUES_AT_ONCE = 2**20

_Row = dict[int, complex]


def adjoint(matrix: Sparse) -> Sparse:
    """Return the conjugate transpose."""
    return matrix.T.conj()


def product(left: Sparse, right: Sparse) -> Sparse:
    """Multiply, leaving out the entries whose terms cancel."""
    whole = sp.csr_array(left @ right)
    return sp.csr_array(whole * (abs(whole) > _CANCELLED * (abs(left) @ abs(right))))


def solve(matrix: Sparse, right: Sparse) -> Sparse:
    """Return ``matrix⁻¹ right``, which is sparse where the matrix falls into small blocks."""
    right = sp.csc_array(right, dtype=np.result_type(matrix.dtype, right.dtype))
    used = np.flatnonzero(np.diff(right.indptr))
    if not len(used):
        return right
    inverse = solver(matrix.astype(right.dtype))
    pieces = np.array_split(used, min(len(used), 1 + len(used) * right.shape[0] // _VALUES_AT_ONCE))
    found = sp.hstack([sp.csc_array(inverse(right[:, at].toarray())) for at in pieces])
    return found @ sp.eye_array(right.shape[1], format="csr")[used]


def null_space(constraints: Sequence[Sparse], weights: Array) -> tuple[Sparse, IntArray]:
    """Return a basis of the vectors that all `constraints` send to 0, and its free entries.

    The basis is the identity on the free entries. Where there is a choice, those of small weight
    are the ones solved for. On an incidence matrix, that grows a forest through small impedances.
    """
    size = len(weights)
    with np.errstate(divide="ignore"):
        rank = np.floor(np.log10(np.abs(weights)) / _DECADES_ALIKE).tolist()
    solved: dict[int, _Row] = {}
    for pivot, row in reversed(_eliminate(constraints, rank)):
        value, solved[pivot] = row.pop(pivot), {}
        for column, entry in row.items():
            _add(solved[pivot], -entry / value, solved.get(column, {column: 1.0}))
    free = np.setdiff1d(np.arange(size), list(solved))
    rows = [solved.get(at, {at: 1.0}) for at in range(size)]
    kind = np.result_type(float, *(matrix.dtype for matrix in constraints))
    values = np.array([value for row in rows for value in row.values()], kind)
    columns = np.searchsorted(free, [column for row in rows for column in row])
    starts = np.cumsum([0, *map(len, rows)])
    return sp.csr_array((values, columns, starts), (size, len(free))), free


def _eliminate(constraints: Sequence[Sparse], rank: list[float]) -> list[tuple[int, _Row]]:
    """Return each independent row with its pivot: one matrix after another, short rows first."""
    stacked = sp.vstack(constraints, format="lil")
    pairs = zip(stacked.rows, stacked.data, strict=True)
    rows: list[_Row] = [{c: x for c, x in zip(*pair, strict=True) if x} for pair in pairs]
    turn = [at for at, matrix in enumerate(constraints) for _ in range(matrix.shape[0])]
    users: list[set[int]] = [set() for _ in rank]
    for at, row in enumerate(rows):
        for column in row:
            users[column].add(at)
    waiting = sorted((turn[at], len(row), at) for at, row in enumerate(rows))
    pivots = []
    while waiting:
        _, length, at = heapq.heappop(waiting)
        if not (row := rows[at]) or len(row) != length:
            continue
        rows[at], least = {}, _SMALLEST_PIVOT * max(map(abs, row.values()))
        pivot = min((rank[c], len(users[c]), c) for c, x in row.items() if abs(x) >= least)[2]
        for other in users[pivot]:
            if pivot in (target := rows[other]):
                _add(target, -target[pivot] / row[pivot], row)
                for column in row.keys() - {pivot}:
                    users[column].add(other)
                heapq.heappush(waiting, (turn[other], len(target), other))
        for column in row:
            users[column].discard(at)
        pivots.append((pivot, row))
    return pivots


def _add(target: _Row, factor: complex, row: _Row) -> None:
    for column, value in row.items():
        total = target.pop(column, 0.0) + factor * value
        if abs(total) > _CANCELLED * abs(factor * value):
            target[column] = total
