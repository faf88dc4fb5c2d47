"""The same circuit with dead ends pruned and series chains merged. Both steps are exact."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base import BoolArray, FloatArray, IntArray, Sparse, kernel
from ...circuit import Network, edge_names, off_diagonal
from ..basis import SparseColumns, columns_of, summed
from ..circuit import Circuit, column_of_entry, without_idle_nodes
from .bundles import Modal, as_modes
from .pinning import Conductors, conductors_of, pinned_nodes


class Skeleton(NamedTuple):
    """A smaller circuit with the same pseudoflows.

    An edge in no bundle has gain 1 at its first node.
    """

    circuit: Circuit
    spread: Sparse
    """Original edges by skeleton edges: ``f = spread @ skeleton currents``."""
    gather: Sparse
    """Its inverse on currents that meet KCL, which reads the first edge of each chain."""

    def members(self, edges: BoolArray) -> BoolArray:
        """Mark the original edges that some of the skeleton's stand for."""
        return np.asarray(abs(self.spread) @ edges > 0)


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


def whole_circuit(network: Network, pinned: IntArray) -> Modal:
    """Return a network's circuit with every node. Any that its bundles need follow its own."""
    return as_modes(conductors_of(network, pinned), lambda edges: edge_names(network, edges))


def skeleton_of(network: Network, pinned: IntArray | None = None) -> Skeleton:
    """Prune and merge until nothing changes; a chain that closes on itself may free more."""
    conductors = conductors_of(network, pinned_nodes(network) if pinned is None else pinned)
    conductors, spread, again = _shrink(conductors)
    while again:
        conductors, step, again = _shrink(conductors)
        spread = spread @ step
    columns = sp.csc_array(spread)
    first = columns.indptr[:-1]
    sample, starts = columns.indices[first], np.arange(len(first) + 1)
    gather = sp.csr_array((1 / columns.data[first], sample, starts), spread.shape[::-1])
    modal = as_modes(conductors, lambda edges: edge_names(network, sample[edges]))
    if conductors.mutuals is not None:
        spread, gather = spread @ modal.spread, modal.gather @ gather
    return Skeleton(modal.circuit, sp.csr_array(spread), sp.csr_array(gather))


def _shrink(conductors: Conductors) -> tuple[Conductors, Sparse, bool]:
    """Prune and merge once; return the step's `spread`, and whether another round may do more."""
    wiring, resistance, inductance, elastance, interior, mutuals = conductors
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
        _keep_bundles_whole(conductors, joint, live)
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
    return Conductors(merged, resistance, inductance, elastance, interior, mutuals), step, again


def _keep_bundles_whole(conductors: Conductors, joint: BoolArray, live: BoolArray) -> None:
    """Leave a joint only where all conductors of one bundle run on into those of another.

    Otherwise a bundle could grow along a whole feeder.
    """
    nodes, bundle = np.flatnonzero(joint), conductors.bundles
    entries = conductors.wiring.tocsr()[nodes].indices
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
