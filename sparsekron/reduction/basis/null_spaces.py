"""The null space of a sparse matrix, as a sparse matrix with exact zeros."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ...base import Array, IntArray, Sparse
from .elimination import Elimination, readout_of, substitute

_DECADES_ALIKE = 3
"""Weights are compared in steps of this many decades. Within a step, sparsity decides."""


def null_patterns(elimination: Elimination) -> Sparse:
    """Return a basis, nodes by `floating` nodes, of the voltages that leave no drop on any edge."""
    rules, floating = elimination.substitutions, elimination.floating
    identity = sp.eye_array(len(rules.key), dtype=rules.terms.value.dtype, format="csc")
    return substitute(rules, identity, readout_of(floating, len(rules.key))).T


def null_space(constraints: Sequence[Sparse], weights: Array) -> tuple[Sparse, IntArray]:
    """Return a basis of the vectors that all `constraints` send to 0, and its free entries.

    The basis is the identity on the free entries. Where there is a choice, the entries of small
    weight are the ones solved for. For B0, that grows a forest through the small impedances.
    """
    rows = sp.csr_array(sp.vstack(constraints, format="csr"))
    rows.eliminate_zeros()
    elimination = Elimination(rows.T, len(weights))
    with np.errstate(divide="ignore"):
        elimination.pieces.rank[:] = np.floor(np.log10(np.abs(weights)) / _DECADES_ALIKE)
    matrix_of_row = np.repeat(np.arange(len(constraints)), [each.shape[0] for each in constraints])
    # Short rows go first, in a scattered order. In the nodes' own order, a single tree would sweep
    # across a meshed grid, and its long loops would make the projected matrices denser.
    scattered = np.random.default_rng(0).random(len(matrix_of_row))
    elimination.eliminate(np.lexsort([scattered, np.diff(rows.indptr), matrix_of_row]))
    return null_patterns(elimination), elimination.floating
