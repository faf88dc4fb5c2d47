"""Nodal analysis of circuits whose conductances differ by huge or infinite factors.

At one instant a capacitor holds its voltage infinitely more firmly than a resistor, and a resistor
than an inductor. At DC the order is reversed. Such a limit is solved one tier of edges at a time,
the firmest (stiffest) first. Each tier fixes the interior voltages that it can. Where its edges
form a piece that floats, it leaves that piece's common voltage to the next tier.

A switch of a nano-ohm is the same case within one tier: its neighbours' conductances would be lost
when added to its own. One change of variables serves both. In each stiff piece, one variable is the
voltage of one node, and the others are differences from it. Nothing is approximated.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...base import Array, BoolArray, FloatArray, IntArray, Sparse, ldl, solver
from ..basis.elimination import STIFF, Elimination, Readout, substitute
from ..circuit import Circuit, column_of_entry
from .rewrite import Rewrite

Level = tuple[BoolArray, Array | None]
"""A tier's edges, and an impedance for every edge. With none, the edges only short their nodes."""


class Rebased(Rewrite):
    """A circuit in variables that keep its levels, stiffest first, and its stiff pieces apart.

    Attributes:
        circuit: Has the same edges, ports and currents, and the variables as its interior nodes.
        level: The level that decides each variable.
    """

    def __init__(self, circuit: Circuit, levels: Sequence[Level]) -> None:
        self.circuit, self._readout = circuit, None
        self.level = np.full(circuit.interior, -1)
        used = [(at, edges, z) for at, (edges, z) in enumerate(levels) if edges.any()]
        whole = len(used) == 1 and used[0][1].all()
        if whole:  # Every variable is this level's, so only stiff blocks need be looked at.
            at, _, impedance = used[0]
            self.level[:] = at
            if impedance is None or not (stiff := stiff_edges(circuit, impedance)).any():
                return
            used = [(at, stiff, impedance)]
        elimination = Elimination(circuit.wiring, circuit.interior)
        limit = elimination.pieces.limit
        for at, edges, impedance in used:
            before, which = elimination.count, np.flatnonzero(edges)
            if impedance is None:
                elimination.eliminate(which)
            else:
                conductance = _conductances(circuit, impedance, edges)[which]
                order = np.argsort(-conductance)
                elimination.eliminate(which[order], conductance[order])
            decided = elimination.substitutions.node[before:]
            self.level[decided], limit[decided] = at, np.maximum(limit[decided], before)
        if limit.any():
            self._rules = elimination.substitutions
            self._readout = Readout(limit, np.arange(len(limit)), np.ones(len(limit)))
            feeds = None if circuit.feeds is None else self.transformed(circuit.feeds)
            self.circuit = replace(circuit, wiring=self.transformed(circuit.wiring), feeds=feeds)

    def transformed(self, matrix: Sparse) -> Sparse:
        """Return a CSC matrix with a row for each node and port, such as B, in the variables."""
        return matrix if self._readout is None else substitute(self._rules, matrix, self._readout)

    @cached_property
    def patterns(self) -> Sparse:
        """From the variables and the port voltages to the voltages of all nodes and ports."""
        return self.transformed(sp.eye_array(self.circuit.wiring.shape[0], format="csc")).T

    def voltages_before(self, interior: Array, ports: Array) -> Array:
        if self._readout is None:
            return interior
        return np.asarray(self.patterns @ np.vstack([interior, ports]))[: len(interior)]


def stiff_edges(circuit: Circuit, impedance: Array) -> BoolArray:
    """Mark the edges of the blocks whose conductances span more than a nodal matrix holds well."""
    wiring, blocks = circuit.wiring, circuit.blocks
    exact = ~circuit.truncated
    inside = (wiring.indices < circuit.interior) & np.repeat(exact, np.diff(wiring.indptr))
    edge = column_of_entry(wiring)[inside]
    weights = _conductances(circuit, impedance, True)[edge] * wiring.data[inside] ** 2
    least, most = np.full(len(blocks.edges), np.inf), np.zeros(len(blocks.edges))
    np.minimum.at(least, blocks.of_edge[edge], weights)
    np.maximum.at(most, blocks.of_edge[edge], weights)
    return np.asarray((most > STIFF * least)[blocks.of_edge] & exact)


