"""Sparse sums and products in which entries that cancel are exactly zero."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base import Array, FloatArray, IntArray, Sparse

CANCELLED = 1e-12
"""A sum that is this much smaller than its terms is taken as 0, since only rounding is left."""


class SparseColumns(NamedTuple):
    """A matrix in compressed columns, with one type of index so that a kernel compiles once."""

    start: IntArray
    row: IntArray
    value: Array


def columns_of(matrix: Sparse) -> SparseColumns:
    """Return a CSC matrix's columns, or a CSR matrix's rows."""
    start, row = (np.asarray(array, np.int64) for array in (matrix.indptr, matrix.indices))
    kind = np.result_type(float, matrix.dtype)
    return SparseColumns(start, row, np.require(matrix.data, kind, ["C", "W"]))


def summed(rows: Array, columns: Array, values: FloatArray, shape: tuple[int, int]) -> Sparse:
    """Return the CSC matrix of some entries, without those that cancel."""
    starts = np.append(0, np.cumsum(np.bincount(columns, minlength=shape[1])))
    order = (
        np.argsort(columns, kind="stable") if (columns[1:] < columns[:-1]).any() else slice(None)
    )
    matrix = sp.csc_array(
        (values[order], rows[order].astype(np.int32), starts.astype(np.int32)), shape, copy=True
    )
    matrix.sort_indices()
    if matrix.has_canonical_format and values.all():
        return matrix
    # The imaginary parts add up the sizes of the terms, in the same pass.
    total = sp.csc_array((values + 1j * np.abs(values), (rows, columns)), shape)
    real = total.data.real * (np.abs(total.data.real) > CANCELLED * total.data.imag)
    matrix = sp.csc_array((real, total.indices, total.indptr), shape)
    matrix.eliminate_zeros()
    return matrix


def product(left: Sparse, right: Sparse) -> Sparse:
    """Return ``left @ right`` in CSC form, without the entries that cancel."""
    whole = sp.csc_array(left @ right)
    return sp.csc_array(whole.multiply(abs(whole) > CANCELLED * (abs(left) @ abs(right))))
