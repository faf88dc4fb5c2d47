"""Theorem 1 of the paper: the exact reduction of a network in the time domain.

The numbers are those of the equations in Singh, Dhople, Dörfler and Giannakis, *Time-domain
Generalization of Kron Reduction*. B is the incidence matrix, nodes by edges. B0 is its rows at the
interior nodes, and B1 those at the ports, whose voltages are v1. With edge currents f and node
voltages v, a network obeys

    L f' = -R f + Bᵀv       (3a)    the drop along each edge
    0 = B0 f                (3b)    Kirchhoff's current law at the interior nodes
    i = B1 f                (4)     the currents into the ports

Let the columns of P be any basis of the null space of B0. Then (3b) holds exactly when

    f = P f̂                 (13)    for some pseudoflows f̂.

Put that into (3a), and multiply by Pᵀ. Since B0 P = 0, the interior voltages drop out (16):

    L̂ f̂' = -R̂ f̂ + B̂ᵀv1     (14)    with L̂ = PᵀLP, R̂ = PᵀRP and B̂ = B1 P
    i = B̂ f̂                 (17)

The theorem says that (14) has the solutions of (3), for any waveform v1 and any initial currents
that meet (3b). Its proof needs neither diagonal L and R, nor a +1 and a -1 in each column of B, so
it covers coupled conductors and transformers too. `basis/choices.py` makes P, and docs/method.md
adds the capacitors.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base import MATRIX_LIMIT, IntArray, Sparse, fits, require_memory
from ..circuit import Network
from .basis.columns import summed
from .basis.forest import NO_MATRIX_NEEDED


@dataclass(frozen=True, eq=False)
class NetworkEquations:
    """Equations (3) and (4): the network before it is reduced. All matrices are sparse."""

    network: Network

    @cached_property
    def B(self) -> Sparse:
        """The incidence matrix in CSC form: the rows of the interior nodes, then the ports'."""
        network = self.network
        return _incidence(network, np.concatenate([network.interior_index, network.port_index]))

    @property
    def B0(self) -> Sparse:
        """The rows of the interior nodes."""
        return self.B[: len(self.network.interior_index)]

    @property
    def B1(self) -> Sparse:
        """The rows of the ports."""
        return self.B[len(self.network.interior_index) :]

    def order(self, dependent_rows: int) -> int:
        """Return the number of pseudoflows, which is the dimension of the null space of B0.

        The paper's B0 has independent rows. Ours loses one for each part that nothing grounds.
        """
        return len(self.network.ends) - (len(self.network.interior_index) - dependent_rows)


@dataclass(frozen=True, eq=False)
class ReducedEquations:
    """Equations (14) and (17) for one choice of P. Each matrix is made when it is first used."""

    unreduced: NetworkEquations
    P: Sparse

    @cached_property
    def L(self) -> Sparse:
        """L̂ = PᵀLP."""
        return _projected(self.P, self.unreduced.network.inductance_matrix, "inductance")

    @cached_property
    def R(self) -> Sparse:
        """R̂ = PᵀRP."""
        return _projected(self.P, self.unreduced.network.resistance_matrix, "resistance")

    @cached_property
    def B(self) -> Sparse:
        """B̂ = B1 P."""
        return self.unreduced.B1.tocsr() @ self.P


def _projected(P: Sparse, W: Sparse, name: str) -> Sparse:
    """Return PᵀWP, or refuse with its size. It fills in wherever many loops share an edge."""
    WP = W @ P
    entries = np.sum(np.diff(WP.indptr).astype(float) ** 2)
    if not fits(12 * entries, MATRIX_LIMIT):  # That bound is loose, so count a sample of the rows.
        sample = P[:, :: max(1, P.shape[1] // 64)]
        entries = (abs(sample).T @ abs(WP)).nnz * P.shape[1] / sample.shape[1]
        what = f"The reduced {name} matrix, with about {entries:,.0f} non-zeros,"
        require_memory(12 * entries, what, NO_MATRIX_NEEDED, MATRIX_LIMIT)
    return P.T @ WP


def _incidence(network: Network, nodes: IntArray) -> Sparse:
    """Return B with its rows in the order of `nodes`, and without the entries that cancel."""
    row = np.full(len(network.nodes) + 1, -1)  # The last place is ground, which has no row.
    row[nodes] = np.arange(len(nodes))
    ends, links = row[network.ends], network.links
    gains = np.column_stack([1 / network.ratio, np.full(len(ends), -1.0)])
    rows = np.append(ends[ends >= 0], row[links.row])
    columns = np.append(np.nonzero(ends >= 0)[0], links.col)
    return summed(rows, columns, np.append(gains[ends >= 0], links.data), (len(nodes), len(ends)))
