"""A model as a SPICE subcircuit, in elements that every SPICE has.

A block is written as its modes where that takes few elements. Otherwise it is written edge by
edge, since dense modes would cost SPICE far more than the sparse circuit.
Users' labels appear in comments only.
"""

import cmath
import math
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from ...reduction import Modes, ReducedModel, modes_of, port_circuit_of
from ..output_files import write_lines
from ..state_space import (
    Equations,
    exact_equations,
    regular,
    terms_of_modes,
    terms_of_system,
    truncated_equations,
    typical_rate,
)
from ..units import bases_of, sources_of
from .preamble import preamble
from .spice_elements import SpiceNames, direct_lines, edge_lines, mode_lines

_COUPLINGS_PER_EDGE = 4
_LARGEST_MODAL_BLOCK = 200
_PINS_PER_LINE = 12
_MOST_PINS = 1004
"""ngspice stops at a subcircuit with more."""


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
        yield from _elements(model, physical, SpiceNames("_reduced"))
        return
    for first in range(0, len(pins), _PINS_PER_LINE):
        yield " ".join(["+" if first else ".subckt reduced", *pins[first : first + _PINS_PER_LINE]])
    yield from _elements(model, physical, SpiceNames(""))
    yield ".ends reduced"


def _elements(model: ReducedModel, physical: bool, names: SpiceNames) -> Iterator[str]:
    bases = bases_of(model, physical)
    modes, edges = _parts(model)
    small = regular(truncated_equations(model))
    rate = typical_rate(small, model.network.frequency)
    for term in chain(*map(terms_of_modes, modes), terms_of_system(small, rate)):
        yield from mode_lines(term, bases, names)
    yield from direct_lines(small.in_units(bases), names)
    yield from edge_lines(edges, bases, names)
    if (sources := sources_of(model, physical)) is not None:
        for port, phasor in enumerate(sources.tolist(), 1):
            wave = f"{abs(phasor)!r} {model.network.frequency!r} 0 0"
            sine_phase = math.degrees(cmath.phase(phasor)) + 90
            yield f"I{names.new()} p{port} 0 SIN(0 {wave} {sine_phase!r})"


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
