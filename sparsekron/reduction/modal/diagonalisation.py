"""The diagonalisation of an RLC block, for the engine, the pole-residue export and truncation.

A block without capacitors has symmetric equations and real modes, which `modes_of` finds. With
capacitors its poles are complex, and they come from `diagonalise`.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...base import Array, ComplexArray, FloatArray


def diagonalise(
    matrices: FloatArray, inputs: FloatArray, *, symmetric: bool = False, real: bool = False
) -> tuple[Array, Array, Array]:
    """Return the eigenvalues of a matrix or a stack of them, the eigenvectors V, and V⁻¹ `inputs`.

    With `real`, complex pairs come first, and a pair's two columns of V are real vectors that span
    its plane. Where a repeated eigenvalue has too few eigenvectors, V⁻¹ `inputs` is infinite.
    """
    values, vectors = np.linalg.eigh(matrices) if symmetric else np.linalg.eig(matrices)
    if real:
        order = np.argsort(values.imag == 0, kind="stable")
        values = np.take_along_axis(values.astype(complex), order, -1)
        vectors = np.take_along_axis(vectors, order[..., None, :], -1)
        vectors = np.where(values.imag[..., None, :] < 0, vectors.imag, vectors.real)
    try:
        return values, vectors, np.linalg.solve(vectors, inputs)
    except np.linalg.LinAlgError:
        singular = (np.linalg.slogdet(vectors).sign == 0)[..., None, None]
        solved = np.linalg.solve(np.where(singular, np.eye(values.shape[-1]), vectors), inputs)
        return values, vectors, np.where(singular, np.inf, solved)


class PartialFractions(NamedTuple):
    """``Y(s) = left @ diag(1 / (constant + s slope)) @ right``.

    With `vectors` in place of `left`, that is the state under unit port voltages.
    """

    constant: Array
    slope: Array
    vectors: Array
    left: Array
    right: Array

    def response(self, omega: FloatArray) -> ComplexArray:
        """Return ``1 / (constant + jω slope)``, (frequencies, fractions)."""
        return np.asarray(1 / (self.constant + 1j * omega[:, None] * self.slope))

    def admittance(self, omega: FloatArray) -> ComplexArray:
        """Return Y at each angular frequency, (frequencies, ports, ports)."""
        response, ports = self.response(omega), len(self.left)
        found = np.empty((len(omega), ports, ports), complex)
        for port, row in enumerate(self.left):
            found[:, port] = response @ (row[:, None] * self.right)
        return found


def partial_fractions(
    E: FloatArray, A: FloatArray, B: FloatArray, C: FloatArray, rate: float, *, scale: bool = False
) -> PartialFractions:
    """Expand ``C (sE - A)⁻¹ B``, most precisely for s near `rate`. E may be singular.

    It diagonalises ``(rate E - A)⁻¹ E``, whose eigenvalues are ``1 / (rate - pole)``. Those of E⁻¹A
    would each carry the rounding of the largest, which a switch puts at 1e15/s.

    With `scale`, a positive definite E is first made the identity. That keeps the eigenvectors of
    equal poles apart, and the `vectors` are then in those scaled states.
    """
    matrix, inputs = np.hsplit(np.linalg.solve(rate * E - A, np.hstack([E, B])), [len(E)])
    symmetric = False
    if scale:
        with suppress(np.linalg.LinAlgError):
            root = np.linalg.cholesky(E).T
            back = scipy.linalg.solve_triangular(root, np.eye(len(E)))
            matrix, inputs, C = root @ matrix @ back, root @ inputs, C @ back
            symmetric = np.allclose(A, A.T, rtol=1e-11, atol=0)
    slope, vectors, right = diagonalise(matrix, inputs, symmetric=symmetric)
    return PartialFractions(1 - rate * slope, slope, vectors, C @ vectors, right)
