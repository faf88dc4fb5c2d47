"""SPICE elements: a chain in series for each edge, and a node or two for each mode."""

import math
from collections.abc import Iterator
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...base import FloatArray, Sparse
from ..state_space import Equations, PoleTerm, StateSpace
from ..units import PortBases

_PERFECT = 1 + 1e-9
"""A coupling coefficient between 1 and this is taken as 1."""


class SpiceNames:
    """Numbers for elements and nodes, with a prefix that keeps them apart from a user's own."""

    def __init__(self, prefix: str) -> None:
        self.prefix, self._numbers = prefix, count(1)

    def new(self) -> str:
        """Return a name that has not been used."""
        return f"{self.prefix}{next(self._numbers)}"


class _Edge(NamedTuple):
    """An edge with the drop ``v(first) - v(second) + Σ gain v(node)``, over its `others`."""

    name: str
    first: str
    second: str
    others: list[tuple[str, float]]
    scale: float
    """The current in this chain, for 1 in the model's edge."""


def mode_lines(term: PoleTerm, bases: PortBases, names: SpiceNames) -> Iterator[str]:
    """Yield ``z' = pole z + inputs · v`` as KCL at a capacitor, and ``Re(outputs z)`` as currents.

    The voltage of node x is the real part of z, and that of node y any imaginary part.
    """
    pole, ports, inputs, outputs = term
    outputs = outputs * bases.amperes[ports] * (2 if pole.imag else 1)
    # SPICE's tolerances are absolute too, so z is scaled to the size of a port current.
    scale = outputs[np.abs(outputs).argmax()]
    inputs, outputs = inputs * scale / bases.volts[ports], outputs / scale
    farads, name = 1 / float(np.abs(inputs).max()), names.new()
    leak = farads if np.isinf(pole) else -farads * pole.real
    parts = [(f"x{name}", f"y{name}", 1 + 0j), (f"y{name}", f"x{name}", -1j)]
    yield f"* mode {name}"
    for node, other, turn in parts[: 2 if pole.imag or outputs.imag.any() else 1]:
        if not np.isinf(pole):
            yield f"C{node} {node} 0 {farads!r}"
        if leak:
            yield f"G{node} {node} 0 {node} 0 {leak!r}"
        if pole.imag:
            yield f"G{node}w {node} 0 {other} 0 {farads * pole.imag * (turn**2).real!r}"
        gains = (turn * farads * inputs).real.tolist(), (outputs / turn).real.tolist()
        for port, driven, drawn in zip(ports + 1, *gains, strict=True):
            yield f"G{node}v{port} 0 {node} p{port} 0 {driven!r}"
            yield f"G{node}i{port} p{port} 0 {node} 0 {drawn!r}"


def direct_lines(system: StateSpace, names: SpiceNames) -> Iterator[str]:
    """Yield the currents ``D v + F v'`` at the ports."""
    for port, row in enumerate(_entries(system.D), 1):
        yield from (f"G{names.new()} p{port} 0 p{at + 1} 0 {siemens!r}" for at, siemens in row)
    for port, row in enumerate(_entries(system.F), 1):
        between = [(f"p{at + 1}", -farads) for at, farads in row if at >= port]
        for node, farads in [*between, ("0", math.fsum(farads for _, farads in row))]:
            if farads:
                yield f"C{names.new()} p{port} {node} {farads!r}"


