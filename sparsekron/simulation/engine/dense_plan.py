"""The exact step of a block with capacitors, from a matrix exponential.

In the block's modes, ``ℓ x' + r x = coupling v - Qᵀ u`` and ``u' = S Q x``. Modes with ℓ = 0 are
solved for at once, and those with r = 0 too, loops of capacitors, from that equation's derivative.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import expm

from ...base import FloatArray, IntArray, Sparse
from ...reduction import Circuit, Modes, as_columns
from .kernels.dense import DensePart, Matrix


class DensePlan(NamedTuple):
    """The kernel's state is all `modes` in turn, then the voltages of the edges in `capacitors`."""

    part: DensePart
    modes: Sequence[Modes]
    capacitors: IntArray


def plan_dense(circuit: Circuit, modes: Sequence[Modes], dt: float) -> DensePlan:
    """Plan the blocks that `modes` describes."""
    edges = np.concatenate([stack.edges for stack in modes], axis=None)
    capacitors = edges[circuit.elastance[edges] > 0]
    count = sum(stack.inductance.size for stack in modes)
    size = count + len(capacitors)
    entries = []
    mode_at, capacitor_at = 0, count
    for stack in modes:
        for block in (Modes(*fields) for fields in zip(*stack, strict=True)):
            step = _exact_step(block, circuit.elastance[block.edges], dt)
            order = len(block.inductance)
            own = np.r_[mode_at : mode_at + order, capacitor_at : capacitor_at + len(step) - order]
            mode_at, capacitor_at = mode_at + order, capacitor_at + len(step) - order
            columns = np.concatenate([own, size + block.ports, size + circuit.ports + block.ports])
            entries.append((step.ravel(), np.repeat(own, len(columns)), np.tile(columns, len(own))))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    transition = sp.csr_array((values, (rows, columns)), shape=(size, size + 2 * circuit.ports))
    output = as_columns([(stack.ports, stack.coupling) for stack in modes], circuit.ports)
    return DensePlan(DensePart(_packed(transition), _packed(output.tocsr())), modes, capacitors)


def _packed(matrix: Sparse) -> Matrix:
    return Matrix(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)


def _exact_step(block: Modes, elastance: FloatArray, dt: float) -> FloatArray:
    """Return the map from (x, u, v) at one step, and v at the next, to (x, u) at the next."""
    through, elastance = block.shapes[elastance > 0], elastance[elastance > 0]
    order, ports = len(block.inductance), len(block.ports)
    size = order + len(elastance)
    # Every quantity below is a matrix on (x, u, v, the change of v over the step).
    x, u, v, change = np.split(np.eye(size + 2 * ports), [order, size, size + ports])
    force = block.coupling.T @ v - through.T @ u
    dynamic = block.inductance != 0
    resistive = ~dynamic & (block.resistance != 0)
    looped = ~dynamic & ~resistive
    x[resistive], x[looped] = force[resistive] / block.resistance[resistive, None], 0
    stiffness = through[:, looped].T * elastance @ through
    wanted = block.coupling.T[looped] @ change / dt - stiffness @ x
    x[looped] = np.linalg.solve(stiffness[:, looped], wanted)
    slope = np.zeros_like(x)
    slope[dynamic] = (force - block.resistance[:, None] * x)[dynamic] / block.inductance[
        dynamic, None
    ]
    rates = np.vstack([dt * slope, dt * elastance[:, None] * through @ x, change, 0 * change])
    step: FloatArray = np.vstack([x, u]) @ expm(rates)
    step[:, size : size + ports] -= step[:, size + ports :]
    return step
