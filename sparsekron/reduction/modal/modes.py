"""Dense bases, block by block: orthonormal, and modal (independent RL circuits).

Blocks of one shape are stacked, so that LAPACK is called once for thousands of small stars.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base import (
    Array,
    BoolArray,
    FloatArray,
    IntArray,
    Sparse,
    SparseKronError,
    rank_within,
    require_memory,
)
from ..circuit import Circuit
from ..rewrites.tiers import Rebased

_ROUNDING = 1e-14
"""Modes are scaled to ``ℓ + τr = 1``. An ℓ or τr below this is taken as 0."""
_UNEVEN = 1e3
"""If the roots of a block's weights differ by more than this, its basis is refined once."""


class Modes(NamedTuple):
    """The modes of a stack of blocks; every array has the blocks as its first axis.

    Mode k obeys ``inductance[k] x' + resistance[k] x = coupling[:, k] · v[ports]``, less the
    voltages of any capacitors, and puts ``shapes[:, k] x`` on the `edges`.
    """

    edges: IntArray
    shapes: FloatArray
    inverse: FloatArray
    """(blocks, modes, edges): from edge currents to modes."""
    inductance: FloatArray
    resistance: FloatArray
    ports: IntArray
    coupling: FloatArray

    def some(self, blocks: Array) -> "Modes":
        """Return the blocks that a mask marks."""
        return self if blocks.all() else Modes._make(field[blocks] for field in self)


def _stacks(circuit: Circuit, chosen: BoolArray) -> Iterator[IntArray]:
    """Yield the edges of the chosen blocks, as one (blocks, edges) array for each shape."""
    blocks, which = circuit.blocks, np.flatnonzero(chosen)
    shape = np.stack([blocks.edges, blocks.nodes, np.diff(circuit.terminals.start)])[:, which]
    order = np.lexsort(shape)
    changes = np.flatnonzero(np.diff(shape[:, order], prepend=-1).any(axis=0))
    by_block = np.argsort(blocks.of_edge, kind="stable")
    first = np.cumsum(blocks.edges) - blocks.edges
    for stack in np.split(which[order], changes)[1:]:
        yield by_block[first[stack, None] + np.arange(blocks.edges[stack[0]])]


class BlockIncidence:
    """Gives the incidence matrix of each block in a stack, dense and transposed.

    If the edges' impedances are given as `weights`, the interior variables are changed so that tiny
    impedances cost no digits.
    """

    def __init__(self, circuit: Circuit, weights: FloatArray | None = None) -> None:
        self.circuit, levels = circuit, [(np.ones(circuit.size, bool), weights)]
        self._matrix = circuit.on_terminals(Rebased(circuit, levels).circuit.incidence)
        nodes, terminals = rank_within(circuit.blocks.of_node), rank_within(circuit.terminals.block)
        self._node = np.concatenate([nodes, np.full(len(terminals), -1)])
        self._terminal = np.concatenate([np.full(len(nodes), -1), terminals])

    def at_nodes(self, edges: IntArray, nodes: int) -> FloatArray:
        """Return B0ᵀ, (blocks, edges, nodes)."""
        return self._dense(self._node, edges, nodes)

    def at_ports(self, edges: IntArray, ports: int) -> FloatArray:
        """Return B1ᵀ, (blocks, edges, ports), on the ports that each block touches."""
        return self._dense(self._terminal, edges, ports)

    def _dense(self, place: IntArray, edges: IntArray, width: int) -> FloatArray:
        """Put each row at its `place` in its block. A place of -1 is a spare, which is cut off."""
        matrix, dense = self._matrix, np.zeros((edges.size, width + 1))
        first = matrix.indptr[edges.ravel()]
        lengths = matrix.indptr[edges.ravel() + 1] - first
        column = np.repeat(np.arange(edges.size), lengths)
        entries = np.arange(len(column)) + (first - np.cumsum(lengths) + lengths)[column]
        dense[column, place[matrix.indices[entries]]] = matrix.data[entries]
        return dense[:, :width].reshape(*edges.shape, width)


