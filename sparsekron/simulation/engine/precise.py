"""The exact step of a block whose time constants lie too far apart for floats.

With a nano-ohm between two capacitors, the slow rate is smaller than the rounding of the fast one.
So this works in python-flint's long arithmetic. It builds the matrix of an extrapolated Euler step
that is far shorter than the fastest time constant, and squares it until it spans the whole step.
"""

from typing import Any

import numpy as np

from ...base import BoolArray, FloatArray
from ...reduction import Circuit, Rebased


def precise_step(block: Circuit, fed: BoolArray, dt: float, fastest: float) -> FloatArray:
    """Return the map from the state and drive, and the next drive, to the next state."""
    import flint

    levels = [(np.ones(block.size, bool), np.abs(block.impedance(1 / dt)))]
    block, charged = Rebased(block, levels).circuit, block.elastance > 0
    # An oscillation of w radians a step is off by w³ / 4^squarings.
    squarings = 24 + int(np.log2(fastest))
    with flint.ctx.workprec(2 * squarings + 140):
        euler = _Euler(flint.arb_mat, block, fed)
        short = flint.arb(dt) / 2**squarings
        half, whole = (
            euler.step(short / parts, 1 / flint.arb(parts * 2**squarings)) for parts in (2, 1)
        )
        step = 2 * half[0] * half[0] - whole[0]
        for _ in range(squarings):
            step = step.mid() * step.mid()
        outputs = euler.step(short / 2**20, 1 / flint.arb(2 ** (squarings + 20)))[1]
        found = np.array([[float(x) for x in row] for row in (outputs * step).mid().tolist()])
    size, ports = len(found), block.ports
    moving = np.flatnonzero(np.append(block.inductance != 0, charged[charged]))
    whole_step = np.zeros((size, size + 2 * ports))
    whole_step[:, np.append(moving, size + np.arange(2 * ports))] = found
    whole_step[:, size : size + ports] -= whole_step[:, size + ports :]
    return whole_step


class _Euler:
    """Backward Euler steps, on inductor currents, capacitor voltages, the drive and its change."""

    def __init__(self, matrix: Any, block: Circuit, fed: BoolArray) -> None:
        self._matrix, self._block, self._fed = matrix, block, fed

    def _long(self, array: Any) -> Any:
        return self._matrix(*array.shape, array.ravel().tolist())

    def _scaled(self, factors: Any, rows: Any) -> Any:
        return self._long(factors[:, None] * self._entries(rows))

    def _entries(self, rows: Any) -> Any:
        return np.array(rows.entries(), object).reshape(rows.nrows(), rows.ncols())

    def step(self, length: Any, part: Any) -> tuple[Any, Any]:
        """Return the matrices of a step of some `length`, which is that `part` of dt.

        The first gives the same variables after the step, and the second the block's state.
        """
        block, long, scaled = self._block, self._long, self._scaled
        inner, inductive, charged = block.interior, block.inductance != 0, block.elastance > 0
        cuts = np.cumsum([inductive.sum(), charged.sum(), block.ports])
        unit = np.split(np.eye(cuts[-1] + block.ports), cuts)
        flows, charges = np.zeros((2, block.size, cuts[-1] + block.ports))
        flows[inductive], charges[charged] = unit[:2]
        drive, incidence = long(unit[2]) + long(unit[3]) * part, block.incidence.toarray()
        feeds = (
            np.zeros((len(incidence), block.ports))
            if block.feeds is None
            else block.feeds.toarray()
        )
        inertia = block.inductance.astype(object) / length
        charging = block.elastance.astype(object) * length
        conductance = 1 / (inertia + block.resistance + charging)
        emf = long(incidence[inner:].T) * drive + scaled(inertia, long(flows)) - long(charges)
        currents, voltages = scaled(conductance, emf), long(feeds[inner:, self._fed].T) * drive
        if inner:
            nodes, spread = long(incidence[:inner]), scaled(conductance, long(incidence[:inner].T))
            excess = long(feeds[:inner]) * drive - nodes * currents
            potential = (nodes * spread).solve(excess, algorithm="approx")
            currents += spread * potential
            voltages += long(feeds[:inner, self._fed].T) * potential
        after, held = (
            self._entries(currents),
            self._entries(long(charges) + scaled(charging, currents))[charged],
        )
        moved = np.vstack([after[inductive], held, self._entries(drive), unit[3]])
        return long(moved), long(np.vstack([after, held, self._entries(voltages)]))
