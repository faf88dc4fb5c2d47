"""Factor the blocks that step in cutset form, and lay them out for each thread."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base import (
    BoolArray,
    Factor,
    IntArray,
    Sparse,
    SparseKronError,
    ldl,
    rank_within,
)
from ...reduction import Circuit, Rebased, column_of_entry
from .elimination import SHARED, EliminationForest, elimination_forest, split
from .kernels.cutset import CutsetPart, Edges, Leaves, Triangle, Wide

EDGE_COST, NODE_COST, FACTOR_COST = 8.0, 6.0, 3.0
"""Rough processor cycles a step, for an edge, an interior node and an entry of the factor."""
_WIDE_LEVEL = 4
_WINDOW = 64


class CutsetShare(NamedTuple):
    """One thread's part, and what turns a state into the kernel's histories."""

    part: CutsetPart
    edge: IntArray
    """Each of the part's edges in the circuit."""
    port: IntArray
    """Each local port among all ports."""
    incidence: Sparse
    """The local nodes, then the local ports, by edges."""
    cost: float = 0.0


class Factored(NamedTuple):
    """A circuit's implicit stage, in variables that lose no digits."""

    circuit: Circuit
    stage: float
    curved: BoolArray | None
    """For two stages: marks the edges whose ports' stage values follow a parabola, not a line."""
    factor: Factor
    forest: EliminationForest


def factor_cutset(circuit: Circuit, stage: float, curved: BoolArray | None) -> Factored:
    """Factor implicit stages of length `stage`."""
    impedance = circuit.impedance(1 / stage)
    if not impedance.all():
        raise SparseKronError(
            "At this dt, a negative value cancels the rest of its edge. Change dt slightly."
        )
    circuit = Rebased(circuit, [(np.ones(circuit.size, bool), impedance)]).circuit
    inner = circuit.interior_incidence
    factor = ldl(inner @ sp.diags_array(1 / impedance) @ inner.T)
    pattern = abs(_columns(circuit)[0][factor.order])
    return Factored(circuit, stage, curved, factor, elimination_forest(pattern @ pattern.T))


def _columns(circuit: Circuit) -> tuple[Sparse, IntArray]:
    """Return the edges, then the feeds, as columns; and the port of each feed."""
    if circuit.feeds is None:
        return circuit.incidence, np.zeros(0, np.int64)
    ports = np.flatnonzero(np.diff(circuit.feeds.indptr))
    return sp.hstack([circuit.incidence, circuit.feeds[:, ports]], format="csc"), ports


def deal_cutset(
    factored: Factored, slot_of: IntArray, threads: int, rows: bool
) -> list[CutsetShare]:
    """Split the work between threads. With `rows`, every port is local, in order."""
    circuit, _, _, factor, forest = factored
    size, (matrix, fed) = circuit.interior, _columns(circuit)
    place = np.full(size + circuit.ports, size)
    place[factor.order] = np.arange(size)
    # An edge goes with its node that is eliminated first; its others are ancestors of that.
    anchor = np.full(matrix.shape[1], size)
    np.minimum.at(anchor, column_of_entry(matrix), place[matrix.indices])
    costs = EDGE_COST / 2 * np.diff(matrix.indptr).clip(2)
    lengths = np.diff(factor.lower.indptr)
    solve_cost = NODE_COST + FACTOR_COST * lengths
    edge_cost = np.bincount(anchor, costs, size + 1)[:size].astype(float)
    owner = split(forest, solve_cost, edge_cost, threads)
    edge_owner = np.append(owner, SHARED)[anchor]
    loose = np.flatnonzero(edge_owner == SHARED)
    edge_owner[loose] = np.arange(len(loose)) * threads // max(len(loose), 1)
    # Columns of one height are independent, and runs of one length keep branches predictable.
    schedule = np.lexsort((lengths, forest.height, owner == SHARED))
    shares = []
    for thread in range(threads):
        columns = schedule[(owner[schedule] == thread) | (owner[schedule] == SHARED)]
        local = np.full(size + 1, -1)
        local[columns] = np.arange(len(columns))
        triangle = _triangle(factor, columns, local, forest.height[owner == thread])
        edges = np.flatnonzero(edge_owner == thread)
        cost = solve_cost[columns].sum() + costs[edges].sum()
        own = edges[edges < circuit.size], fed[edges[edges >= circuit.size] - circuit.size]
        share = _lay_out(factored, *own, local[place], triangle, slot_of, rows)
        shares.append(share._replace(cost=cost))
    return shares


