"""A sparse ``Y = L D Lᵀ`` without pivoting, at eight frequencies at once, and what it solves.

Every array of values has a row for each variable or entry, and a lane for each frequency.
"""

from typing import NamedTuple

from ....base import Array, BoolArray, ComplexArray, FloatArray, IntArray, kernel
from ...basis.columns import SparseColumns
from .complex_lanes import constant, load, minus_product, reciprocal, squared_size, store


class EntrySums(NamedTuple):
    """For each entry of a matrix, from ``start[entry]`` on, the series RLC branches that it sums.

    A branch is an edge whose r, ℓ and 1/C are divided by its weight in that entry.
    """

    start: IntArray
    resistance: FloatArray
    inductance: FloatArray
    elastance: FloatArray


class FactorPattern(NamedTuple):
    """Where the entries of a lower triangle lie. Those of Y, of its factor and of Z share it.

    Column j has the entries from ``start[j]`` to ``start[j + 1]``: its diagonal, and then the
    others by rising `row`. A port's column comes before those of its neighbours in the interior.
    """

    is_port: BoolArray
    is_needed: BoolArray
    """Marks the columns of Z on which the ports' entries depend."""
    size: FloatArray
    """How large each diagonal entry of Y would be if its terms did not cancel."""
    start: IntArray
    row: IntArray


class Updates(NamedTuple):
    """For each column j, from ``start[j]`` on, some earlier columns k that have an entry (j, k)."""

    start: IntArray
    column: IntArray
    entry: IntArray


@kernel
def find_fill(matrix: SparseColumns, work: IntArray, start: IntArray, found: IntArray) -> None:
    """List the columns in each row of L, from those of Y. If `found` is empty, only count them.

    A column's parent is the first row below its diagonal. Row j of L has the columns that row j
    of Y has, and all their ancestors before j.
    """
    parent, seen, count = work[0], work[1], 0
    for j in range(len(start) - 1):
        parent[j], seen[j] = -1, j
        for at in range(matrix.start[j], matrix.start[j + 1]):
            k = matrix.row[at]
            while seen[k] != j:
                if len(found):
                    found[count] = k
                if parent[k] < 0:
                    parent[k] = j
                seen[k], k, count = j, parent[k], count + 1
        start[j + 1] = count


@kernel
def number_by_subtrees(parent: IntArray, work: IntArray, number: IntArray) -> None:
    """Number the columns so that each one's descendants come just before it.

    That changes no fill, and keeps the columns that update each other in the cache together.
    A root's parent is -1, so the last place of the working rows stands for the whole forest.
    """
    size, free = work[0], work[1]
    for j in range(len(parent)):
        size[j] += 1
        size[parent[j]] += size[j]
    free[-1] = len(parent)
    for j in range(len(parent) - 1, -1, -1):
        number[j] = free[j] = free[parent[j]] - 1
        free[parent[j]] -= size[j]


@kernel
def assemble(branches: EntrySums, s: ComplexArray, values: Array) -> None:
    """Set each entry to the sum of ``1 / (r + sℓ + 1/(sC))`` over its branches."""
    rate = load(s, 0)
    period = reciprocal(rate)
    for entry in range(len(branches.start) - 1):
        total = constant(0.0)
        for at in range(branches.start[entry], branches.start[entry + 1]):
            reactive = branches.inductance[at] * rate + branches.elastance[at] * period
            total = total + reciprocal(constant(branches.resistance[at]) + reactive)
        store(values, entry, total)


