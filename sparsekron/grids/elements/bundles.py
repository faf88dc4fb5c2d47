"""Elements of several conductors as bundles of edges, for the readers that make them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base import Array, ComplexArray, FloatArray, IntArray, Sparse
from ...circuit import matrix_fields

_ROUNDING = 1e-12


class Bundles(NamedTuple):
    """n like elements, each of k coupled edges with up to m entries in B.

    Attributes:
        table: (n,) each element's table.
        id: (n,) and its id there.
        nodes: (n, k, m) node indices; -1 is ground, and fills what is unused.
        gains: (n, k, m) the entries, or anything that broadcasts to that.
        resistance: (n, k, k), symmetric.
        inductance: (n, k, k), symmetric.
        capacitance: (n, k) in series with each edge; ``inf`` for none.
    """

    table: Array
    id: Array
    nodes: IntArray
    gains: FloatArray
    resistance: FloatArray
    inductance: FloatArray
    capacitance: FloatArray | float = np.inf


def edge_fields(stacks: Sequence[Bundles], size: int) -> dict[str, Any]:
    """Return the fields of a network on `size` nodes that describe its edges, stack by stack."""
    columns = []
    for stack in stacks:
        nodes = stack.nodes.reshape(-1, stack.nodes.shape[2])
        gains = np.broadcast_to(stack.gains, stack.nodes.shape).reshape(nodes.shape)
        edge, entry = np.nonzero(nodes >= 0)
        places = (nodes[edge, entry], edge)
        columns.append(sp.csc_array((gains[edge, entry], places), (size, len(nodes))))

    def per_edge(field: str) -> Array:
        return np.concatenate([np.repeat(getattr(s, field), s.nodes.shape[1]) for s in stacks])

    capacitance = [np.broadcast_to(s.capacitance, s.nodes.shape[:2]).ravel() for s in stacks]
    return matrix_fields(
        sp.hstack(columns, format="csc"),
        _block_diagonal([stack.resistance for stack in stacks]),
        _block_diagonal([stack.inductance for stack in stacks]),
    ) | {
        "capacitance": np.concatenate(capacitance),
        "element_table": per_edge("table"),
        "element_id": per_edge("id"),
    }


def _block_diagonal(stacks: Sequence[FloatArray]) -> Sparse:
    rows, columns, values, first = [], [], [], 0
    for stack in stacks:
        block, row, column = np.nonzero(stack)
        rows.append(first + block * stack.shape[1] + row)
        columns.append(first + block * stack.shape[1] + column)
        values.append(stack[block, row, column])
        first += stack.shape[0] * stack.shape[1]
    places = (np.concatenate(rows), np.concatenate(columns))
    return sp.csr_array((np.concatenate(values), places), (first, first))


def shunt_bundles(
    table: Array, ids: Array, nodes: IntArray, admittance: ComplexArray, omega: float
) -> list[Bundles]:
    """Turn symmetric admittances (n, k, k) among `nodes` (n, k) into plain R, L and C edges.

    They run to ground and between conductors where that gives values of one sign. Any other
    matrix is split along its eigenvectors, so that a capacitance never needs an inductor.
    """
    stacks = []
    for part, reactive in ((admittance.real, False), (admittance.imag, True)):
        for element, touched, gains, value in _rank_one_terms(nodes, part):
            none, capacitive = np.zeros((len(value), 1, 1)), reactive & (value > 0)
            impedance = np.where(capacitive, 0, 1 / value)[:, None, None]
            values = (none, np.abs(impedance) / omega) if reactive else (impedance, none)
            capacitance = np.where(capacitive, value / omega, np.inf)[:, None]
            edges: Any = (touched[:, None], gains[:, None], *values, capacitance)
            stacks.append(Bundles(table[element], ids[element], *edges))
    return [stack for stack in stacks if len(stack.id)]


def _rank_one_terms(
    nodes: IntArray, matrices: FloatArray
) -> list[tuple[IntArray, IntArray, FloatArray, FloatArray]]:
    """Split matrices into terms ``value * gains gainsᵀ``, as (matrix, nodes, gains, value)."""
    size = nodes.shape[1]
    noise = _ROUNDING * np.abs(matrices).max(axis=(1, 2), initial=0)[:, None]
    sign = np.sign(np.trace(matrices, axis1=1, axis2=2))[:, None]
    first, second = np.triu_indices(size, 1)
    diagonal, between = matrices.diagonal(axis1=1, axis2=2), matrices[:, first, second]
    to_ground = diagonal - sign * (np.abs(matrices).sum(axis=2) - np.abs(diagonal))
    plain = ((sign * to_ground >= -noise) & (sign != 0)).all(axis=1)[:, None]

    at, own = np.nonzero(plain & (np.abs(to_ground) > noise))
    terms = [(at, nodes[at, own, None], np.ones((len(at), 1)), to_ground[at, own])]
    at, pair = np.nonzero(plain & (np.abs(between) > noise))
    ends = np.column_stack([nodes[at, first[pair]], nodes[at, second[pair]]])
    gains = np.column_stack([np.ones(len(at)), sign[at, 0] * np.sign(between[at, pair])])
    terms.append((at, ends, gains, sign[at, 0] * np.abs(between[at, pair])))
    others = np.flatnonzero(~plain[:, 0] & (noise[:, 0] > 0))
    values, vectors = np.linalg.eigh(matrices[others])
    at, mode = np.nonzero(np.abs(values) > noise[others])
    terms.append((others[at], nodes[others[at]], vectors[at, :, mode], values[at, mode]))
    return [
        (at[live], touched[live], gains[live], value[live])
        for at, touched, gains, value in terms
        for live in [(touched >= 0).any(axis=1)]
    ]
