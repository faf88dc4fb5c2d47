"""The edges of a grid's branches, loads and shunts, in one phase or in three."""

from typing import Any

import numpy as np

from ...base import Array, FloatArray, IntArray
from ...circuit import GROUND_INDEX
from ..selection import node_labels
from ..table import Elements, Grid, Shunts
from ..three_phase.sequences import PhaseBranches, PhaseShunts
from .branches import branch_edges, phase_matrices
from .bundles import Bundles, edge_fields, shunt_bundles
from .legs import Legs


def circuit_of(fused: Grid, loads: Legs, with_shunts: bool) -> tuple[dict[str, Any], IntArray]:
    """Return the fields of a network that hold its nodes and edges, and the bus of each node.

    The edges are those of the branches, then of `loads` as impedances, then of the shunts.
    """
    omega, branches, size = 2 * np.pi * fused.frequency, fused.branches, len(fused.labels)
    shunts = fused.shunts if with_shunts else fused.shunts.where(np.empty(0, np.int64))
    shunts = shunts.as_part(shunts.table != "shunt", "shunt")
    loads = loads.as_part(np.strings.endswith(loads.table, "ward"), "load")
    impedance = 1 / loads.admittance
    stacks = branch_edges(branches, 3 * size, omega)
    stacks.append(_impedance_edges(loads, loads.ends, impedance.real, impedance.imag, omega))
    stacks += _shunt_edges(shunts, omega)
    if not isinstance(branches, PhaseBranches):
        return _one_phase_fields(stacks, branches.ratio) | {"nodes": fused.labels}, np.arange(size)

    starred = branches.where(branches.has_neutral)
    neutrals = starred.names(fused.labels, starred.head, " neutral")
    nodes = (*node_labels(fused.labels, 3), *neutrals)
    fields = edge_fields(stacks, len(nodes))
    # The entries of a line beside a closed switch cancel: it is a self-loop, as in one phase.
    tails = np.concatenate([stack.nodes.max(axis=2).ravel() for stack in stacks])
    loops = (fields["ends"] == GROUND_INDEX).all(axis=1)
    fields["ends"][loops] = tails[loops, None]
    return fields | {"nodes": nodes}, np.concatenate([np.arange(size).repeat(3), starred.head])


def _one_phase_fields(stacks: list[Bundles], ratio: FloatArray) -> dict[str, Any]:
    """Do the work of `edge_fields` for uncoupled edges, keeping their ends and ratios as given."""

    def column(name: str) -> Array:
        parts = [np.broadcast_to(np.ravel(getattr(each, name)), len(each.id)) for each in stacks]
        return np.concatenate(parts)

    ends = np.concatenate([stack.nodes[:, 0] for stack in stacks])
    return {name: column(name) for name in ("resistance", "inductance", "capacitance")} | {
        "ends": ends,
        "ratio": np.append(ratio, np.ones(len(ends) - len(ratio))),
        "element_table": column("table"),
        "element_id": column("id"),
    }


def _impedance_edges(
    rows: Elements, ends: IntArray, resistance: Array, reactance: Array, omega: float
) -> Bundles:
    """Make an edge of each ``R + jX``; a negative reactance is a capacitor."""
    capacitance = np.full(len(ends), np.inf)
    np.divide(-1 / omega, reactance, out=capacitance, where=reactance < 0)
    inductance = np.maximum(reactance, 0) / omega
    values = (resistance[:, None, None] + 0.0, inductance[:, None, None], capacitance[:, None])
    return Bundles(rows.table, rows.id, ends[:, None], np.array([1.0, -1.0]), *values)


def _shunt_edges(shunts: Shunts, omega: float) -> list[Bundles]:
    """Make a resistor of each conductance, and a capacitor or an inductor of each susceptance."""
    if isinstance(shunts, PhaseShunts):
        admittance = phase_matrices(shunts.zero_admittance, shunts.admittance)
        nodes = 3 * shunts.bus[:, None] + np.arange(3)
        return shunt_bundles(shunts.table, shunts.id, nodes, admittance, omega)
    stacks = []
    for part, reactive in ((shunts.admittance.real, False), (shunts.admittance.imag, True)):
        rows, inverse = shunts.where(part != 0), 1 / part[part != 0]
        ends = np.column_stack([rows.bus, np.full(len(rows.id), GROUND_INDEX)])
        none = np.zeros_like(inverse)
        resistance, reactance = (none, -inverse) if reactive else (inverse, none)
        stacks.append(_impedance_edges(rows, ends, resistance, reactance, omega))
    return stacks
