"""Blocks as independent first-order modes, with or without capacitors.

A block of R and L has its real modes. One with capacitors is first written as ``z' = A z + B v`` in
variables whose squares are energies. Each real eigenvalue of A is then a mode, and each complex
pair two modes that turn into each other.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...base import Array, BoolArray, FloatArray
from ...reduction import Charges, Circuit, Modes, with_charges
from .methods import Method, Recurrence

_LOSS, _LOSS_IF_TRUNCATED = 1e4, 1e8
"""How many roundings a step may lose to nearly equal poles, or to very fast ones."""


class Poles(NamedTuple):
    """A stack of blocks, whose `edges` index the currents, then the capacitor voltages.

    A complex pair comes at an even place. Its resistances are conjugates, and it is the real and
    imaginary part of one mode. A mode with neither ℓ nor r is the slope of its drive.
    """

    modes: Modes
    drive: FloatArray | None
    """Stands for `coupling` in what drives the modes; None where they are the same."""
    direct: FloatArray | None
    """(blocks, rows, ports): the part of the state that the port voltages set at once."""


def poles_of(
    circuit: Circuit, stacks: Sequence[Modes], dt: float, truncated: BoolArray
) -> tuple[list[Poles], BoolArray]:
    """Bring the capacitors into some blocks' modes; also mark those where that loses digits."""
    found, failed = [], np.zeros(len(circuit.blocks.edges), bool)
    for stack in stacks:
        charged = circuit.elastance[stack.edges].max(axis=1) > 0
        if not charged.all():
            found.append(Poles(stack.some(~charged), None, None))
        if not charged.any():
            continue
        for modes, charges in with_charges(circuit, stack.some(charged)):
            with np.errstate(all="ignore"):
                (own, drive, direct), loss = _diagonalised(modes, charges, circuit.size, dt)
            fit = loss < np.where(truncated[modes.edges[:, 0]], _LOSS_IF_TRUNCATED, _LOSS)
            failed[circuit.blocks.of_edge[modes.edges[~fit, 0]]] = True
            if fit.any():
                others = (None if each is None else each[fit] for each in (drive, direct))
                found.append(Poles(own.some(fit), next(others), next(others)))
    return found, failed


def _diagonalised(modes: Modes, charges: Charges, size: int, dt: float) -> tuple[Poles, FloatArray]:
    """Return the poles, and each block's loss. The modes without inductance come last."""
    loops, plain = charges.loops, charges.loops + charges.resistive
    (count, edges, order), through = modes.shapes.shape, charges.through
    moving, held = order - plain, through.shape[1]
    root, lossy = np.sqrt(modes.inductance[:, None, plain:]), slice(loops, plain)
    leak, turn = through[..., lossy] / modes.resistance[:, None, lossy], through[..., plain:] / root
    damping = (modes.resistance[:, plain:] / modes.inductance[:, plain:])[:, None] * np.eye(moving)
    rates = np.block([[-damping, -turn.mT], [turn, -leak @ through[..., lossy].mT]])
    real = np.isfinite(rates).all(axis=(1, 2))
    poles, vectors, inverse = _real_eigen(np.where(real[:, None, None], rates, 0))
    passive = (modes.resistance >= 0).all(axis=1, keepdims=True)
    poles.real[passive & (poles.real > 0)] = 0
    condition = np.linalg.norm(vectors, axis=1) * np.linalg.norm(inverse, axis=2)
    loss = condition.max(axis=1, initial=1) * np.abs(poles * dt).max(axis=1, initial=1)

    def spread(columns: FloatArray, sign: int) -> FloatArray:
        """Turn a matrix on the block's modes into one on z."""
        return np.concatenate(
            [columns[..., plain:] / root, sign * columns[..., lossy] @ leak.mT], 2
        )

    def both(turned: Array, others: Array) -> Array:
        return np.concatenate([turned, others[..., :plain]], axis=-1)

    voltages = np.concatenate([np.zeros((count, edges, moving)), charges.shapes[..., loops:]], 2)
    shapes = np.block(
        [
            [spread(modes.shapes, -1) @ vectors, modes.shapes[..., :plain]],
            [voltages @ vectors, np.zeros((count, edges, plain))],
        ]
    )
    reading = np.zeros((count, order + held, 2 * edges))
    reading[:, :moving, :edges] = modes.inverse[:, plain:] * root.mT
    reading[:, moving : moving + held, edges:] = charges.inverse[:, loops:]
    reading[:, : moving + held] = inverse @ reading[:, : moving + held]
    reading[:, moving + held :, :edges] = modes.inverse[:, :plain]
    reading[:, moving + held + loops :, edges:] = leak.mT @ charges.inverse[:, loops:]
    own = Modes(
        np.concatenate([modes.edges, size + modes.edges], axis=1),
        shapes,
        reading,
        both(np.ones(poles.shape), modes.inductance),
        both(-poles, modes.resistance),
        modes.ports,
        both(spread(modes.coupling, -1) @ vectors, modes.coupling),
    )
    drive = both(spread(modes.coupling, 1) @ inverse.mT, modes.coupling) if poles.size else None
    direct = charges.shapes[..., :loops] @ modes.coupling[..., :loops].mT
    direct = np.concatenate([0 * direct, direct], axis=1)
    return Poles(own, drive, direct if loops else None), np.where(real, loss, np.inf)


