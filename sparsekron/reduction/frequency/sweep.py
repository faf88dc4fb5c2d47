"""Exact solves of one circuit at many frequencies, which share its variables and its ordering."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...base import Array, ComplexArray, FloatArray, Sparse, fill_order, require_memory, solver
from ..circuit import Circuit, column_of_entry
from ..rewrites.tiers import Rebased


class _Nodal:
    """What all frequencies share, in variables that lose no digits.

    Attributes:
        inner: B0, in the order of elimination.
    """

    def __init__(self, circuit: Circuit) -> None:
        self.inner = circuit.interior_incidence[fill_order(circuit.interior_incidence)]
        self.across, self.circuit = self.inner.T, circuit
        # Each two entries of an edge add to one of the nodal matrix.
        edges, size = self.inner.tocsc(), circuit.interior
        edge = column_of_entry(edges)
        length = np.diff(edges.indptr)[edge]
        one = np.repeat(np.arange(edges.nnz), length)
        other = np.arange(len(one)) + (edges.indptr[edge] + length - np.cumsum(length))[one]
        keys = edges.indices[one].astype(np.int64) * size + edges.indices[other]
        keys, place = np.unique(keys, return_inverse=True)
        products = edges.data[one] * edges.data[other]
        self._sums = sp.csr_array((products, (place, edge[one])), (len(keys), circuit.size))
        starts = np.searchsorted(keys, size * np.arange(size + 1))
        self._pattern = (keys % max(size, 1)).astype(np.int32), starts.astype(np.int32)

    def matrix(self, conductance: Array) -> Sparse:
        """Return ``B0 diag(conductance) B0ᵀ``."""
        return sp.csc_array(
            (self._sums @ conductance, *self._pattern), (self.circuit.interior,) * 2
        )


class Factored:
    """A circuit at one s that is not 0. Arrays have a column for each case."""

    def __init__(self, nodal: _Nodal, impedance: Array) -> None:
        self._inner, self._across = nodal.inner, nodal.across
        self._conductance = 1 / impedance[:, None]
        self.port_incidence, self._drops = nodal.circuit.port_incidence, nodal.circuit.port_drops
        self._solve = solver(nodal.matrix(self._conductance[:, 0]), ordered=True)

    def admittance(self) -> Array:
        """Return Y."""
        return np.asarray(self.port_incidence @ self.from_ports(np.eye(self._drops.shape[1])))

    def from_ports(self, voltages: Array) -> Array:
        """Return the edge currents under some port voltages."""
        return self.from_edges(self._drops @ voltages)

    def from_edges(self, emf: Array) -> Array:
        """Return the edge currents under a voltage source in each edge, with the ports shorted."""
        currents = self._conductance * emf
        drops = self._across @ self._solve(self._inner @ currents)
        return np.asarray(currents - self._conductance * drops)


class Sweep:
    """A circuit's exact admittance. Each sample is kept, since it costs a factorisation."""

    def __init__(self, circuit: Circuit, tick: Callable[[], None] = lambda: None) -> None:
        self.circuit, self._tick = circuit, tick
        self._decades: dict[int, _Nodal] = {}
        self._samples: dict[float, ComplexArray] = {}

    def at(self, s: complex) -> Factored:
        """Factor the circuit. Which edges are stiff changes little within a decade."""
        self._tick()
        circuit, decade = self.circuit, round(np.log10(abs(s)))
        if decade not in self._decades:
            levels = [(np.ones(circuit.size, bool), impedance_sizes(circuit, 10.0**decade))]
            self._decades[decade] = _Nodal(Rebased(circuit, levels).circuit)
        return Factored(self._decades[decade], circuit.impedance(s))

    def admittance(self, omega: FloatArray) -> ComplexArray:
        """Return Y at each angular frequency, (frequencies, ports, ports)."""
        ports = self.circuit.ports
        what = f"The admittance of {ports:,} ports at {len(omega):,} frequencies"
        require_memory(96.0 * len(omega) * ports**2, what, "Keep fewer ports, or narrow the band.")
        found = np.empty((len(omega), ports, ports), complex)
        for matrix, value in zip(found, omega.tolist(), strict=True):
            if value not in self._samples:
                self._samples[value] = self.at(1j * value).admittance()
            matrix[:] = self._samples[value]
        return found


def impedance_sizes(circuit: Circuit, omega: float) -> FloatArray:
    """Return the size of each edge's impedance, as if none were in resonance."""
    reactance = omega * np.abs(circuit.inductance) + circuit.elastance / omega
    return np.asarray(np.abs(circuit.resistance) + reactance)
