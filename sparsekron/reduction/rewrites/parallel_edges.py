"""Merge capacitors that are in parallel into one, and likewise resistors.

A bus's shunts, such as the charging of all its lines, then cost one edge in each step.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..circuit import Circuit
from .rewrite import EdgeRewrite, Rewrite


def merged_parallel_edges(circuit: Circuit) -> Rewrite:
    """Return a circuit with one edge for each set of like edges between the same nodes."""
    wiring, size, own = circuit.wiring, circuit.size, np.arange(circuit.size)
    length, impedance = np.diff(wiring.indptr), circuit.resistance + circuit.elastance
    pure = (circuit.inductance == 0) & (circuit.resistance * circuit.elastance == 0)
    pure &= (impedance > 0) & (length > 0) & (length <= 2) & ~circuit.truncated
    if circuit.coupling:
        pure &= np.bincount(circuit.coupling.bundle)[circuit.coupling.bundle] == 1
    edges = np.flatnonzero(pure)
    first, last = wiring.indptr[edges], wiring.indptr[edges + 1] - 1
    ends = wiring.indices[first].astype(np.int64) * wiring.shape[0] + wiring.indices[last]
    keys = np.array([wiring.data[last], 2 * ends + (circuit.elastance[edges] > 0)])
    order = np.lexsort(keys)
    fresh = np.diff(keys[:, order], prepend=np.nan).any(axis=0)
    if fresh.all():
        return Rewrite(circuit)
    leader = own.copy()
    leader[edges[order]] = edges[order][fresh][np.cumsum(fresh) - 1]
    group = (np.cumsum(leader == own) - 1)[leader]
    admittance = np.divide(1, impedance, out=np.ones(size), where=pure)
    share = admittance / np.bincount(group, admittance)[group]
    kept, scale = circuit.subset(leader == own), share[leader == own]
    merged = replace(kept, resistance=kept.resistance * scale, elastance=kept.elastance * scale)
    spread = sp.csr_array((share, group, np.arange(size + 1)), (size, merged.size))
    gather = sp.csc_array((np.ones(size), group, np.arange(size + 1)), (merged.size, size))
    return EdgeRewrite(circuit, merged, spread, gather)
