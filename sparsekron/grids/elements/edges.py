"""The edges of a grid's branches, loads and shunts, in one phase or in three."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...base import Array, BoolArray, FloatArray, IntArray
from ...circuit import GROUND_INDEX
from ..table import Branches, Elements, Grid, Shunts
from ..three_phase.sequences import PhaseBranches, PhaseShunts
from .bundles import Bundles, edge_fields, shunt_bundles
from .legs import Legs
from .windings import branch_bundles, phase_matrices


class Wiring(NamedTuple):
    """A network's fields that describe its edges, and the nodes that it needs beyond the buses'."""

    fields: dict[str, Any]
    neutrals: list[Hashable]
    neutral_bus: IntArray
    """The bus whose voltage level and place each of the `neutrals` shares."""


@dataclass(frozen=True, eq=False)
class _Edges(Elements):
    ends: IntArray
    resistance: FloatArray
    inductance: FloatArray
    capacitance: FloatArray
    ratio: FloatArray


def wiring(fused: Grid, loads: Legs, with_shunts: bool) -> Wiring:
    """Make the edges of the branches, then of `loads` as impedances, then of the shunts."""
    omega, branches = 2 * np.pi * fused.frequency, fused.branches
    shunts = fused.shunts if with_shunts else fused.shunts.where(np.empty(0, np.int64))
    shunts = replace(shunts, table=_suffixed(shunts.table, shunts.table != "shunt", "shunt"))
    table = _suffixed(loads.table, np.strings.endswith(loads.table, "ward"), "load")
    impedance = 1 / loads.admittance
    of_loads = _plain(
        replace(loads, table=table), loads.ends, impedance.real, impedance.imag, omega
    )
    if isinstance(branches, PhaseBranches) and isinstance(shunts, PhaseShunts):
        return _three_phases(fused, branches, of_loads, shunts)
    edges = _Edges.joined([_series(branches, omega), of_loads, *_shunt_edges(shunts, omega)])
    fields = dict(vars(edges))
    fields["element_table"], fields["element_id"] = fields.pop("table"), fields.pop("id")
    return Wiring(fields, [], np.empty(0, np.int64))


def _three_phases(
    fused: Grid, branches: PhaseBranches, loads: _Edges, shunts: PhaseShunts
) -> Wiring:
    omega, size = 2 * np.pi * fused.frequency, 3 * len(fused.labels)
    stacks, starred = branch_bundles(branches, size, omega)
    values = (loads.resistance[:, None, None], loads.inductance[:, None, None])
    ends, capacitance = loads.ends[:, None], loads.capacitance[:, None]
    stacks.append(Bundles(loads.table, loads.id, ends, np.array([1.0, -1.0]), *values, capacitance))
    admittance = phase_matrices(shunts.zero_admittance, shunts.admittance)
    nodes = 3 * shunts.bus[:, None] + np.arange(3)
    stacks += shunt_bundles(shunts.table, shunts.id, nodes, admittance, omega)
    fields = edge_fields(stacks, size + len(starred.id))
    # The entries of a line beside a closed switch cancel: it is a self-loop, as in one phase.
    tails = np.concatenate([stack.nodes.max(axis=2).ravel() for stack in stacks])
    loops = (fields["ends"] == GROUND_INDEX).all(axis=1)
    fields["ends"][loops] = tails[loops, None]
    names = starred.names([fused.labels[at] for at in starred.head.tolist()], " neutral")
    return Wiring(fields, [*names], starred.head)


def _series(branches: Branches, omega: float) -> _Edges:
    impedance = (branches.impedance + branches.reverse_impedance) / 2
    return _Edges(
        branches.table,
        branches.id,
        np.column_stack([branches.tail, branches.head]),
        impedance.real,
        impedance.imag / omega,
        np.full(len(impedance), np.inf),
        branches.ratio,
    )


def _plain(
    rows: Elements, ends: IntArray, resistance: Array, reactance: Array, omega: float
) -> _Edges:
    """Make edges without a ratio; a negative reactance is a capacitor."""
    capacitance = np.full(len(ends), np.inf)
    np.divide(-1 / omega, reactance, out=capacitance, where=reactance < 0)
    values = (resistance + 0.0, np.maximum(reactance, 0) / omega, capacitance, np.ones(len(ends)))
    return _Edges(rows.table, rows.id, ends, *values)


def _suffixed(table: Array, which: BoolArray, word: str) -> Array:
    return np.strings.add(table, np.where(which, f" {word}", "")) if which.any() else table


def _shunt_edges(shunts: Shunts, omega: float) -> list[_Edges]:
    def grounded(rows: Shunts, resistance: Array, reactance: Array) -> _Edges:
        ends = np.column_stack([rows.bus, np.full(len(rows.id), GROUND_INDEX)])
        return _plain(rows, ends, resistance, reactance, omega)

    lossy = shunts.where(shunts.admittance.real != 0)
    reactive = shunts.where(shunts.admittance.imag != 0)
    resistance, reactance = 1 / lossy.admittance.real, -1 / reactive.admittance.imag
    return [
        grounded(lossy, resistance, np.zeros_like(resistance)),
        grounded(reactive, np.zeros_like(reactance), reactance),
    ]