def edge_lines(equations: Equations, bases: PortBases, names: SpiceNames) -> Iterator[str]:
    """Yield the elements of all edges. The ports are the nodes p1, p2, ..."""
    nodes = [f"n{names.prefix}{at + 1}" for at in range(equations.inner.shape[0])]
    nodes += [f"p{at + 1}" for at in range(len(bases.amperes))]
    incidence = sp.vstack([equations.inner, equations.outer], format="csr")
    incidence = sp.diags_array(_ampere_bases(incidence, bases)) @ incidence
    edges = [
        _edge(names.new(), [(nodes[at], gain) for at, gain in column])
        for column in _entries(incidence.T)
    ]
    scale = np.array([edge.scale for edge in edges])
    per_ampere = sp.diags_array(1 / scale, shape=(len(edges),) * 2)
    inductance, resistance = (
        bases.power * (per_ampere @ matrix @ per_ampere)
        for matrix in (equations.inductance, equations.resistance)
    )
    elastance, own = (bases.power * equations.elastance / scale**2).tolist(), inductance.diagonal()
    rows = zip(edges, _entries(resistance), _entries(inductance), strict=True)
    for at, (edge, ohms, henries) in enumerate(rows):
        name = edge.name
        chain = [(f"R{name}", repr(value)) for other, value in ohms if other == at]
        chain += [(f"L{name}", repr(value)) for other, value in henries if other == at]
        chain += [(f"C{name}", repr(1 / elastance[at]))] if elastance[at] else []
        alone = len(chain)
        chain += [(f"H{name}_{k}", f"V{edges[k].name} {r!r}") for k, r in ohms if k != at]
        for k, mutual in henries:
            if k == at:
                continue
            limit = math.sqrt(max(own[at], 0) * max(own[k], 0))
            if abs(mutual) > _PERFECT * limit:
                # K cannot exceed 1, so a copy of the current drives a separate inductor of M.
                yield f"F{name}m{k} 0 m{name}_{k} V{edges[k].name} {math.copysign(1, mutual)}"
                yield f"L{name}m{k} m{name}_{k} 0 {abs(mutual)!r}"
                chain.append((f"E{name}m{k}", f"m{name}_{k} 0 1"))
            elif k < at:
                coefficient = min(max(mutual / limit, -1.0), 1.0)
                yield f"K{name}_{k} L{edges[k].name} L{name} {coefficient!r}"
        for node, gain in edge.others:
            yield f"F{name}{node} {node} 0 V{name} {gain!r}"
            chain.append((f"E{name}{node}", f"{node} 0 {-gain!r}"))
        if len(chain) > alone or edge.first == edge.second:
            chain.append((f"V{name}", "0"))  # Controlled sources read the current here.
        joints = [edge.first, *(f"j{name}_{k}" for k in range(1, len(chain))), edge.second]
        for (element, value), (start, end) in zip(chain, pairwise(joints), strict=True):
            yield f"{element} {start} {end} {value}"


def _edge(name: str, entries: list[tuple[str, float]]) -> _Edge:
    """Run the chain between two nodes of opposite gain if there are such, or else to ground."""
    if not entries:
        return _Edge(name, "0", "0", [], 1.0)
    node_of = {gain: node for node, gain in entries}
    first, scale = next((entry for entry in entries if -entry[1] in node_of), entries[0])
    second = node_of.get(-scale, "0")
    others = [(node, gain / scale) for node, gain in entries if node not in (first, second)]
    return _Edge(name, first, second, others, scale)


def _ampere_bases(incidence: Sparse, bases: PortBases) -> FloatArray:
    """Put the interior nodes of each block at the voltage level of its highest port."""
    interior = incidence.shape[0] - len(bases.amperes)
    touching = abs(incidence[:interior]) @ abs(incidence).T
    block = connected_components(touching[:, :interior], directed=False)[1]
    to_ports = sp.coo_array(touching[:, interior:])
    least = np.full(interior, bases.amperes.max())
    np.minimum.at(least, block[to_ports.row], bases.amperes[to_ports.col])
    return np.concatenate([least[block], bases.amperes])


def _entries(matrix: Sparse) -> Iterator[list[tuple[int, float]]]:
    """Yield the non-zero (column, value) pairs of each row."""
    rows = sp.csr_array(matrix).sorted_indices()
    pairs = list(zip(rows.indices.tolist(), rows.data.tolist(), strict=True))
    for start, end in pairwise(rows.indptr.tolist()):
        yield [pair for pair in pairs[start:end] if pair[1]]
