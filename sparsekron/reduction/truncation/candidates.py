"""The blocks that may shrink, each with its exact admittance and a detailed model to compress."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...base import BoolArray, FloatArray, IntArray, require_memory
from ..circuit import Circuit
from ..frequency.sweep import Sweep, impedance_sizes
from ..modal.diagonalisation import PartialFractions
from ..modal.modes import BlockIncidence, modes_of, null_bases
from .krylov import Krylov
from .projection import Projection, Subspace, subspace_of
from .resonances import Resonances, resonances_of, search_resonances

MOST_PORTS = 200
"""A block with more stays exact: the work is cubic in its ports, and it would keep several modes
for each."""
_MANY_PORTS = 32
"""A block with capacitors and more ports than this needs about three pseudoflows for each port. If
it has fewer to begin with, it stays exact."""
_SMALL_BLOCK = 200
"""Up to this order, a block's own modes are cheaper than a Krylov space."""
_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Candidate:
    """A block that may shrink.

    Attributes:
        source: A small block's whole model, or the Krylov space that approximates a large one.
        states: How many it has. A truncation is used only if it has fewer.
        time_scale: The τ by which its modes are scaled.
    """

    edges: IntArray
    ports: IntArray
    source: Subspace | Krylov
    states: int
    time_scale: float

    @property
    def exact(self) -> PartialFractions | Sweep:
        """The object whose `admittance` method gives the block's exact admittance."""
        return self.source.sweep if isinstance(self.source, Krylov) else self.source.fractions

    def resonances(self, low: float, high: float) -> Resonances:
        """Return its resonances, at least those between two angular frequencies."""
        if not self.source.resonant:
            return Resonances(np.zeros(0, complex), np.zeros(0))
        exact = self.exact
        if isinstance(exact, Sweep):
            return search_resonances(exact, low, high)
        return resonances_of(exact)


def marked(circuit: Circuit, edges: Sequence[IntArray]) -> BoolArray:
    """Mark the edges that are in any of some arrays."""
    mask = np.zeros(circuit.size, bool)
    mask[np.concatenate([np.zeros(0, np.int64), *edges])] = True
    return mask


def candidates(
    circuit: Circuit, nominal: float | None, top: float, tick: Callable[[], None]
) -> tuple[list[Candidate], BoolArray]:
    """Return the blocks that may shrink, and the edges of those that have too many ports."""
    blocks, terminals = circuit.blocks, circuit.terminals
    width, time_scale = np.diff(terminals.start), circuit.time_scale()
    shrinkable = (blocks.order > width) | ((blocks.order == width) & (blocks.nodes > 0))
    capacitors = np.bincount(blocks.of_edge, circuit.elastance > 0).astype(np.int64)
    states = blocks.order + np.minimum(capacitors, blocks.order)
    shrinkable &= (capacitors == 0) | (width <= _MANY_PORTS) | (blocks.order >= 3 * width)
    chosen = shrinkable & (width <= MOST_PORTS)
    small = chosen & ((blocks.order <= _SMALL_BLOCK) & (width > 0))

    def block(edges: IntArray, source: Subspace | Krylov) -> Candidate:
        at = blocks.of_edge[edges[0]]
        ports = terminals.port[terminals.start[at] : terminals.start[at + 1]]
        return Candidate(edges, ports, source, int(states[at]), float(time_scale[at]))

    found = [block(*pair) for pair in _small_rl_blocks(circuit, small & (capacitors == 0))]
    found += [block(*pair) for pair in _small_rlc_blocks(circuit, small & (capacitors > 0), top)]
    for at in np.flatnonzero(chosen & ~small):
        edges = np.flatnonzero(blocks.of_edge == at)
        if not width[at]:
            none = np.zeros(0)
            found.append(block(edges, _independent(none, none, np.eye(0), np.eye(len(edges), 0))))
            continue
        size = 8.0 * len(edges) * 50 * width[at]
        require_memory(size, "The Krylov space", "Keep fewer ports, or use the exact model.")
        ports = terminals.port[terminals.start[at] : terminals.start[at + 1]]
        sweep = Sweep(circuit.subset(edges).on_ports(ports), tick)
        rate = top if capacitors[at] else 1 / time_scale[at]
        found.append(block(edges, Krylov(sweep, nominal, rate)))
    return found, (shrinkable & ~chosen)[blocks.of_edge]


def _independent(
    inductance: FloatArray, resistance: FloatArray, coupling: FloatArray, shapes: FloatArray
) -> Subspace:
    matrices = np.diag(inductance), np.diag(resistance), np.eye(0, len(inductance)), coupling
    return Subspace(Projection(*matrices, np.nan), shapes, np.eye(0))


def _small_rl_blocks(circuit: Circuit, chosen: BoolArray) -> Iterator[tuple[IntArray, Subspace]]:
    """Yield small blocks without capacitors, as the modes that their ports reach."""
    for stack in modes_of(circuit, chosen)[0]:
        for edges, shapes, _, inductance, resistance, _, coupling in zip(*stack, strict=True):
            rounding = _ROUNDING * np.abs(shapes).max() * abs(circuit.incidence[:, edges]).max()
            reached = np.abs(coupling).max(axis=0, initial=0) > rounding
            parts = (inductance, resistance, coupling, shapes)
            yield edges, _independent(*(part[..., reached] for part in parts))


def _small_rlc_blocks(
    circuit: Circuit, chosen: BoolArray, rate: float
) -> Iterator[tuple[IntArray, Subspace]]:
    """Yield small blocks with capacitors, on all the currents that meet KCL."""
    if not chosen.any():
        return
    sizes, width = impedance_sizes(circuit, rate) / rate, np.diff(circuit.terminals.start)
    weights = np.where(chosen[circuit.blocks.of_edge] & (sizes > 0), sizes, 1)
    incidence = BlockIncidence(circuit, weights)
    for stack, bases in null_bases(incidence, chosen, weights):
        ports = width[circuit.blocks.of_edge[stack[0, 0]]]
        for edges, basis, gains in zip(stack, bases, incidence.at_ports(stack, ports), strict=True):
            coupling = gains.T @ basis
            rounding = _ROUNDING * np.abs(basis).max() * np.abs(gains).max()
            values = circuit.inductance[edges], circuit.resistance[edges], circuit.elastance[edges]
            coupling *= np.abs(coupling).max() > rounding
            yield edges, subspace_of(basis, coupling, *values, rate)