def _conductances(circuit: Circuit, impedance: Array, edges: BoolArray | bool) -> FloatArray:
    """Return the size of each conductor's own conductance."""
    sizes = np.divide(
        1, np.abs(impedance), out=np.zeros(circuit.size), where=edges & ~circuit.truncated
    )
    return np.asarray(circuit.coupling.mixing.power(2) @ sizes if circuit.coupling else sizes)


class Tier:
    """Edges with currents ``conductance * (Bᵀv - emf)``. Arrays have one column for each case."""

    def __init__(self, rebased: Rebased, level: int, edges: BoolArray, impedance: Array) -> None:
        circuit = rebased.circuit
        self.edges = edges
        self._conductance = 1 / impedance[edges, None]
        self._own = np.flatnonzero(rebased.level == level)
        columns = circuit.incidence if edges.all() else circuit.incidence[:, edges]
        self._incidence = columns.tocsr()[self._own]
        self._drops, self._own_drops = columns.T, self._incidence.T
        self._after_others = bool((rebased.level < level).any())

    @cached_property
    def _solve(self) -> Callable[[Array], Array]:
        return solver(self._nodal())

    def _nodal(self) -> Sparse:
        return self._incidence @ sp.diags_array(self._conductance[:, 0]) @ self._incidence.T

    def negative_pivots(self) -> IntArray:
        """Return a variable for each negative eigenvalue of the nodal matrix, from its block."""
        factor = ldl(self._nodal())
        return self._own[factor.order[factor.pivots < 0]]

    def drops(self, variables: Array, ports: Array) -> Array:
        """Return Bᵀv on the tier's edges."""
        return np.asarray(self._drops @ np.concatenate([variables, ports]))

    def settle(
        self,
        variables: Array,
        ports: Array,
        emf: Array | None = None,
        drawn: Array | None = None,
        passes: int = 2,
    ) -> Array:
        """Correct `variables` in place, to meet KCL with what others draw; return the currents."""
        if not len(self._conductance):
            return variables[:0]
        drops = self.drops(variables, ports)
        currents = self._conductance * (drops if emf is None else drops - emf)
        # A tiny edge's drop may be the difference of large terms; a second pass takes it from KCL.
        for _ in range(
            (passes if emf is not None or self._after_others else 1) * bool(len(self._own))
        ):
            excess = self._incidence @ currents
            step = self._solve(excess if drawn is None else excess + drawn[self._own])
            variables[self._own] -= step
            currents = currents - self._conductance * (self._own_drops @ step)
        return np.asarray(currents)

    def balance(self, ports: Array, drawn: Array) -> Array:
        """Return the tier's currents that meet KCL, with `ports` as the only other drive."""
        return self.settle(np.zeros_like(drawn), ports, drawn=drawn)

    def response(self, some: IntArray, emf: FloatArray) -> Array:
        """Return the drops on `some` of the tier's edges, with an `emf` in those alone."""
        incidence = self._incidence[:, some]
        return np.asarray(incidence.T @ self._solve(incidence @ (self._conductance[some] * emf)))


def tiers_of(circuit: Circuit, levels: Sequence[Level]) -> tuple[Rebased, list[Tier]]:
    """Build a tier for each level that has impedances, in the variables of the first result.

    So what others draw from a tier is ``rebased.circuit.interior_incidence @`` their currents.
    """
    rebased = Rebased(circuit, levels)
    tiers = [Tier(rebased, at, edges, z) for at, (edges, z) in enumerate(levels) if z is not None]
    return rebased, tiers
