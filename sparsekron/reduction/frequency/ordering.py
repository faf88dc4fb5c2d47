"""What all frequencies share: the order of elimination, the fill, and each column's updates."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from ...base import BoolArray, FloatArray, IntArray, Sparse, fill_order
from ..basis.columns import columns_of
from ..circuit import Circuit, column_of_entry
from .kernels.ldl import EntrySums, FactorPattern, Updates, find_fill, number_by_subtrees

_SOLVE_COST = 50
"""The work of one solve for each edge, in units in which a dense block of size n takes n³."""


class Ordering(NamedTuple):
    """A circuit's nodal matrix, laid out for the kernels.

    Attributes:
        variables: The interior nodes and the ports of some groups, in the order of elimination.
        factoring: The updates from one interior column to another.
        inverting: The updates of the columns of Z on which the groups' blocks depend.
        nodal: The entries of Y00 and Y01.
        direct: Those of -Y11.
        blocks: The entry for each two ports of each group; the last one, always 0, for padding.
        crowded: The groups that are left out, since a solve for each of their ports costs less.
    """

    variables: IntArray
    pattern: FactorPattern
    factoring: Updates
    inverting: Updates
    nodal: EntrySums
    direct: EntrySums
    blocks: IntArray
    crowded: IntArray


class _NodalTerms(NamedTuple):
    """Each term adds a `weight` times the conductance of an `edge` to an entry of a matrix."""

    row: IntArray
    column: IntArray
    edge: IntArray
    weight: FloatArray


def term_count(circuit: Circuit) -> float:
    """Return how many terms the edges add to the lower triangle of the nodal matrix."""
    ends = np.diff(circuit.incidence.indptr).astype(float)
    return float(ends @ (ends + 1) / 2)


def ordering_of(circuit: Circuit, groups: IntArray, impedance: FloatArray) -> Ordering:
    """Lay out a circuit so that its factor has the entries that the groups' blocks need.

    `impedance` is the typical size of each edge's, by which the growth of the pivots is judged.
    """
    # A group's block needs Z among all its neighbours, as if one edge joined them.
    neighbours = _neighbours(circuit, groups)
    crowded = np.diff(neighbours.indptr) ** 3.0 > _SOLVE_COST * groups.shape[1] * circuit.size
    groups = np.where(crowded[:, None], -1, groups)
    ports = np.unique(groups[groups >= 0])
    order = fill_order(sp.hstack([circuit.interior_incidence, neighbours[:, ~crowded]], "csr"))
    variables = np.concatenate([circuit.interior + ports, order])
    size, terms = len(variables), _terms(circuit, variables, ports)
    members = np.searchsorted(ports, groups)
    wanted = (groups[:, :, None] >= 0) & (groups[:, None, :] >= 0)
    later = np.maximum(members[:, :, None], members[:, None, :])[wanted]
    earlier = np.minimum(members[:, :, None], members[:, None, :])[wanted]

    # An edge between ports of different groups would only cause fill.
    used = terms.row >= len(ports)
    used[~used] = np.isin((terms.column * size + terms.row)[~used], earlier * size + later)
    terms = _NodalTerms._make(field[used] for field in terms)
    number, lower = _with_fill(np.append(terms.row, later), np.append(terms.column, earlier), size)
    variables = variables[np.argsort(number)]
    is_port, column = variables >= circuit.interior, column_of_entry(lower)
    is_needed = _reached(lower, np.flatnonzero(is_port))
    keys = column * size + lower.indices
    entry = np.searchsorted(keys, number[terms.column] * size + number[terms.row])
    blocks = np.full(wanted.shape, len(keys))
    blocks[wanted] = np.searchsorted(keys, number[earlier] * size + number[later])

    def branches(chosen: BoolArray, sign: float) -> EntrySums:
        places, shape = (entry[chosen], terms.edge[chosen]), (len(keys) + 1, circuit.size + 1)
        return entry_sums(circuit, sp.csr_array((sign * terms.weight[chosen], places), shape))

    sizes = (circuit.incidence.power(2) @ (1 / impedance))[variables]
    return Ordering(
        variables,
        FactorPattern(is_port, is_needed, sizes, *columns_of(lower)[:2]),
        _updates(lower, ~is_port[column]),
        _updates(lower, is_needed[column]),
        branches(terms.row >= len(ports), 1),
        branches(terms.row < len(ports), -1),
        blocks,
        np.flatnonzero(crowded),
    )


def entry_sums(circuit: Circuit, weights: Sparse) -> EntrySums:
    """Turn a CSR matrix of entries by edges into branches. One more column holds constants."""
    start, edge, weight = columns_of(weights)
    return EntrySums(
        start,
        np.append(circuit.resistance, 1.0)[edge] / weight,
        np.append(circuit.inductance, 0.0)[edge] / weight,
        np.append(circuit.elastance, 0.0)[edge] / weight,
    )


def _neighbours(circuit: Circuit, groups: IntArray) -> Sparse:
    """Return a CSC matrix with an entry for each interior node that is next to each group."""
    group, member = np.nonzero(groups >= 0)
    shape = circuit.ports, len(groups)
    membership = sp.csc_array((np.ones(len(group)), (groups[group, member], group)), shape)
    neighbours = abs(circuit.interior_incidence) @ (abs(circuit.port_drops) @ membership)
    if circuit.feeds is not None:
        neighbours = neighbours + abs(circuit.feeds[: circuit.interior]) @ membership
    return sp.csc_array(neighbours)


def _terms(circuit: Circuit, variables: IntArray, ports: IntArray) -> _NodalTerms:
    """List the lower triangle's terms: one for each two ends of an edge, and those of `feeds`."""
    ends = sp.csc_array(circuit.incidence[variables]).sorted_indices()
    edge, row = column_of_entry(ends), ends.indices.astype(np.int64)
    count = ends.indptr[edge + 1] - np.arange(ends.nnz)
    first = np.repeat(np.arange(ends.nnz), count)
    second = first + np.arange(len(first)) - np.repeat(np.cumsum(count) - count, count)
    terms = _NodalTerms(row[second], row[first], edge[first], ends.data[first] * ends.data[second])
    if circuit.feeds is None:
        return terms
    feeds = sp.coo_array(circuit.feeds[variables][:, ports])
    places = np.maximum(feeds.row, feeds.col), np.minimum(feeds.row, feeds.col)
    constants = *places, np.full(feeds.nnz, circuit.size), -feeds.data
    return _NodalTerms._make(map(np.append, terms, constants))


