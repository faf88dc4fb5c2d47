"""Steady states at one frequency, and classical Kron reduction."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..base import Array, Sparse, SparseKronError, check_number, require_memory
from ..circuit import Network, without_islands
from .circuit import Circuit, circuit_of
from .skeleton import skeleton_of
from .tiers import tiers_of

_COLUMNS = 64


class SteadyState:
    """A circuit under port voltages ``V exp(st)``, for a real or complex s, factored once.

    At s = 0, and at an edge's own resonance, edges are shorts or opens. What those leave
    undecided is taken from rest: no flux round a lossless loop, no charge on a floating piece.
    """

    def __init__(self, circuit: Circuit, s: complex) -> None:
        self._circuit, self._s = circuit, s
        self._impedance = circuit.impedance(s) if s else circuit.resistance
        opened = (circuit.elastance > 0) & (s == 0)
        shorted = (self._impedance == 0) & ~opened
        self._shorts, self._others, self._opens = tiers_of(
            circuit,
            [
                (shorted, circuit.inductance),
                (~shorted & ~opened, self._impedance),
                (opened, circuit.elastance),
            ],
        )

    def currents(self, ports: Array) -> Array:
        """Return the edge currents for each column of port voltages."""
        return self._solve(ports)[0]

    def state(self, ports: Array) -> tuple[Array, Array]:
        """Return the edge currents and capacitor voltages for each column of port voltages."""
        currents, interior = self._solve(ports)
        if self._s:
            return currents, self._circuit.elastance[:, None] * currents / self._s
        capacitors = np.zeros_like(currents)
        capacitors[self._opens.edges] = self._opens.drops(
            self._opens.settle(interior, ports), ports
        )
        return currents, capacitors

    def _solve(self, ports: Array) -> tuple[Array, Array]:
        circuit, shorts, others = self._circuit, self._shorts, self._others
        kind = np.result_type(ports, self._impedance)
        interior = np.zeros((circuit.interior, ports.shape[1]), kind)
        if shorts.edges.any():
            interior = shorts.settle(interior, ports)
            if np.abs(shorts.drops(interior, ports)).max() > 1e-9 * np.abs(ports).max():
                raise SparseKronError(
                    f"At {abs(self._s) / (2 * np.pi):g} Hz a path with no impedance joins ports "
                    "(or a port and ground), so the current has no finite steady value. "
                    "Use another frequency, or start from other initial currents."
                )
        interior = others.settle(interior, ports)
        currents = np.zeros((len(circuit.ends), ports.shape[1]), kind)
        currents[others.edges] = others.drops(interior, ports) / self._impedance[others.edges, None]
        if shorts.edges.any():
            drawn = circuit.interior_incidence @ currents
            currents[shorts.edges] = shorts.balance(np.zeros_like(ports), drawn)
        return currents, interior


def kron(network: Network, hz: float) -> Sparse:
    """Return the classical Kron reduction ``Y11 - Y10 Y00⁻¹ Y01`` at one frequency.

    The result is a complex sparse array, ports by ports. Negative values are taken as they are.
    """
    check_network(network)
    return port_admittance(skeleton_of(circuit_of(without_islands(network)[0])).circuit, hz)


def check_network(network: object) -> None:
    """Refuse what is not a network."""
    if not isinstance(network, Network):
        raise SparseKronError(
            f"Expected a Network, not {type(network).__name__}; read_case and from_pandapower "
            "make one."
        )


def port_admittance(circuit: Circuit, hz: float) -> Sparse:
    """Return a circuit's port admittance. Each block gives a dense square on its own ports."""
    s = 2j * np.pi * check_number("hz", hz, zero=True)
    width = np.diff(circuit.terminals.start)
    entries = float(np.sum(width.astype(float) ** 2))
    require_memory(
        64 * entries,
        f"The admittance, with up to {entries:,.0f} non-zeros,",
        "Keep fewer ports (keep=, with loads and generators dropped or as impedances).",
    )
    total = sp.csr_array((circuit.ports, circuit.ports), dtype=complex)
    size_class = np.ceil(np.log2(np.maximum(width, 2)) / 2)
    for size in np.unique(size_class[width > 0]):
        chosen = (size_class == size) & (width > 0)
        total = total + _like_blocks(circuit.subset(chosen[circuit.blocks.of_edge]), s)
    return total


def _like_blocks(circuit: Circuit, s: complex) -> Sparse:
    """Solve blocks of like size together: the k-th terminals of all blocks share one column."""
    terminals = circuit.terminals
    count = len(terminals.port)
    ends = np.where(circuit.ends == circuit.ground, circuit.interior + count, circuit.ends)
    ends = np.where(terminals.of_end >= 0, circuit.interior + terminals.of_end, ends)
    apart = replace(circuit, ends=ends, ports=count)
    steady = SteadyState(apart, s)
    first = terminals.start[terminals.block]
    width = terminals.start[terminals.block + 1] - first
    columns = np.arange(width.max())
    response = np.empty((count, len(columns)), complex)
    for at in range(0, len(columns), _COLUMNS):
        drive = (np.arange(count) - first)[:, None] == columns[at : at + _COLUMNS]
        response[:, at : at + _COLUMNS] = apart.port_incidence @ steady.currents(drive * 1.0)
    row, column = np.nonzero(columns < width[:, None])
    ports = terminals.port.astype(np.int32)
    return sp.csr_array(
        (response[row, column], (ports[row], ports[first[row] + column])), (circuit.ports,) * 2
    )