def null_bases(
    incidence: BlockIncidence, chosen: BoolArray, weights: FloatArray
) -> Iterator[tuple[IntArray, FloatArray]]:
    """Yield stacks of edges, each with bases V of null(B0) for which ``Vᵀ diag(weights) V = I``.

    A QR factorisation of the weighted incidence keeps its accuracy however the weights differ,
    which a loop matrix PᵀWP does not.
    """
    circuit = incidence.circuit
    largest = int(circuit.blocks.edges[chosen].max(initial=0))
    require_memory(
        48.0 * np.sum(circuit.blocks.edges[chosen].astype(float) ** 2),
        f"A dense basis, whose largest block has {largest:,} edges,",
        'Use basis="forest", which is sparse.',
    )
    for edges in _stacks(circuit, chosen):
        nodes = circuit.blocks.nodes[circuit.blocks.of_edge[edges[0, 0]]]
        scale = 1 / np.sqrt(weights[edges])[:, :, None]
        if nodes == 0:
            yield edges, scale * np.eye(edges.shape[1])
            continue
        rows = incidence.at_nodes(edges, nodes) * scale
        vectors, triangle = np.linalg.qr(rows, mode="complete")
        basis = vectors[:, :, nodes:]
        if (scale.max(axis=1) > _UNEVEN * scale.min(axis=1)).any():
            # A tiny impedance has a tiny entry, which rounding spoils. KCL gives it anew.
            excess = np.linalg.solve(triangle[:, :nodes].mT, rows.mT @ basis)
            basis = basis - vectors[:, :, :nodes] @ excess
        yield edges, scale * basis


def modes_of(
    circuit: Circuit, chosen: BoolArray, time: float | None = None
) -> tuple[list[Modes], BoolArray]:
    """Diagonalise L̂ and R̂ in the chosen blocks; also mark those that have no real modes.

    The pencil is (L̂, L̂ + τR̂), since L̂ and R̂ may each be singular. The modes are most accurate
    for waveforms that change in about τ, which `time` suggests.
    """
    if not chosen.any():
        return [], chosen.copy()
    block, time_scale = circuit.blocks.of_edge, circuit.time_scale(time)
    damping = time_scale[block] * circuit.resistance
    energy = circuit.inductance + damping
    weights = np.abs(circuit.inductance) + np.abs(damping)
    # A bare capacitor has no weight. It gets its block's least, or it would hide a tiny impedance.
    least = np.full(len(chosen), np.inf)
    np.minimum.at(least, block[weights > 0], weights[weights > 0])
    weights = np.where(weights > 0, weights, np.where(np.isfinite(least), least, 1)[block])
    found, failed = [], np.zeros(len(chosen), bool)
    incidence = BlockIncidence(circuit, np.where(chosen[block], weights, 1))
    for edges, basis in null_bases(incidence, chosen, weights):
        inverse = basis.mT * weights[edges][:, None, :]
        empty = np.zeros((len(edges), basis.shape[2]), bool)
        if (energy[edges] != weights[edges]).any():
            values, vectors = np.linalg.eigh(_project(basis, energy[edges]))
            empty = np.abs(values) <= 100 * _ROUNDING
            real = ((values > 0) | empty).all(axis=1)
            failed[block[edges[~real, 0]]] = True
            root = np.sqrt(np.where(empty, 1, np.abs(values)))
            basis, inverse = basis @ vectors / root[:, None], root[..., None] * vectors.mT @ inverse
            edges, basis, inverse, empty = edges[real], basis[real], inverse[real], empty[real]
        if basis.shape[2] > 1:
            # Loops of capacitors alone get the eigenvalue -1, to keep them from mixing with others.
            apart = empty[:, :, None] * np.eye(basis.shape[2])
            vectors = np.linalg.eigh(_project(basis, circuit.inductance[edges]) - apart)[1]
            basis, inverse = basis @ vectors, vectors.mT @ inverse
        if len(edges):
            found.append(modes_from_shapes(incidence, edges, basis, time_scale, inverse))
    return found, failed