def _with_fill(rows: IntArray, columns: IntArray, size: int) -> tuple[IntArray, Sparse]:
    """Renumber a lower triangle for the cache; also return its factor's pattern, in CSC form."""
    matrix = columns_of(sp.csr_array((np.ones(len(rows)), (rows, columns)), (size, size)))
    work, start = np.empty((2, size), np.int64), np.zeros(size + 1, np.int64)
    find_fill(matrix, work, start, np.empty(0, np.int64))
    found, number = np.empty(start[-1], np.int64), np.empty(size, np.int64)
    find_fill(matrix, work, start, found)
    number_by_subtrees(work[0], np.zeros((2, size + 1), np.int64), number)
    places = np.append(number.repeat(np.diff(start)), number), np.append(number[found], number)
    return number, sp.csc_array((np.ones(len(found) + size), places), (size, size))


def _reached(lower: Sparse, ports: IntArray) -> BoolArray:
    """Mark the ports' columns, the columns of their rows, and so on."""
    if not len(ports):
        return np.zeros(lower.shape[0], bool)
    return np.asarray(np.isfinite(dijkstra(lower.T, indices=ports, min_only=True)))


def _updates(lower: Sparse, chosen: BoolArray) -> Updates:
    """List the chosen entries below the diagonal, row by row."""
    column = column_of_entry(lower)
    entry = np.flatnonzero(chosen & (lower.indices > column))
    by_row = sp.csr_array((entry, (lower.indices[entry], column[entry])), lower.shape)
    return Updates(*(np.asarray(x, np.int64) for x in (by_row.indptr, by_row.indices, by_row.data)))
