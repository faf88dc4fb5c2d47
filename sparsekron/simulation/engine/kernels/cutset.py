"""Blocks in cutset form (Lemma 2). In an implicit stage of length θ every edge is

    f = g w + history,     g = 1 / (ℓ/θ + r + θ/C),     w = Bᵀv,

and KCL gives the interior voltages from one solve with the factors of B0 g B0ᵀ.
"""

from typing import NamedTuple

from ....base import Array, FloatArray, inline, part
from ..methods import GAMMA
from .lanes import get, put, zero
from .tiles import add, take
from .waiting import LINE, Barrier, meet

_FROM_STAGE = 1 / (GAMMA * (2 - GAMMA))
_FROM_START = 1 - _FROM_STAGE
_BEND = GAMMA * (GAMMA - 1) / 2

PLAIN, FULL, STAGE = range(3)
"""How an edge's history moves on: trapezoidal with no capacitor and nothing recorded; in general
at the end of a step; and between the two stages of TR-BDF2."""

_Bounds = tuple[int, int, int, int]


class Wide(NamedTuple):
    """Any edges. The nodes of edge k are from ``start[2k]``, its ports from ``start[2k + 1]``."""

    start: Array
    at: Array
    gain: FloatArray


class Edges(NamedTuple):
    """Edges with ``w = v[first] + gain v[second]``, and after them the `wide` ones.

    First come the contacts, from an interior node to a port; then inner edges; then those between
    ports.
    """

    contacts: int
    inner_end: int
    charged: _Bounds
    """Within each of the four kinds, the edges with a capacitor come last, from here on."""
    first: Array
    second: Array
    gain: FloatArray
    wide: Wide
    conductance: FloatArray
    memory: FloatArray
    """2gℓ/θ."""
    charging: FloatArray
    """θ/C."""


class Leaves(NamedTuple):
    """The entries of the factor's first `columns`, in which many are independent of each other.

    Such columns have an entry or two, so one flat loop is quicker than a loop for each.
    """

    columns: int
    column: Array
    row: Array
    value: FloatArray


class Triangle(NamedTuple):
    """The columns of an LDLᵀ factor that one thread uses: its own, then those that all share."""

    leaves: Leaves
    own: int
    start: Array
    row: Array
    value: FloatArray
    inverse_pivot: FloatArray


class CutsetPart(NamedTuple):
    """One thread's share of the elimination forest."""

    edges: Edges
    triangle: Triangle
    feeds: Wide
    """For each port that is driven by current, the sum that is its voltage."""
    fed: Array
    """The local port of each of those."""
    slots: Array
    """The tile's slot for each local port."""
    bend: FloatArray
    """1 at ports whose stage voltage follows a parabola, 0 where it follows a line."""
    two_stages: bool


class CutsetState(NamedTuple):
    """All arrays hold floats, or vectors of scenarios."""

    history: FloatArray
    injection: FloatArray
    """-B0 history, the right side of the next solve so far."""
    potential: FloatArray
    current: FloatArray
    capacitor: FloatArray
    capacitor_history: FloatArray
    previous: FloatArray
    """Port voltages one step ago, and in `earlier` two steps ago."""
    earlier: FloatArray
    plain: bool
    """Whether edges without a capacitor may take the `PLAIN` rule."""


@inline
def _eliminate(triangle: Triangle, state: CutsetState, first: int, end: int) -> None:
    for column in range(first, end):
        value = take(state.injection, column)
        put(state.potential, column, value * get(triangle.inverse_pivot, column))
        for at in range(triangle.start[column], triangle.start[column + 1]):
            row = triangle.row[at]
            put(state.injection, row, get(state.injection, row) - get(triangle.value, at) * value)


@part
def _share(barrier: Barrier, injection: FloatArray, first: int, end: int) -> None:
    """Sum the shared nodes' injections over the threads, in the same order on each."""
    box = len(barrier.mail) // (2 * barrier.size)
    boxes = (barrier.arrivals[barrier.member * LINE] & 1) * barrier.size * box - first
    for node in range(first, end):
        put(barrier.mail, boxes + barrier.member * box + node, take(injection, node))
    meet(barrier)
    for member in range(barrier.size):
        for node in range(first, end):
            add(injection, node, get(barrier.mail, boxes + member * box + node))


@inline
def _gather(wide: Wide, run: int, values: FloatArray) -> float:
    total: float = zero(values)
    for entry in range(wide.start[run], wide.start[run + 1]):
        total = total + get(wide.gain, entry) * get(values, wide.at[entry])
    return total


@inline
def _scatter(wide: Wide, run: int, sums: FloatArray, value: float) -> None:
    for entry in range(wide.start[run], wide.start[run + 1]):
        add(sums, wide.at[entry], get(wide.gain, entry) * value)


