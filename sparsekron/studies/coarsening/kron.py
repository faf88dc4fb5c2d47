"""Kron-reduce the removed parts of a feeder to lines and shunts between the kept buses."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment

from ...base import BoolArray, ComplexArray, FloatArray, IntArray, Sparse, rank_within, solver
from ...circuit import components
from ...grids import Coarsening, EquivalentLine, LeftoverShunt, Stamps, WholeCase
from .branching import BusGraph
from .moving import merged_demands

_COUPLING = 1e-3
"""Two nodes whose admittance is under this share of their path's largest have no wire between."""
_NEGLIGIBLE = 1e-7
"""A shunt that draws less than this share of the feeder's load is left out."""


class RemovedParts(NamedTuple):
    """The connected parts that are removed. Each touches one kept bus, or two.

    Attributes:
        of_bus: Each bus's part. A kept bus is a part of its own, which is empty.
        of_element: The part of each element that is removed.
        border: (parts, width), the kept nodes that each part touches, then -1.
        admittance: (parts, width, width), each part's Kron reduction onto those nodes.
        transfer: (nodes, nodes), the share of a removed node's current that each kept one takes.
    """

    of_bus: IntArray
    of_element: IntArray
    border: IntArray
    admittance: ComplexArray
    transfer: Sparse


def coarsened(
    case: WholeCase, graph: BusGraph, wanted: BoolArray, voltages: ComplexArray
) -> tuple[Coarsening, RemovedParts]:
    """Make the small feeder that has the wanted buses. `voltages` are as for `merged_demands`."""
    kept, on_path = graph.closed(wanted)
    retained = ~(graph.touches @ ~kept)
    parts = _removed_parts(case, graph, kept, retained)
    paths: dict[int, list[int]] = {}
    for element in np.flatnonzero(on_path & ~retained).tolist():
        paths.setdefault(parts.of_element[element], []).append(element)
    lines, leftover = _lines(case, parts, paths)
    shunts = _shunts(case, leftover)

    stacks = [(np.zeros(1, int), *_line_stamp(line)) for line in lines]
    stacks += [(np.zeros(1, int), each.nodes[None], each.admittance[None]) for each in shunts]
    size = len(case.bus)
    admittance = case.stamps.matrix(size, retained) + Stamps.of(stacks).matrix(size)
    legs = case.model.demands
    staying = kept[case.bus[legs.ends.max(axis=1)]]
    merged = merged_demands(case, parts.transfer, voltages)
    demands = legs.joined([legs.where(staying), merged.legs])
    if case.as_solved:
        demands = case.as_solved(demands)
    nodes = np.flatnonzero(kept[case.bus] & (case.model.voltage != 0))
    model = case.model.among(nodes, admittance, demands)
    stands_for = _nearest(case, parts, kept)
    small = Coarsening(kept, retained, staying, lines, shunts, merged, nodes, model, stands_for)
    return small, parts


def _removed_parts(
    case: WholeCase, graph: BusGraph, kept: BoolArray, retained: BoolArray
) -> RemovedParts:
    """Reduce all parts in one solve: as they do not meet, they can share its right-hand sides."""
    size, stamps, live = len(case.bus), case.stamps, case.model.voltage != 0
    element, bus = (graph.touches * ~kept).nonzero()
    a_bus = np.zeros(len(retained), np.int64)
    a_bus[element] = bus
    of_bus = components(np.column_stack([bus, a_bus[element]]), len(kept))
    of_entry = of_bus[a_bus[stamps.element]]

    at_kept = kept[case.bus] & live
    on_border = ~retained[stamps.element] & at_kept[stamps.row]
    part, node = np.divmod(np.unique(of_entry[on_border] * size + stamps.row[on_border]), size)
    place = rank_within(part)
    border = np.full((len(kept), place.max(initial=0) + 1), -1)
    border[part, place] = node

    def column(entries: BoolArray, nodes: IntArray) -> IntArray:
        """Find where some entries' nodes stand on the border of their part."""
        return np.asarray((border[of_entry[entries]] == nodes[entries, None]).argmax(axis=1))

    removed = ~kept[case.bus] & live
    inner = np.flatnonzero(removed)
    outward = on_border & removed[stamps.column]
    right = np.zeros((size, border.shape[1]), complex)
    np.add.at(right, (stamps.column[outward], column(outward, stamps.row)), -stamps.value[outward])
    share = np.zeros_like(right)
    share[inner] = solver(case.model.admittance[inner][:, inner].T)(right[inner])

    admittance = np.zeros((*border.shape, border.shape[1]), complex)
    own = on_border & at_kept[stamps.column]
    places = (of_entry[own], column(own, stamps.row), column(own, stamps.column))
    np.add.at(admittance, places, stamps.value[own])
    inward = removed[stamps.row] & at_kept[stamps.column]
    through = share[stamps.row[inward]] * stamps.value[inward, None]
    np.add.at(admittance.mT, (of_entry[inward], column(inward, stamps.column)), through)

    source, place = np.nonzero(share)
    target = border[of_bus[case.bus[source]], place]
    transfer = sp.csr_array((share[source, place], (target, source)), (size, size))
    return RemovedParts(of_bus, of_bus[a_bus], border, admittance, transfer)


