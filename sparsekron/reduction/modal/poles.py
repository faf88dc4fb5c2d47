"""Blocks as independent first-order modes, with or without capacitors.

A block of R and L has its real modes. One with capacitors is first written as ``z' = A z + B v``,
where z is ``√ℓ x`` for each mode with inductance, then the charges y, so that ``|z|²/2`` is the
stored energy. Each real eigenvalue of A is then a mode, and each complex pair is two modes that
turn into each other.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...base import Array, BoolArray, FloatArray
from ..circuit import Circuit
from .charges import Charges, with_charges
from .diagonalisation import diagonalise
from .modes import Modes

_LOSS, _LOSS_IF_TRUNCATED = 1e4, 1e8
"""The error that nearly equal or very fast poles may cause in one step, in units of rounding."""


class Poles(NamedTuple):
    """A stack of blocks, whose `edges` index the currents and then the capacitor voltages.

    A complex pair starts at an even place. Its two resistances are conjugates, and its two values
    are the real and imaginary part of one mode. The value of a mode with neither ℓ nor r is the
    time derivative of its drive.
    """

    modes: Modes
    drive: FloatArray | None
    """Takes the place of `coupling` in what drives the modes; None where they are the same."""
    direct: FloatArray | None
    """(blocks, rows, ports): the part of the state that the port voltages set at once."""


def poles_of(circuit: Circuit, stacks: Sequence[Modes], dt: float) -> tuple[list[Poles], BoolArray]:
    """Add the capacitors to some blocks' modes, for steps of `dt`.

    Also mark the blocks that are left out, because stepping their poles would lose too many digits.
    """
    found, failed = [], np.zeros(len(circuit.blocks.edges), bool)
    for stack in stacks:
        charged = circuit.elastance[stack.edges].max(axis=1) > 0
        if not charged.all():
            found.append(Poles(stack.some(~charged), None, None))
        if not charged.any():
            continue
        for modes, charges in with_charges(circuit, stack.some(charged)):
            with np.errstate(all="ignore"):
                (own, drive, direct), loss = _poles_of_stack(modes, charges, circuit.size, dt)
            fit = loss < np.where(circuit.truncated[modes.edges[:, 0]], _LOSS_IF_TRUNCATED, _LOSS)
            failed[circuit.blocks.of_edge[modes.edges[~fit, 0]]] = True
            if fit.any():
                drive, direct = (None if each is None else each[fit] for each in (drive, direct))
                found.append(Poles(own.some(fit), drive, direct))
    return found, failed


def _poles_of_stack(
    modes: Modes, charges: Charges, size: int, dt: float
) -> tuple[Poles, FloatArray]:
    """Return the poles, and each block's loss of digits. Modes without inductance come last."""
    (count, edges, order), charging = modes.shapes.shape, charges.charging
    loops, instant = charges.loops, charges.loops + charges.resistive
    resistive, inductive = slice(loops, instant), slice(instant, None)
    coils = order - instant
    states = coils + charging.shape[1]

    # The current of a resistive mode follows at once from the charges: it is -leakᵀ y.
    root = np.sqrt(modes.inductance[:, None, inductive])
    leak = charging[..., resistive] / modes.resistance[:, None, resistive]
    exchange = charging[..., inductive] / root
    damping = (modes.resistance[:, inductive] / modes.inductance[:, inductive])[:, None]
    A = np.block(
        [[-damping * np.eye(coils), -exchange.mT], [exchange, -leak @ charging[..., resistive].mT]]
    )
    finite = np.isfinite(A).all(axis=(1, 2))
    A[~finite] = 0
    poles, vectors, inverse = diagonalise(A, np.eye(states), real=True)
    passive = (modes.resistance >= 0).all(axis=1, keepdims=True)
    poles.real[passive & (poles.real > 0)] = 0
    condition = np.linalg.norm(vectors, axis=1) * np.linalg.norm(inverse, axis=2)
    loss = condition.max(axis=1, initial=1) * np.abs(poles * dt).max(axis=1, initial=1)

    def on_states(columns: FloatArray, sign: int) -> FloatArray:
        """Turn a matrix with a column for each mode into one with a column for each entry of z."""
        on_charges = sign * columns[..., resistive] @ leak.mT
        return np.concatenate([columns[..., inductive] / root, on_charges], axis=2)

    def with_instant(of_poles: Array, of_modes: Array) -> Array:
        """Append the entries of the modes without inductance."""
        return np.concatenate([of_poles, of_modes[..., :instant]], axis=-1)

    voltages = np.concatenate([np.zeros((count, edges, coils)), charges.shapes[..., loops:]], 2)
    shapes = np.block(
        [
            [on_states(modes.shapes, -1) @ vectors, modes.shapes[..., :instant]],
            [voltages @ vectors, np.zeros((count, edges, instant))],
        ]
    )
    from_edges = np.zeros((count, states + instant, 2 * edges))
    from_edges[:, :coils, :edges] = modes.inverse[:, inductive] * root.mT
    from_edges[:, coils:states, edges:] = charges.inverse[:, loops:]
    from_edges[:, :states] = inverse @ from_edges[:, :states]
    from_edges[:, states:, :edges] = modes.inverse[:, :instant]
    from_edges[:, states + loops :, edges:] = leak.mT @ charges.inverse[:, loops:]
    own = Modes(
        np.concatenate([modes.edges, size + modes.edges], axis=1),
        shapes,
        from_edges,
        with_instant(np.ones(poles.shape), modes.inductance),
        with_instant(-poles, modes.resistance),
        modes.ports,
        with_instant(on_states(modes.coupling, -1) @ vectors, modes.coupling),
    )
    drive = with_instant(on_states(modes.coupling, 1) @ inverse.mT, modes.coupling)
    direct = charges.shapes[..., :loops] @ modes.coupling[..., :loops].mT
    direct = np.concatenate([0 * direct, direct], axis=1)
    found = Poles(own, drive if states else None, direct if loops else None)
    return found, np.where(finite, loss, np.inf)
