"""The same circuit with dead ends pruned and series chains merged. Both steps are exact."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..base import BoolArray, FloatArray, IntArray, Sparse, kernel
from .circuit import CANCELLED, Circuit
from .graph import Graph, graph_of


class Skeleton(NamedTuple):
    """A smaller circuit with the same pseudoflows.

    Each of its edges has gain 1 at its first end, and that end has the lower number.
    """

    circuit: Circuit
    spread: Sparse
    """Original edges by skeleton edges: ``f = spread @ skeleton currents``."""
    sample: IntArray
    """For each skeleton edge, one of the original edges in it."""
    gather: Sparse
    """The left inverse of `spread`, which reads the `sample` edges."""


class _Chains(NamedTuple):
    degree: IntArray
    joint: BoolArray
    of_edge: IntArray
    """The chain of each edge: `_OPEN` before it has one, `_DEAD` if it carries no current."""
    share: FloatArray
    """An edge's current for a unit current in its chain."""
    outer_end: IntArray


_OPEN, _DEAD = -2, -1


def skeleton_of(circuit: Circuit) -> Skeleton:
    """Prune and merge until nothing changes; a chain that closes on itself may free more."""
    spread = sp.eye_array(len(circuit.ends), format="csr")
    while True:
        circuit, step = _shrink(_open_loops(circuit))
        spread = spread @ step
        inner = circuit.ends[:, 0] < circuit.interior
        if not (inner & (circuit.ends[:, 0] == circuit.ends[:, 1])).any():
            break
    circuit, scale = _normalise(_open_loops(circuit))
    spread = sp.csr_array(spread @ sp.diags_array(scale))
    columns = spread.tocsc()
    first = columns.indptr[:-1]
    sample = columns.indices[first].astype(np.int64)
    starts = np.arange(len(sample) + 1)
    gather = sp.csr_array((1 / columns.data[first], sample, starts), spread.shape[::-1])
    return Skeleton(circuit, spread, sample, gather)


def _open_loops(circuit: Circuit) -> Circuit:
    """Turn each self-loop into an edge to ground with its net gain; with none, it has no end."""
    ends, gain = circuit.ends.copy(), circuit.gain.copy()
    loop = ends[:, 0] == ends[:, 1]
    net = gain[:, 0] + gain[:, 1]
    ends[loop & (np.abs(net) <= CANCELLED * np.abs(gain[:, 0])), 0] = circuit.ground
    ends[loop, 1], gain[loop, 0] = circuit.ground, net[loop]
    gain[ends == circuit.ground] = 0
    return replace(circuit, ends=ends, gain=gain)


def _normalise(circuit: Circuit) -> tuple[Circuit, FloatArray]:
    swap = (circuit.ends[:, 0] > circuit.ends[:, 1])[:, None]
    ends = np.where(swap, circuit.ends[:, ::-1], circuit.ends)
    gain = np.where(swap, circuit.gain[:, ::-1], circuit.gain)
    gain[gain[:, 0] == 0, 0] = 1
    scale = 1 / gain[:, 0]
    values = (circuit.resistance, circuit.inductance, circuit.elastance)
    resistance, inductance, elastance = (value * scale**2 for value in values)
    gain = gain * scale[:, None]
    scaled = Circuit(ends, gain, resistance, inductance, elastance, circuit.interior, circuit.ports)
    return scaled, scale


def _shrink(circuit: Circuit) -> tuple[Circuit, Sparse]:
    graph = graph_of(circuit.ends, circuit.gain, circuit.interior)
    count = len(circuit.ends)
    # A negative edge stays by itself: a sum could cancel, and a repair must find it.
    joint = np.ones(circuit.ground + 1, bool)
    joint[circuit.ends[(circuit.resistance < 0) | (circuit.inductance < 0)]] = False
    joint[circuit.interior] = False
    outer_end = np.empty((count, 2), np.int64)
    chains = _Chains(np.diff(graph.start), joint, np.full(count, _OPEN), np.ones(count), outer_end)
    _prune(graph, chains)
    outer_end = outer_end[: _merge(graph, chains)]
    live = chains.of_edge >= 0
    step = sp.csr_array(
        (chains.share[live], chains.of_edge[live], np.concatenate([[0], np.cumsum(live)])),
        shape=(count, len(outer_end)),
    )
    weights = step.power(2).T
    merged = Circuit(
        circuit.ends.ravel()[outer_end],
        graph.gain[outer_end] * chains.share[outer_end >> 1],
        weights @ circuit.resistance,
        weights @ circuit.inductance,
        weights @ circuit.elastance,
        circuit.interior,
        circuit.ports,
    )
    return merged.subset(np.arange(len(outer_end))), step


@kernel
def _prune(graph: Graph, chains: _Chains) -> None:
    """Follow each dead end inwards for as long as KCL forces a zero current."""
    for leaf in range(graph.interior):
        node = leaf
        while node < graph.interior and chains.degree[node] == 1:
            chains.degree[node] = 0
            for end in graph.ends_at[graph.start[node] : graph.start[node + 1]]:
                if chains.of_edge[end >> 1] == _OPEN:
                    chains.of_edge[end >> 1] = _DEAD
                    node = graph.node[end ^ 1]
                    chains.degree[node] -= 1
                    break


@kernel
def _merge(graph: Graph, chains: _Chains) -> int:
    """Extend each edge both ways through nodes with two edges, and count the chains."""
    count = 0
    for edge in range(len(chains.of_edge)):
        if chains.of_edge[edge] != _OPEN:
            continue
        chains.of_edge[edge] = count
        for side in range(2):
            end, extended = 2 * edge + side, True
            while extended:
                node, extended = graph.node[end], False
                if not chains.joint[node] or chains.degree[node] != 2:
                    break
                for onward in graph.ends_at[graph.start[node] : graph.start[node + 1]]:
                    if chains.of_edge[onward >> 1] == _OPEN:
                        chains.of_edge[onward >> 1] = count
                        drawn = chains.share[end >> 1] * graph.gain[end]
                        chains.share[onward >> 1] = -drawn / graph.gain[onward]
                        end, extended = onward ^ 1, True
                        break
            chains.outer_end[count, side] = end
        count += 1
    return count
