"""The capacitors of a block, as states beside its modes. These states y are called charges.

With capacitor voltages ``u = shapes @ y``, scaled to store the energy ``|y|²/2``, a block is

    ℓ x' + r x + chargingᵀ y = couplingᵀ v,        y' = charging x.

A mode with neither ℓ nor r is a loop of capacitors and ports. Each such loop is given one entry of
y to itself, which makes it a plain capacitor of 1 F across its ports.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...base import FloatArray, IntArray
from ..circuit import Circuit
from .modes import Modes


class Charges(NamedTuple):
    """The charges of a stack of blocks.

    The stack's modes are sorted: first come the `loops`, which have neither ℓ nor r, then the
    `resistive` ones, which have no ℓ, and then the rest.
    """

    loops: int
    resistive: int
    shapes: FloatArray
    """(blocks, edges, charges); the first belong to the loops."""
    inverse: FloatArray
    charging: FloatArray
    """(blocks, charges, modes), without the loops' charges."""


def with_charges(
    circuit: Circuit, modes: Modes, voltages: FloatArray | None = None
) -> Iterator[tuple[Modes, Charges]]:
    """Split a stack into stacks of like blocks, each with its charges.

    `voltages` gives the charges' shapes. By default each capacitor is one charge.
    """
    elastance = circuit.elastance[modes.edges]
    kind = np.where(modes.inductance != 0, 2, modes.resistance != 0)
    counts = np.column_stack([(kind == 0).sum(1), (kind == 1).sum(1), (elastance > 0).sum(1)])
    shape = counts @ (elastance.shape[1] + 1) ** np.arange(3)
    for first in np.unique(shape, return_index=True)[1]:
        like, (loops, resistive, capacitors) = shape == shape[first], counts[first].tolist()
        stack, own = modes.some(like), elastance[like]
        if loops + resistive:
            stack = _reordered(stack, np.argsort(kind[like], axis=1, kind="stable"))
        if voltages is None:
            block, edge = np.nonzero(own)
            shapes = np.zeros((*own.shape, capacitors))
            shapes[block, edge, np.arange(len(edge)) % max(capacitors, 1)] = np.sqrt(
                own[block, edge]
            )
        else:
            shapes = voltages[like]
        if loops:
            stack, shapes = _loops_apart(stack, shapes, loops)
        inverse = shapes.mT / np.where(own > 0, own, np.inf)[:, None]
        yield stack, Charges(loops, resistive, shapes, inverse, shapes.mT[:, loops:] @ stack.shapes)


def _reordered(modes: Modes, order: IntArray) -> Modes:
    return modes._replace(
        shapes=np.take_along_axis(modes.shapes, order[:, None], 2),
        inverse=np.take_along_axis(modes.inverse, order[:, :, None], 1),
        inductance=np.take_along_axis(modes.inductance, order, 1),
        resistance=np.take_along_axis(modes.resistance, order, 1),
        coupling=np.take_along_axis(modes.coupling, order[:, None], 2),
    )


def _loops_apart(modes: Modes, voltages: FloatArray, loops: int) -> tuple[Modes, FloatArray]:
    """Give each loop of capacitors a charge that no other mode feeds.

    That takes adding some of the loops to the other modes, which leaves their ℓ and r as they are.
    """
    turn = np.linalg.qr(voltages.mT @ modes.shapes[..., :loops], mode="complete").Q
    voltages = voltages @ turn
    reading = voltages.mT[:, :loops]
    change = np.tile(np.eye(modes.shapes.shape[2]), (len(turn), 1, 1))
    change[:, :loops] = reading @ modes.shapes
    back = np.linalg.inv(change)
    inverse = np.concatenate([reading, modes.inverse[:, loops:]], axis=1)
    shapes, coupling = modes.shapes @ back, modes.coupling @ back
    return modes._replace(shapes=shapes, inverse=inverse, coupling=coupling), voltages
