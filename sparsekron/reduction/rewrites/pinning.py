"""A network's edges as matrices: renumbered, and with each floating level pinned."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base import FloatArray, IntArray, Sparse
from ...circuit import Network, components
from ..basis import eliminated, summed


class Conductors(NamedTuple):
    """Edges that obey ``L f' + R f + u = wiringᵀ v``. Nodes are numbered as in a `Circuit`."""

    wiring: Sparse
    resistance: FloatArray
    inductance: FloatArray
    elastance: FloatArray
    interior: int
    mutuals: tuple[Sparse, Sparse] | None
    """Those of R and of L, if there are any."""

    @property
    def bundles(self) -> IntArray:
        """Label the sets of edges that are coupled."""
        if self.mutuals is None:
            return np.arange(len(self.resistance))
        return bundle_labels(*self.mutuals)


def bundle_labels(resistance: Sparse, inductance: Sparse) -> IntArray:
    """Label the sets of edges that two mutual matrices couple."""
    pairs = [np.column_stack(mutual.nonzero()) for mutual in (resistance, inductance)]
    return components(np.concatenate(pairs), resistance.shape[0])


def wiring_of(network: Network, nodes: IntArray) -> Sparse:
    """Return some rows of B, in CSC form, without the entries that cancel."""
    number = np.full(len(network.nodes) + 1, -1)
    number[nodes] = np.arange(len(nodes))
    ends, links, shape = number[network.ends], network.links, (len(nodes), len(network.ends))
    gains, live = np.column_stack([1 / network.ratio, np.full(len(ends), -1.0)]), ends >= 0
    columns, linked = np.nonzero(live)[0], number[links.row] >= 0
    entries = zip(
        (ends[live], columns, gains[live]), (number[links.row], links.col, links.data), strict=True
    )
    rows, columns, values = (np.append(own, more[linked]) for own, more in entries)
    return summed(rows, columns, values, shape)


def pinned_nodes(network: Network) -> IntArray:
    """Return the places in `network.interior` of one node for each level of voltage that floats.

    KCL at such a node follows from that at the others, and no current depends on its voltage.
    """
    if network.is_scalar:  # Islands are gone, so every node has a path to a port or to ground.
        return np.zeros(0, np.int64)
    return eliminated(wiring_of(network, network.interior_index)).floating


def conductors_of(network: Network, pinned: IntArray) -> Conductors:
    """Renumber a network, with the `pinned` nodes at ground. Its edges keep their order."""
    interior = np.delete(network.interior_index, pinned)
    mutuals = network.mutual_resistance, network.mutual_inductance
    return Conductors(
        wiring_of(network, np.concatenate([interior, network.port_index])),
        network.resistance.copy(),
        network.inductance.copy(),
        1 / network.capacitance,
        len(interior),
        (sp.csr_array(mutuals[0]), sp.csr_array(mutuals[1]))
        if mutuals[0].nnz + mutuals[1].nnz
        else None,
    )
