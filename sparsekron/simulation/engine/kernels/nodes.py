"""The solve for the interior voltages, with the factors L D Lᵀ of the nodal matrix.

Forward substitution does ``injection[k] -= L[k, j] injection[j]`` for each node j in turn. Back
substitution then does ``v[j] = injection[j] / D[j] - Σ L[k, j] v[k]``, from the last node down.

An edge between two nodes is also an entry of L, in the column of the node that is eliminated
first. So that node updates the edge's history too. Going back, it reads its neighbour's voltage
once for both, and going forward it writes to its neighbour once for both.
"""

from typing import NamedTuple

from ....base import Array, FloatArray, inline
from .arrays import Compressed, subtract_multiple
from .edges import Edges, Stage, update_history
from .sync import Sync, sum_over_threads
from .vectors.groups import draw, gather, get_group, members, put_group, skip, zero_group
from .vectors.lanes import get, index, put

TO_NODE, TO_PORT, SHUNT, FILL = range(4)
"""A node's terms: edges to later nodes, to ports and to ground, and entries of L with no edge."""
KINDS = 4


class NodeArrays(NamedTuple):
    """One thread's nodes: first the lower levels of the elimination forest, and then its top.

    Attributes:
        lower: The number of lower nodes. They come in groups whose members are independent.
        starts: For each group and then each kind, where its terms start in `Edges`. Groups of the
            top and of the ports follow those of the lower nodes, and have only shunts.
        inverse_pivot: 1 / D for every node.
        top: The top's columns of L, with rows and columns counted from its first node.
        unshared: How many of the top's nodes are this thread's alone. All threads have the rest.
    """

    lower: int
    starts: Array
    inverse_pivot: FloatArray
    top: Compressed
    unshared: int


@inline
def _terms(starts: Array, row: int, kind: int) -> tuple[int, int]:
    return index(starts, row + kind), index(starts, row + KINDS + kind)


@inline
def forward(nodes: NodeArrays, edges: Edges, stage: Stage) -> None:
    """Substitute forwards through the lower nodes, and draw their edges' histories at far nodes."""
    like, node, row = stage.injection, 0, 0
    while node < nodes.lower:
        right = get_group(like, node, like)
        at, end = _terms(nodes.starts, row, TO_PORT)
        while at < end:
            port = gather(stage.voltage, edges.second, at)
            right, at = right - get_group(edges.value, at, like) * port, skip(at, 1, like)
        put_group(like, node, right)
        at, end = _terms(nodes.starts, row, TO_NODE)
        while at < end:
            history = get_group(edges.gain, at, like) * get_group(stage.history, at, like)
            draw(like, edges.second, at, get_group(edges.value, at, like) * right + history)
            at = skip(at, 1, like)
        at, end = _terms(nodes.starts, row, FILL)
        while at < end:
            draw(like, edges.second, at, get_group(edges.value, at, like) * right)
            at = skip(at, 1, like)
        node, row = node + members(like), row + KINDS


@inline
def _eliminate(top: Compressed, right: FloatArray, first: int, end: int) -> None:
    for column in range(max(first, 0), end):
        subtract_multiple(top, column, get(right, column), right)


@inline
def solve_top(nodes: NodeArrays, sync: Sync, right: FloatArray, found: FloatArray) -> None:
    """Substitute both ways through the top, node by node, and overwrite `right`.

    Every thread solves the shared nodes for itself, which saves a second barrier.
    """
    top, size = nodes.top, len(nodes.inverse_pivot) - nodes.lower
    _eliminate(top, right, 0, nodes.unshared)
    if size > nodes.unshared:
        sum_over_threads(sync, right, nodes.unshared, size)
        _eliminate(top, right, nodes.unshared, size)
    for column in range(size - 1, -1, -1):
        value = get(right, column) * get(nodes.inverse_pivot, nodes.lower + column)
        for at in range(index(top.start, column), index(top.start, column + 1)):
            value = value - get(top.value, at) * get(found, index(top.place, at))
        put(found, column, value)


@inline
def _shunts(starts: Array, stage: Stage, row: int, voltage: float) -> float:
    """Update the histories of a group's shunts, and return the current that they inject."""
    injection: float = zero_group(stage.history)
    first, at = _terms(starts, row, SHUNT)
    while at > first:
        at = skip(at, -1, stage.history)
        injection = injection - update_history(stage, at, voltage)
    return injection


@inline
def backward(nodes: NodeArrays, edges: Edges, stage: Stage) -> None:
    """Find the lower nodes' voltages, draw their currents at ports, and update their histories.

    Every array is read strictly downwards, which the processor's prefetcher can follow.
    """
    like, voltages, injection = stage.history, stage.voltage, stage.injection
    node, row = nodes.lower, nodes.lower // members(like) * KINDS
    while node > 0:
        node, row = node - members(like), row - KINDS
        voltage = get_group(nodes.inverse_pivot, node, like) * get_group(injection, node, like)
        first, at = _terms(nodes.starts, row, FILL)
        while at > first:
            at = skip(at, -1, like)
            far = gather(voltages, edges.second, at)
            voltage = voltage - get_group(edges.value, at, like) * far
        first, end = _terms(nodes.starts, row, TO_NODE)
        at = end
        while at > first:  # A history takes the far voltage now, and this node's once it is known.
            at = skip(at, -1, like)
            far = gather(voltages, edges.second, at)
            update_history(stage, at, get_group(edges.gain, at, like) * far)
            voltage = voltage - get_group(edges.value, at, like) * far
        put_group(voltages, node, voltage)
        own, at = _shunts(nodes.starts, stage, row, voltage), end
        while at > first:
            at = skip(at, -1, like)
            history = get_group(stage.weight, at, like) * voltage + get_group(like, at, like)
            put_group(like, at, history)
            own = own - history
        first, at = _terms(nodes.starts, row, TO_PORT)
        while at > first:
            at = skip(at, -1, like)
            gain, port = get_group(edges.gain, at, like), gather(voltages, edges.second, at)
            current = get_group(edges.value, at, like) * voltage + gain * get_group(like, at, like)
            own = own - update_history(stage, at, voltage + gain * port)
            draw(injection, edges.second, at, current)
        put_group(injection, node, own)


@inline
def update_top_shunts(nodes: NodeArrays, stage: Stage) -> None:
    """Update the shunts of the top and the ports, whose histories begin the next injection."""
    like, node = stage.voltage, len(stage.voltage)
    row = node // members(like) * KINDS
    while node > nodes.lower:
        node, row = node - members(like), row - KINDS
        injection = _shunts(nodes.starts, stage, row, get_group(like, node, like))
        put_group(stage.injection, node, injection)
