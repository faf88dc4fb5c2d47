"""Blocks in cutset form (Lemma 2). In an implicit stage every edge has one history h:

    f = g w + h,        next h = weight w + memory h,        w = Bᵀv.

KCL gives the interior voltages from one solve with the factors of B0 g B0ᵀ. The local ports follow
the nodes in `potential` and `injection`, so an edge's end may be either.
"""

from typing import NamedTuple

from ....base import Array, FloatArray, inline
from ..methods import FROM_STAGE, GAMMA
from .edges import Edges, Stage, renew_bundles, renew_wide, step_between_ports
from .nodes import NodeArrays, backward, forward, renew_upper_shunts
from .sync import Sync
from .triangle import Entries, Triangle, solve, subtract_product
from .vectors.lanes import get, put

_BEND = GAMMA * (GAMMA - 1) / 2


class CutsetArrays(NamedTuple):
    """One thread's share of the elimination forest."""

    edges: Edges
    nodes: NodeArrays
    top: Triangle
    inward: Entries
    """What the drive draws from the nodes, where no contact has it."""
    outward: Entries
    """With `diagonal`: the like part of the response that follows from the voltages at once."""
    diagonal: FloatArray
    weight: FloatArray
    """For the end of a step; then, if there are two stages, for the first. So is `memory`."""
    memory: FloatArray
    slots: Array
    """The tile's slot for each local port."""
    bend: FloatArray
    """1 at ports whose stage value follows a parabola, 0 where it follows a line."""
    two_stages: bool


class CutsetState(NamedTuple):
    """All arrays hold floats, or vectors of scenarios. The last three are for two stages only."""

    history: FloatArray
    injection: FloatArray
    """The right side of the next solve so far: -B history, less what the nodes' passes add."""
    potential: FloatArray
    euler_history: FloatArray
    """The history of a backward Euler stage from the start of the step."""
    previous: FloatArray
    """The drive one step ago, and in `earlier` two steps ago."""
    earlier: FloatArray


@inline
def _stage_drive(cutset: CutsetArrays, state: CutsetState, drive: FloatArray, nodes: int) -> None:
    for port in range(len(cutset.slots)):
        now, previous = get(drive, port), get(state.previous, port)
        curvature = now - 2.0 * previous + get(state.earlier, port)
        stage = previous + GAMMA * (now - previous) + _BEND * get(cutset.bend, port) * curvature
        put(state.potential, nodes + port, stage)
        put(state.earlier, port, previous)
        put(state.previous, port, now)


@inline
def copy_rows(source: FloatArray, target: FloatArray, first: int, count: int) -> None:
    """Do ``target[first : first + count] = source[:count]``."""
    for at in range(count):
        put(target, first + at, get(source, at))


@inline
def step_cutset(
    cutset: CutsetArrays,
    state: CutsetState,
    threads: Sync,
    drive: FloatArray,
    currents: FloatArray,
    trace: FloatArray,
) -> None:
    """Take one step to the `drive` at the local ports, and set their response in `currents`.

    Unless `trace` is empty it gets the last stage's history, then its potential.
    """
    edges, lower, count = cutset.edges, cutset.nodes.lower, len(state.history)
    history, injection, potential = state.history, state.injection, state.potential
    nodes = lower + len(cutset.top.inverse_pivot)
    for early in range(int(cutset.two_stages), -1, -1):
        weight, memory = cutset.weight[early * count :], cutset.memory[early * count :]
        stage = Stage(history, injection, potential, weight, memory)
        if early:
            _stage_drive(cutset, state, drive, nodes)
        else:
            copy_rows(drive, potential, nodes, len(cutset.slots))
        subtract_product(cutset.inward, potential, injection)
        forward(cutset.nodes, edges, stage)
        solve(cutset.top, threads, injection[lower:], potential[lower:])

        copy_rows(history, trace, 0, min(count, len(trace)))
        for edge in range(count * early):
            kept = 0.5 * FROM_STAGE * (1.0 + get(cutset.memory, edge)) * get(history, edge)
            put(history, edge, kept + (1.0 - FROM_STAGE) * get(state.euler_history, edge))
        copy_rows(history, state.euler_history, 0, len(state.euler_history))
        backward(cutset.nodes, edges, stage)
        copy_rows(potential, trace, count, min(len(potential), len(trace)))

        step_between_ports(edges, stage)
        subtract_product(cutset.outward, potential, injection)
        for port in range(len(cutset.slots)):
            own = get(cutset.diagonal, port) * get(potential, nodes + port)
            put(currents, port, own - get(injection, nodes + port))
        renew_upper_shunts(cutset.nodes, stage)
        renew_bundles(edges, stage)
        renew_wide(edges, stage)
    for edge in range(len(state.euler_history)):
        put(
            state.euler_history,
            edge,
            0.5 * (get(state.euler_history, edge) + get(state.history, edge)),
        )
