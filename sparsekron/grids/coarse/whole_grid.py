"""The neutral table as coarsening takes it, in one phase or three."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base import ComplexArray, IntArray, Sparse, SparseKronError
from ...circuit import PQ, PV, SLACK, SourceCase
from ..elements.thevenin import with_impedances
from ..options import Element
from ..power_flow.newton import solved
from ..power_flow.problem import bus_admittance, scheduled, source_case
from ..selection import node_labels
from ..table import Branches, Grid, Injections
from ..three_phase.sequences import UNIT_PHASORS, PhaseInjections, in_three_phases, phase_admittance
from ..topology import angle_offsets, fuse
from .case import SmallCase, Stamps, WholeCase
from .demands import FIXED, GENERATION, LOAD, STAYS, Demands, VoltageLaw
from .flows import FlowModel

_ROLES = {
    **dict.fromkeys(("load", "asymmetric_load", "motor"), LOAD),
    **dict.fromkeys(("gen", "sgen", "asymmetric_sgen", "storage"), GENERATION),
}
_MOVABLE = ("load", "asymmetric_load", "sgen", "asymmetric_sgen", "gen", "storage")
_STIFF = 1e8
"""A slack is a source whose admittance is this many times that of the branches at its bus."""


class FusedGrid(NamedTuple):
    """A grid, the same with its shorts fused, and where each of its buses went."""

    grid: Grid
    fused: Grid
    position: IntArray
    phases: int


def whole_grid(
    grid: Grid,
    subject: str,
    smaller: Callable[..., SmallCase],
    *,
    phases: int = 1,
    as_scheduled: bool = True,
) -> WholeCase:
    """Make the case of a grid. `smaller` takes its `FusedGrid`, then what `WholeCase` gives it.

    `as_scheduled` says whether the loads take in what a stored solution draws beyond them.
    """
    three = in_three_phases(grid) if phases == 3 else grid
    fused, position = fuse(three)
    source, count = solved_source(fused), len(fused.labels)
    if source.failure:
        raise SparseKronError(
            f"{subject} cannot be coarsened without a power flow: {source.failure}."
        )
    rows = scheduled(fused) if as_scheduled else fused.injections
    voltage = np.outer(source.voltage, UNIT_PHASORS[1, :phases]).ravel()
    elements, stamps = _elements(fused, phases)
    admittance = stamps.matrix(len(voltage))
    supply = _supply(rows.where(rows.kind == SLACK), admittance, phases)
    equipment = rows.where((rows.kind != SLACK) & (source.voltage[rows.bus] != 0))
    names, demands = _demands(equipment, phases)
    base, kind = np.ones(len(voltage)), source.kind.repeat(phases)

    branches = fused.branches
    plain = (branches.ratio == 1) & (branches.shift_deg == 0)
    plain &= np.isin(branches.table, ("line", "branch", "impedance", "switch"))
    plain &= ~(np.abs(fused.base_kv[branches.tail] - fused.base_kv[branches.head]) > 0)
    lines = set(_names(branches.where(plain))) - set(_names(branches.where(~plain)))
    needed = np.zeros(count, bool)
    needed[rows.bus[rows.kind != PQ]] = True
    needed[demands.ends[demands.kind == STAYS, 0] // phases] = True
    needed[
        grid.shunts.renumbered(position).bus[~np.strings.startswith(grid.shunts.table, "tra")]
    ] = True
    buses: dict[Hashable, int] = {
        x: at for x, at in zip(grid.labels, position.tolist(), strict=True) if isinstance(x, int)
    }
    places = [phases * at + phase for at in buses.values() for phase in range(phases)]
    sign = {
        name: 1 if table == "storage" or is_load else -1
        for name, table, is_load in zip(
            _names(equipment), equipment.table, equipment.is_load, strict=True
        )
    }
    coordinates = fused.details.coordinates
    return WholeCase(
        model=FlowModel(admittance, supply, supply @ voltage, base, voltage, kind, demands),
        buses=buses,
        nodes=dict(zip(node_labels(list(buses), phases), places, strict=True)),
        bus=np.arange(count).repeat(phases),
        conductor=np.tile(np.arange(1, phases + 1), count),
        coordinates=np.full((count, 2), np.nan) if coordinates is None else coordinates,
        elements=elements,
        stamps=stamps,
        is_line=np.array([element in lines for element in elements], bool),
        needed=needed,
        ties=_ties(grid, position),
        equipment=names,
        unit=np.array([sign[name] for name in names]) * phases / grid.base_mva,
        power_unit=("MW", phases / grid.base_mva),
        profiles=[],
        notes=[
            note
            for note in three.notes
            if note.kind not in ("open_end", "device_outside", "controller_ignored")
        ],
        has_ratings=False,
        smaller=partial(smaller, FusedGrid(grid, fused, position, phases)),
    )


def solved_source(fused: Grid) -> SourceCase:
    """Return the balanced power flow of a fused grid, or its failure."""
    rows = fused.injections
    offset = angle_offsets(fused.branches, len(fused.labels), rows.bus[rows.kind == SLACK])[0]
    return solved(source_case(fused, offset), offset)


def bus_solution(grid: Grid) -> dict[Hashable, complex]:
    """Return the balanced voltage of each bus; NaN if there is no power flow."""
    fused, position = fuse(grid)
    source = solved_source(fused)
    voltage = source.voltage[position] * (np.nan if source.failure else 1)
    return dict(zip(grid.labels, voltage.tolist(), strict=True))


def _names(rows: Branches | Injections) -> list[Element]:
    return list(zip(rows.table.tolist(), rows.id.tolist(), strict=True))


def _elements(fused: Grid, phases: int) -> tuple[list[Element], Stamps]:
    """Return each element's matrix, from the Ybus of a grid in which no two elements meet."""
    branches, shunts = fused.branches, fused.shunts
    count = len(branches.id)
    bus = np.concatenate([branches.tail, branches.head, shunts.bus])
    apart = replace(
        fused,
        labels=tuple(range(len(bus))),
        branches=replace(branches, tail=np.arange(count), head=count + np.arange(count)),
        shunts=replace(shunts, bus=2 * count + np.arange(len(shunts.id))),
    )
    matrix = phase_admittance(apart) if phases == 3 else bus_admittance(apart)
    names = [*_names(branches) * 2, *zip(shunts.table.tolist(), shunts.id.tolist(), strict=True)]
    if phases == 3:  # A tiny shunt at each winding holds the zero sequence of an ungrounded part.
        winding = np.array([table.startswith("tra") for table, _ in names]).repeat(3)
        matrix = matrix + sp.diags_array(1e-10 * winding * matrix.diagonal())
    number = {name: at for at, name in enumerate(dict.fromkeys(names))}
    element = np.array([number[name] for name in names], np.int64).repeat(phases)
    node, entries = (phases * bus[:, None] + np.arange(phases)).ravel(), sp.coo_array(matrix)
    return list(number), Stamps(
        element[entries.row], node[entries.row], node[entries.col], entries.data
    )


