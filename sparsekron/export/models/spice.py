"""A model as a SPICE subcircuit, in elements that every SPICE has.

A block is written as its modes where that takes few elements. Otherwise it is written edge by
edge, since dense modes would cost SPICE far more than the sparse circuit.
Users' labels appear in comments only.
"""

import cmath
import math
from collections.abc import Iterator
from itertools import chain, count, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...base import FloatArray, Sparse
from ...reduction import Modes, ReducedModel, modes_of, port_circuit_of
from ..output_files import write_lines
from ..state_space.equations import Equations, exact_equations, truncated_equations
from ..state_space.pole_terms import PoleTerm, terms_of_modes, terms_of_system, typical_rate
from ..state_space.systems import StateSpace, regular
from ..units import PortBases, bases_of, preamble, sources_of

Names = Iterator[str]
"""Yields an unused name for an element or a node."""

_COUPLINGS_PER_EDGE = 4
_LARGEST_MODAL_BLOCK = 200
_PINS_PER_LINE = 12
_MOST_PINS = 1004
"""ngspice stops at a subcircuit with more."""
_PERFECT = 1 + 1e-9
"""A coupling coefficient between 1 and this is taken as 1."""


def write_spice(model: ReducedModel, path: Path, physical: bool) -> None:
    """Write the subcircuit ``reduced``, whose pins are the ports in port order.

    With more ports than a subcircuit can have, write its elements alone, on the nodes p1, p2, ...
    """
    write_lines(path, _lines(model, physical))


def _lines(model: ReducedModel, physical: bool) -> Iterator[str]:
    yield from (f"* {line}" for line in preamble(model, physical))
    pins = [f"p{at + 1}" for at in range(len(model.ports))]
    if len(pins) > _MOST_PINS:
        yield f"* Too many pins for ngspice: include this file, and use nodes p1 to {pins[-1]}."
        yield from _elements(model, physical, "_reduced")
        return
    for first in range(0, len(pins), _PINS_PER_LINE):
        yield " ".join(["+" if first else ".subckt reduced", *pins[first : first + _PINS_PER_LINE]])
    yield from _elements(model, physical, "")
    yield ".ends reduced"


def _elements(model: ReducedModel, physical: bool, prefix: str) -> Iterator[str]:
    """Yield the elements. The `prefix` keeps their names apart from those of a user's own."""
    bases, names = bases_of(model, physical), (f"{prefix}{number}" for number in count(1))
    modes, edges = _parts(model)
    small = regular(truncated_equations(model))
    rate = typical_rate(small, model.network.frequency)
    for term in chain(*map(terms_of_modes, modes), terms_of_system(small, rate)):
        yield from _mode_lines(term, bases, names)
    yield from _direct_lines(small.in_units(bases), names)
    yield from _edge_lines(edges, bases, names, prefix)
    if (sources := sources_of(model, physical)) is not None:
        for port, phasor in enumerate(sources.tolist(), 1):
            wave = f"{abs(phasor)!r} {model.network.frequency!r} 0 0"
            sine_phase = math.degrees(cmath.phase(phasor)) + 90
            yield f"I{next(names)} p{port} 0 SIN(0 {wave} {sine_phase!r})"


def _parts(model: ReducedModel) -> tuple[list[Modes], Equations]:
    """Split the exact blocks into those that are written as modes, and the edges of the others."""
    circuit = port_circuit_of(model)
    blocks, width = circuit.blocks, np.diff(circuit.terminals.start)
    # A block that touches no port carries no current, since SPICE starts from rest.
    seen = ~blocks.having(circuit.truncated) & (width > 0)
    modal = seen & (blocks.nodes > 0) & ~blocks.having(circuit.elastance > 0)
    modal &= blocks.order * width <= _COUPLINGS_PER_EDGE * blocks.edges
    modal &= blocks.order <= _LARGEST_MODAL_BLOCK
    modal &= model.network.is_scalar  # Coupled conductors stay recognisable, with their K and H.
    modes, failed = modes_of(circuit, modal)
    return modes, exact_equations(model, (seen & (~modal | failed))[blocks.of_edge])


