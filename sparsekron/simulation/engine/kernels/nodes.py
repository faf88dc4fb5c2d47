"""The substitutions for the lower nodes of the elimination forest, a group at a time.

An edge between two nodes is also an entry of the factor, in the column of the one that goes first.
So that node carries the edge: going back, it reads its neighbour's voltage once for both, and going
forward it writes to its neighbour once for both. A node has terms of four kinds.
"""

from typing import NamedTuple

from ....base import Array, FloatArray, inline
from .edges import Edges, Stage, renew
from .vectors.groups import (
    after,
    before,
    draw,
    gather,
    get_group,
    index,
    members,
    put_group,
    zero_group,
)

TO_NODE, TO_PORT, SHUNT, FILL = range(4)
"""To a later node; to a port; to ground; an entry of the factor that has no edge, nor history."""
KINDS = 4


class NodeArrays(NamedTuple):
    """Within a group, the `lower` nodes are independent. The top and the ports have only shunts."""

    lower: int
    starts: Array
    """For each group and then each kind, where its terms start among the edges."""
    inverse_pivot: FloatArray


@inline
def _terms(starts: Array, row: int, kind: int) -> tuple[int, int]:
    return index(starts, row + kind), index(starts, row + KINDS + kind)


@inline
def forward(nodes: NodeArrays, edges: Edges, stage: Stage) -> None:
    """Eliminate the lower nodes, and draw their branches' histories at the far ends."""
    like, node, row = stage.injection, 0, 0
    while node < nodes.lower:
        right = get_group(like, node, like)
        at, end = _terms(nodes.starts, row, TO_PORT)
        while at < end:
            port = gather(stage.potential, edges.second, at)
            right, at = right - get_group(edges.value, at, like) * port, after(at, like)
        put_group(like, node, right)
        at, end = _terms(nodes.starts, row, TO_NODE)
        while at < end:
            history = get_group(edges.gain, at, like) * get_group(stage.history, at, like)
            draw(like, edges.second, at, get_group(edges.value, at, like) * right + history)
            at = after(at, like)
        at, end = _terms(nodes.starts, row, FILL)
        while at < end:
            draw(like, edges.second, at, get_group(edges.value, at, like) * right)
            at = after(at, like)
        node, row = node + members(like), row + KINDS


@inline
def _shunts(starts: Array, stage: Stage, row: int, voltage: float) -> float:
    """Move a group's shunts on, and return what their histories inject."""
    injection: float = zero_group(stage.history)
    first, at = _terms(starts, row, SHUNT)
    while at > first:
        at = before(at, stage.history)
        injection = injection - renew(stage, at, voltage)
    return injection


@inline
def backward(nodes: NodeArrays, edges: Edges, stage: Stage) -> None:
    """Find the lower nodes' voltages, draw their contacts' currents, and move their edges on.

    Every array is read strictly downwards, which the processor's prefetcher can follow.
    """
    like, potential, injection = stage.history, stage.potential, stage.injection
    node, row = nodes.lower, nodes.lower // members(like) * KINDS
    while node > 0:
        node, row = node - members(like), row - KINDS
        voltage = get_group(nodes.inverse_pivot, node, like) * get_group(injection, node, like)
        first, at = _terms(nodes.starts, row, FILL)
        while at > first:
            at = before(at, like)
            far = gather(potential, edges.second, at)
            voltage = voltage - get_group(edges.value, at, like) * far
        first, end = _terms(nodes.starts, row, TO_NODE)
        at = end
        while at > first:  # With the part of each history that does not wait for the voltage.
            at = before(at, like)
            far = gather(potential, edges.second, at)
            renew(stage, at, get_group(edges.gain, at, like) * far)
            voltage = voltage - get_group(edges.value, at, like) * far
        put_group(potential, node, voltage)
        own, at = _shunts(nodes.starts, stage, row, voltage), end
        while at > first:
            at = before(at, like)
            history = get_group(stage.weight, at, like) * voltage + get_group(like, at, like)
            put_group(like, at, history)
            own = own - history
        first, at = _terms(nodes.starts, row, TO_PORT)
        while at > first:
            at = before(at, like)
            gain, port = get_group(edges.gain, at, like), gather(potential, edges.second, at)
            current = get_group(edges.value, at, like) * voltage + gain * get_group(like, at, like)
            own = own - renew(stage, at, voltage + gain * port)
            draw(injection, edges.second, at, current)
        put_group(injection, node, own)


@inline
def renew_upper_shunts(nodes: NodeArrays, stage: Stage) -> None:
    """Begin the next injection of the top and the ports, with their shunts."""
    like, node = stage.potential, len(stage.potential)
    row = node // members(like) * KINDS
    while node > nodes.lower:
        node, row = node - members(like), row - KINDS
        injection = _shunts(nodes.starts, stage, row, get_group(like, node, like))
        put_group(stage.injection, node, injection)
