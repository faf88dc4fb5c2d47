"""The exact step of a block that has no usable modes, from a matrix exponential.

Such a block has a port that is driven by current, or poles that coincide or lie decades apart. Its
state is its edge currents, its capacitor voltages, and the voltages of the ports that feed it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import expm

from ....base import BoolArray, FloatArray, IntArray, Note, Sparse
from ....reduction import Circuit, Instant
from ..kernels.dense import DenseArrays, Matrix
from ..precise import precise_step

_FASTEST = 1e5
"""In steps⁻¹. A faster rate takes the last digits of the slow ones."""
_MOST_PRECISE = 200
"""The most states for which long arithmetic takes seconds, not minutes."""


class DensePlan(NamedTuple):
    """The state is these `rows` of the currents, then the capacitor voltages; -1 is none."""

    part: DenseArrays
    rows: IntArray
    notes: tuple[Note, ...]


def plan_dense(
    circuit: Circuit, chosen: BoolArray, dt: float, name: Callable[[BoolArray], str]
) -> DensePlan:
    """Plan some blocks."""
    steps, outputs, rows, notes = [], [], [], []
    for block in np.flatnonzero(chosen):
        edges = np.flatnonzero(circuit.blocks.of_edge == block)
        own = circuit.subset(edges)
        fed = np.zeros(own.ports, bool) if own.feeds is None else np.diff(own.feeds.indptr) > 0
        ports = np.flatnonzero(fed | (np.diff(own.port_incidence.indptr) > 0))
        own, fed = own.on_ports(ports), fed[ports]
        step, fastest = _exact_step(own, fed, dt)
        if (
            fastest > _FASTEST
            and np.count_nonzero([own.inductance, own.elastance]) <= _MOST_PRECISE
        ):
            step = precise_step(own, fed, dt, fastest)
        elif fastest > _FASTEST:
            message = (
                f"the exact method loses about {1e-16 * fastest:.0e} a step to time constants far "
                f"below dt, in the block of {name(circuit.blocks.of_edge == block)}; the other "
                "methods do not"
            )
            notes.append(Note("digits_lost", message))
        select = sp.eye_array(circuit.ports, format="csr")[ports]
        size, charged = len(step), edges[own.elastance > 0]
        parts = np.split(step, [size, size + len(ports)], axis=1)
        steps.append([sp.csr_array(parts[0]), *(sp.csr_array(part) @ select for part in parts[1:])])
        none = sp.csr_array((len(ports), len(charged)))
        outputs.append(
            select.T
            @ sp.hstack([own.port_incidence, none, sp.eye_array(len(ports), format="csc")[:, fed]])
        )
        rows += [edges, circuit.size + charged, np.full(fed.sum(), -1)]
    states, before, now = zip(*steps, strict=True)
    transition = sp.hstack([sp.block_diag(states), sp.vstack(before), sp.vstack(now)], format="csr")
    part = DenseArrays(_packed(transition), _packed(sp.hstack(outputs, format="csr")))
    return DensePlan(part, np.concatenate(rows), tuple(notes))


def _packed(matrix: Sparse) -> Matrix:
    return Matrix(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)


def _exact_step(block: Circuit, fed: BoolArray, dt: float) -> tuple[FloatArray, float]:
    """Return the map from the state and drive, and the next drive, to the next state.

    Also return a bound on the block's fastest rate.
    """
    inductive, charged, ports = block.inductance != 0, block.elastance > 0, block.ports
    root = np.sqrt(np.abs(np.append(block.inductance[inductive], 1 / block.elastance[charged])))
    # Every quantity below is a matrix on the roots of the energies, the drive and its change.
    unit = np.diag(np.append(1 / root, np.ones(2 * ports)))
    currents, capacitors = np.zeros((2, block.size, len(unit)))
    cuts = [inductive.sum(), len(root), len(root) + ports]
    currents[inductive], capacitors[charged], drive, change = np.split(unit, cuts)
    instant = Instant(block)
    instant.settle(drive, change / dt, currents, capacitors)
    outcome = instant.outcome(drive, change / dt, currents, capacitors)
    moving = np.vstack([outcome.rates[inductive], (block.elastance[:, None] * currents)[charged]])
    rates = np.vstack([dt * root[:, None] * moving, change, 0 * change])
    fastest = float(np.abs(rates[: len(root), : len(root)]).sum(axis=0).max(initial=0))
    with np.errstate(all="ignore"):
        found = np.vstack([currents, capacitors[charged], outcome.response[fed]]) @ expm(rates)
    step = np.zeros((len(found), len(found) + 2 * ports))
    kept = np.flatnonzero(np.append(inductive, charged[charged]))
    step[:, kept], step[:, len(found) :] = found[:, : len(root)] * root, found[:, len(root) :]
    step[:, len(found) : len(found) + ports] -= step[:, len(found) + ports :]
    return step, fastest
