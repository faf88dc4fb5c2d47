"""The engine's solution, as a network remembers it, and what an outage makes of it."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ....base import Array, BoolArray, ComplexArray, IntArray, Sparse
from ....circuit import DEAD, PQ, SLACK, Equipment, GridData, SourceCase
from ...elements.bundles import Bundles
from .edges import diagonal, inverse
from .equipment import Connected, is_load
from .solution import Group, Nodes

BASE_MVA = 1.0
"""A feeder has no power base. With this one, its equipment's powers are in MW and Mvar."""


def grid_data(branches: list[Group], connected: Connected, omega: float, failure: str) -> GridData:
    """Describe the feeder with the engine's own matrices, and the loads and sources inside it."""
    nodes, outside = connected.nodes, connected.outside
    size = len(nodes.labels)
    stamps = [(group.nodes, group.admittance) for group in branches]
    stamps += [_stamp(stack, omega) for stack in connected.edges]

    def each_conductor(values: list[Array], empty: type) -> Array:
        """Spread values (n, 1) or (n, c) over the conductors that are not at ground."""
        spread = (
            np.broadcast_to(value, group.nodes.shape)[group.nodes >= 0]
            for value, group in zip(values, outside, strict=True)
        )
        return np.concatenate([np.empty(0, empty), *spread])

    row = each_conductor([group.nodes for group in outside], np.int64)
    table = each_conductor([np.array(group.table) for group in outside], str)
    injected = -each_conductor([np.asarray(group.currents) for group in outside], complex)
    equipment = Equipment(
        table,
        each_conductor([group.names[:, None] for group in outside], str),
        row,
        each_conductor([np.array(is_load(group)) for group in outside], bool),
        np.where(table == "vsource", SLACK, PQ),
        nodes.voltage[row] * injected.conj() / (2e6 * BASE_MVA),
    )
    kind = np.full(size, PQ)
    np.maximum.at(kind, row, equipment.kind)
    source = SourceCase(
        ybus=_nodal_matrix(stamps, size),
        kind=np.where((nodes.voltage == 0) & (kind == PQ), DEAD, kind),
        power=_sum_at(row, equipment.power, size),
        voltage=nodes.voltage,
        load_admittance=np.zeros(size, complex),
        failure=failure,
        current=_sum_at(row, injected, size),
    )
    return GridData(
        BASE_MVA,
        nodes.base_kv,
        np.zeros(size),
        {},
        source,
        np.arange(size),
        equipment,
        per_unit=False,
        phases=3,
        coordinates=nodes.coordinates if np.isfinite(nodes.coordinates).any() else None,
    )


def _stamp(stack: Bundles, omega: float) -> tuple[IntArray, ComplexArray]:
    """Return the nodes and the admittance of edges whose entries follow their conductors."""
    capacitor = diagonal(-1j / omega * (1 / np.asarray(stack.capacitance)))
    admittance = inverse(stack.resistance + 1j * omega * stack.inductance + capacitor)
    return stack.nodes.max(axis=1), stack.gains.mT @ admittance @ stack.gains


def _nodal_matrix(stamps: list[tuple[IntArray, ComplexArray]], size: int) -> Sparse:
    """Add up matrices (n, c, c) among their nodes (n, c), leaving ground out."""
    total = sp.csr_array((size, size), dtype=complex)
    for nodes, matrices in stamps:
        live = nodes >= 0
        element, row, column = np.nonzero(live[:, :, None] & live[:, None])
        places = (nodes[element, row], nodes[element, column])
        total += sp.csr_array((matrices[element, row, column], places), total.shape)
    return total


def _sum_at(nodes: IntArray, values: ComplexArray, size: int) -> ComplexArray:
    total = np.zeros(size + 1, complex)
    np.add.at(total, nodes, values)
    return total[:size]


def after_outage(nodes: Nodes, groups: list[Group], lost: Group) -> tuple[Nodes, list[Group]]:
    """Return the solution without an element, by one linear step from the solution with it.

    The currents of voltage sources and loads change by their own admittance, and other sources
    hold theirs. A node that no voltage source reaches is dead.
    """
    size = len(nodes.labels)
    answering = [g for g in groups if g.currents is None or g.table in ("vsource", "load")]
    matrix = _nodal_matrix([(group.nodes, group.admittance) for group in answering], size)
    drawn = _drawn(lost, nodes.at(lost.nodes)) if lost.currents is None else lost.currents
    live = _is_fed(matrix, groups)
    change = -nodes.voltage
    if live.any():
        part = matrix[live][:, live]
        # A tiny shunt at each node keeps the common voltage of an ungrounded part where it was.
        factor = splu(sp.csc_array(part + 1e-15 * sp.diags_array(part.diagonal())))
        change[live] = factor.solve(_sum_at(lost.nodes, drawn, size)[live])
    step = replace(nodes, voltage=change)
    moved = []
    for group in groups:
        if group.currents is not None:
            answer = _drawn(group, step.at(group.nodes)) if group in answering else 0
            fed = np.append(live, False)[group.nodes].any(axis=1, keepdims=True)
            group = replace(group, currents=(group.currents + answer) * fed)
        moved.append(group)
    return replace(nodes, voltage=nodes.voltage + change), moved


def _drawn(group: Group, voltage: ComplexArray) -> ComplexArray:
    return np.asarray(group.admittance @ voltage[:, :, None])[:, :, 0]


def _is_fed(matrix: Sparse, groups: list[Group]) -> BoolArray:
    island = connected_components(abs(matrix), directed=False)[1]
    sources = [g.nodes[g.nodes >= 0] for g in groups if g.table == "vsource"]
    return np.isin(island, island[np.concatenate([np.empty(0, np.int64), *sources])])