def _real_eigen(matrices: FloatArray) -> tuple[Array, FloatArray, FloatArray]:
    """Return the eigenvalues with complex pairs first, real vectors for them, and their inverse."""
    values, vectors = np.linalg.eig(matrices)
    order = np.argsort(values.imag == 0, axis=1, kind="stable")
    values = np.take_along_axis(values.astype(complex), order, 1)
    vectors = np.take_along_axis(vectors, order[:, None], 2)
    real = np.where(values.imag[:, None] < 0, vectors.imag, vectors.real)
    try:
        return values, real, np.linalg.inv(real).astype(float)
    except np.linalg.LinAlgError:  # A repeated pole has too few vectors; it fails by its loss.
        singular = (np.linalg.slogdet(real).sign == 0)[:, None, None]
        inverse = np.linalg.inv(np.where(singular, np.eye(real.shape[1]), real))
        return values, real, np.where(singular, np.inf, inverse)


def recurrence_of(poles: Sequence[Poles], method: Method, dt: float) -> Recurrence:
    """Return the complex factors of all modes in turn."""
    inductance, resistance = (
        np.concatenate([np.zeros(0), *(getattr(each.modes, field).ravel() for each in poles)])
        for field in ("inductance", "resistance")
    )
    turning, slopes = resistance.imag != 0, (inductance == 0) & (resistance == 0)
    factors = np.empty((3, len(inductance)), complex)
    with np.errstate(all="ignore"):
        factors[:] = method.recurrence(inductance, resistance.real, dt)
        factors[:, turning] = method.recurrence(inductance[turning], resistance[turning], dt)
    if method.slope:
        decay, weight = method.slope
        factors[:, slopes] = [[decay], [-weight / dt], [weight / dt]]
    return factors[0], factors[1], factors[2]


def times(factors: Array, values: FloatArray) -> FloatArray:
    """Multiply columns of all modes in turn by the factors of a recurrence."""
    product, pairs = factors.real[:, None] * values, np.flatnonzero(factors.imag)
    partners = pairs.reshape(-1, 2)[:, ::-1].ravel()
    product[pairs] -= factors.imag[pairs, None] * values[partners]
    return np.asarray(product)


def drives(poles: Sequence[Poles], voltages: FloatArray) -> FloatArray:
    """Turn columns of port voltages into columns of what drives all modes in turn."""
    width = voltages.shape[1]
    parts = [
        ((modes.coupling if drive is None else drive).mT @ voltages[modes.ports]).reshape(-1, width)
        for modes, drive, _ in poles
    ]
    return np.concatenate([np.zeros((0, width)), *parts])
