"""The blocks that may shrink, each with its exact admittance and a detailed model to compress."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from ...base import BoolArray, ComplexArray, FloatArray, IntArray, require_memory
from ..circuit import Circuit
from ..frequency.solver import FrequencySolver, impedance_sizes
from ..modal.modes import BlockIncidence, modes_of, null_bases
from .krylov import DetailedModel, Krylov
from .projection import Projection, Subspace
from .resonances import Admittance, AllowedError, resonances_of, search_resonances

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
        exact: Gives its exact admittance, on the ports that it touches.
        states: How many it has. A truncation is used only if it has fewer.
        time_scale: The τ by which its modes are scaled.
        share: Its part of the error allowed. The errors of the blocks at a port add up, and a
            large block saves the most states by a loose limit.
    """

    edges: IntArray
    source: Subspace | Krylov
    exact: Admittance
    states: int
    time_scale: float
    share: float

    def resonances(self, low: float, high: float, allowed: AllowedError) -> ComplexArray:
        """Return the poles that matter, at least those between two angular frequencies."""
        if isinstance(self.source, Subspace):
            return resonances_of(self.source.fractions).above(allowed)
        if self.source.space.resonant:
            return search_resonances(self.exact, low, high, allowed)
        return np.zeros(0, complex)

    def detailed(self, omega: FloatArray, allowed: AllowedError) -> DetailedModel:
        """Return a model to compress, whose own error should be within what is `allowed`."""
        if isinstance(self.source, Subspace):
            return DetailedModel(self.source, self.source.fractions, 0.0)
        return self.source.fit(omega, self.exact(omega), allowed(omega))


def _sampler(solver: FrequencySolver) -> Admittance:
    """Return a circuit's admittance as a function that solves each frequency only once."""
    samples: dict[float, ComplexArray] = {}
    ports = solver.circuit.ports

    def admittance(omega: FloatArray) -> ComplexArray:
        what = f"The admittance of {ports:,} ports at {len(omega):,} frequencies"
        require_memory(96.0 * len(omega) * ports**2, what, "Keep fewer ports, or narrow the band.")
        new = np.setdiff1d(omega, list(samples))
        samples.update(zip(new.tolist(), solver.admittance(1j * new), strict=True))
        return np.array([samples[each] for each in omega.tolist()]).reshape(-1, ports, ports)

    return admittance


def candidates(
    circuit: Circuit, nominal: float | None, top: float, tick: Callable[[], None]
) -> tuple[list[Candidate], BoolArray, BoolArray]:
    """Return the blocks that may shrink.

    Also mark the edges of the blocks that touch no port, and of those that have too many ports.
    """
    blocks, terminals = circuit.blocks, circuit.terminals
    width, time_scale = np.diff(terminals.start), circuit.time_scale()
    shrinkable = (blocks.order > width) | ((blocks.order == width) & (blocks.nodes > 0))
    capacitors = np.bincount(blocks.of_edge, circuit.elastance > 0).astype(np.int64)
    states = blocks.order + np.minimum(capacitors, blocks.order)
    shrinkable &= (capacitors == 0) | (width <= _MANY_PORTS) | (blocks.order >= 3 * width)
    chosen = shrinkable & (width > 0) & (width <= MOST_PORTS)
    small = chosen & (blocks.order <= _SMALL_BLOCK)
    at_port = np.bincount(terminals.port, (chosen * states)[terminals.block])
    crowd = np.ones(len(states))
    np.maximum.at(crowd, terminals.block, at_port[terminals.port])
    shares = ((states / crowd) ** 0.35).clip(0.1)

    def block(edges: IntArray, source: Subspace | Krylov, exact: Admittance) -> Candidate:
        at = blocks.of_edge[edges[0]]
        return Candidate(edges, source, exact, states[at], time_scale[at], shares[at])

    wholes = chain(
        _small_rl_blocks(circuit, small & (capacitors == 0)),
        _small_rlc_blocks(circuit, small & (capacitors > 0), top),
    )
    found = [block(edges, whole, whole.fractions.admittance) for edges, whole in wholes]
    for at in np.flatnonzero(chosen & ~small):
        edges = np.flatnonzero(blocks.of_edge == at)
        size = 8.0 * len(edges) * 50 * width[at]
        require_memory(size, "The Krylov space", "Keep fewer ports, or use the exact model.")
        ports = terminals.port[terminals.start[at] : terminals.start[at + 1]]
        solver = FrequencySolver(circuit.subset(edges).on_ports(ports), tick)
        krylov = Krylov(solver, nominal, top if capacitors[at] else 1 / time_scale[at])
        found.append(block(edges, krylov, _sampler(solver)))
    unseen, wide = (width == 0) & (states > 0), shrinkable & (width > MOST_PORTS)
    return found, unseen[blocks.of_edge], wide[blocks.of_edge]


def _small_rl_blocks(circuit: Circuit, chosen: BoolArray) -> Iterator[tuple[IntArray, Subspace]]:
    """Yield small blocks without capacitors, as the modes that their ports reach."""
    for stack in modes_of(circuit, chosen)[0]:
        for edges, shapes, _, inductance, resistance, _, coupling in zip(*stack, strict=True):
            rounding = _ROUNDING * np.abs(shapes).max() * abs(circuit.incidence[:, edges]).max()
            reached = np.abs(coupling).max(axis=0, initial=0) > rounding
            matrices = np.diag(inductance[reached]), np.diag(resistance[reached])
            modes = Projection(*matrices, np.eye(0, reached.sum()), coupling[:, reached], np.nan)
            yield edges, Subspace(modes, shapes[:, reached], np.eye(0))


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
            coupling *= np.abs(coupling).max() > rounding
            elastance = circuit.elastance[edges]
            charges, charging = np.linalg.qr((np.sqrt(elastance[:, None]) * basis)[elastance > 0])
            inductance = basis.T * circuit.inductance[edges] @ basis
            resistance = basis.T * circuit.resistance[edges] @ basis
            whole = Projection(inductance, resistance, charging, coupling, rate)
            yield edges, Subspace(whole, basis, charges)
