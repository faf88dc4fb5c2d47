"""A model as a SPICE subcircuit, in elements that every SPICE has.

A block is written as its modes where that takes few elements. Otherwise it is written as its
skeleton, which is the cutset form: dense modes would cost SPICE far more than the sparse circuit.
Users' labels appear in comments only.
"""

import cmath
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..base import atomic
from ..reduction import Modes, ReducedModel, modes_of, structure_of
from .equations import Bases, Equations, bases_of, of_blocks
from .netlist import Names, edge_lines
from .options import Options, sources_of
from .text import preamble

_COUPLINGS_PER_EDGE = 4
_LARGEST_MODAL_BLOCK = 200
_PINS_PER_LINE = 12
_MOST_PINS = 1004
"""ngspice stops at a subcircuit with more."""


def write_spice(model: ReducedModel, path: Path, options: Options) -> list[Path]:
    """Write the subcircuit ``reduced``, whose pins are the ports in port order.

    With more ports than a subcircuit can have, write its elements alone, on the nodes p1, p2, ...
    """
    with atomic(path) as scratch, open(scratch, "w", encoding="ascii", newline="\n") as stream:
        stream.writelines(f"{line}\n" for line in _lines(model, options.physical))
    return [path]


def _lines(model: ReducedModel, physical: bool) -> Iterator[str]:
    yield from (f"* {line}" for line in preamble(model, physical))
    pins = [f"p{at + 1}" for at in range(len(model.ports))]
    if len(pins) > _MOST_PINS:
        yield f"* Too many pins for ngspice: include this file, and use nodes p1 to {pins[-1]}."
        yield from _elements(model, physical, Names("_reduced"))
        return
    for first in range(0, len(pins), _PINS_PER_LINE):
        yield " ".join(["+" if first else ".subckt reduced", *pins[first : first + _PINS_PER_LINE]])
    yield from _elements(model, physical, Names(""))
    yield ".ends reduced"


def _elements(model: ReducedModel, physical: bool, names: Names) -> Iterator[str]:
    bases = bases_of(model, physical)
    modes, edges = _parts(model)
    for stack in modes:
        yield from _modes(stack, bases, names)
    yield from edge_lines(edges, bases, names)
    if (sources := sources_of(model, physical)) is not None:
        for port, phasor in enumerate(sources.tolist(), 1):
            wave = f"{abs(phasor)!r} {model.network.frequency!r} 0 0"
            sine_phase = math.degrees(cmath.phase(phasor)) + 90
            yield f"I{names.new()} p{port} 0 SIN(0 {wave} {sine_phase!r})"


def _parts(model: ReducedModel) -> tuple[list[Modes], Equations]:
    """Split a model into the blocks that are written as modes, and the edges of the others."""
    structure = structure_of(model)
    circuit = structure.skeleton.circuit
    blocks, width = circuit.blocks, np.diff(circuit.terminals.start)
    seen = structure.exact_blocks & (width > 0)  # From rest, no current flows in the others.
    modal = seen & (blocks.nodes > 0) & ~blocks.having(circuit.elastance > 0)
    modal &= blocks.order * width <= _COUPLINGS_PER_EDGE * blocks.edges
    modal &= blocks.order <= _LARGEST_MODAL_BLOCK
    modal &= model.network.is_scalar  # Coupled edges are kept as a reader would know them.
    modes, failed = modes_of(circuit, modal)
    return [*modes, *structure.truncated], of_blocks(model, seen & (~modal | failed))


def _modes(stack: Modes, bases: Bases, names: Names) -> Iterator[str]:
    """The voltage of node x is a mode's current: ``ℓ x' + r x = Σ b v`` is KCL at a capacitor ℓ."""
    for block, mode in np.ndindex(stack.inductance.shape):
        ports = stack.ports[block]
        coupling = stack.coupling[block, :, mode] * bases.amperes[ports]
        # SPICE's tolerances are absolute too, so the mode is scaled to the size of a port current.
        if not (scale := float(np.abs(coupling).max())):
            continue
        name, ohms = names.new(), bases.power / scale**2
        yield f"* mode {name}"
        if inductance := float(stack.inductance[block, mode]):
            yield f"C{name} x{name} 0 {inductance * ohms!r}"
        if resistance := float(stack.resistance[block, mode]):
            yield f"G{name} x{name} 0 x{name} 0 {resistance * ohms!r}"
        for port, gain in zip(ports + 1, (coupling / scale).tolist(), strict=True):
            yield f"G{name}v{port} 0 x{name} p{port} 0 {gain!r}"
            yield f"G{name}i{port} p{port} 0 x{name} 0 {gain!r}"