def real_modes(
    circuit: Circuit,
    chosen: BoolArray,
    name: Callable[[BoolArray], str],
    options: tuple[str, str],
    time: float | None = None,
) -> list[Modes]:
    """Return the modes of some blocks, or raise an error if a block has none.

    The error names the negative edges, by `name`. Of the two `options`, it blames the first and
    advises the second.
    """
    modes, failed = modes_of(circuit, chosen, time)
    if failed.any():
        negative = (circuit.inductance < 0) | (circuit.resistance < 0)
        culprits = name(failed[circuit.blocks.of_edge] & negative)
        raise SparseKronError(
            f"{options[0]} needs passive blocks, and {culprits} is negative. Use {options[1]}, or "
            'nonpassive="repair".'
        )
    return modes


def modes_from_shapes(
    incidence: BlockIncidence,
    edges: IntArray,
    shapes: FloatArray,
    time_scale: FloatArray,
    inverse: FloatArray | None = None,
) -> Modes:
    """Return the modes of a stack that have given shapes, scaled to ``ℓ + τr = 1``.

    With no `inverse`, it takes the one that conserves flux, and so loses the least magnetic energy.
    """
    if not shapes.shape[2]:
        none = np.zeros((len(edges), 0))
        return Modes(
            edges, shapes, shapes.mT, none, none, none.astype(np.int64), none[..., None][..., :0]
        )
    circuit, squares = incidence.circuit, shapes**2
    block = circuit.blocks.of_edge[edges[:, 0]]
    inductance = np.einsum("bem,be->bm", squares, circuit.inductance[edges])
    resistance = np.einsum("bem,be->bm", squares, circuit.resistance[edges])
    if circuit.inductance[edges].min() <= 0:
        inductance[np.abs(inductance) < _ROUNDING] = 0
    if circuit.resistance[edges].min() <= 0:
        resistance[np.abs(resistance) * time_scale[block, None] < _ROUNDING] = 0
    if inverse is None:
        inductive = (inductance != 0)[:, :, None]
        metric = np.where(
            inductive, circuit.inductance[edges][:, None], circuit.resistance[edges][:, None]
        )
        own = np.where(inductance != 0, inductance, resistance)
        inverse = shapes.mT * metric / np.where(own != 0, own, 1)[..., None]
    terminals = circuit.terminals
    first = terminals.start[block]
    width = terminals.start[block[0] + 1] - first[0]
    coupling = incidence.at_ports(edges, width).mT @ shapes
    ports = terminals.port[first[:, None] + np.arange(width)]
    return Modes(edges, shapes, inverse, inductance, resistance, ports, coupling)


def _project(basis: FloatArray, weights: FloatArray) -> FloatArray:
    return basis.mT @ (weights[:, :, None] * basis)


def as_columns(stacked: Sequence[tuple[IntArray, FloatArray]], height: int) -> Sparse:
    """Set dense blocks side by side, from (blocks, rows) indices and (blocks, rows, columns)."""
    values = [dense.mT.ravel() for _, dense in stacked]
    rows = [np.repeat(at, dense.shape[2], axis=0).ravel() for at, dense in stacked]
    lengths = [np.full(len(at) * dense.shape[2], at.shape[1]) for at, dense in stacked]
    starts = np.cumsum(np.concatenate([[0], *lengths]))
    return sp.csc_array(
        (np.concatenate([np.zeros(0), *values]), np.concatenate([np.zeros(0, int), *rows]), starts),
        shape=(height, len(starts) - 1),
    )


def diagonal_of(modes: Sequence[Modes], field: str) -> FloatArray:
    """Return the diagonal of L̂ or R̂: the "inductance" or "resistance" of all modes in turn."""
    return np.concatenate([np.zeros(0), *(getattr(stack, field).ravel() for stack in modes)])


def to_modes(modes: Sequence[Modes], currents: FloatArray) -> FloatArray:
    """Turn columns of edge currents into columns of all modes in turn."""
    width = currents.shape[1]
    parts = [(stack.inverse @ currents[stack.edges]).reshape(-1, width) for stack in modes]
    return np.concatenate([np.zeros((0, width)), *parts])


def write_currents(modes: Sequence[Modes], values: FloatArray, currents: FloatArray) -> None:
    """Set the modes' edges in `currents` from columns of all modes in turn."""
    first = 0
    for stack in modes:
        own = values[first : first + stack.inductance.size]
        currents[stack.edges] = stack.shapes @ own.reshape(*stack.inductance.shape, values.shape[1])
        first += stack.inductance.size
