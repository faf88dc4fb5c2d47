"""The compiled peer's time loop. The ports follow the solved nodes in `potential` and `right`."""

from typing import NamedTuple

import numba
import numpy as np

from sparsekron.base import Array, FloatArray

_OPTIONS = {"fastmath": True, "error_model": "numpy", "_nrt": False}
_inline = numba.njit(forceinline=True, **_OPTIONS)
_part = numba.njit(**_OPTIONS)


class Factor(NamedTuple):
    start: Array
    row: Array
    value: FloatArray
    inverse_pivot: FloatArray


class Entries(NamedTuple):
    row: Array
    column: Array
    value: FloatArray


class Group(NamedTuple):
    """Edges of one kind, with ``w = v[first] + gain v[second]``.

    In the wide group, edge k has the nodes ``second[first[k]:first[k + 1]]`` with their `gain`s,
    and `sizes` has the size of each bundle.
    """

    first: Array
    second: Array
    gain: FloatArray
    conductance: FloatArray
    weight: FloatArray
    memory: FloatArray
    history: FloatArray
    sizes: Array


class Circuit(NamedTuple):
    factor: Factor
    inward: Entries
    outward: Entries
    diagonal: FloatArray
    fed: Array
    fed_node: Array
    capacitors: Group
    inductors: Group
    inner: Group
    contacts: Group
    outer: Group
    twos: Group
    threes: Group
    wide: Group
    right: FloatArray
    potential: FloatArray


@numba.njit(cache=True)
def levels(start: Array, row: Array) -> Array:
    level = np.zeros(len(start) - 1, np.int64)
    for column in range(len(level)):
        for at in range(start[column], start[column + 1]):
            level[row[at]] = max(level[row[at]], level[column] + 1)
    return level


@_part
def _solve(factor: Factor, right: FloatArray, potential: FloatArray) -> None:
    size = len(factor.inverse_pivot)
    for column in range(size):
        value = right[column]
        potential[column] = value * factor.inverse_pivot[column]
        for at in range(factor.start[column], factor.start[column + 1]):
            right[factor.row[at]] -= factor.value[at] * value
    for back in range(size):
        column = np.uint64(size - 1 - back)
        value = potential[column]
        for at in range(factor.start[column], factor.start[column + np.uint64(1)]):
            value -= factor.value[at] * potential[factor.row[at]]
        potential[column] = value


@_part
def _shunts(edges: Group, memory: float, right: FloatArray, potential: FloatArray) -> None:
    for node in range(len(edges.history)):
        history = edges.weight[node] * potential[node] + memory * edges.history[node]
        edges.history[node] = history
        right[node] -= history


@_inline
def _drop(edges: Group, potential: FloatArray, edge: int) -> float:
    return potential[edges.first[edge]] + edges.gain[edge] * potential[edges.second[edge]]


@_inline
def _draw(edges: Group, right: FloatArray, edge: int, history: float) -> None:
    first, second, gain = edges.first[edge], edges.second[edge], edges.gain[edge]
    edges.history[edge] = history
    right[first] -= history
    right[second] -= gain * history


@_part
def _edges(circuit: Circuit, out: FloatArray) -> None:
    right, potential, size = (
        circuit.right,
        circuit.potential,
        np.uint64(len(circuit.factor.inverse_pivot)),
    )
    edges = circuit.inner
    for edge in range(len(edges.gain)):
        history = (
            edges.weight[edge] * _drop(edges, potential, edge)
            + edges.memory[edge] * edges.history[edge]
        )
        _draw(edges, right, edge, history)
    edges = circuit.contacts
    for edge in range(len(edges.gain)):
        one, other, gain, old = (
            edges.first[edge],
            edges.second[edge],
            edges.gain[edge],
            edges.history[edge],
        )
        drop = potential[one] + gain * potential[other]
        flow, history = (
            edges.conductance[edge] * drop + old,
            edges.weight[edge] * drop + edges.memory[edge] * old,
        )
        edges.history[edge] = history
        right[one] -= history
        out[other - size] += gain * flow
    edges = circuit.outer
    for edge in range(len(edges.gain)):
        one, other, gain, old = (
            edges.first[edge],
            edges.second[edge],
            edges.gain[edge],
            edges.history[edge],
        )
        drop = potential[one] + gain * potential[other]
        flow = edges.conductance[edge] * drop + old
        edges.history[edge] = edges.weight[edge] * drop + edges.memory[edge] * old
        out[one - size] += flow
        out[other - size] += gain * flow