def _triangle(factor: Factor, columns: IntArray, local: IntArray, heights: IntArray) -> Triangle:
    """Lay out some columns, of which the first, in order of their `heights`, are a thread's own."""
    lower = factor.lower[:, columns]
    rows, start = local.astype(np.uint32)[lower.indices], lower.indptr.astype(np.uint32)
    widths = np.bincount(heights)
    count = int(widths[widths >= _WIDE_LEVEL].sum())  # No level is wider than the one below.
    column = np.repeat(np.arange(count), np.diff(lower.indptr[: count + 1]))
    order = np.lexsort((rank_within(column), column // _WINDOW, np.sort(heights)[column]))
    leaves = Leaves(count, column[order].astype(np.uint32), rows[order], lower.data[order])
    return Triangle(leaves, len(heights), start, rows, lower.data, 1 / factor.pivots[columns])


def _lay_out(
    factored: Factored,
    edge: IntArray,
    fed: IntArray,
    local: IntArray,
    triangle: Triangle,
    slot_of: IntArray,
    rows: bool,
) -> CutsetShare:
    circuit, stage, curved = factored[:3]
    edge, kind = _in_kinds(circuit, edge, local)
    matrix, nodes, ports = circuit.incidence[:, edge], len(triangle.inverse_pivot), circuit.ports
    if circuit.feeds is not None:
        matrix = sp.hstack([matrix, circuit.feeds[:, fed]], format="csc")
    column, inside = column_of_entry(matrix), matrix.indices < circuit.interior
    bent = np.zeros(matrix.shape[1], bool) if curved is None else np.append(curved[edge], fed >= 0)
    keys = (bent[column] * ports + matrix.indices - circuit.interior)[~inside]
    fed_keys = fed + ports * (curved is not None)
    index, used = local[matrix.indices], np.zeros(2 * ports, bool)
    used[:ports] = rows and curved is None
    used[keys] = used[fed_keys] = True
    # An end at ground has no gain, so it may point at any port, if there is one.
    used[0] |= bool(len(edge)) and not used.any()
    index[~inside] = (np.cumsum(used) - 1)[keys]
    bend, port = np.divmod(np.flatnonzero(used), ports)

    bounds, start = np.searchsorted(kind, range(8)).tolist(), matrix.indptr
    paired = np.diff(start[: bounds[6] + 1]) == 2
    last = start[: bounds[6]] + paired
    first, second = index[start[: bounds[6]]], index[last] * paired
    inner = np.bincount(column[inside], minlength=matrix.shape[1])

    def wide(begin: int, end: int) -> Wide:
        marks = np.column_stack([start[begin:end], start[begin:end] + inner[begin:end]])
        own, marks = slice(start[begin], start[end]), np.append(marks, start[end]) - start[begin]
        return Wide(marks.astype(np.uint32), index[own].astype(np.uint32), matrix.data[own].copy())

    conductance = 1 / circuit.impedance(1 / stage)[edge]
    edges = Edges(
        bounds[2],
        bounds[4],
        (bounds[1], bounds[3], bounds[5], bounds[7]),
        first.astype(np.uint32),
        second.astype(np.uint32),
        matrix.data[last] * paired,
        wide(bounds[6], len(edge)),
        conductance,
        2 * conductance * circuit.inductance[edge] / stage,
        stage * circuit.elastance[edge],
    )
    part = CutsetPart(
        edges,
        triangle,
        wide(len(edge), matrix.shape[1]),
        (np.cumsum(used) - 1)[fed_keys].astype(np.uint32),
        slot_of[port].astype(np.uint32),
        bend.astype(float),
        curved is not None,
    )
    shape = (nodes + len(port), matrix.shape[1])
    incidence = sp.csc_array((matrix.data, index + nodes * ~inside, start), shape)
    return CutsetShare(part, edge, port, incidence[:, : len(edge)] if len(fed) else incidence)


def _in_kinds(circuit: Circuit, edge: IntArray, local: IntArray) -> tuple[IntArray, IntArray]:
    """Sort edges as `Edges` holds them. The kind of one with a capacitor is odd."""
    matrix = circuit.incidence
    start, length = matrix.indptr[edge], np.diff(matrix.indptr)[edge]
    rows, gains = np.append(matrix.indices, [0, 0]), np.append(matrix.data, 0)
    first, second = rows[start], rows[start + (length == 2)]
    inner = (length == 2) & (second < circuit.interior)
    narrow = (length > 0) & (length <= 2) & (gains[start] == 1)
    kind = np.where(narrow, np.where(first < circuit.interior, inner, 2), 3)
    kind = 2 * kind + (circuit.elastance[edge] > 0)
    # Near edges share cache lines, but next ones should not wait for each other's sum at one node.
    node = np.maximum(local[first], local[second]) + 1
    order = np.lexsort((node, rank_within(8 * node + kind), node // _WINDOW, kind))
    return edge[order], kind[order]
