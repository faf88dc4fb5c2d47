"""Nodal analysis of circuits whose conductances differ by infinite factors.

At an instant, a capacitor is infinitely stiffer than a resistor, and that than an inductor. At DC
the order is reversed. Such a limit is solved tier by tier, stiffest first: each tier fixes the
interior voltages that it can, and leaves the level of every piece that floats to the next.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..base import Array, BoolArray, FloatArray, IntArray, Sparse, kernel, solver
from .circuit import CANCELLED, Circuit
from .graph import Graph, graph_of


class Tier:
    """Edges with currents ``conductance * (Bᵀv - emf)``. Arrays have one column for each case."""

    def __init__(self, circuit: Circuit, edges: BoolArray, conductance: Array, free: Sparse):
        """`free` spans the interior voltages that this tier decides."""
        self.edges = edges
        self._conductance = conductance[:, None]
        self._free = free
        self._inner = circuit.interior_incidence[:, edges]
        self._outer = circuit.port_incidence[:, edges]
        self._incidence = sp.csr_array(free.T @ self._inner)
        self._solve = solver(self._incidence @ sp.diags_array(conductance) @ self._incidence.T)

    def drops(self, interior: Array, ports: Array) -> Array:
        """Return Bᵀv on the tier's edges."""
        return np.asarray(self._inner.T @ interior + self._outer.T @ ports)

    def settle(
        self, interior: Array, ports: Array, emf: Array | float = 0.0, drawn: Array | None = None
    ) -> Array:
        """Return interior voltages, corrected to meet KCL with the currents `drawn` by others."""
        excess = self._incidence @ (self._conductance * (self.drops(interior, ports) - emf))
        if drawn is not None:
            excess = excess + self._free.T @ drawn
        return np.asarray(interior - self._free @ self._solve(excess))

    def response(self, some: IntArray, emf: FloatArray) -> Array:
        """Return the drops on `some` of the tier's edges, with an `emf` in those alone."""
        incidence = self._incidence[:, some]
        return np.asarray(incidence.T @ self._solve(incidence @ (self._conductance[some] * emf)))

    def balance(self, ports: Array, drawn: Array) -> Array:
        """Return the tier's currents that meet KCL, with `ports` as the only other drive."""
        interior = self.settle(np.zeros_like(drawn), ports, drawn=drawn)
        return np.asarray(self._conductance * self.drops(interior, ports))


def tiers_of(circuit: Circuit, levels: Sequence[tuple[BoolArray, Array | None]]) -> list[Tier]:
    """Build tiers, stiffest first, from masks of edges and the impedance of every edge.

    A level with no impedances only ties its nodes together, and gives no tier.
    """
    tiers = []
    covered = np.zeros(len(circuit.ends), bool)
    piece, level = np.arange(circuit.interior), np.ones(circuit.interior)
    for edges, impedance in levels:
        covered |= edges
        later, later_level = _floating(circuit, covered) if edges.any() else (piece, level)
        if impedance is not None:
            # Of the pieces that join and still float, the first is held; the others are solved.
            nodes = np.flatnonzero((piece >= 0) & (piece != later))
            names, column = np.unique(piece[nodes], return_inverse=True)
            free = sp.csr_array((level[nodes], (nodes, column)), (circuit.interior, len(names)))
            tiers.append(Tier(circuit, edges, 1 / impedance[edges], free))
        piece, level = later, later_level
    return tiers


def _floating(circuit: Circuit, edges: BoolArray) -> tuple[IntArray, FloatArray]:
    """Find the pieces whose voltages can shift, by `level`, with no drop on any marked edge.

    A piece is named by its lowest node; nodes that cannot shift get -1.
    """
    piece, level = np.full(circuit.interior, -1), np.zeros(circuit.interior)
    if not edges.all():
        graph = graph_of(circuit.ends[edges], circuit.gain[edges], circuit.interior)
        _flood(graph, piece, level, np.empty_like(piece))
    return piece, level


@kernel
def _flood(graph: Graph, piece: IntArray, level: FloatArray, queue: IntArray) -> None:
    for first in range(graph.interior):
        if level[first] != 0:
            continue
        level[first], queue[0] = 1.0, first
        done, reached, floats = 0, 1, True
        while done < reached:
            node = queue[done]
            done += 1
            for end in graph.ends_at[graph.start[node] : graph.start[node + 1]]:
                other = graph.node[end ^ 1]
                if other == graph.interior:
                    floats = False
                    continue
                wanted = -level[node] * graph.gain[end] / graph.gain[end ^ 1]
                if level[other] == 0:
                    level[other], queue[reached] = wanted, other
                    reached += 1
                elif abs(level[other] - wanted) > CANCELLED * abs(wanted):
                    floats = False
        for node in queue[: reached if floats else 0]:
            piece[node] = first
