"""Sparse matrices as a pyMOR model. Import this only once pyMOR is known to be installed."""

from typing import Any

import scipy.sparse as sp
from pymor.models.iosys import LTIModel
from pymor.operators.interface import as_array_max_length
from pymor.operators.numpy import NumpyMatrixOperator

from ...base import Sparse


class PortOperator(NumpyMatrixOperator):  # type: ignore[misc]
    """A sparse matrix that gives its columns or rows on demand; pyMOR's own stops at 100."""

    def as_range_array(self, mu: Any = None) -> Any:
        """Return the columns."""
        return self.range.from_numpy(sp.csc_array(self.matrix).toarray())

    def as_source_array(self, mu: Any = None) -> Any:
        """Return the rows."""
        return self.H.as_range_array()


def lti_model(E: Sparse, A: Sparse, B: Sparse, C: Sparse, D: Sparse) -> Any:
    """Return ``E x' = A x + B v``, ``i = C x + D v``."""
    if not E.shape[0]:  # pyMOR's solvers need a state, so there is one that nothing reaches.
        E, A = sp.eye_array(1), -sp.eye_array(1)
        B, C = sp.csc_array((1, D.shape[1])), sp.csc_array((D.shape[0], 1))
    E, A = (NumpyMatrixOperator(sp.csc_matrix(matrix)) for matrix in (E, A))
    plain_zero = not D.count_nonzero() and D.shape[1] <= as_array_max_length()
    direct = None if plain_zero else PortOperator(sp.csc_matrix(D))
    B, C = (PortOperator(sp.csc_matrix(matrix)) for matrix in (B, C))
    return LTIModel(A, B, C, direct, E, name="reduced")
