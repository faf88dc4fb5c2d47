"""Blocks in cutset form (Lemma 2). In an implicit stage every edge has one history h:

    f = g w + h,        next h = weight w + memory h,        w = Bᵀv.

KCL gives the interior voltages from one solve with the factors of B0 g B0ᵀ. The local ports follow
the nodes in `potential` and `injection`, so an edge's end may be either.
"""

from typing import NamedTuple

from ....base import Array, FloatArray, inline
from ..methods import FROM_STAGE, GAMMA
from .lanes import get, put, zero
from .tiles import add
from .triangle import Entries, Triangle, solve, subtract_product
from .waiting import Threads

_BEND = GAMMA * (GAMMA - 1) / 2


class Edges(NamedTuple):
    """The edges that have a history, in its order.

    First come `layers` of edges to ground, each with one for every one of the first `grounded`
    nodes. Then come conductors with ``w = v[first] + gain v[second]``, kind by kind up to their
    `ends`: between nodes, from a node to a port, between ports, in bundles of two, and of three.
    Last come edges with any entries, each from its `start` on.
    """

    layers: int
    grounded: int
    ends: tuple[int, int, int, int, int]
    first: Array
    second: Array
    gain: FloatArray
    conductance: FloatArray
    mixing: FloatArray
    """For each bundle, its conductors' currents in its modes, row by row."""
    start: Array
    entry: Array
    entry_gain: FloatArray
    weight: FloatArray
    """For the end of a step; then, if there are two stages, for the first. So is `memory`."""
    memory: FloatArray


class CutsetPart(NamedTuple):
    """One thread's share of the elimination forest."""

    edges: Edges
    triangle: Triangle
    inward: Entries
    """What the drive draws from the nodes."""
    outward: Entries
    """With `diagonal`: minus the response that follows from the voltages at once, where the pass
    over the edges does not give it."""
    diagonal: FloatArray
    slots: Array
    """The tile's slot for each local port."""
    bend: FloatArray
    """1 at ports whose stage value follows a parabola, 0 where it follows a line."""
    two_stages: bool


class CutsetState(NamedTuple):
    """All arrays hold floats, or vectors of scenarios. The last three are for two stages only."""

    history: FloatArray
    injection: FloatArray
    """-B history, the right side of the next solve so far."""
    potential: FloatArray
    resting: FloatArray
    """The history of a backward Euler stage from the start of the step."""
    previous: FloatArray
    """The drive one step ago, and in `earlier` two steps ago."""
    earlier: FloatArray


class _Pass(NamedTuple):
    """What a pass over some edges uses, each from the first of those edges on."""

    history: FloatArray
    weight: FloatArray
    memory: FloatArray


@inline
def _renew(own: _Pass, edge: int, drop: float) -> float:
    history: float = get(own.weight, edge) * drop + get(own.memory, edge) * get(own.history, edge)
    put(own.history, edge, history)
    return history


@inline
def _drop(edges: Edges, potential: FloatArray, at: int) -> float:
    drop: float = get(potential, edges.first[at]) + get(edges.gain, at) * get(
        potential, edges.second[at]
    )
    return drop


@inline
def _draw(edges: Edges, injection: FloatArray, at: int, history: float) -> None:
    first, second = edges.first[at], edges.second[at]
    put(injection, first, get(injection, first) - history)
    put(injection, second, get(injection, second) - get(edges.gain, at) * history)


@inline
def _ground(own: _Pass, state: CutsetState, first: int, count: int) -> None:
    for node in range(count):
        history = _renew(own, first + node, get(state.potential, node))
        put(state.injection, node, get(state.injection, node) - history)


@inline
def _conductors(
    edges: Edges, own: _Pass, state: CutsetState, currents: FloatArray, nodes: int
) -> None:
    potential, injection = state.potential, state.injection
    for at in range(edges.ends[0]):
        first, second, gain = edges.first[at], edges.second[at], get(edges.gain, at)
        history = _renew(own, at, get(potential, first) + gain * get(potential, second))
        put(injection, first, get(injection, first) - history)
        put(injection, second, get(injection, second) - gain * history)
    for at in range(max(edges.ends[0], 0), edges.ends[1]):
        first, second, gain = edges.first[at], edges.second[at], get(edges.gain, at)
        drop = get(potential, first) + gain * get(potential, second)
        current = get(edges.conductance, at) * drop + get(own.history, at)
        put(injection, first, get(injection, first) - _renew(own, at, drop))
        add(currents, second - nodes, gain * current)
    for at in range(max(edges.ends[1], 0), edges.ends[2]):
        first, second, gain = edges.first[at], edges.second[at], get(edges.gain, at)
        drop = get(potential, first) + gain * get(potential, second)
        current = get(edges.conductance, at) * drop + get(own.history, at)
        _renew(own, at, drop)
        add(currents, first - nodes, current)
        add(currents, second - nodes, gain * current)