def _lines(
    case: WholeCase, parts: RemovedParts, paths: dict[int, list[int]]
) -> tuple[list[EquivalentLine], Sparse]:
    """Return a line for each part that joins two buses, and the shunts that are left over."""
    lines, leftover = [], parts.admittance.copy()
    for part, replaces in paths.items():
        nodes, matrix = parts.border[part], leftover[part]
        at_tail = case.bus[nodes] == case.bus[nodes[0]]
        tail, head = np.flatnonzero(at_tail & (nodes >= 0)), np.flatnonzero(~at_tail & (nodes >= 0))
        coupling = np.abs(matrix[np.ix_(tail, head)])
        rows, columns = linear_sum_assignment(coupling, maximize=True)
        wired = coupling[rows, columns] > _COUPLING * coupling.max(initial=0)
        if not wired.any():
            continue
        tail, head = tail[rows[wired]], head[columns[wired]]
        forward, backward = matrix[np.ix_(tail, head)], matrix[np.ix_(head, tail)]
        impedance = _passive(np.linalg.inv(-(forward + backward) / 2))
        lines.append(EquivalentLine(nodes[tail], nodes[head], impedance, replaces))
        # What the part draws when both of its ends have the same voltages is its shunt.
        matrix[:, tail] = matrix[:, head] = matrix[:, tail] + matrix[:, head]
    shunts = Stamps.of([(np.arange(len(leftover)), parts.border, leftover)])
    at_one_bus = case.bus[shunts.row] == case.bus[shunts.column]
    return lines, shunts._replace(value=shunts.value * at_one_bus).matrix(len(case.bus))


def _line_stamp(line: EquivalentLine) -> tuple[IntArray, ComplexArray]:
    matrix = np.kron([[1, -1], [-1, 1]], np.linalg.inv(line.impedance))
    return np.concatenate([line.tail, line.head])[None], matrix[None]


def _shunts(case: WholeCase, leftover: Sparse) -> list[LeftoverShunt]:
    """Cut a matrix into one shunt for each bus, without the parts that are too small to matter."""
    leftover.eliminate_zeros()
    least = _NEGLIGIBLE * np.abs(case.model.demands.full).sum()
    by_bus: dict[int, list[int]] = {}
    for node in np.unique(leftover.indices).tolist():
        by_bus.setdefault(case.bus[node], []).append(node)
    shunts = []
    for nodes in map(np.array, by_bus.values()):
        matrix, floor = leftover[nodes][:, nodes].toarray(), least / case.model.base[nodes[0]] ** 2
        matrix = (matrix + matrix.T) / 2
        capacitive, inductive = (_above(sign * matrix.imag, floor) for sign in (1, -1))
        matrix = _above(matrix.real, floor) + 1j * (capacitive - inductive)
        if matrix.any():
            shunts.append(LeftoverShunt(nodes, matrix))
    return shunts


def _passive(matrix: ComplexArray) -> ComplexArray:
    """Return the nearest symmetric matrix that has no negative resistance."""
    matrix = (matrix + matrix.T) / 2
    return np.asarray(_above(matrix.real, 0) + 1j * matrix.imag)


def _above(matrix: FloatArray, floor: float) -> FloatArray:
    """Keep the eigenvalues of a symmetric matrix that are above a floor."""
    values, vectors = np.linalg.eigh(matrix)
    return matrix if values[0] > floor else (vectors * values * (values > floor)) @ vectors.T


def _nearest(case: WholeCase, parts: RemovedParts, kept: BoolArray) -> IntArray:
    """Return, for each bus, the kept bus that takes most of its current."""
    entries = sp.coo_array(parts.transfer)
    places = (case.bus[entries.col], case.bus[entries.row])
    shares = sp.coo_array(sp.csr_array((np.abs(entries.data), places), (len(kept),) * 2))
    nearest, order = np.where(kept, np.arange(len(kept)), -1), np.argsort(shares.data)
    nearest[shares.row[order]] = shares.col[order]
    return nearest
