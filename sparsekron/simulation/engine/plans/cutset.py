"""Factor the blocks that step in cutset form, and deal their edges and nodes to threads."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ....base import BoolArray, Factor, FloatArray, IntArray, Sparse, SparseKronError, ldl
from ....reduction import Circuit, Rebased, column_of_entry, uncoupled
from .subtrees import SHARED, EliminationForest, elimination_forest, split

NODE_COST, FACTOR_COST = 2.0, 4.0
"""Rough processor cycles a step, for an interior node and for an entry of the factor."""


class Cutset(NamedTuple):
    """A circuit's implicit stage. No edge has both ℓ and a capacitor, so each has one history.

    Attributes:
        circuit: In variables that lose no digits.
        source: For each of its edges, the planned circuit's that it is, or is the capacitor of;
            -1 for a resistor that stands for modes.
        memory: What a trapezoidal step keeps of each history.
        curved: For two stages: marks the edges whose ports' stage values follow a parabola.
    """

    circuit: Circuit
    source: IntArray
    stage: float
    conductance: FloatArray
    memory: FloatArray
    parabolic: BoolArray | None
    factor: Factor
    forest: EliminationForest


class Assignment(NamedTuple):
    """What one thread is dealt."""

    edges: IntArray
    fed: IntArray
    """Ports that are driven by current."""
    columns: IntArray
    """Of the factor: its own by height, then the shared ones."""
    heights: IntArray
    """Of its own columns."""
    cost: float


def edge_costs(circuit: Circuit) -> FloatArray:
    """Return rough processor cycles a step for each edge."""
    length = np.diff(circuit.wiring.indptr)
    coupling = circuit.coupling
    coupled = np.bincount(coupling.bundle)[coupling.bundle].clip(max=3) if coupling else 1
    return np.where(length > 2, 4.0 * length, np.where(length == 2, 6.0, 1.5) * coupled)


def factor_cutset(
    circuit: Circuit, edges: IntArray, stage: float, parabolic: BoolArray | None
) -> Cutset:
    """Factor implicit stages of length `stage`, for some whole blocks."""
    circuit, source = _capacitors_apart(circuit.subset(edges))
    impedance, source = circuit.impedance(1 / stage), edges[source]
    if not impedance.all():
        raise SparseKronError(
            "At this dt, a negative value cancels the rest of its edge. Change dt slightly."
        )
    circuit = Rebased(circuit, [(np.ones(circuit.size, bool), impedance)]).circuit
    inner = circuit.interior_incidence
    factor = ldl(inner * (1 / impedance) @ inner.T)
    pattern = abs(columns_with_feeds(circuit)[0][factor.order])
    kept = circuit.inductance / stage - circuit.resistance
    memory = np.where(circuit.elastance > 0, -kept - stage * circuit.elastance, kept) / impedance
    memory[(circuit.resistance == 0) & (circuit.elastance > 0)] = -1
    bent = None if parabolic is None else parabolic[source]
    forest = elimination_forest(pattern @ pattern.T)
    return Cutset(circuit, source, stage, 1 / impedance, memory, bent, factor, forest)


def _capacitors_apart(circuit: Circuit) -> tuple[Circuit, IntArray]:
    """Put the capacitor of each edge with inductance behind a node of its own."""
    both = np.flatnonzero((circuit.inductance != 0) & (circuit.elastance > 0))
    size, more, inner = circuit.size, len(both), circuit.interior
    if not more:
        return circuit, np.arange(size)
    own, coupling, feeds = np.arange(more), circuit.coupling, circuit.feeds
    places = np.tile(own, 2), np.append(both, size + own)
    joints = sp.csr_array((np.repeat([-1.0, 1.0], more), places), (more, size + more))
    wiring = sp.hstack([circuit.wiring, sp.csc_array((inner + circuit.ports, more))], format="csr")
    coupling = coupling and coupling.joined(uncoupled(more))
    if feeds is not None:
        feeds = sp.vstack(
            [feeds[:inner], sp.csc_array((more, circuit.ports)), feeds[inner:]], format="csc"
        )
    apart = Circuit(
        sp.vstack([wiring[:inner], joints, wiring[inner:]], format="csr").tocsc(),
        np.pad(circuit.resistance, (0, more)),
        np.pad(circuit.inductance, (0, more)),
        np.append(circuit.elastance * (circuit.inductance == 0), circuit.elastance[both]),
        inner + more,
        coupling,
        feeds,
    )
    return apart, np.append(np.arange(size), both)


def columns_with_feeds(circuit: Circuit) -> tuple[Sparse, IntArray]:
    """Return the edges, then the feeds, as columns; and the port of each feed."""
    if circuit.feeds is None:
        return circuit.incidence, np.zeros(0, np.int64)
    ports = np.flatnonzero(np.diff(circuit.feeds.indptr))
    return sp.hstack([circuit.incidence, circuit.feeds[:, ports]], format="csc"), ports


def assign_cutset(cutset: Cutset, threads: int) -> list[Assignment]:
    """Split the work between threads."""
    circuit, factor, forest = cutset.circuit, cutset.factor, cutset.forest
    size, (matrix, fed) = circuit.interior, columns_with_feeds(circuit)
    place = np.full(size + circuit.ports, size)
    place[factor.order] = np.arange(size)
    # An edge goes with its node that is eliminated first; its others are ancestors of that.
    anchor = np.full(matrix.shape[1], size)
    np.minimum.at(anchor, column_of_entry(matrix), place[matrix.indices])
    costs, lengths = np.pad(edge_costs(circuit), (0, len(fed))), np.diff(factor.lower.indptr)
    solve_cost = NODE_COST + FACTOR_COST * lengths
    owner = split(
        forest, solve_cost, np.bincount(anchor, costs, size + 1)[:size].astype(float), threads
    )
    edge_owner = np.append(owner, SHARED)[anchor]
    loose = np.flatnonzero(edge_owner == SHARED)
    edge_owner[loose] = np.arange(len(loose)) * threads // max(len(loose), 1)
    # Columns of one height are independent, and runs of one length keep branches predictable.
    schedule = np.lexsort((lengths, forest.height, owner == SHARED))
    hands = []
    for thread in range(threads):
        columns = schedule[(owner[schedule] == thread) | (owner[schedule] == SHARED)]
        dealt = np.flatnonzero(edge_owner == thread)
        edges, feeds = np.split(dealt, [np.searchsorted(dealt, circuit.size)])
        cost = float(solve_cost[columns].sum() + costs[edges].sum())
        heights = np.sort(forest.height[owner == thread])
        hands.append(Assignment(edges, fed[feeds - circuit.size], columns, heights, cost))
    return hands
