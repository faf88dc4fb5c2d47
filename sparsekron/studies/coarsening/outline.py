"""What a picture of a coarsened feeder needs: both feeders' branches and voltages."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from ...base import BoolArray, FloatArray, IntArray
from .branching import BusGraph
from .coarse_case import CoarseCase
from .extremes import live_phases


class FeederOutline(NamedTuple):
    """One of the two feeders, as the case stands. Buses have their positions in the whole one.

    Attributes:
        branches: (branches, 2) buses.
        voltage: (buses, phases), per unit; NaN where the feeder has no such node.
        depth: How many of the whole feeder's branches lie between each bus and a source.
        coordinates: (buses, 2); NaN where unknown.
    """

    branches: IntArray
    voltage: FloatArray
    depth: FloatArray
    coordinates: FloatArray


def outlines(coarse: CoarseCase) -> tuple[FeederOutline, FeederOutline]:
    """Return the whole feeder and the small one."""
    whole, small, size = coarse._whole, coarse._small, len(coarse._small.kept)
    touches, nodes = BusGraph(whole).touches, live_phases(whole)

    def joined(elements: BoolArray | slice) -> IntArray:
        return np.column_stack(sp.triu(touches[elements].T @ touches[elements], 1).nonzero())

    branches = joined(slice(None))
    graph = sp.csr_array((np.ones(len(branches)), branches.T.astype(np.int32)), (size, size))
    sources = np.unique(whole.bus[whole.model.supply.diagonal() != 0])
    depth = dijkstra(graph, directed=False, indices=sources, min_only=True)
    lines = [whole.bus[[line.tail[0], line.head[0]]] for line in small.lines]
    at_kept = np.full(len(whole.bus), np.nan, complex)
    at_kept[small.nodes] = coarse._base[1]
    found = []
    for ends, voltage in (
        (branches, coarse._base[0]),
        (np.vstack([joined(small.retained), *lines]), at_kept),
    ):
        table = np.full((size, 3), np.nan)
        table[whole.bus[nodes], (whole.conductor[nodes] - 1) % 3] = np.abs(
            voltage / whole.model.base
        )[nodes]
        found.append(FeederOutline(ends, table, depth, whole.coordinates))
    return found[0], found[1]
