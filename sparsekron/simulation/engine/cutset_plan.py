"""Factor the blocks that step in cutset form, and lay them out for each thread."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base import Factor, FloatArray, IntArray, Sparse, SparseKronError, ldl, rank_within
from ...circuit import incidence_matrix
from ...reduction import Circuit
from .elimination import SHARED, elimination_forest, split
from .kernels.cutset import CutsetPart, Edges, Leaves, Triangle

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
    interior_incidence: Sparse
    port_drop: Sparse
    """Edges by local ports."""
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
    inner = circuit.interior_incidence
    factor = ldl(inner @ sp.diags_array(1 / impedance) @ inner.T)
    size = circuit.interior
    place = np.full(circuit.ground + 1, size)
    place[factor.order] = np.arange(size)
    pattern = abs(inner[factor.order])
    forest = elimination_forest(pattern @ pattern.T)
    # An edge goes with its end that is eliminated first; the other end is an ancestor of that.
    anchor = np.minimum(*place[circuit.ends].T)
    lengths = np.diff(factor.lower.indptr)
    solve_cost = NODE_COST + FACTOR_COST * lengths
    edge_cost = np.bincount(anchor, np.full(len(anchor), EDGE_COST), size + 1)[:size].astype(float)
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
        cost = solve_cost[columns].sum() + EDGE_COST * len(edges)
        share = _lay_out(circuit, edges, local[place], triangle, stage, slot_of, direct)
        shares.append(share._replace(part=share.part._replace(two_stages=two_stages), cost=cost))
    return shares


def fills_rows(circuit: Circuit) -> bool:
    """Say whether every port has an edge, and every edge a node."""
    touched = np.bincount(circuit.ends.ravel(), minlength=circuit.ground)[circuit.interior :]
    return bool(touched[: circuit.ports].all() and (circuit.ends[:, 0] < circuit.ground).all())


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
    direct: bool,
) -> CutsetShare:
    inside = circuit.ends[edge] < circuit.interior
    kind = 2 * np.where(inside[:, 0], inside[:, 1], 2) + (circuit.elastance[edge] > 0)
    # Near edges share cache lines, but next ones should not wait for each other's sum at one node.
    node = np.maximum(*local[circuit.ends[edge]].T) + 1
    order = np.lexsort((node, rank_within(6 * node + kind), node // _WINDOW, kind))
    edge, inside = edge[order], inside[order]
    ends = circuit.ends[edge]
    # A capacitor between sources differentiates them, so there TR-BDF2 needs a better stage voltage
    # than a line gives. Other blocks keep the line, and so agree with their modal form.
    curved = circuit.blocks.having(circuit.elastance > 0)[circuit.blocks.of_edge[edge]]
    keys = (curved[:, None] * len(slot_of) + ends - circuit.interior)[~inside]
    if direct:  # An end at ground has no gain, so it may point at any port.
        keys, port_of_end = (
            np.arange(circuit.ports),
            (ends[~inside] - circuit.interior) % circuit.ports,
        )
    else:
        keys, port_of_end = np.unique(keys, return_inverse=True)
    bend, port = np.divmod(keys, len(slot_of))
    index = local[ends]
    index[~inside] = port_of_end
    first, second = (index[:, side].astype(np.uint32) for side in range(2))
    conductance = 1 / circuit.impedance(1 / stage)[edge]
    bounds = np.searchsorted(kind[order], range(6)).tolist()
    gain: FloatArray = circuit.gain[edge]
    memory = 2 * conductance * circuit.inductance[edge] / stage
    charging = stage * circuit.elastance[edge]
    values = gain[:, 1].copy(), conductance, memory, charging
    edges = Edges(bounds[2], bounds[4], (bounds[1], bounds[3], bounds[5]), first, second, *values)
    part = CutsetPart(edges, triangle, slot_of[port].astype(np.uint32), bend.astype(float), False)
    interior = incidence_matrix(np.where(inside, index, -1), gain, len(triangle.inverse_pivot))
    outer = incidence_matrix(np.where(inside, -1, index), gain, len(port))
    return CutsetShare(part, edge, port, interior, outer.T, direct)
