"""Prune the dead ends of a circuit, and merge each chain of edges in series into one edge.

Pruning can create chains and merging can create dead ends, so they are done together. An edge in no
bundle comes out with gain 1 at its first node. The voltages of the removed nodes depend on the
currents, so `Pipelines.interior_voltages` solves for them in the circuit that keeps every node.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base import BoolArray, FloatArray, IntArray, Sparse, kernel
from ...circuit import off_diagonal
from ..basis.columns import SparseColumns, columns_of, summed
from ..circuit import Circuit, column_of_entry, without_idle_nodes
from .bundles import bundle_labels
from .rewrite import EdgeRewrite


class _Chains(NamedTuple):
    degree: IntArray
    joint: BoolArray
    """Marks the nodes at which chains may merge; after `_merge`, those where they did not."""
    of_edge: IntArray
    """The chain of each edge: `_OPEN` before it has one, `_DEAD` if it carries no current."""
    share: FloatArray
    """An edge's current for a unit current in its chain."""
    waiting: IntArray


_OPEN, _DEAD = -2, -1


def merged_chains(before: Circuit) -> EdgeRewrite:
    """Prune and merge until nothing changes; a chain that closes on itself may free more."""
    circuit, spread, again = _prune_and_merge(before)
    while again:
        circuit, step, again = _prune_and_merge(circuit)
        spread = spread @ step
    columns = sp.csc_array(spread)
    first, starts = columns.indptr[:-1], np.arange(circuit.size + 1)
    # A chain's current is read off its first edge.
    gather = (1 / columns.data[first], columns.indices[first], starts)
    return EdgeRewrite(before, circuit, spread, sp.csr_array(gather, spread.shape[::-1]))


def _prune_and_merge(circuit: Circuit) -> tuple[Circuit, Sparse, bool]:
    """Return the smaller circuit, its `spread`, and whether another round may do more."""
    wiring, interior, mutuals = circuit.wiring, circuit.interior, circuit.mutuals
    resistance, inductance, elastance = circuit.resistance, circuit.inductance, circuit.elastance
    count, edges, nodes = len(resistance), columns_of(wiring), columns_of(wiring.tocsr())
    degree, owner = np.diff(nodes.start[: interior + 1]), column_of_entry(wiring)
    joint, waiting = np.zeros(wiring.shape[0], bool), np.empty(count + interior, np.int64)
    chains = _Chains(degree, joint, np.full(count, _OPEN), np.ones(count), waiting)
    _prune(edges, nodes, chains)
    live = chains.of_edge != _DEAD
    # A negative edge stays by itself: a sum could cancel, and a repair must find it. An edge with
    # many ends does too, or a chain could have any number.
    single = live & ((resistance < 0) | (inductance < 0) | (np.diff(edges.start) > 2))
    joint[:interior] = degree == 2
    joint[edges.row[single[owner]]] = False
    if mutuals is not None:
        _keep_bundles_whole(wiring, bundle_labels(*mutuals), joint, live)
    joints = joint.copy()
    size = _merge(edges, nodes, chains)
    outer = live[owner] & ~(joints & ~joint)[edges.row]
    gains = edges.value[outer] * chains.share[owner[outer]]
    merged = summed(edges.row[outer], chains.of_edge[owner[outer]], gains, (len(joint), size))
    again = (merged.indices < interior).sum() < (edges.row[outer] < interior).sum()

    scale, lengths = np.ones(size), np.diff(merged.indptr)
    scale[lengths > 0] = 1 / merged.data[merged.indptr[:-1][lengths > 0]]
    merged.data *= np.repeat(scale, lengths)
    merged.data[merged.indptr[:-1][lengths > 0]] = 1
    chain = chains.of_edge[live]
    share = chains.share[live] * scale[chain]
    step = sp.csr_array((share, chain, np.concatenate([[0], np.cumsum(live)])), (count, size))
    values = [
        np.bincount(chain, share**2 * v[live], size) for v in (resistance, inductance, elastance)
    ]
    if mutuals is not None:
        first, second = (step.T @ mutual @ step for mutual in mutuals)
        values[:2] = values[0] + first.diagonal(), values[1] + second.diagonal()
        mutuals = off_diagonal(first).tocsr(), off_diagonal(second).tocsr()
    merged, used = without_idle_nodes(merged, interior)
    interior -= len(joint) - len(used)
    resistance, inductance, elastance = (value.astype(float) for value in values)
    return (
        Circuit(merged, resistance, inductance, elastance, interior, mutuals=mutuals),
        step,
        again,
    )


def _keep_bundles_whole(
    wiring: Sparse, bundle: IntArray, joint: BoolArray, live: BoolArray
) -> None:
    """Leave a joint only where all conductors of one bundle run on into those of another.

    Otherwise a bundle could grow along a whole feeder.
    """
    nodes = np.flatnonzero(joint)
    entries = wiring.tocsr()[nodes].indices
    pairs = np.sort(bundle[entries[live[entries]]].reshape(-1, 2), axis=1)
    _, which, count = np.unique(pairs @ [len(live), 1], return_inverse=True, return_counts=True)
    sizes = np.bincount(bundle, live)[pairs]
    joint[nodes] = (sizes[:, 0] == sizes[:, 1]) & (count[which] >= sizes[:, 0])


@kernel
def _prune(edges: SparseColumns, nodes: SparseColumns, chains: _Chains) -> None:
    """Follow each dead end inwards for as long as KCL forces a zero current."""
    waiting = 0
    for leaf in range(len(chains.degree)):
        if chains.degree[leaf] == 1:
            chains.waiting[waiting], waiting = leaf, waiting + 1
    while waiting:
        waiting -= 1
        leaf = chains.waiting[waiting]
        for edge in nodes.row[nodes.start[leaf] : nodes.start[leaf + 1]]:
            if chains.of_edge[edge] == _OPEN:
                chains.of_edge[edge] = _DEAD
                for node in edges.row[edges.start[edge] : edges.start[edge + 1]]:
                    if node < len(chains.degree):
                        chains.degree[node] -= 1
                        if chains.degree[node] == 1:
                            chains.waiting[waiting], waiting = node, waiting + 1


@kernel
def _merge(edges: SparseColumns, nodes: SparseColumns, chains: _Chains) -> int:
    """Extend each edge through its joints, and count the chains."""
    count = 0
    for first in range(len(chains.of_edge)):
        if chains.of_edge[first] != _OPEN:
            continue
        chains.of_edge[first], chains.waiting[0], waiting = count, first, 1
        while waiting:
            waiting -= 1
            edge = chains.waiting[waiting]
            for entry in range(edges.start[edge], edges.start[edge + 1]):
                node, drawn = edges.row[entry], chains.share[edge] * edges.value[entry]
                for at in range(nodes.start[node], nodes.start[node + 1] * chains.joint[node]):
                    onward = nodes.row[at]
                    if chains.of_edge[onward] == _OPEN:
                        chains.of_edge[onward], chains.joint[node] = count, False
                        chains.share[onward] = -drawn / nodes.value[at]
                        chains.waiting[waiting], waiting = onward, waiting + 1
        count += 1
    return count