@kernel
def factor(
    pattern: FactorPattern,
    updates: Updates,
    place: IntArray,
    values: FloatArray,
    growth: ComplexArray,
) -> None:
    """Turn the interior columns of Y into those of L, with D on the diagonal.

        L[i, j] D[j] = Y[i, j] - Σ L[i, k] D[k] L[j, k],      over the columns k < j.

    `growth` gets the sum of ``|L[j, k]² D[k] / size[j]|²``. A term is large only near a
    resonance without losses, and the rounding error grows as its root. `place` is working space.
    """
    start, row, grown = pattern.start, pattern.row, constant(0.0)
    for j in range(len(start) - 1):
        if pattern.is_port[j]:
            continue
        for entry in range(start[j], start[j + 1]):
            place[row[entry]] = entry
        pivot = load(values, start[j])
        terms = constant(0.0)
        for at in range(updates.start[j], updates.start[j + 1]):
            k, jk = updates.column[at], updates.entry[at]
            scale = load(values, jk) * load(values, start[k])
            term = load(values, jk) * scale
            pivot, terms = pivot - term, terms + squared_size(term)
            for ik in range(jk + 1, start[k + 1]):
                ij = place[row[ik]]
                store(values, ij, minus_product(load(values, ij), load(values, ik), scale))
        grown = grown + pattern.size[j] ** -2 * terms
        store(values, start[j], pivot)
        scale = reciprocal(pivot)
        for ij in range(start[j] + 1, start[j + 1]):
            store(values, ij, load(values, ij) * scale)
    store(growth, 0, grown)


@kernel
def solve(pattern: FactorPattern, factors: FloatArray, right: ComplexArray) -> None:
    """Replace `right` by ``Y⁻¹ right``: forwards through L and D, then backwards through Lᵀ.

    The rows of ports take no part, and are left with no meaning.
    """
    start, row = pattern.start, pattern.row
    for j in range(len(start) - 1):
        if pattern.is_port[j]:
            continue
        known = load(right, j)
        for ij in range(start[j] + 1, start[j + 1]):
            store(right, row[ij], minus_product(load(right, row[ij]), load(factors, ij), known))
        store(right, j, known * reciprocal(load(factors, start[j])))
    for j in range(len(start) - 2, -1, -1):
        total = load(right, j)
        for ij in range(start[j] + 1, start[j + 1]):
            total = minus_product(total, load(factors, ij), load(right, row[ij]))
        store(right, j, total)


@kernel
def invert(
    pattern: FactorPattern,
    updates: Updates,
    place: IntArray,
    factors: FloatArray,
    inverse: FloatArray,
) -> None:
    """Add to `inverse` the entries of ``Z = Y⁻¹`` that the pattern has, by Takahashi's recurrence.

        Z[i, k] = δ[i, k] / D[k] - Σ Z[i, j] L[j, k],      over the rows j > k of column k.

    It runs the factor's updates backwards: once column j of Z is complete, it goes into the earlier
    columns that have row j. A port's column has no pivot, and holds Y01 where L would be. So the
    same recurrence adds ``Y10 Z Y01`` to the entries between ports.
    """
    start, row = pattern.start, pattern.row
    for j in range(len(start) - 2, -1, -1):
        if not pattern.is_needed[j]:
            continue
        diagonal = load(inverse, start[j])
        if not pattern.is_port[j]:
            diagonal = diagonal + reciprocal(load(factors, start[j]))
        for ij in range(start[j] + 1, start[j + 1]):
            place[row[ij]] = ij
            diagonal = minus_product(diagonal, load(inverse, ij), load(factors, ij))
        store(inverse, start[j], diagonal)
        for at in range(updates.start[j], updates.start[j + 1]):
            k, jk = updates.column[at], updates.entry[at]
            multiplier = load(factors, jk)
            total = minus_product(load(inverse, jk), diagonal, multiplier)
            for ik in range(jk + 1, start[k + 1]):
                known = load(inverse, place[row[ik]])
                store(inverse, ik, minus_product(load(inverse, ik), known, multiplier))
                total = minus_product(total, known, load(factors, ik))
            store(inverse, jk, total)


@kernel
def read_out(
    values: FloatArray, entries: IntArray, signs: FloatArray, rows: IntArray, found: ComplexArray
) -> None:
    """Copy some entries, times their signs, from each lane into one of the `rows` of `found`."""
    for at in range(len(entries)):
        real, imaginary = values[entries[at], 0], values[entries[at], 1]
        for lane in range(len(rows)):
            found[rows[lane], at] = complex(signs[at] * real[lane], signs[at] * imaginary[lane])
