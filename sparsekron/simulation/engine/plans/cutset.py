"""Factor the blocks that step in cutset form, and assign their edges and nodes to threads."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ....base import BoolArray, Factor, FloatArray, IntArray, Sparse, SparseKronError, ldl
from ....reduction import Circuit, Rebased, column_of_entry, uncoupled
from .. import costs
from ..kernels.vectors.lanes import zeros
from ..methods import FROM_STAGE
from .subtrees import SHARED, EliminationForest, elimination_forest, split


class Cutset(NamedTuple):
    """A circuit's implicit stage. No edge has both ℓ and a capacitor, so each has one history.

    Attributes:
        circuit: The blocks, in variables that lose no digits to tiny impedances.
        source: For each edge, the edge of the planned circuit that it is, or is the capacitor of;
            -1 for a resistor that stands for modes.
        stage: The stage's length θ, in seconds.
        memory: The part of each history that a trapezoidal step keeps.
        parabolic: For two stages, marks the edges whose ports' first-stage drive is taken from a
            parabola through three samples, and not from a line. None for one stage.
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
    """One thread's part of a cutset, and its cost in cycles a step."""

    edges: IntArray
    current_ports: IntArray
    columns: IntArray
    """Its columns of the factor: first its own, by their `heights`, and then the shared ones."""
    heights: IntArray
    cost: float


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
    pattern = abs(_with_current_ports(circuit)[0][factor.order])
    kept = circuit.inductance / stage - circuit.resistance
    memory = np.where(circuit.elastance > 0, -kept - stage * circuit.elastance, kept) / impedance
    memory[(circuit.resistance == 0) & (circuit.elastance > 0)] = -1
    parabolic = None if parabolic is None else parabolic[source]
    forest = elimination_forest(pattern @ pattern.T)
    return Cutset(circuit, source, stage, 1 / impedance, memory, parabolic, factor, forest)


def history_factors(
    cutset: Cutset, edge: IntArray, place: IntArray, scale: FloatArray, size: int
) -> tuple[FloatArray, FloatArray]:
    """Return the factors of ``h = weight w + memory h``, for the last stage and any first one.

    Each `edge` has its history at a `place` among `size`, or at -1, and multiplied by `scale`.
    """
    stages, own = 1 + (cutset.parabolic is not None), cutset.memory[edge]
    weight, memory = zeros(stages * size + 1, 1), zeros(stages * size + 1, 1)
    sign = np.where(cutset.circuit.elastance[edge] > 0, -1, 1)
    weight[place], memory[place] = cutset.conductance[edge] * scale**2 * (own + sign), own
    if stages > 1:
        weight[size:-1], memory[size:] = FROM_STAGE / 2 * weight[:size], 1
    return weight[:-1], memory[:-1]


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


def _with_current_ports(circuit: Circuit) -> tuple[Sparse, IntArray]:
    """Return a column for each edge and then each current port; and those ports."""
    if circuit.feeds is None:
        return circuit.incidence, np.zeros(0, np.int64)
    ports = np.flatnonzero(np.diff(circuit.feeds.indptr))
    return sp.hstack([circuit.incidence, circuit.feeds[:, ports]], format="csc"), ports


def assign_cutset(cutset: Cutset, threads: int) -> list[Assignment]:
    """Split the work between threads."""
    circuit, factor, forest = cutset.circuit, cutset.factor, cutset.forest
    size, (matrix, ports) = circuit.interior, _with_current_ports(circuit)
    place = np.full(size + circuit.ports, size)
    place[factor.order] = np.arange(size)
    # An edge goes with its node that is eliminated first; its other nodes are ancestors of that.
    anchor = np.full(matrix.shape[1], size)
    np.minimum.at(anchor, column_of_entry(matrix), place[matrix.indices])
    edge_cost = np.pad(costs.edge_costs(circuit), (0, len(ports)))
    solve_cost = costs.solving_cost(lengths := np.diff(factor.lower.indptr))
    anchored = np.bincount(anchor, edge_cost, size + 1)[:size].astype(float)
    owner = split(forest, solve_cost, anchored, threads)
    edge_owner = np.append(owner, SHARED)[anchor]
    # Edges with only shared nodes, or none, are spread evenly.
    loose = np.flatnonzero(edge_owner == SHARED)
    edge_owner[loose] = np.arange(len(loose)) * threads // max(len(loose), 1)
    # Columns of one height are independent. Runs of one length help the processor predict loops.
    schedule = np.lexsort((lengths, forest.height, owner == SHARED))
    found = []
    for thread in range(threads):
        columns = schedule[(owner[schedule] == thread) | (owner[schedule] == SHARED)]
        own = np.flatnonzero(edge_owner == thread)
        edges, feeds = np.split(own, [np.searchsorted(own, circuit.size)])
        cost = float(solve_cost[columns].sum() + edge_cost[edges].sum())
        heights = np.sort(forest.height[owner == thread])
        found.append(Assignment(edges, ports[feeds - circuit.size], columns, heights, cost))
    return found
