"""The edges of a cutset, and the passes over those that the solve does not update itself."""

from typing import NamedTuple

from ....base import Array, FloatArray, inline
from .arrays import Compressed, dot, subtract_multiple
from .vectors.groups import draw, gather, get_group, members, put_group, skip, zero_group
from .vectors.lanes import get, put


class Edges(NamedTuple):
    """Conductors with the drop ``w = v[first] + gain v[second]``, in the order of their histories.

    First come the terms of the nodes (see `nodes.py`). Then, between each two `bounds`, come the
    edges between ports, the other single edges, the bundles of two, and the bundles of three.

    Attributes:
        value: For a term, its entry of the factor or of the nodal matrix. For an edge between
            ports, its conductance.
        mixing: For each group of bundles, the matrix from modal to conductor currents, by rows.
        wide: The columns of B of all other edges. Their histories follow the last bound.
    """

    bounds: tuple[int, int, int, int, int]
    first: Array
    second: Array
    gain: FloatArray
    value: FloatArray
    mixing: FloatArray
    wide: Compressed


class Stage(NamedTuple):
    """The arrays of `State` that a stage changes, and its factors for each history."""

    history: FloatArray
    injection: FloatArray
    voltage: FloatArray
    weight: FloatArray
    memory: FloatArray


@inline
def update_history(stage: Stage, at: int, drop: float) -> float:
    """Do ``h = weight w + memory h`` for a group of edges with the drop w, and return h."""
    like = stage.history
    kept = get_group(stage.memory, at, like) * get_group(like, at, like)
    history: float = get_group(stage.weight, at, like) * drop + kept
    put_group(like, at, history)
    return history


@inline
def _drop(edges: Edges, voltage: FloatArray, at: int) -> float:
    far = get_group(edges.gain, at, voltage) * gather(voltage, edges.second, at)
    drop: float = gather(voltage, edges.first, at) + far
    return drop


@inline
def _draw(edges: Edges, injection: FloatArray, at: int, current: float) -> None:
    far = get_group(edges.gain, at, injection) * current
    draw(injection, edges.first, at, current)
    draw(injection, edges.second, at, far)


@inline
def step_between_ports(edges: Edges, stage: Stage) -> None:
    """For each edge between ports, draw ``f = g w + h`` at both ends, and update h."""
    like, at = stage.history, edges.bounds[0]
    while at < edges.bounds[1]:
        drop = _drop(edges, stage.voltage, at)
        current = get_group(edges.value, at, like) * drop + get_group(like, at, like)
        update_history(stage, at, drop)
        _draw(edges, stage.injection, at, current)
        at = skip(at, 1, like)


@inline
def update_bundles(edges: Edges, stage: Stage) -> None:
    """Update the histories of the other single edges and the bundles, and draw them at both ends.

    A bundle's modes have the drops ``mixingᵀ w``, and its conductors draw ``mixing h``.
    """
    voltage, like, mixing = stage.voltage, stage.injection, edges.mixing
    at, place, n = edges.bounds[1], 0, members(like)
    while at < edges.bounds[2]:
        _draw(edges, like, at, update_history(stage, at, _drop(edges, voltage, at)))
        at = skip(at, 1, like)
    while at < edges.bounds[3]:
        a, b = get_group(mixing, place, like), get_group(mixing, place + n, like)
        c, d = get_group(mixing, place + 2 * n, like), get_group(mixing, place + 3 * n, like)
        x, y = _drop(edges, voltage, at), _drop(edges, voltage, at + n)
        x, y = a * x + c * y, b * x + d * y
        x, y = update_history(stage, at, x), update_history(stage, at + n, y)
        _draw(edges, like, at, a * x + b * y)
        _draw(edges, like, at + n, c * x + d * y)
        at, place = skip(at + n, 1, like), place + 4 * n
    while at < edges.bounds[4]:
        x = y = z = zero_group(like)
        for row in range(3):
            drop, own = _drop(edges, voltage, at + row * n), place + 3 * row * n
            x = x + get_group(mixing, own, like) * drop
            y = y + get_group(mixing, own + n, like) * drop
            z = z + get_group(mixing, own + 2 * n, like) * drop
        x, y = update_history(stage, at, x), update_history(stage, at + n, y)
        z = update_history(stage, at + 2 * n, z)
        for row in range(3):
            current = get_group(mixing, place, like) * x + get_group(mixing, place + n, like) * y
            _draw(edges, like, at + row * n, current + get_group(mixing, place + 2 * n, like) * z)
            place += 3 * n
        at = skip(at + 2 * n, 1, like)


@inline
def update_wide(edges: Edges, stage: Stage) -> None:
    """Update the history of each edge with its own column b of B: ``w = bᵀv``, and draw ``b h``."""
    for edge in range(len(edges.wide.start) - 1):
        drop, own = dot(edges.wide, edge, stage.voltage), edges.bounds[4] + edge
        history = get(stage.weight, own) * drop + get(stage.memory, own) * get(stage.history, own)
        put(stage.history, own, history)
        subtract_multiple(edges.wide, edge, history, stage.injection)
