"""The exact step of a block whose time constants lie too far apart for floats.

Two capacitors and a nano-ohm between them have a matrix in which the slow rate is below the
rounding of the fast one. So a backward Euler step, far shorter than the fastest, is squared up to
the whole step in long arithmetic.
"""

from typing import Any

import numpy as np

from ...base import BoolArray, FloatArray
from ...reduction import Circuit, Rebased


def precise_step(block: Circuit, fed: BoolArray, dt: float, fastest: float) -> FloatArray:
    """Return the map from the state and drive, and the next drive, to the next state."""
    import flint

    # An oscillation of w radians a step is damped by w² / 2^squarings.
    squarings = 50 + int(2 * np.log2(fastest))
    with flint.ctx.workprec(2 * squarings + 200):
        return _squared(flint.arb_mat, flint.arb(dt), squarings, block, fed)


def _squared(matrix: Any, dt: Any, squarings: int, block: Circuit, fed: BoolArray) -> FloatArray:
    def long(array: Any) -> Any:
        return matrix(*array.shape, array.ravel().tolist())

    def scaled(factors: Any, rows: Any) -> Any:
        return long(np.diag(factors)) * rows

    def stacked(*parts: Any) -> Any:
        return matrix(
            sum(part.nrows() for part in parts), size, [x for part in parts for x in part.entries()]
        )

    levels = [(np.ones(block.size, bool), np.abs(block.impedance(1 / float(dt))))]
    block, short = Rebased(block, levels).circuit, dt / 2**squarings
    inner, ports, charged = block.interior, block.ports, block.elastance > 0
    # Every quantity below is a matrix on the state, the drive and its change.
    cuts = np.cumsum([block.size, charged.sum(), fed.sum(), ports])
    size, picked = int(cuts[-1]) + ports, np.eye(block.size)[charged]
    currents, capacitors, _, drive, change = map(long, np.split(np.eye(size), cuts))
    inertia, charging = (
        block.inductance.astype(object) / short,
        block.elastance.astype(object) * short,
    )
    conductance = 1 / (inertia + block.resistance + charging)
    incidence = block.incidence.toarray()
    feeds = np.zeros((len(incidence), ports)) if block.feeds is None else block.feeds.toarray()
    drive += change / 2**squarings
    emf = (
        long(incidence[inner:].T) * drive + scaled(inertia, currents) - long(picked.T) * capacitors
    )
    currents, voltages = scaled(conductance, emf), long(feeds[inner:, fed].T) * drive
    if inner:
        nodes, spread = long(incidence[:inner]), scaled(conductance, long(incidence[:inner].T))
        excess = long(feeds[:inner]) * drive - nodes * currents
        potential = (nodes * spread).solve(excess, algorithm="approx")
        currents += spread * potential
        voltages += long(feeds[:inner, fed].T) * potential
    capacitors += long(picked) * scaled(charging, currents)
    step = stacked(currents, capacitors, voltages, drive, change)
    for _ in range(squarings):
        step = step.mid() * step.mid()
    found = np.array([float(x) for x in step.mid().entries()]).reshape(size, size)[: cuts[2]]
    found[:, cuts[2] : cuts[3]] -= found[:, cuts[3] :]
    return found