@inline
def _bundles(edges: Edges, own: _Pass, state: CutsetState) -> None:
    potential, injection, mixing, place = state.potential, state.injection, edges.mixing, 0
    for bundle in range((edges.ends[3] - edges.ends[2]) // 2):
        at = max(edges.ends[2], 0) + 2 * bundle
        a, b = get(mixing, place), get(mixing, place + 1)
        c, d = get(mixing, place + 2), get(mixing, place + 3)
        x, y = _drop(edges, potential, at), _drop(edges, potential, at + 1)
        x, y = _renew(own, at, a * x + c * y), _renew(own, at + 1, b * x + d * y)
        _draw(edges, injection, at, a * x + b * y)
        _draw(edges, injection, at + 1, c * x + d * y)
        place += 4
    for bundle in range((edges.ends[4] - edges.ends[3]) // 3):
        at = max(edges.ends[3], 0) + 3 * bundle
        a, b, c = get(mixing, place), get(mixing, place + 1), get(mixing, place + 2)
        d, e, f = get(mixing, place + 3), get(mixing, place + 4), get(mixing, place + 5)
        g, h, i = get(mixing, place + 6), get(mixing, place + 7), get(mixing, place + 8)
        u, v = _drop(edges, potential, at), _drop(edges, potential, at + 1)
        w = _drop(edges, potential, at + 2)
        x, y = _renew(own, at, a * u + d * v + g * w), _renew(own, at + 1, b * u + e * v + h * w)
        z = _renew(own, at + 2, c * u + f * v + i * w)
        _draw(edges, injection, at, a * x + b * y + c * z)
        _draw(edges, injection, at + 1, d * x + e * y + f * z)
        _draw(edges, injection, at + 2, g * x + h * y + i * z)
        place += 9


@inline
def _wide(edges: Edges, own: _Pass, state: CutsetState) -> None:
    for edge in range(len(edges.start) - 1):
        drop = zero(state.potential)
        for at in range(edges.start[edge], edges.start[edge + 1]):
            drop = drop + get(edges.entry_gain, at) * get(state.potential, edges.entry[at])
        history = _renew(own, edges.ends[4] + edge, drop)
        for at in range(edges.start[edge], edges.start[edge + 1]):
            node = edges.entry[at]
            put(
                state.injection,
                node,
                get(state.injection, node) - get(edges.entry_gain, at) * history,
            )


@inline
def _stage_drive(cutset: CutsetPart, state: CutsetState, drive: FloatArray, nodes: int) -> None:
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
    cutset: CutsetPart,
    state: CutsetState,
    threads: Threads,
    drive: FloatArray,
    currents: FloatArray,
    trace: FloatArray,
) -> None:
    """Take one step to the `drive` at the local ports, and set their response in `currents`.

    Unless `trace` is empty it gets the last stage's history, then its potential.
    """
    edges, nodes, count = cutset.edges, len(cutset.triangle.inverse_pivot), len(state.history)
    for stage in range(int(cutset.two_stages), -1, -1):
        if stage:
            _stage_drive(cutset, state, drive, nodes)
        else:
            copy_rows(drive, state.potential, nodes, len(cutset.slots))
        subtract_product(cutset.inward, state.potential, state.injection)
        solve(cutset.triangle, threads, state.injection, state.potential)
        for port in range(len(cutset.slots)):
            own = get(cutset.diagonal, port) * get(state.potential, nodes + port)
            put(currents, port, own - get(state.injection, nodes + port))
        subtract_product(cutset.outward, state.potential, currents)
        if len(trace) and not stage:
            copy_rows(state.history, trace, 0, count)
            copy_rows(state.potential, trace, count, len(state.potential))
        for edge in range(count * stage):
            kept = 0.5 * FROM_STAGE * (1.0 + get(edges.memory, edge)) * get(state.history, edge)
            put(state.history, edge, kept + (1.0 - FROM_STAGE) * get(state.resting, edge))
        copy_rows(state.history, state.resting, 0, len(state.resting))

        for node in range(len(state.injection)):
            put(state.injection, node, 0.0)
        weight, memory = edges.weight[stage * count :], edges.memory[stage * count :]
        for layer in range(edges.layers):
            _ground(
                _Pass(state.history, weight, memory), state, layer * edges.grounded, edges.grounded
            )
        first = edges.layers * edges.grounded
        rest = _Pass(state.history[first:], weight[first:], memory[first:])
        _conductors(edges, rest, state, currents, nodes)
        _bundles(edges, rest, state)
        _wide(edges, rest, state)
    for edge in range(len(state.resting)):
        put(state.resting, edge, 0.5 * (get(state.resting, edge) + get(state.history, edge)))
