"""Small dense circuits, their projections, and their admittance as partial fractions."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...base import ComplexArray, FloatArray
from ..modal.diagonalisation import PartialFractions, partial_fractions

_ROUNDING = 1e-14
_CAPACITORS_ALONE = 1e-11
"""If ℓ and r are a smaller part of a path's impedance, it counts as capacitors alone."""


class BasisPair(NamedTuple):
    """Orthonormal columns of a circuit's pseudoflows, and of its capacitor voltages."""

    currents: FloatArray
    voltages: FloatArray

    @property
    def states(self) -> int:
        """The number of columns."""
        return int(self.currents.shape[1] + self.voltages.shape[1])


@dataclass(frozen=True, eq=False)
class Projection:
    """The circuit ``L̂ x' + R̂ x + Fᵀy = B̂ᵀv``, ``y' = F x``, which is passive for any F.

    The pseudoflows x are scaled to make its impedance at `rate` about `rate` times the identity.

    Attributes:
        charging: F. The y are capacitor voltages, scaled to hold the energy ``y²/2``.
        rate: A real s. The impedance is ``s L̂ + R̂ + FᵀF/s``.
    """

    inductance: FloatArray
    resistance: FloatArray
    charging: FloatArray
    coupling: FloatArray
    rate: float

    @property
    def order(self) -> int:
        """The number of pseudoflows."""
        return len(self.inductance)

    @property
    def states(self) -> int:
        """The number of pseudoflows and capacitor voltages."""
        return self.order + len(self.charging)

    def onto(self, bases: BasisPair) -> "Projection":
        """Project onto fewer states."""
        currents, voltages = bases
        return Projection(
            currents.T @ self.inductance @ currents,
            currents.T @ self.resistance @ currents,
            voltages.T @ self.charging @ currents,
            self.coupling @ currents,
            self.rate,
        )

    def fractions(self, resonant: bool) -> PartialFractions:
        """Diagonalise the circuit. Unless it is `resonant`, ``L̂ + τR̂`` must be the identity."""
        if not resonant:
            vectors = np.linalg.eigh(self.inductance)[1]
            inductance, resistance = (
                np.einsum("ij,ij->j", vectors, matrix @ vectors)
                for matrix in (self.inductance, self.resistance)
            )
            coupling = self.coupling @ vectors
            return PartialFractions(resistance, inductance, vectors, coupling, coupling.T)
        # A path of capacitors alone would lack an eigenvector, so it gets a trace of inductance.
        order, E, A = self.order, np.eye(self.states), np.zeros((self.states, self.states))
        E[:order, :order] = self.inductance + _ROUNDING * np.eye(order)
        A[:order] = -np.hstack([self.resistance, self.charging.T])
        A[order:, :order] = self.charging
        C = np.pad(self.coupling, [(0, 0), (0, len(self.charging))])
        return partial_fractions(E, A, C.T, C, self.rate)

    def through(self, currents: ComplexArray, voltages: ComplexArray) -> PartialFractions:
        """Diagonalise the circuit on the span of some complex states, given as columns.

        The result is neither real nor passive. But if the states are the circuit's solutions at
        some positive frequencies, it is about as accurate between those as the circuit itself.
        """
        basis = np.linalg.qr(np.vstack([currents, voltages])).Q
        x, y = np.split(basis, [self.order])
        exchange, C = y.T @ real_times(self.charging, x), self.coupling @ x
        E = x.T @ real_times(self.inductance, x) - y.T @ y
        A = -x.T @ real_times(self.resistance, x) - exchange - exchange.T
        fractions = partial_fractions(E, A, C.T, C, self.rate)
        return fractions._replace(vectors=basis @ fractions.vectors)


@dataclass(frozen=True, eq=False)
class Subspace:
    """A block projected onto two bases on its edges.

    Attributes:
        currents: Columns that meet KCL.
        charges: Orthonormal columns of ``√C u``, with a row for each edge that has a capacitor.
    """

    projection: Projection
    currents: FloatArray
    charges: FloatArray

    @property
    def resonant(self) -> bool:
        """Whether the block has capacitors."""
        return bool(len(self.charges))

    @cached_property
    def fractions(self) -> PartialFractions:
        """The projection, diagonalised."""
        return self.projection.fractions(self.resonant)

    def onto(self, bases: BasisPair) -> "Subspace":
        """Project onto fewer states."""
        small = self.projection.onto(bases)
        return Subspace(small, self.currents @ bases.currents, self.charges @ bases.voltages)

    def modes(
        self, elastance: FloatArray, time_scale: float
    ) -> tuple[FloatArray, FloatArray | None]:
        """Return currents with diagonal L̂ and R̂ and ``ℓ + τr = 1``, and capacitor voltages."""
        if not self.resonant:
            return self.currents @ self.fractions.vectors, None
        own = self.projection
        sizes, vectors = np.linalg.eigh(own.inductance + own.resistance / own.rate)
        live = sizes > _CAPACITORS_ALONE
        modes = vectors[:, live] / np.sqrt(sizes[live])
        modes = modes @ np.linalg.eigh(modes.T @ own.inductance @ modes)[1]
        modes /= np.sqrt((modes * ((own.inductance + time_scale * own.resistance) @ modes)).sum(0))
        # Loops of capacitors alone are scaled down, so that what ℓ and r they have counts as 0.
        loops = vectors[:, ~live] @ _range(vectors[:, ~live].T @ own.charging.T, 1e-6 * own.rate)
        charges = self.charges @ _range(own.charging, 1e-13 * own.rate)
        voltages = np.zeros((len(elastance), charges.shape[1]))
        voltages[elastance > 0] = np.sqrt(elastance[elastance > 0, None]) * charges
        shrink = 1e-2 / np.sqrt(1 + time_scale * own.rate)
        return self.currents @ np.hstack([shrink * loops, modes]), voltages


def _range(matrix: FloatArray, smallest: float) -> FloatArray:
    vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(vectors[:, values > smallest])


def real_times(real: FloatArray, columns: ComplexArray) -> ComplexArray:
    """Multiply a real matrix by a complex one, in half the time that NumPy's product takes."""
    return np.asarray((real @ np.ascontiguousarray(columns).view(float)).view(complex))


def spectral_norms(matrices: ComplexArray) -> FloatArray:
    """Return ‖·‖₂ of each matrix in a stack."""
    return np.asarray(np.linalg.svd(matrices, compute_uv=False).max(axis=1, initial=0))
