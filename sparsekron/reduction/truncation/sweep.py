"""Exact solves of one circuit at many frequencies, which share its variables and its ordering."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base import Array, ComplexArray, FloatArray, Sparse, fill_order, require_memory, solver
from ..circuit import Circuit
from ..tiers import Rebased


class _Nodal(NamedTuple):
    inner: Sparse
    """B0, in variables that lose no digits, and in the order of elimination."""
    outer: Sparse


class Factored:
    """A circuit at one s that is not 0. Arrays have a column for each case."""

    def __init__(self, nodal: _Nodal, impedance: Array) -> None:
        inner, self.port_incidence = nodal
        self._inner, self._across, self._conductance = inner, inner.T, 1 / impedance[:, None]
        weighted = inner.data * self._conductance[inner.indices, 0]
        scaled = sp.csr_array((weighted, inner.indices, inner.indptr), inner.shape)
        self._solve = solver(scaled @ self._across, ordered=True)

    def from_ports(self, voltages: Array) -> Array:
        """Return the edge currents under some port voltages."""
        return self.from_edges(self.port_incidence.T @ voltages)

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
            rebased = Rebased(circuit, levels).circuit
            inner = rebased.interior_incidence
            self._decades[decade] = _Nodal(inner[fill_order(inner)], rebased.port_incidence)
        return Factored(self._decades[decade], circuit.impedance(s))

    def admittance(self, omega: FloatArray) -> ComplexArray:
        """Return Y at each angular frequency, (frequencies, ports, ports)."""
        ports = self.circuit.ports
        what = f"The admittance of {ports:,} ports at {len(omega):,} frequencies"
        require_memory(96.0 * len(omega) * ports**2, what, "Keep fewer ports, or narrow the band.")
        found = np.empty((len(omega), ports, ports), complex)
        for matrix, value in zip(found, omega.tolist(), strict=True):
            if value not in self._samples:
                factored = self.at(1j * value)
                self._samples[value] = factored.port_incidence @ factored.from_ports(np.eye(ports))
            matrix[:] = self._samples[value]
        return found


def impedance_sizes(circuit: Circuit, omega: float) -> FloatArray:
    """Return the size of each edge's impedance, as if none were in resonance."""
    reactance = omega * np.abs(circuit.inductance) + circuit.elastance / omega
    return np.asarray(np.abs(circuit.resistance) + reactance)
