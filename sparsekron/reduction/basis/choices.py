"""The paper's three choices of P, and the columns that truncated blocks add to any of them."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...base import MATRIX_LIMIT, BoolArray, FloatArray, IntArray, Sparse, require_memory
from ..modal.modes import BlockIncidence, Modes, as_columns, null_bases, real_modes, to_modes
from ..pipelines import Pipelines
from .forest import NO_MATRIX_NEEDED, Forest, forest_basis, grow_forest

BASES = ("forest", "orthonormal", "modal")


class Basis:
    """P for one of the `BASES`. The pseudoflows of the exact blocks come before the truncated."""

    def __init__(self, pipelines: Pipelines, kind: str) -> None:
        self._pipelines, self._kind = pipelines, kind

    @cached_property
    def forest(self) -> Forest:
        """The spanning forest, on the network's own edges."""
        circuit, ends = self._pipelines.pinning.circuit, self._pipelines.network.ends
        return grow_forest(circuit.wiring[: circuit.interior], ends[:, 0] == ends[:, 1])

    @cached_property
    def exact(self) -> Sparse:
        """The columns of P that belong to exact blocks."""
        if self._kind == "forest":
            return forest_basis(self.forest, self._exact_chords)
        return sp.csc_array(self._pipelines.skeleton.matrices[0] @ self._dense[0])

    def whole(self) -> Sparse:
        """Return P."""
        if not self._pipelines.shapes:
            return self.exact
        spread, modes = self._pipelines.skeleton.matrices[0], self._pipelines.truncation.modes
        shapes = as_columns([(stack.edges, stack.shapes) for stack in modes], spread.shape[1])
        count = np.diff(spread.tocsc().indptr)[shapes.indices].sum()
        require_memory(12.0 * count, "P", NO_MATRIX_NEEDED, MATRIX_LIMIT)
        return sp.hstack([self.exact, spread @ shapes], format="csc")

    @cached_property
    def modes(self) -> list[Modes]:
        """The exact blocks as independent RL circuits, which are the paper's third choice."""
        pipelines, options = self._pipelines, ('basis="modal"', 'basis="forest"')
        chosen = pipelines.truncation.exact_blocks
        return real_modes(pipelines.skeleton.circuit, chosen, pipelines.edge_names, options)

    def pseudoflows(self, currents: FloatArray) -> FloatArray:
        """Turn columns of the network's edge currents into columns of pseudoflows."""
        on_skeleton = self._pipelines.skeleton.matrices[1] @ currents
        if self._kind == "forest":
            exact = currents[self.forest.chords[self._exact_chords]]
        else:
            exact = self._dense[1] @ on_skeleton
        return np.concatenate([exact, to_modes(self._pipelines.truncation.modes, on_skeleton)])

    @cached_property
    def _exact_chords(self) -> BoolArray:
        pipelines, chords = self._pipelines, self.forest.chords
        if not pipelines.shapes:
            return np.ones(len(chords), bool)
        return pipelines.skeleton.edges_before(pipelines.truncation.exact_edges)[chords]

    @cached_property
    def _dense(self) -> tuple[Sparse, Sparse]:
        """The exact blocks' basis on the skeleton's edges, and its left inverse."""
        if self._kind == "modal":
            stacks = [(stack.edges, stack.shapes, stack.inverse.mT) for stack in self.modes]
        else:
            stacks = list(self._orthonormal())
        size = self._pipelines.skeleton.circuit.size
        columns = as_columns([(edges, basis) for edges, basis, _ in stacks], size)
        return columns, as_columns([(edges, inverse) for edges, _, inverse in stacks], size).T

    def _orthonormal(self) -> Iterator[tuple[IntArray, FloatArray, FloatArray]]:
        """Yield stacks of blocks: their edges, a basis with PᵀP = I, and its transposed inverse."""
        circuit, spread = self._pipelines.skeleton.circuit, self._pipelines.skeleton.matrices[0]
        gram, chosen = spread.T @ spread, self._pipelines.truncation.exact_blocks
        weights = np.where(gram.diagonal() > 0, gram.diagonal(), 1)
        for edges, basis in null_bases(BlockIncidence(circuit), chosen, weights):
            inverse = gram[edges.ravel()][:, edges.ravel()] @ basis.reshape(edges.size, -1)
            inverse = inverse.reshape(basis.shape)
            if circuit.coupling:  # The modes of a bundle are not orthogonal.
                scale = np.linalg.inv(np.linalg.cholesky(basis.mT @ inverse)).mT
                basis, inverse = basis @ scale, inverse @ scale
            yield edges, basis, inverse
