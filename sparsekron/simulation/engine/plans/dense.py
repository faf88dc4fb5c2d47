"""The exact step of a block that has no usable modes, from a matrix exponential.

Such a block has a port that is driven by current, or poles that coincide or lie decades apart. Its
state is its edge currents, its capacitor voltages, and the voltages at its current ports.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import expm

from ....base import BoolArray, FloatArray, IntArray, Note
from ....reduction import Circuit, Instant
from ..kernels.arrays import compressed
from ..kernels.dense import DenseArrays
from ..precise import precise_step

_FASTEST = 1e5
"""A rate, per step. Beside a faster one, the slow rates lose their last digits."""
_MOST_PRECISE = 200
"""The most states for which long arithmetic takes seconds, not minutes."""


class DensePlan(NamedTuple):
    """`rows` places each state among the currents and then capacitor voltages; -1 for a port."""

    arrays: DenseArrays
    rows: IntArray
    notes: tuple[Note, ...]


def plan_dense(
    circuit: Circuit, chosen: BoolArray, dt: float, name: Callable[[BoolArray], str]
) -> DensePlan:
    """Find the exact step of the `chosen` blocks. `name` describes some edges for a note."""
    steps, outputs, rows, notes = [], [], [], []
    for block in np.flatnonzero(chosen):
        edges = np.flatnonzero(circuit.blocks.of_edge == block)
        own = circuit.subset(edges)
        by_current = (
            np.zeros(own.ports, bool) if own.feeds is None else np.diff(own.feeds.indptr) > 0
        )
        ports = np.flatnonzero(by_current | (np.diff(own.port_incidence.indptr) > 0))
        own, by_current = own.on_ports(ports), by_current[ports]
        step, fastest = _exact_step(own, by_current, dt)
        if (
            fastest > _FASTEST
            and np.count_nonzero([own.inductance, own.elastance]) <= _MOST_PRECISE
        ):
            step = precise_step(own, by_current, dt, fastest)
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
            @ sp.hstack(
                [own.port_incidence, none, sp.eye_array(len(ports), format="csc")[:, by_current]]
            )
        )
        rows += [edges, circuit.size + charged, np.full(by_current.sum(), -1)]
    states, before, now = zip(*steps, strict=True)
    transition = sp.hstack([sp.block_diag(states), sp.vstack(before), sp.vstack(now)], format="csr")
    output = sp.hstack(outputs, format="csr")
    arrays = DenseArrays(*(compressed(x.indptr, x.indices, x.data) for x in (transition, output)))
    return DensePlan(arrays, np.concatenate(rows), tuple(notes))


def _exact_step(block: Circuit, by_current: BoolArray, dt: float) -> tuple[FloatArray, float]:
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
        found = np.vstack([currents, capacitors[charged], outcome.response[by_current]]) @ expm(
            rates
        )
    step = np.zeros((len(found), len(found) + 2 * ports))
    kept = np.flatnonzero(np.append(inductive, charged[charged]))
    step[:, kept], step[:, len(found) :] = found[:, : len(root)] * root, found[:, len(root) :]
    step[:, len(found) : len(found) + ports] -= step[:, len(found) + ports :]
    return step, fastest
