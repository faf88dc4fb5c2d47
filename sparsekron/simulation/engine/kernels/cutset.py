"""One step of the blocks in cutset form (Lemma 2 of the paper).

In an implicit stage each edge is a conductance g beside a history current h. With B0 and B1 the
rows of B at the interior nodes and at the ports, and v0 and v1 the voltages there, a stage does

    B0 g B0ᵀ v0 = -B0 (h + g B1ᵀ v1)       the solve for the interior voltages, in `nodes.py`
    w = B0ᵀ v0 + B1ᵀ v1                    the drops along the edges
    f = g w + h,   i = B1 f                the edge currents and the port currents
    h = weight w + memory h                the next histories

The trapezoidal rule is one such stage. TR-BDF2 is two with the same g: a trapezoidal one to
`GAMMA` dt, and a backward Euler one from a blend of that stage and the start of the step.
"""

from typing import NamedTuple

from ....base import Array, FloatArray, inline
from ..methods import FROM_STAGE, GAMMA
from .arrays import Entries, State, copy_rows, subtract_product
from .edges import Edges, Stage, step_between_ports, update_bundles, update_wide
from .nodes import NodeArrays, backward, forward, solve_top, update_top_shunts
from .sync import Sync
from .vectors.lanes import get, put

_PARABOLA = GAMMA * (GAMMA - 1) / 2
"""The weight of the second difference, in a parabola through three samples, at the first stage."""


class CutsetArrays(NamedTuple):
    """One thread's part of the cutset. Its local ports are numbered after its nodes.

    Attributes:
        inward: The nodal matrix from the ports to the nodes, less the terms that `nodes.py` adds.
        outward: Likewise to the ports, whose own entries are in `diagonal`.
        weight: One factor for each history, as `memory` has too. Those of the last stage come
            first, and then those of TR-BDF2's first stage.
        slots: The tile's slot for each local port.
        parabolic: 1 at ports whose first-stage drive lies on a parabola, 0 where on a line.
    """

    edges: Edges
    nodes: NodeArrays
    inward: Entries
    outward: Entries
    diagonal: FloatArray
    weight: FloatArray
    memory: FloatArray
    slots: Array
    parabolic: FloatArray
    two_stages: bool


@inline
def _interpolate_drive(cutset: CutsetArrays, state: State, drive: FloatArray, nodes: int) -> None:
    """Set the port voltages of TR-BDF2's first stage, which lies between two samples."""
    for port in range(len(cutset.slots)):
        now, previous = get(drive, port), get(state.previous, port)
        curvature = now - 2.0 * previous + get(state.earlier, port)
        line = previous + GAMMA * (now - previous)
        put(state.voltage, nodes + port, line + _PARABOLA * get(cutset.parabolic, port) * curvature)
        put(state.earlier, port, previous)
        put(state.previous, port, now)


@inline
def step_cutset(
    cutset: CutsetArrays,
    state: State,
    sync: Sync,
    drive: FloatArray,
    currents: FloatArray,
    trace: FloatArray,
) -> None:
    """Take one step to the `drive` at the local ports, and set their response in `currents`.

    Each stage solves for the voltages (`forward`, `solve_top`, `backward`), sums the port currents,
    and then updates the histories that the substitutions have not, as at the top of this file.
    Unless `trace` is empty, it gets the last stage's histories and then its voltages.
    """
    edges, lower, count = cutset.edges, cutset.nodes.lower, len(state.history)
    history, injection, voltage = state.history, state.injection, state.voltage
    nodes, euler = len(cutset.nodes.inverse_pivot), state.euler_history
    for early in range(int(cutset.two_stages), -1, -1):  # It is 1 in the first of two stages.
        weight, memory = cutset.weight[early * count :], cutset.memory[early * count :]
        stage = Stage(history, injection, voltage, weight, memory)
        if early:
            _interpolate_drive(cutset, state, drive, nodes)
        else:
            copy_rows(drive, voltage, nodes, len(cutset.slots))
        subtract_product(cutset.inward, voltage, injection)
        forward(cutset.nodes, edges, stage)
        solve_top(cutset.nodes, sync, injection[lower:], voltage[lower:])

        copy_rows(history, trace, 0, min(count, len(trace)))
        for edge in range(count * early):  # Blend the histories for the second stage.
            kept = 0.5 * FROM_STAGE * (1.0 + get(cutset.memory, edge)) * get(history, edge)
            put(history, edge, kept + (1.0 - FROM_STAGE) * get(euler, edge))
        copy_rows(history, euler, 0, len(euler))
        backward(cutset.nodes, edges, stage)
        copy_rows(voltage, trace, count, min(len(voltage), len(trace)))

        step_between_ports(edges, stage)
        subtract_product(cutset.outward, voltage, injection)
        for port in range(len(cutset.slots)):
            own = get(cutset.diagonal, port) * get(voltage, nodes + port)
            put(currents, port, own - get(injection, nodes + port))
        update_top_shunts(cutset.nodes, stage)
        update_bundles(edges, stage)
        update_wide(edges, stage)
    for edge in range(len(euler)):  # It is the mean of the trapezoidal histories before and after.
        put(euler, edge, 0.5 * (get(euler, edge) + get(history, edge)))
