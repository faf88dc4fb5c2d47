"""Truncated blocks at ports that are driven by current, as modes beside the cutset.

In cutset form such a block is dense. As modes, its current at a step is ``G v`` and a part that is
known beforehand. So the cutset gets G as a few resistors, and the rest as injections; its solve
then gives the voltages that drive the modes. That holds for a rule of one stage.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ....base import BoolArray, IntArray
from ....reduction import Circuit, Poles, modes_of, poles_of, uncoupled
from ..methods import Method
from ..poles import drives, recurrence_of, times


def voltage_driven_poles(
    circuit: Circuit, edges: BoolArray, dt: float, near: float
) -> tuple[list[Poles], BoolArray]:
    """Return the poles of the blocks with some `edges`, as if voltages drove every port.

    Also mark the edges of the blocks that have usable poles.
    """
    assert circuit.feeds is not None
    rows, feeds, inner = circuit.wiring.tocsr(), circuit.feeds.tocsr(), circuit.interior
    free = np.flatnonzero(np.diff(feeds.indptr)[:inner] == 0)
    wiring = sp.vstack([rows[free], rows[inner:] + feeds.T @ rows], format="csr").tocsc()
    held = replace(circuit, wiring=wiring, interior=len(free), feeds=None)
    chosen = held.blocks.having(edges)
    modes, failed = modes_of(held, chosen, near)
    poles, inexact = poles_of(held, modes, dt)
    return poles, (chosen & ~failed & ~inexact)[held.blocks.of_edge]


def with_conductance(
    circuit: Circuit, poles: list[Poles], method: Method, dt: float
) -> tuple[Circuit, IntArray]:
    """Add the resistors that stand for the poles' G; also return their current ports."""
    assert circuit.feeds is not None
    touched = np.unique(np.concatenate([each.modes.ports for each in poles], axis=None))
    ports = touched[np.diff(circuit.feeds.indptr)[touched] > 0]
    unit = sp.eye_array(circuit.ports, format="csc")[:, ports].toarray()
    couplings = drives([each._replace(drive=None) for each in poles], unit)
    conductance = couplings.T @ times(recurrence_of(poles, method, dt)[2], drives(poles, unit))
    values, vectors = np.linalg.eigh((conductance + conductance.T) / 2)
    values, vectors = values[values > 0], sp.csc_array(vectors[:, values > 0])
    wiring = sp.hstack([circuit.wiring, circuit.feeds[:, ports] @ vectors], format="csc")
    coupling = uncoupled(len(values))._replace(truncated=np.ones(len(values), bool))
    return replace(
        circuit,
        wiring=wiring.sorted_indices(),
        resistance=np.append(circuit.resistance, 1 / values),
        inductance=np.pad(circuit.inductance, (0, len(values))),
        elastance=np.pad(circuit.elastance, (0, len(values))),
        coupling=circuit.coupling and circuit.coupling.joined(coupling),
    ), ports
