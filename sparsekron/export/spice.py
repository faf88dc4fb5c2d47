"""A model as a SPICE subcircuit, in elements that every SPICE has.

A block is written as its modes where that takes few elements. Otherwise it is written as its
skeleton, which is the cutset form: dense modes would cost SPICE far more than the sparse circuit.
Users' labels appear in comments only.
"""

from collections.abc import Iterator
from itertools import count
from pathlib import Path

import numpy as np

from ..base import atomic
from ..reduction import Circuit, Modes, ReducedModel, modes_of, structure_of
from .text import preamble

_COUPLINGS_PER_EDGE = 4
_LARGEST_MODAL_BLOCK = 200
_PINS_PER_LINE = 12


def write_spice(model: ReducedModel, path: Path) -> list[Path]:
    """Write the subcircuit ``reduced``, whose pins are the ports in port order."""
    with atomic(path) as scratch, open(scratch, "w", encoding="ascii", newline="\n") as stream:
        stream.writelines(f"{line}\n" for line in _lines(model))
    return [path]


def _lines(model: ReducedModel) -> Iterator[str]:
    structure = structure_of(model)
    circuit = structure.skeleton.circuit
    blocks, width = circuit.blocks, np.diff(circuit.terminals.start)
    seen = structure.exact_blocks & (width > 0)  # From rest, no current flows in the others.
    modal = seen & (blocks.nodes > 0) & ~blocks.having(circuit.elastance > 0)
    modal &= blocks.order * width <= _COUPLINGS_PER_EDGE * blocks.edges
    modal &= blocks.order <= _LARGEST_MODAL_BLOCK
    modes, failed = modes_of(circuit, modal)
    yield from (f"* {line}" for line in preamble(model))
    pins = [f"p{at + 1}" for at in range(circuit.ports)]
    for first in range(0, len(pins), _PINS_PER_LINE):
        yield " ".join(["+" if first else ".subckt reduced", *pins[first : first + _PINS_PER_LINE]])
    numbers = count(1)
    for stack in (*modes, *structure.truncated):
        yield from _modes(stack, numbers)
    nodes = [*(f"n{at + 1}" for at in range(circuit.interior)), *pins, "0"]
    for edge in np.flatnonzero((seen & (~modal | failed))[blocks.of_edge]):
        yield from _edge(circuit, int(edge), nodes, next(numbers))
    yield ".ends reduced"


def _modes(stack: Modes, numbers: Iterator[int]) -> Iterator[str]:
    """The voltage of node x is a mode's current: ``ℓ x' + r x = Σ b v`` is KCL at a capacitor ℓ."""
    for block, mode in np.ndindex(stack.inductance.shape):
        coupling = stack.coupling[block, :, mode]
        # SPICE's tolerances are absolute too, so the mode is scaled to the size of a port current.
        if not (scale := float(np.abs(coupling).max())):
            continue
        name = next(numbers)
        yield f"* mode {name}"
        if inductance := float(stack.inductance[block, mode]):
            yield f"C{name} x{name} 0 {inductance / scale**2!r}"
        if resistance := float(stack.resistance[block, mode]):
            yield f"G{name} x{name} 0 x{name} 0 {resistance / scale**2!r}"
        for port, gain in zip(stack.ports[block] + 1, (coupling / scale).tolist(), strict=True):
            yield f"G{name}v{port} 0 x{name} p{port} 0 {gain!r}"
            yield f"G{name}i{port} p{port} 0 x{name} 0 {gain!r}"


def _edge(circuit: Circuit, edge: int, nodes: list[str], name: int) -> Iterator[str]:
    """The drop is ``v₀ + gain v₁``; a gain other than -1 takes an ideal transformer."""
    column = circuit.incidence[:, [edge]]
    first, second = (nodes[end] for end in [*column.indices, -1, -1][: max(column.nnz, 2)])
    gain, elastance = float(column.data[-1]), circuit.elastance[edge]
    values = circuit.resistance[edge], circuit.inductance[edge], elastance and 1 / elastance
    chain = [(kind, float(value)) for kind, value in zip("RLC", values, strict=True) if value]
    if second != "0" and gain != -1:
        yield f"V{name} s{name} t{name} 0"
        yield f"E{name} t{name} 0 {second} 0 {-gain!r}"
        yield f"F{name} {second} 0 V{name} {gain!r}"
        second = f"s{name}"
    joints = [first, *(f"j{name}{kind}" for kind, _ in chain[1:]), second]
    for at, (kind, value) in enumerate(chain):
        yield f"{kind}{name} {joints[at]} {joints[at + 1]} {value!r}"