@inline
def _solve(cutset: CutsetPart, state: CutsetState, barrier: Barrier, voltages: FloatArray) -> None:
    """Find the interior voltages. Every thread solves the shared top, which saves a barrier."""
    edges, triangle = cutset.edges, cutset.triangle
    for edge in range(edges.contacts):
        coupling = get(edges.conductance, edge) * get(edges.gain, edge)
        node, voltage = edges.first[edge], get(voltages, edges.second[edge])
        put(state.injection, node, get(state.injection, node) - coupling * voltage)
    wide = edges.wide
    for edge in range(len(wide.start) // 2):
        if wide.start[2 * edge + 1] < wide.start[2 * edge + 2]:
            driven = get(edges.conductance, len(edges.first) + edge) * _gather(
                wide, 2 * edge + 1, voltages
            )
            _scatter(wide, 2 * edge, state.injection, -1.0 * driven)
    for feed, port in enumerate(cutset.fed):
        _scatter(cutset.feeds, 2 * feed, state.injection, get(voltages, port))
    size = len(triangle.inverse_pivot)
    leaves, injection, potential = triangle.leaves, state.injection, state.potential
    for at, row in enumerate(leaves.row):
        passed = get(leaves.value, at) * get(injection, leaves.column[at])
        put(injection, row, get(injection, row) - passed)
    for column in range(leaves.columns):
        put(potential, column, take(injection, column) * get(triangle.inverse_pivot, column))
    _eliminate(triangle, state, leaves.columns, triangle.own)
    if size > triangle.own:
        _share(barrier, state.injection, triangle.own, size)
        _eliminate(triangle, state, triangle.own, size)
    for column in range(size - 1, leaves.columns - 1, -1):
        value = get(state.potential, column)
        for at in range(triangle.start[column], triangle.start[column + 1]):
            value = value - get(triangle.value, at) * get(state.potential, triangle.row[at])
        put(state.potential, column, value)
    for at in range(len(leaves.row) - 1, -1, -1):
        column, passed = leaves.column[at], get(leaves.value, at) * get(potential, leaves.row[at])
        put(potential, column, get(potential, column) - passed)


@inline
def _advance(
    edges: Edges, state: CutsetState, edge: int, drop: float, rule: int
) -> tuple[float, float]:
    """Return an edge's current and its next history."""
    conductance, memory = get(edges.conductance, edge), get(edges.memory, edge)
    history = get(state.history, edge)
    current = conductance * drop + history
    if rule == PLAIN:
        history = memory * current - history
    else:
        rise = get(edges.charging, edge) * current
        voltage = get(state.capacitor_history, edge) + rise
        if rule == FULL:
            history = memory * current - history - 2.0 * conductance * voltage
            put(state.capacitor_history, edge, voltage + rise)
            put(state.capacitor, edge, voltage)
            put(state.current, edge, current)
        else:
            voltage = _FROM_STAGE * voltage + _FROM_START * get(state.capacitor, edge)
            base = _FROM_STAGE * current + _FROM_START * get(state.current, edge)
            history = 0.5 * memory * base - conductance * voltage
            put(state.capacitor_history, edge, voltage)
    put(state.history, edge, history)
    return current, history


@inline
def _sweep(
    edges: Edges,
    state: CutsetState,
    voltages: FloatArray,
    currents: FloatArray,
    rule: int,
    begin: _Bounds,
    end: _Bounds,
) -> None:
    """Update edges of each kind, add the port currents, and gather the next right side."""
    injection, potential = state.injection, state.potential
    for edge in range(max(begin[0], 0), end[0]):
        node, port, gain = edges.first[edge], edges.second[edge], get(edges.gain, edge)
        drop = get(potential, node) + gain * get(voltages, port)
        current, history = _advance(edges, state, edge, drop, rule)
        put(injection, node, get(injection, node) - history)
        if rule != STAGE:
            add(currents, port, gain * current)
    for edge in range(max(begin[1], 0), end[1]):
        node, other, gain = edges.first[edge], edges.second[edge], get(edges.gain, edge)
        drop = get(potential, node) + gain * get(potential, other)
        current, history = _advance(edges, state, edge, drop, rule)
        put(injection, node, get(injection, node) - history)
        put(injection, other, get(injection, other) - gain * history)
    for edge in range(max(begin[2], 0), end[2]):
        port, other, gain = edges.first[edge], edges.second[edge], get(edges.gain, edge)
        drop = get(voltages, port) + gain * get(voltages, other)
        current, history = _advance(edges, state, edge, drop, rule)
        if rule != STAGE:
            add(currents, port, current)
            add(currents, other, gain * current)
    for edge in range(max(begin[3], 0), end[3]):
        wide, run = edges.wide, 2 * (edge - len(edges.first))
        drop = _gather(wide, run, potential) + _gather(wide, run + 1, voltages)
        current, history = _advance(edges, state, edge, drop, rule)
        _scatter(wide, run, injection, -1.0 * history)
        if rule != STAGE:
            _scatter(wide, run + 1, currents, current)


@inline
def step_cutset(
    cutset: CutsetPart,
    state: CutsetState,
    barrier: Barrier,
    voltages: FloatArray,
    currents: FloatArray,
) -> None:
    """Take one step to the local port `voltages`, and set the local port `currents`."""
    for port in range(len(cutset.slots)):
        put(currents, port, zero(currents))
    if cutset.two_stages:
        for port in range(len(cutset.slots)):
            now, previous = get(voltages, port), get(state.previous, port)
            curvature = now - 2.0 * previous + get(state.earlier, port)
            stage = previous + GAMMA * (now - previous) + _BEND * get(cutset.bend, port) * curvature
            put(state.earlier, port, stage)
    edges = cutset.edges
    begin = 0, edges.contacts, edges.inner_end, len(edges.first)
    end = edges.contacts, edges.inner_end, len(edges.first), len(edges.conductance)
    for stages_left in range(int(cutset.two_stages), -1, -1):
        _solve(cutset, state, barrier, state.earlier if stages_left else voltages)
        if stages_left:
            _sweep(edges, state, state.earlier, currents, STAGE, begin, end)
            for port in range(len(cutset.slots)):
                put(state.earlier, port, get(state.previous, port))
                put(state.previous, port, get(voltages, port))
        else:
            full = edges.charged if state.plain else begin
            _sweep(edges, state, voltages, currents, PLAIN, begin, full)
            _sweep(edges, state, voltages, currents, FULL, full, end)
    for feed, port in enumerate(cutset.fed):
        inner = _gather(cutset.feeds, 2 * feed, state.potential)
        add(currents, port, inner + _gather(cutset.feeds, 2 * feed + 1, voltages))
        _scatter(cutset.feeds, 2 * feed + 1, currents, -1.0 * get(voltages, port))