class _Edge(NamedTuple):
    """An edge with the drop ``v(first) - v(second) + Σ gain v(node)``, over its `others`."""

    name: str
    first: str
    second: str
    others: list[tuple[str, float]]
    scale: float
    """The current in this chain, for 1 in the model's edge."""


def _mode_lines(term: PoleTerm, bases: PortBases, names: Names) -> Iterator[str]:
    """Yield ``z' = pole z + inputs · v`` as KCL at a capacitor, and ``Re(outputs z)`` as currents.

    The voltage of node x is the real part of z, and that of node y any imaginary part.
    """
    pole, ports, inputs, outputs = term
    outputs = outputs * bases.amperes[ports] * (2 if pole.imag else 1)
    # SPICE's tolerances are absolute too, so z is scaled to the size of a port current.
    scale = outputs[np.abs(outputs).argmax()]
    inputs, outputs = inputs * scale / bases.volts[ports], outputs / scale
    farads, name = 1 / float(np.abs(inputs).max()), next(names)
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


def _direct_lines(system: StateSpace, names: Names) -> Iterator[str]:
    """Yield the currents ``D v + F v'`` at the ports."""
    for port, row in enumerate(_entries(system.D), 1):
        yield from (f"G{next(names)} p{port} 0 p{at + 1} 0 {siemens!r}" for at, siemens in row)
    for port, row in enumerate(_entries(system.F), 1):
        between = [(f"p{at + 1}", -farads) for at, farads in row if at >= port]
        for node, farads in [*between, ("0", math.fsum(farads for _, farads in row))]:
            if farads:
                yield f"C{next(names)} p{port} {node} {farads!r}"


def _edge_lines(equations: Equations, bases: PortBases, names: Names, prefix: str) -> Iterator[str]:
    """Yield the elements of all edges. The ports are the nodes p1, p2, ..."""
    nodes = [f"n{prefix}{at + 1}" for at in range(equations.inner.shape[0])]
    nodes += [f"p{at + 1}" for at in range(len(bases.amperes))]
    incidence = sp.vstack([equations.inner, equations.outer], format="csr")
    incidence = sp.diags_array(_ampere_bases(incidence, bases)) @ incidence
    edges = [
        _edge(next(names), [(nodes[at], gain) for at, gain in column])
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
        series = [(f"R{name}", repr(value)) for other, value in ohms if other == at]
        series += [(f"L{name}", repr(value)) for other, value in henries if other == at]
        series += [(f"C{name}", repr(1 / elastance[at]))] if elastance[at] else []
        alone = len(series)
        series += [(f"H{name}_{k}", f"V{edges[k].name} {r!r}") for k, r in ohms if k != at]
        for k, mutual in henries:
            if k == at:
                continue
            limit = math.sqrt(max(own[at], 0) * max(own[k], 0))
            if abs(mutual) > _PERFECT * limit:
                # K cannot exceed 1, so a copy of the current drives a separate inductor of M.
                yield f"F{name}m{k} 0 m{name}_{k} V{edges[k].name} {math.copysign(1, mutual)}"
                yield f"L{name}m{k} m{name}_{k} 0 {abs(mutual)!r}"
                series.append((f"E{name}m{k}", f"m{name}_{k} 0 1"))
            elif k < at:
                coefficient = min(max(mutual / limit, -1.0), 1.0)
                yield f"K{name}_{k} L{edges[k].name} L{name} {coefficient!r}"
        for node, gain in edge.others:
            yield f"F{name}{node} {node} 0 V{name} {gain!r}"
            series.append((f"E{name}{node}", f"{node} 0 {-gain!r}"))
        if len(series) > alone or edge.first == edge.second:
            series.append((f"V{name}", "0"))  # Controlled sources read the current here.
        joints = [edge.first, *(f"j{name}_{k}" for k in range(1, len(series))), edge.second]
        for (element, value), (start, end) in zip(series, pairwise(joints), strict=True):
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
