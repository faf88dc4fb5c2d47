"""The edges of a cutset, and the passes over those that no node carries along in the solve."""

from typing import NamedTuple

from ....base import Array, FloatArray, inline
from .vectors.groups import after, draw, gather, get_group, members, put_group, zero_group
from .vectors.lanes import get, put, zero


class Edges(NamedTuple):
    """Conductors with ``w = v[first] + gain v[second]``, in the order of their histories.

    First come the terms of the nodes. Then, kind by kind between the `bounds`, come groups of
    edges between ports, of other single edges, of bundles of two, and of three. Last come edges
    with any entries, each from its `start` on.
    """

    bounds: tuple[int, int, int, int, int]
    first: Array
    second: Array
    gain: FloatArray
    value: FloatArray
    """For a term, its entry of the factor or the nodal matrix; between ports, the conductance."""
    mixing: FloatArray
    """For each group of bundles, their conductors' currents in their modes, row by row."""
    start: Array
    entry: Array
    entry_gain: FloatArray


class Stage(NamedTuple):
    """The state that a stage changes, and its factors of ``next h = weight w + memory h``."""

    history: FloatArray
    injection: FloatArray
    potential: FloatArray
    weight: FloatArray
    memory: FloatArray


@inline
def renew(stage: Stage, at: int, drop: float) -> float:
    """Move a group's histories on, and return them."""
    like = stage.history
    kept = get_group(stage.memory, at, like) * get_group(like, at, like)
    history: float = get_group(stage.weight, at, like) * drop + kept
    put_group(like, at, history)
    return history


@inline
def _drop(edges: Edges, potential: FloatArray, at: int) -> float:
    far = get_group(edges.gain, at, potential) * gather(potential, edges.second, at)
    drop: float = gather(potential, edges.first, at) + far
    return drop


@inline
def _draw(edges: Edges, injection: FloatArray, at: int, current: float) -> None:
    far = get_group(edges.gain, at, injection) * current
    draw(injection, edges.first, at, current)
    draw(injection, edges.second, at, far)


@inline
def step_between_ports(edges: Edges, stage: Stage) -> None:
    """Draw the currents of the edges between ports, and move their histories on."""
    like, at = stage.history, edges.bounds[0]
    while at < edges.bounds[1]:
        drop = _drop(edges, stage.potential, at)
        current = get_group(edges.value, at, like) * drop + get_group(like, at, like)
        renew(stage, at, drop)
        _draw(edges, stage.injection, at, current)
        at = after(at, like)


@inline
def renew_bundles(edges: Edges, stage: Stage) -> None:
    """Move the histories of the other groups on, and draw them at both ends."""
    potential, like, mixing = stage.potential, stage.injection, edges.mixing
    at, place, n = edges.bounds[1], 0, members(like)
    while at < edges.bounds[2]:
        _draw(edges, like, at, renew(stage, at, _drop(edges, potential, at)))
        at = after(at, like)
    while at < edges.bounds[3]:
        a, b = get_group(mixing, place, like), get_group(mixing, place + n, like)
        c, d = get_group(mixing, place + 2 * n, like), get_group(mixing, place + 3 * n, like)
        x, y = _drop(edges, potential, at), _drop(edges, potential, at + n)
        x, y = renew(stage, at, a * x + c * y), renew(stage, at + n, b * x + d * y)
        _draw(edges, like, at, a * x + b * y)
        _draw(edges, like, at + n, c * x + d * y)
        at, place = after(at + n, like), place + 4 * n
    while at < edges.bounds[4]:
        x = y = z = zero_group(like)
        for row in range(3):
            drop, own = _drop(edges, potential, at + row * n), place + 3 * row * n
            x = x + get_group(mixing, own, like) * drop
            y = y + get_group(mixing, own + n, like) * drop
            z = z + get_group(mixing, own + 2 * n, like) * drop
        x, y, z = renew(stage, at, x), renew(stage, at + n, y), renew(stage, at + 2 * n, z)
        for row in range(3):
            current = get_group(mixing, place, like) * x + get_group(mixing, place + n, like) * y
            _draw(edges, like, at + row * n, current + get_group(mixing, place + 2 * n, like) * z)
            place += 3 * n
        at = after(at + 2 * n, like)


@inline
def renew_wide(edges: Edges, stage: Stage) -> None:
    """Do the same for the edges with any entries."""
    injection = stage.injection
    for edge in range(len(edges.start) - 1):
        drop, own = zero(injection), edges.bounds[4] + edge
        for at in range(edges.start[edge], edges.start[edge + 1]):
            drop = drop + get(edges.entry_gain, at) * get(stage.potential, edges.entry[at])
        history = get(stage.weight, own) * drop + get(stage.memory, own) * get(stage.history, own)
        put(stage.history, own, history)
        for at in range(edges.start[edge], edges.start[edge + 1]):
            node = edges.entry[at]
            put(injection, node, get(injection, node) - get(edges.entry_gain, at) * history)
