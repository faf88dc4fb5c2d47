"""Sparse matrices that are block diagonal over small groups of rows, in any order."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .arrays import IntArray, Sparse


def block_inverse(matrix: Sparse) -> tuple[Sparse, IntArray]:
    """Return the inverse, and the block of each row. A singular block is filled with ``inf``."""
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