@_part
def _bundles(circuit: Circuit) -> None:
    right, potential, edges = circuit.right, circuit.potential, circuit.twos
    a, b = edges.weight, edges.memory
    for bundle in range(len(edges.gain) // 2):
        at, m = 2 * bundle, 4 * bundle
        u, v = _drop(edges, potential, at), _drop(edges, potential, at + 1)
        p, q = edges.history[at], edges.history[at + 1]
        for row in range(2):
            k = m + 2 * row
            _draw(edges, right, at + row, a[k] * u + a[k + 1] * v + b[k] * p + b[k + 1] * q)
    edges = circuit.threes
    a, b = edges.weight, edges.memory
    for bundle in range(len(edges.gain) // 3):
        at, m = 3 * bundle, 9 * bundle
        u, v, w = (
            _drop(edges, potential, at),
            _drop(edges, potential, at + 1),
            _drop(edges, potential, at + 2),
        )
        p, q, r = edges.history[at], edges.history[at + 1], edges.history[at + 2]
        for row in range(3):
            k = m + 3 * row
            history = (
                a[k] * u + a[k + 1] * v + a[k + 2] * w + b[k] * p + b[k + 1] * q + b[k + 2] * r
            )
            _draw(edges, right, at + row, history)


@_part
def _wide(edges: Group, right: FloatArray, potential: FloatArray) -> None:
    """Nothing needs `conductance` here, so it is room for a bundle's drops and histories."""
    edge, place, room = np.uint64(0), np.uint64(0), edges.conductance
    for size in edges.sizes:
        for own in range(size):
            drop = 0.0
            for at in range(edges.first[edge + own], edges.first[edge + own + np.uint64(1)]):
                drop += edges.gain[at] * potential[edges.second[at]]
            room[own] = drop
        for own in range(size):
            history = 0.0
            for other in range(size):
                history += (
                    edges.weight[place] * room[other]
                    + edges.memory[place] * edges.history[edge + other]
                )
                place += np.uint64(1)
            room[size + own if size > 1 else own] = history
        for own in range(size):
            history = edges.history[edge + own] = room[size + own if size > 1 else own]
            for at in range(edges.first[edge + own], edges.first[edge + own + np.uint64(1)]):
                right[edges.second[at]] -= edges.gain[at] * history
        edge += size


@numba.njit(cache=True, **_OPTIONS)
def step_all(circuit: Circuit, drive: FloatArray, response: FloatArray) -> None:
    right, potential, inward, outward = (
        circuit.right,
        circuit.potential,
        circuit.inward,
        circuit.outward,
    )
    size = len(circuit.factor.inverse_pivot)
    at_ports, drawn = potential[size:], right[size:]
    for step in range(len(drive)):
        given, out = drive[step], response[step]
        for port in range(len(given)):
            at_ports[port] = given[port]
        for at in range(len(inward.value)):
            right[inward.row[at]] -= inward.value[at] * potential[inward.column[at]]
        for at in range(len(circuit.fed)):
            right[circuit.fed_node[at]] += given[circuit.fed[at]]
        _solve(circuit.factor, right, potential)
        for port in range(len(given)):
            out[port] = circuit.diagonal[port] * at_ports[port] - drawn[port]
        for at in range(len(outward.value)):
            out[outward.row[at]] += outward.value[at] * potential[outward.column[at]]
        for at in range(len(circuit.fed)):
            out[circuit.fed[at]] = potential[circuit.fed_node[at]]
        for node in range(len(right)):
            right[node] = 0.0
        _shunts(circuit.capacitors, -1.0, right, potential)
        _shunts(circuit.inductors, 1.0, right, potential)
        _edges(circuit, out)
        _bundles(circuit)
        _wide(circuit.wide, right, potential)
