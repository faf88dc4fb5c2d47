"""A circuit at one frequency, solved with pivoting."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...base import Array, Sparse, SparseKronError, require_memory
from ..circuit import Circuit
from ..rewrites.current_ports import check_sums
from ..rewrites.tiers import tiers_of

_COLUMNS = 64


class SteadyState:
    """A circuit under the drive ``V exp(st)``, for a real or complex s, factored once.

    At s = 0, and at an edge's own resonance, edges are shorts or opens. What those leave
    undecided is taken from rest: no flux round a lossless loop, no charge on a floating piece.
    """

    def __init__(self, circuit: Circuit, s: complex) -> None:
        self._s = s
        self._impedance = circuit.impedance(s) if s else circuit.resistance
        opened = (circuit.elastance > 0) & (s == 0)
        shorted = (self._impedance == 0) & ~opened
        self._rebased, (self._shorts, self._others, self._opens) = tiers_of(
            circuit,
            [
                (shorted, circuit.inductance),
                (~shorted & ~opened, self._impedance),
                (opened, circuit.elastance),
            ],
        )

    def currents(self, drive: Array) -> Array:
        """Return the edge currents for each column of the drive."""
        return self._solve(drive)[0]

    def state(self, drive: Array) -> tuple[Array, Array, Array]:
        """Return the edge currents, the capacitor voltages and the `response`."""
        circuit, (currents, variables) = self._rebased.circuit, self._solve(drive)
        if self._s:
            capacitors = circuit.elastance[:, None] * currents / self._s
        else:
            capacitors = np.zeros_like(currents)
            capacitors[self._opens.edges] = self._opens.drops(variables, drive)
        return currents, capacitors, circuit.response(currents, variables, drive)

    def response(self, drive: Array) -> Array:
        """Return each port's current or, where the drive is a current, its voltage."""
        return self._rebased.circuit.response(*self._solve(drive), drive)

    def _solve(self, drive: Array) -> tuple[Array, Array]:
        circuit, shorts, others = self._rebased.circuit, self._shorts, self._others
        variables = np.zeros(
            (circuit.interior, drive.shape[1]), np.result_type(drive, self._impedance)
        )
        drawn = None
        if circuit.feeds is not None:
            drawn = variables - circuit.injected(drive)
            check_sums(
                circuit.feeds.tocsr()[np.flatnonzero(self._rebased.level == 2)], drive, " at 0 Hz"
            )
        if shorts.edges.any():
            shorts.settle(variables, drive)
            if np.abs(shorts.drops(variables, drive)).max() > 1e-9 * np.abs(drive).max(initial=0):
                raise SparseKronError(
                    f"At {abs(self._s) / (2 * np.pi):g} Hz a path with no impedance joins ports "
                    "(or a port and ground), so the current has no finite steady value. "
                    "Use another frequency, or start from other initial currents."
                )
        found = others.settle(variables, drive, drawn=drawn)
        if others.edges.all():
            return found, variables
        currents = np.zeros((circuit.size, drive.shape[1]), variables.dtype)
        currents[others.edges] = found
        excess = circuit.interior_incidence @ currents - circuit.injected(drive)
        currents[shorts.edges] = shorts.balance(np.zeros_like(drive), excess)
        self._opens.settle(variables, drive)
        return currents, variables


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