def _supply(slacks: Injections, admittance: Sparse, phases: int) -> Sparse:
    """A slack holds the positive sequence, and is its own impedance to the other two."""
    nodes = phases * slacks.bus[:, None] + np.arange(phases)
    stiff = _STIFF * (1 + np.abs(admittance.diagonal()[nodes[:, 0]]))
    matrices = stiff[:, None, None] + 0j
    if isinstance(slacks, PhaseInjections):
        stated = with_impedances(slacks, slacks.power)
        negative = 1 / stated.impedance
        zero = np.where(np.isnan(slacks.zero_impedance), negative, 1 / slacks.zero_impedance)
        by_sequence = np.column_stack([zero, stiff, negative])
        matrices = np.einsum("ns,sp,sq->npq", by_sequence, UNIT_PHASORS, UNIT_PHASORS.conj()) / 3
    return Stamps.of([(slacks.bus, nodes, matrices)]).matrix(admittance.shape[0])


def _demands(rows: Injections, phases: int) -> tuple[list[Element], Demands]:
    """Return the loads and generators, and a leg for each phase on which they have any power."""
    number = {name: at for at, name in enumerate(dict.fromkeys(_names(rows)))}
    start = phases * rows.bus[:, None] + np.arange(phases)
    power: ComplexArray = -rows.power[:, None]
    end = np.full(start.shape, -1)
    if isinstance(rows, PhaseInjections):
        power = power - rows.unbalance
        end = np.where(rows.is_delta[:, None], np.roll(start, -1, axis=1), end)
    role = np.array([_ROLES.get(table, FIXED) for table in rows.table.tolist()], np.int64)
    # Where the generators that hold voltages supply most of the load, they are dispatched to it.
    holding = (rows.kind == PV) & (role == GENERATION)
    if rows.power.real[holding].sum() > -0.5 * rows.power.real[role == LOAD].sum():
        role[holding] = LOAD
    movable = np.isin(rows.table, _MOVABLE) & (rows.kind == PQ)
    kind = 2 * np.unique(rows.table, return_inverse=True)[1] + (rows.power.real > 0)
    row, phase = np.nonzero(np.abs(power) >= 1e-12 * np.abs(power).max(axis=1, keepdims=True))
    return list(number), Demands(
        owner=np.array([number[name] for name in _names(rows)], np.int64)[row],
        ends=np.column_stack([start[row, phase], end[row, phase]]),
        power=power[row, phase],
        full=power[row, phase],
        rated=np.where(end[row, phase] < 0, 1, np.sqrt(3)),
        law=np.tile(np.array(VoltageLaw(), float), (len(row), 1)),
        role=role[row],
        kind=np.where(movable, kind, STAYS)[row],
    )


def _ties(grid: Grid, position: IntArray) -> dict[Element, list[int]]:
    """Return the buses of each branch that has an open end, or is open or out of service."""
    ties: dict[Element, list[int]] = {}
    at = {label: at for at, label in enumerate(grid.labels)}
    beyond = {at[end]: at[bus] for end, bus in grid.idle.open_ends if end in at and bus in at}
    opened = grid.branches.where(np.asarray(np.isin(grid.branches.ends, list(beyond)).any(axis=1)))
    for rows in (opened, *(rows for rows in grid.idle.rows if isinstance(rows, Branches))):
        for name, ends in zip(_names(rows), rows.ends.tolist(), strict=True):
            if max(ends) < len(position):
                ends += [beyond[end] for end in ends if end in beyond]
                ties.setdefault(name, []).extend(position[ends].tolist())
    return ties
