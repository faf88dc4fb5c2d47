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
from .elimination import SHARED, elimination_forest, split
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
    """Each local port among all ports; ground comes after the last."""
    incidence: Sparse
    """The local nodes, then the local ports, by edges."""
    direct: bool
    """Whether the local ports are all the ports, in order, so that steps need no tiles."""
    cost: float = 0.0


def deal_cutset(
    circuit: Circuit, stage: float, two_stages: bool, slot_of: IntArray, threads: int, alone: bool
) -> list[CutsetShare]:
    """Plan implicit stages of length `stage` for a circuit whose edges are a skeleton's.

    It is `alone` if the model has no other blocks.
    """
    impedance = circuit.impedance(1 / stage)
    if not impedance.all():
        raise SparseKronError(
            "At this dt, a negative value cancels the rest of its edge. Change dt slightly."
        )
    # A capacitor between sources differentiates them, so there TR-BDF2 needs a better stage voltage
    # than a line gives. Other blocks keep the line, and so agree with their modal form.
    curved = circuit.blocks.having(circuit.elastance > 0)[circuit.blocks.of_edge] & two_stages
    circuit = Rebased(circuit, [(np.ones(circuit.size, bool), impedance)]).circuit
    inner = circuit.interior_incidence
    factor = ldl(inner @ sp.diags_array(1 / impedance) @ inner.T)
    size = circuit.interior
    place = np.full(size + circuit.ports, size)
    place[factor.order] = np.arange(size)
    pattern = abs(inner[factor.order])
    forest = elimination_forest(pattern @ pattern.T)
    # An edge goes with its node that is eliminated first; its others are ancestors of that.
    anchor, matrix = np.full(circuit.size, size), circuit.incidence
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
    direct = alone and threads == 1 and not two_stages and fills_rows(circuit)
    shares = []
    for thread in range(threads):
        columns = schedule[(owner[schedule] == thread) | (owner[schedule] == SHARED)]
        local = np.full(size + 1, -1)
        local[columns] = np.arange(len(columns))
        triangle = _triangle(factor, columns, local, forest.height[owner == thread])
        edges = np.flatnonzero(edge_owner == thread)
        cost = solve_cost[columns].sum() + costs[edges].sum()
        share = _lay_out(circuit, edges, local[place], triangle, stage, slot_of, curved, direct)
        shares.append(share._replace(part=share.part._replace(two_stages=two_stages), cost=cost))
    return shares


def fills_rows(circuit: Circuit) -> bool:
    """Say whether every port has an edge, and every edge a node."""
    matrix = circuit.incidence
    touched = np.bincount(matrix.indices, minlength=matrix.shape[0])[circuit.interior :]
    return bool(touched.all() and np.diff(matrix.indptr).all())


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
    circuit: Circuit,
    edge: IntArray,
    local: IntArray,
    triangle: Triangle,
    stage: float,
    slot_of: IntArray,
    curved: BoolArray,
    direct: bool,
) -> CutsetShare:
    edge, kind = _in_kinds(circuit, edge, local)
    matrix, nodes = circuit.incidence[:, edge], len(triangle.inverse_pivot)
    column, inside = column_of_entry(matrix), matrix.indices < circuit.interior
    keys = (curved[edge][column] * len(slot_of) + matrix.indices - circuit.interior)[~inside]
    index, used = local[matrix.indices], np.zeros(2 * len(slot_of), bool)
    used[: circuit.ports] = direct
    used[keys] = True
    # An end at ground has no gain, so it may point at any port, if there is one.
    used[circuit.ports] = bool(len(edge)) and not used.any()
    index[~inside] = (np.cumsum(used) - 1)[keys]
    bend, port = np.divmod(np.flatnonzero(used), len(slot_of))

    bounds = np.searchsorted(kind, range(8)).tolist()
    start, narrow = matrix.indptr, bounds[6]
    paired = np.diff(start[: narrow + 1]) == 2
    last = start[:narrow] + paired
    first, second = index[start[:narrow]], index[last] * paired
    marks = np.column_stack(
        [start[:-1], start[:-1] + np.bincount(column[inside], minlength=len(edge))]
    )
    own = slice(start[narrow], None)
    wide = Wide(
        (np.append(marks[narrow:], start[-1]) - start[narrow]).astype(np.uint32),
        index[own].astype(np.uint32),
        matrix.data[own].copy(),
    )
    conductance = 1 / circuit.impedance(1 / stage)[edge]
    edges = Edges(
        bounds[2],
        bounds[4],
        (bounds[1], bounds[3], bounds[5], bounds[7]),
        first.astype(np.uint32),
        second.astype(np.uint32),
        matrix.data[last] * paired,
        wide,
        conductance,
        2 * conductance * circuit.inductance[edge] / stage,
        stage * circuit.elastance[edge],
    )
    part = CutsetPart(edges, triangle, slot_of[port].astype(np.uint32), bend.astype(float), False)
    rows = index + nodes * ~inside
    local_incidence = sp.csc_array((matrix.data, rows, start), (nodes + len(port), len(edge)))
    return CutsetShare(part, edge, port, local_incidence, direct)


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
