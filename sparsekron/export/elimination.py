"""Sparse algebra that keeps exact zeros: null spaces, products and solves, real or complex."""

import numpy as np
import scipy.sparse as sp

from ..base import Sparse, solver

_VALUES_AT_ONCE = 2**20


def adjoint(matrix: Sparse) -> Sparse:
    """Return the conjugate transpose."""
    return matrix.T.conj()


def solve(matrix: Sparse, right: Sparse) -> Sparse:
    """Return ``matrix⁻¹ right``, which is sparse where the matrix falls into small blocks."""
    right = sp.csc_array(right, dtype=np.result_type(matrix.dtype, right.dtype))
    used = np.flatnonzero(np.diff(right.indptr))
    if not len(used):
        return right
    inverse = solver(matrix.astype(right.dtype))
    pieces = np.array_split(used, min(len(used), 1 + len(used) * right.shape[0] // _VALUES_AT_ONCE))
    found = sp.hstack([sp.csc_array(inverse(right[:, at].toarray())) for at in pieces])
    return found @ sp.eye_array(right.shape[1], format="csr")[used]
