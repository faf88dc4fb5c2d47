"""Factoring and inverting a circuit's symmetric sparse matrices. Power flows factor their own."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from .arrays import Array, FloatArray, IntArray, Sparse
from .errors import SparseKronError

_LARGEST_MULTIPLIER = 1e4
"""A larger entry of L marks a pivot that nearly cancelled; only negative edges cause one."""
_SINGULAR = (
    "The network's equations are singular: impedances cancel round a loop or between ports, "
    "as at a resonance or with negative values. Use another frequency or dt, or "
    'nonpassive="repair".'
)


class Factor(NamedTuple):
    """``A[order][:, order] = (I + lower) diag(pivots) (I + lower)ᵀ``, with `lower` in CSC form."""

    order: IntArray
    lower: Sparse
    pivots: FloatArray


def fill_order(incidence: Sparse) -> IntArray:
    """Return an order of the rows in which any ``B diag(weights) Bᵀ`` factors with little fill."""
    pattern = abs(incidence).sign()
    dominant = pattern @ pattern.T + sp.eye_array(pattern.shape[0])
    return (
        np.argsort(_superlu(dominant, "MMD_AT_PLUS_A", 0).perm_c) if dominant.nnz else np.arange(0)
    )


def solver(matrix: Sparse, *, ordered: bool = False) -> Callable[[Array], Array]:
    """Factor a real or complex matrix of symmetric pattern, and return its solve function.

    `ordered` says that its rows are in `fill_order` already.
    """
    if matrix.shape[0] == 0:
        return lambda right: right
    try:
        solve: Callable[[Array], Array] = _superlu(
            matrix, "NATURAL" if ordered else "MMD_AT_PLUS_A", 0.01
        ).solve
    except RuntimeError:
        raise SparseKronError(_SINGULAR) from None
    if matrix.dtype.kind == "c":
        return solve
    return lambda right: (
        solve(right.real) + 1j * solve(right.imag) if np.iscomplexobj(right) else solve(right)
    )


def ldl(matrix: Sparse) -> Factor:
    """Factor a real symmetric matrix, definite or not, for the stepping kernels.

    The kernels need diagonal pivots. One that cancels is therefore put off to the end, when its
    neighbours have been eliminated and have changed it.
    """
    if matrix.shape[0] == 0:
        return Factor(np.zeros(0, np.int64), sp.csc_array((0, 0)), np.zeros(0))
    matrix = sp.csc_array(matrix)
    if cholmod() is not None:
        with suppress(cholmod().CholmodError):
            factor = _cholmod_ldl(matrix)
            if not len(_weak(factor)):
                return factor
    order = None
    for _ in range(8):
        factor, weak = _superlu_ldl(matrix, order)
        if not len(weak):
            return factor
        order = np.concatenate([np.delete(factor.order, weak), factor.order[weak][::-1]])
    raise SparseKronError(_SINGULAR)


def block_inverse(matrix: Sparse) -> tuple[Sparse, IntArray]:
    """Invert a matrix that is block diagonal over small groups of rows, in any order.

    Also return the block of each row. A singular block is filled with ``inf``.
    """
    matrix = sp.csr_array(matrix)
    block = connected_components(matrix != 0, directed=False)[1].astype(np.int64)
    order = np.argsort(block, kind="stable")
    sizes = np.bincount(block)[block[order]]
    inverse = sp.csr_array(matrix.shape, dtype=matrix.dtype)
    for size in np.unique(sizes).tolist():
        members = order[sizes == size].reshape(-1, size)
        rows, columns = np.repeat(members, size), np.tile(members, size).ravel()
        stack = matrix[rows, columns].reshape(-1, size, size)
        regular = np.linalg.slogdet(stack).sign != 0
        stack[regular], stack[~regular] = np.linalg.inv(stack[regular]), np.inf
        inverse += sp.csr_array((stack.ravel(), (rows, columns)), matrix.shape)
    return inverse, block


@cache
def cholmod() -> Any:
    """Return scikit-sparse's CHOLMOD module if a tested version is installed, else None."""
    try:
        import sksparse
        from sksparse import cholmod as module
    except (ImportError, ValueError):  # ValueError: built against another NumPy.
        return None
    return module if getattr(sksparse, "__version__", "").startswith("0.4.") else None


def _superlu(matrix: Sparse, ordering: str, threshold: float) -> Any:
    # Grids have hardly any supernodes; panels of one column take less time and memory.
    return splu(
        sp.csc_array(matrix),
        permc_spec=ordering,
        diag_pivot_thresh=threshold,
        panel_size=1,
        relax=1,
        options={"SymmetricMode": True},
    )


def _strictly_lower(matrix: Sparse) -> Sparse:
    lower = sp.csc_array(matrix)
    lower.setdiag(0)
    lower.eliminate_zeros()
    return lower


def _weak(factor: Factor) -> IntArray:
    large = np.flatnonzero(~(np.abs(factor.lower.data) <= _LARGEST_MULTIPLIER))
    columns = np.searchsorted(factor.lower.indptr, large, side="right") - 1
    return np.union1d(columns, np.flatnonzero(~(np.abs(factor.pivots) > 0)))


def _cholmod_ldl(matrix: Sparse) -> Factor:
    narrow = sp.csc_matrix(
        (matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)),
        shape=matrix.shape,
    )
    factor = cholmod().cholesky(narrow, mode="simplicial", ordering_method="amd")
    packed = sp.csc_array(factor.LD())
    pivots = packed.diagonal()
    return Factor(factor.P().astype(np.int64), _strictly_lower(packed), pivots)


def _superlu_ldl(matrix: Sparse, order: IntArray | None) -> tuple[Factor, IntArray]:
    try:
        if order is None:
            lu, order = _superlu(matrix, "MMD_AT_PLUS_A", 0), np.arange(matrix.shape[0])
        else:
            lu = _superlu(matrix[order][:, order], "NATURAL", 0)
    except RuntimeError:
        raise SparseKronError(_SINGULAR) from None
    factor = Factor(order[np.argsort(lu.perm_c)], _strictly_lower(lu.L), lu.U.diagonal())
    # At an exact zero SuperLU leaves the diagonal, and the column taken early shows it.
    swapped = lu.perm_c[lu.perm_r > lu.perm_c]
    return factor, np.union1d(_weak(factor), swapped)
