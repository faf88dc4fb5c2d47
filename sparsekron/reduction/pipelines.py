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
    fits,
    require_memory,
)
from ..circuit import Network, edge_names
from .basis import NO_MATRIX_NEEDED, Forest, forest_basis, grow_forest
from .circuit import Circuit
from .frequency.phasor import SteadyState
from .modal import (
    BlockIncidence,
    Charges,
    Modes,
    as_columns,
    diagonal_of,
    modes_from_shapes,
    null_bases,
    real_modes,
    to_modes,
    with_charges,
)
from .rewrites.bundles import Modal
from .rewrites.chains import Skeleton, skeleton_of, whole_circuit
from .rewrites.current_ports import Fed, NoPathError, fed
from .rewrites.parallel_edges import PortCircuit
from .rewrites.pinning import pinned_nodes, wiring_of

BASES = ("forest", "orthonormal", "modal")
_T = TypeVar("_T")


class Shapes(NamedTuple):
    """The modes of one truncated block: their `currents` on one edge of each series chain.

    The blocks that no port can reach share one entry, which has no modes.
    """

    edges: IntArray
    currents: FloatArray
    capacitors: FloatArray | None = None
    """The voltages of its charges, if it has capacitors; each stores half a joule."""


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
        self.network, self.basis, self.shapes = network, basis, tuple(shapes)
        self._truncated = self._modes(shapes) if shapes else []
        self.truncated = [modes for modes, _ in self._truncated]
        self._kept: dict[object, Any] = {}
        self._fed: tuple[bytes, Fed] | None = None

    def _modes(self, shapes: Sequence[Shapes]) -> list[tuple[Modes, Charges]]:
        (circuit, spread, gather), found = self.skeleton, list[tuple[Modes, Charges]]()
        incidence, time_scale = BlockIncidence(circuit), circuit.time_scale()
        gather = gather.tocsc()
        for block in shapes:
            columns = gather[:, block.edges]
            edges = np.unique(columns.indices).astype(np.int64)
            currents = columns[edges] @ block.currents
            modes = modes_from_shapes(incidence, edges[None], currents[None], time_scale)
            voltages = np.zeros((len(edges), 0))
            if block.capacitors is not None:
                voltages = spread[block.edges][:, edges].T @ block.capacitors
            found += with_charges(circuit, modes, voltages[None])
        return found

    def shapes_of(
        self, edges: IntArray, currents: FloatArray, capacitors: FloatArray | None = None
    ) -> Shapes:
        """Return the form in which a model keeps its bases on some whole blocks of the skeleton."""
        _, spread, gather = self.skeleton
        read = np.unique(gather[edges].indices).astype(np.int64)
        voltages = None if capacitors is None else gather[edges][:, read].T @ capacitors
        return Shapes(read, spread[read][:, edges] @ currents, voltages)

    def edge_names(self, edges: BoolArray) -> str:
        """Name some of the skeleton's edges by the user's ids, for a message."""
        return edge_names(self.network, self.skeleton.members(edges))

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
    def seen(self) -> PortCircuit:
        """What the ports see, with the ways to and from the skeleton."""
        return PortCircuit(self.skeleton.circuit, self.exact_edges, self._truncated)

    @property
    def port_circuit(self) -> Circuit:
        """What the ports see, as one circuit: the exact blocks, then the truncated ones."""
        return self.seen.circuit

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
    def truncated_edges(self) -> BoolArray:
        """Mark the network's edges that are in a truncated block, its dead ends included."""
        blocks = self.whole.circuit.blocks.of_edge
        members = np.flatnonzero(self.skeleton.members(~self.exact_edges))
        return np.isin(blocks, blocks[members])[: len(self.network.ends)]

    @cached_property
    def truncated_coupling(self) -> Sparse:
        """B̂ of the truncated blocks."""
        stacked = [(stack.ports, stack.coupling) for stack in self.truncated]
        return as_columns(stacked, len(self.network.port_index))

    def steady_state(self, s: complex, ports: Array) -> tuple[Array, Array]:
        """Return the skeleton's currents and capacitor voltages under ``ports * exp(st)``."""
        return self.seen.lift(*SteadyState(self.port_circuit, s).state(ports)[:2])

    def port_response(
        self, s: complex, drive: Array, current_ports: BoolArray | None = None
    ) -> Array:
        """Return the steady current at each port or, at `current_ports`, the voltage.

        Each column of `drive` gives the other quantity, as the amplitude of ``exp(st)``.
        """
        key = b"" if current_ports is None else current_ports.tobytes()
        if (latest := self._fed) is None or latest[0] != key:
            latest = self._fed = key, fed(self.port_circuit, current_ports)
        try:
            latest[1].check(drive)
            return SteadyState(latest[1].circuit, s).response(drive)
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
            exact = _congruence(self.exact_basis, self._weighted(field), field)
        if not self.truncated:
            return exact
        small = sp.diags_array(diagonal_of(self.truncated, field))
        return sp.block_diag([exact, small], format="csr")

    @cached_property
    def basis_rows(self) -> Sparse:
        """`exact_basis` in CSR form."""
        return self.exact_basis.tocsr()

    def _weighted(self, field: str) -> Sparse:
        """Return L P or R P."""
        rows, mutual = self.basis_rows, getattr(self.network, f"mutual_{field}")
        values = rows.data * np.repeat(getattr(self.network, field), np.diff(rows.indptr))
        own = sp.csr_array((values, rows.indices, rows.indptr), rows.shape)
        return own + mutual.tocsr() @ rows if mutual.nnz else own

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
            for edges, basis in null_bases(BlockIncidence(circuit), self.exact_blocks, weights):
                inverse = gram[edges.ravel()][:, edges.ravel()] @ basis.reshape(edges.size, -1)
                inverse = inverse.reshape(basis.shape)
                if circuit.coupling:  # The modes of a bundle are not orthogonal.
                    scale = np.linalg.inv(np.linalg.cholesky(basis.mT @ inverse)).mT
                    basis, inverse = basis @ scale, inverse @ scale
                shapes.append((edges, basis))
                inverses.append((edges, inverse))
        else:
            modes = real_modes(
                circuit, self.exact_blocks, self.edge_names, ('basis="modal"', 'basis="forest"')
            )
            shapes = [(stack.edges, stack.shapes) for stack in modes]
            inverses = [(stack.edges, stack.inverse.mT) for stack in modes]
            diagonals = {field: diagonal_of(modes, field) for field in ("inductance", "resistance")}
        size = circuit.size
        return _Basis(as_columns(shapes, size), as_columns(inverses, size).T, diagonals)


def _congruence(basis: Sparse, weighted: Sparse, field: str) -> Sparse:
    """Return ``Pᵀ weighted``, or refuse with its size."""
    count = np.sum(np.diff(weighted.indptr).astype(float) ** 2)
    if not fits(12 * count, MATRIX_LIMIT):  # That bound is loose, so count a sample of the rows.
        sample = basis[:, :: max(1, basis.shape[1] // 64)]
        count = (abs(sample).T @ abs(weighted)).nnz * basis.shape[1] / sample.shape[1]
        what = f"The reduced {field} matrix, with about {count:,.0f} non-zeros,"
        require_memory(12 * count, what, NO_MATRIX_NEEDED, MATRIX_LIMIT)
    return basis.T @ weighted
