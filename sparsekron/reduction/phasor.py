"""Steady states at one frequency, and classical Kron reduction."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..base import (
    Array,
    BoolArray,
    IntArray,
    Sparse,
    SparseKronError,
    check_number,
    listing,
    require_memory,
)
from ..circuit import Network, without_islands
from .circuit import Circuit
from .skeleton import skeleton_of
from .tiers import tiers_of

_COLUMNS = 64


class NoPathError(SparseKronError):
    """Currents were injected that have nowhere to flow. A caller that knows the labels words it."""

    def __init__(self, ports: IntArray, hz: float | None = None) -> None:
        super().__init__(ports, hz)
        self.ports, self.hz = ports, hz

    def worded(self, labels: Sequence[Hashable]) -> SparseKronError:
        """Return the error for the user."""
        when = "" if self.hz is None else f" at {self.hz:g} Hz"
        return SparseKronError(
            f"The currents into port {listing(labels[at] for at in self.ports)} have nowhere to "
            f"flow{when}: no path leads from there to ground or to a port with a voltage. Drive "
            'one of them by voltage, make them sum to 0, or keep the shunts (shunts="keep").'
        )


class SteadyState:
    """A circuit under port voltages ``V exp(st)``, for a real or complex s, factored once.

    At s = 0, and at an edge's own resonance, edges are shorts or opens. What those leave
    undecided is taken from rest: no flux round a lossless loop, no charge on a floating piece.
    """

    def __init__(self, circuit: Circuit, s: complex, current_ports: BoolArray | None = None):
        """The drive is a current at each port that `current_ports` marks, else a voltage."""
        self._fed = np.zeros(circuit.ports, bool) if current_ports is None else current_ports
        self._given, self._s = circuit, s
        self._impedance = circuit.impedance(s) if s else circuit.resistance
        opened = (circuit.elastance > 0) & (s == 0)
        shorted = (self._impedance == 0) & ~opened
        self._rebased, (self._shorts, self._others, self._opens) = tiers_of(
            circuit.freed(self._fed) if self._fed.any() else circuit,
            [
                (shorted, circuit.inductance),
                (~shorted & ~opened, self._impedance),
                (opened, circuit.elastance),
            ],
            bool(self._fed.any()),
        )

    def currents(self, drive: Array) -> Array:
        """Return the edge currents for each column of the drive."""
        return self._solve(drive)[0]

    def state(self, drive: Array) -> tuple[Array, Array]:
        """Return the edge currents and capacitor voltages for each column of the drive."""
        currents, variables = self._solve(drive)
        if self._s:
            return currents, self._given.elastance[:, None] * currents / self._s
        capacitors = np.zeros_like(currents)
        capacitors[self._opens.edges] = self._opens.drops(variables, drive[~self._fed])
        return currents, capacitors

    def response(self, drive: Array) -> Array:
        """Return each port's current or, where the drive is a current, its voltage."""
        currents, variables = self._solve(drive)
        response = np.empty(drive.shape, currents.dtype)
        response[~self._fed] = self._given.port_incidence[~self._fed] @ currents
        if self._fed.any():
            voltages = self._rebased.voltages(variables, drive[~self._fed])
            response[self._fed] = voltages[self._given.interior :]
        return response

    def _solve(self, drive: Array) -> tuple[Array, Array]:
        circuit, shorts, others = self._rebased.circuit, self._shorts, self._others
        kind, ports = np.result_type(drive, self._impedance), drive[~self._fed]
        variables = np.zeros((circuit.interior, drive.shape[1]), kind)
        drawn = self._drawn(drive).astype(kind) if self._fed.any() else None
        if shorts.edges.any():
            shorts.settle(variables, ports)
            if np.abs(shorts.drops(variables, ports)).max() > 1e-9 * np.abs(ports).max(initial=0):
                raise SparseKronError(
                    f"At {abs(self._s) / (2 * np.pi):g} Hz a path with no impedance joins ports "
                    "(or a port and ground), so the current has no finite steady value. "
                    "Use another frequency, or start from other initial currents."
                )
        found = others.settle(variables, ports, drawn=drawn)
        if others.edges.all():
            return found, variables
        currents = np.zeros((circuit.size, drive.shape[1]), kind)
        currents[others.edges] = found
        excess = circuit.interior_incidence @ currents + (0 if drawn is None else drawn)
        currents[shorts.edges] = shorts.balance(np.zeros_like(ports), excess)
        self._opens.settle(variables, ports)
        return currents, variables

    def _drawn(self, drive: Array) -> Array:
        """Return what the injected currents draw from the variables."""
        inner, fed = self._given.interior, drive[self._fed]
        patterns = self._rebased.patterns.tocsr()[inner : inner + len(fed)]
        patterns = patterns[:, : inner + len(fed)].T
        drawn, level = -(patterns @ fed), self._rebased.level
        stuck = (np.abs(drawn) > 1e-9 * (abs(patterns) @ np.abs(fed))).any(axis=1)
        if (stuck := stuck & ((level < 0) | (level == 2))).any():
            ports = np.flatnonzero(self._fed)[abs(patterns).T @ stuck > 0]
            raise NoPathError(ports, abs(self._s) / (2 * np.pi))
        return np.asarray(drawn)


def kron(network: Network, hz: ArrayLike) -> Sparse:
    """Return the classical Kron reduction ``Y11 - Y10 Y00⁻¹ Y01`` at one frequency.

    The result is a complex sparse array, ports by ports; for an array of frequencies it is dense,
    with their shape before the ports. Negative values are taken as they are.
    """
    check_network(network)
    circuit = skeleton_of(without_islands(network)[0]).circuit
    return at_frequencies(partial(port_admittance, circuit), hz, circuit.ports)


def at_frequencies(admittance: Callable[[float], Sparse], hz: Any, ports: int) -> Sparse:
    """Return the sparse admittance at one frequency, or a dense stack for an array of them."""
    given = np.asarray(hz, object)
    values = [check_number("hz", value, zero=True) for value in given.flat]
    if not given.ndim:
        return admittance(values[0])
    what = f"The admittance of {ports:,} ports at {given.size:,} frequencies"
    require_memory(16.0 * given.size * ports**2, what, "Ask for one at a time, which is sparse.")
    stack = np.empty((given.size, ports, ports), complex)
    for matrix, value in zip(stack, values, strict=True):
        matrix[:] = admittance(value).toarray()
    return stack.reshape(*given.shape, ports, ports)


def check_network(network: object) -> None:
    """Refuse what is not a network."""
    if not isinstance(network, Network):
        raise SparseKronError(
            f"Expected a Network, not {type(network).__name__}; read_case and from_pandapower "
            "make one."
        )


def port_admittance(circuit: Circuit, hz: float) -> Sparse:
    """Return a circuit's port admittance. Each block gives a dense square on its own ports."""
    s = 2j * np.pi * hz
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
    apart = replace(circuit, wiring=circuit.on_terminals(circuit.wiring))
    steady = SteadyState(apart, s)
    first = terminals.start[terminals.block]
    width = terminals.start[terminals.block + 1] - first
    columns = np.arange(width.max())
    response = np.empty((count, len(columns)), complex)
    for at in range(0, len(columns), _COLUMNS):
        drive = (np.arange(count) - first)[:, None] == columns[at : at + _COLUMNS]
        response[:, at : at + _COLUMNS] = steady.response(drive * 1.0)
    row, column = np.nonzero(columns < width[:, None])
    ports = terminals.port.astype(np.int32)
    return sp.csr_array(
        (response[row, column], (ports[row], ports[first[row] + column])), (circuit.ports,) * 2
    )
