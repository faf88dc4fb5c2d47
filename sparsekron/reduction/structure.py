"""What is derived from a model's network on first use, and kept for the next."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import scipy.sparse as sp

from ..base import (
    MATRIX_LIMIT,
    Array,
    BoolArray,
    FloatArray,
    IntArray,
    Sparse,
    SparseKronError,
    fits,
    require_memory,
)
from ..circuit import Network, edge_names
from .bundles import Modal
from .circuit import Circuit
from .conductors import pinned_nodes, wiring_of
from .forest import NO_MATRIX_NEEDED, Forest, forest_basis, grow_forest
from .modes import (
    Modes,
    as_columns,
    describe,
    frame_of,
    joined,
    modes_of,
    null_bases,
    to_modes,
    write_currents,
)
from .phasor import NoPathError, SteadyState
from .skeleton import Skeleton, skeleton_of, whole_circuit

BASES = ("forest", "orthonormal", "modal")
_T = TypeVar("_T")


class Shapes(NamedTuple):
    """The modes of one truncated block: their `currents` on one edge of each series chain.

    The blocks that no port can reach share one entry, which has no modes.
    """

    edges: IntArray
    currents: FloatArray


class _Basis(NamedTuple):
    columns: Sparse
    inverse: Sparse
    diagonals: dict[str, FloatArray]
    """The diagonals of L̂ and R̂, if they are diagonal."""


class Structure:
    """The forest, skeleton and basis of one model.

    Attributes:
        truncated: The modes that stand in for some blocks of the skeleton. Their pseudoflows
            follow those of the exact blocks.
    """

    def __init__(self, network: Network, basis: str, shapes: Sequence[Shapes] = ()) -> None:
        self.network, self.basis = network, basis
        self.truncated = self._modes(shapes) if shapes else []
        self._kept: dict[object, Any] = {}

    def _modes(self, shapes: Sequence[Shapes]) -> list[Modes]:
        circuit, gather, found = self.skeleton.circuit, self.skeleton.gather.tocsc(), []
        frame, time_scale = frame_of(circuit), circuit.time_scale()
        for block in shapes:
            columns = gather[:, block.edges]
            edges = np.unique(columns.indices).astype(np.int64)
            currents = columns[edges] @ block.currents
            found.append(describe(circuit, edges[None], currents[None], None, frame, time_scale))
        return found

    def shapes_of(self, edges: IntArray, currents: FloatArray) -> Shapes:
        """Return the form in which a model keeps modes on some whole blocks of the skeleton."""
        read = np.unique(self.skeleton.gather[edges].indices).astype(np.int64)
        return Shapes(read, self.skeleton.spread[read][:, edges] @ currents)

    def kept(self, make: Callable[["Structure"], _T]) -> _T:
        """Return ``make(self)``, made once: how other folders keep their work between calls."""
        if make not in self._kept:
            self._kept[make] = make(self)
        return cast(_T, self._kept[make])

    @cached_property
    def pinned(self) -> IntArray:
        """The places among the interior nodes of one node for each level that floats."""
        return pinned_nodes(self.network)

    @cached_property
    def whole(self) -> Modal:
        """The network in numerical form, with every node that is not `pinned`."""
        return whole_circuit(self.network, self.pinned)

    @cached_property
    def forest(self) -> Forest:
        """The spanning forest, on the network's own edges."""
        network = self.network
        incidence = wiring_of(network, np.delete(network.interior_index, self.pinned))
        return grow_forest(incidence, network.ends[:, 0] == network.ends[:, 1])

    @cached_property
    def skeleton(self) -> Skeleton:
        """The circuit without dead ends and series joints."""
        return skeleton_of(self.network, self.pinned)

    @cached_property
    def port_circuit(self) -> Circuit:
        """What the ports see, as one circuit: the exact blocks, then the truncated modes."""
        exact = self.skeleton.circuit.subset(self.exact_edges)
        if not self.truncated:
            return exact
        values = [joined(self.truncated, field) for field in ("resistance", "inductance")]
        wiring = sp.csc_array(self.truncated_coupling, copy=True)
        wiring.eliminate_zeros()
        return exact.joined(Circuit(wiring, values[0], values[1], 0 * values[0], 0))

    @cached_property
    def exact_blocks(self) -> BoolArray:
        """Mark the skeleton's blocks that are not truncated."""
        blocks = self.skeleton.circuit.blocks
        exact = np.ones(len(blocks.edges), bool)
        for stack in self.truncated:
            exact[blocks.of_edge[stack.edges]] = False
        return exact

    @cached_property
    def exact_edges(self) -> BoolArray:
        """Mark the skeleton's edges that are not truncated."""
        return self.exact_blocks[self.skeleton.circuit.blocks.of_edge]

    @cached_property
    def truncated_coupling(self) -> Sparse:
        """B̂ of the truncated blocks."""
        stacked = [(stack.ports, stack.coupling) for stack in self.truncated]
        return as_columns(stacked, len(self.network.port_index))

    def truncated_impedance(self, s: complex) -> Array:
        """Return ``r + sℓ`` for each truncated mode."""
        impedance = joined(self.truncated, "resistance") + s * joined(self.truncated, "inductance")
        if not impedance.all():
            raise SparseKronError("A lossless mode has no steady state at 0 Hz.")
        return impedance

    def steady_state(self, s: complex, ports: Array) -> tuple[Array, Array]:
        """Return the skeleton's currents and capacitor voltages under ``ports * exp(st)``."""
        circuit, exact = self.skeleton.circuit, self.exact_edges
        currents, capacitors = np.zeros((2, len(exact), ports.shape[1]), complex)
        currents[exact], capacitors[exact] = SteadyState(circuit.subset(exact), s).state(ports)
        values = self.truncated_coupling.T @ ports / self.truncated_impedance(s)[:, None]
        write_currents(self.truncated, values, currents)
        return currents, capacitors

    def port_response(
        self, s: complex, drive: Array, current_ports: BoolArray | None = None
    ) -> Array:
        """Return the steady current at each port or, at `current_ports`, the voltage.

        Each column of `drive` gives the other quantity, as the amplitude of ``exp(st)``.
        """
        try:
            return SteadyState(self.port_circuit, s, current_ports).response(drive)
        except NoPathError as error:
            raise error.worded(self.network.boundary) from None

    def pseudoflows(self, currents: FloatArray) -> FloatArray:
        """Turn columns of the skeleton's currents into columns of pseudoflows."""
        if self.basis == "forest":
            exact = self.skeleton.spread[self.forest.chords[self._exact_chords]] @ currents
        else:
            exact = self._dense.inverse @ currents
        return np.concatenate([exact, to_modes(self.truncated, currents)])

    @cached_property
    def exact_basis(self) -> Sparse:
        """The columns of P that belong to exact blocks."""
        if self.basis != "forest":
            return sp.csc_array(self.skeleton.spread @ self._dense.columns)
        return forest_basis(self.forest, self._exact_chords)

    def full_basis(self) -> Sparse:
        """Return P."""
        if not self.truncated:
            return self.exact_basis
        spread = self.skeleton.spread
        shapes = as_columns(
            [(stack.edges, stack.shapes) for stack in self.truncated], spread.shape[1]
        )
        count = np.diff(spread.tocsc().indptr)[shapes.indices].sum()
        require_memory(12.0 * count, "P", NO_MATRIX_NEEDED, MATRIX_LIMIT)
        return sp.hstack([self.exact_basis, spread @ shapes], format="csc")

    def projected(self, field: str) -> Sparse:
        """Return L̂ or R̂, for the `field` "inductance" or "resistance"."""
        if self.basis == "modal":
            exact = sp.diags_array(self._dense.diagonals[field], format="csr")
        else:
            exact = _congruence(self.exact_basis, getattr(self.network, f"{field}_matrix"), field)
        if not self.truncated:
            return exact
        return sp.block_diag([exact, sp.diags_array(joined(self.truncated, field))], format="csr")

    @cached_property
    def _exact_chords(self) -> BoolArray:
        if not self.truncated:
            return np.ones(len(self.forest.chords), bool)
        return self.skeleton.members(self.exact_edges)[self.forest.chords]

    @cached_property
    def _dense(self) -> _Basis:
        circuit = self.skeleton.circuit
        diagonals = {}
        if self.basis == "orthonormal":
            gram = self.skeleton.spread.T @ self.skeleton.spread
            shapes, inverses, weights = [], [], np.where(gram.diagonal() > 0, gram.diagonal(), 1)
            for edges, basis in null_bases(circuit, self.exact_blocks, weights, frame_of(circuit)):
                inverse = gram[edges.ravel()][:, edges.ravel()] @ basis.reshape(edges.size, -1)
                inverse = inverse.reshape(basis.shape)
                if circuit.coupling:  # The modes of a bundle are not orthogonal.
                    scale = np.linalg.inv(np.linalg.cholesky(basis.mT @ inverse)).mT
                    basis, inverse = basis @ scale, inverse @ scale
                shapes.append((edges, basis))
                inverses.append((edges, inverse))
        else:
            modes = self.real_modes(self.exact_blocks, 'basis="modal"', 'basis="forest"')
            shapes = [(stack.edges, stack.shapes) for stack in modes]
            inverses = [(stack.edges, stack.inverse.mT) for stack in modes]
            diagonals = {field: joined(modes, field) for field in ("inductance", "resistance")}
        size = circuit.size
        return _Basis(as_columns(shapes, size), as_columns(inverses, size).T, diagonals)

    def real_modes(
        self, blocks: BoolArray, purpose: str, alternative: str, time: float | None = None
    ) -> list[Modes]:
        """Return the modes of some skeleton blocks, or say why `purpose` cannot have them."""
        circuit = self.skeleton.circuit
        modes, failed = modes_of(circuit, blocks, time)
        if failed.any():
            negative = (circuit.inductance < 0) | (circuit.resistance < 0)
            culprits = self.skeleton.members(failed[circuit.blocks.of_edge] & negative)
            raise SparseKronError(
                f"{purpose} needs passive blocks, and {edge_names(self.network, culprits)} is "
                f'negative. Use {alternative}, or nonpassive="repair".'
            )
        return modes


def _congruence(basis: Sparse, weights: Sparse, field: str) -> Sparse:
    """Return ``Pᵀ weights P``, or refuse with its size."""
    weighted = weights @ basis.tocsr()
    count = np.sum(np.diff(weighted.indptr).astype(float) ** 2)
    if not fits(12 * count, MATRIX_LIMIT):  # That bound is loose, so count a sample of the rows.
        sample = basis[:, :: max(1, basis.shape[1] // 64)]
        count = (abs(sample).T @ abs(weighted)).nnz * basis.shape[1] / sample.shape[1]
        what = f"The reduced {field} matrix, with about {count:,.0f} non-zeros,"
        require_memory(12 * count, what, NO_MATRIX_NEEDED, MATRIX_LIMIT)
    return basis.T @ weighted
