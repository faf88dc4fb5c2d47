"""Apply the modelling options to a loaded case, and make its `Network`."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from ..base import BoolArray, FloatArray, IntArray, Note, SparseKronError
from ..circuit import (
    DEAD,
    GROUND_INDEX,
    SLACK,
    GridData,
    Network,
    SourceCase,
    assemble,
    without_islands,
)
from .cases import Loaded
from .elements.edges import circuit_of
from .elements.legs import legs_of, roles
from .elements.thevenin import behind_impedances, impedance_notes, with_impedances
from .idle import standby_in
from .options import Element, Modelling
from .power_flow.operating_point import OperatingPoint, balanced_point, line_currents, solved_case
from .power_flow.problem import scheduled, source_case, sum_at
from .selection import kept_nodes, node_labels, without
from .table import Grid, Shunts, notes_on
from .three_phase.sequences import PhaseBranches, in_three_phases
from .three_phase.unbalanced import is_unbalanced, unbalanced_point
from .topology import angle_offsets, fuse


def branch_elements(loaded: Loaded) -> list[Element]:
    """List the (table, id) of each branch in service: the outages of an N-1 sweep."""
    if not isinstance(loaded, Grid):
        return loaded.branch_elements()
    branches = loaded.branches
    ideal_switch = (branches.table == "switch") & (branches.impedance == 0)
    real = branches.where(~ideal_switch & (branches.table != "xward"))
    return list(dict.fromkeys(zip(real.table.tolist(), real.id.tolist(), strict=True)))


@np.errstate(all="ignore")  # What overflows is refused by the network's own checks.
def build_network(loaded: Loaded, *, outage: Element | None = None, **modelling: Any) -> Network:
    """Make the network of a loaded case, with the element `outage` taken out of service.

    The other keywords are the fields of `Modelling`.
    """
    options = Modelling(**modelling)
    if not isinstance(loaded, Grid):
        return loaded.network(options, outage)
    whole = in_three_phases(loaded) if options.phases == 3 else loaded
    if outage is not None:
        whole = replace(without(whole, *outage), sequence_data=None)
    return without_islands(_network(loaded, whole, options))[0]


def _network(loaded: Grid, whole: Grid, options: Modelling) -> Network:
    """Make the network of `whole`, which is `loaded` in its phases and after any outage."""
    (grid, fused_bus), phases = fuse(whole), options.phases or 1
    kept = kept_nodes(whole, fused_bus, options.keep, phases)
    rows = grid.injections
    offset, leftover = angle_offsets(grid.branches, len(grid.labels), rows.bus[rows.kind == SLACK])
    source, point = source_case(grid, offset), None
    first = np.unique(fused_bus, return_index=True)[1]
    notes = _branch_notes(whole, grid, offset, leftover) + _shunt_notes(grid.shunts, options.shunts)

    # An extended ward's source is behind its impedance already.
    moved = ~rows.is_load & (rows.table != "xward") & (options.generators == "thevenin")
    moved &= ~np.isin(rows.bus, kept // phases)
    if phases == 3 or moved.any():
        grid, point = _operating_point(grid, source, offset, moved, first)
        grid, point = behind_impedances(grid, point, moved)
        offset = np.append(offset, offset[rows.bus[moved]])

    legs = legs_of(grid.injections)
    loads, outside, leg_notes = roles(legs, kept, options)
    # The phases that an asymmetric load leaves out inject nothing.
    largest = np.abs(legs.power).reshape(-1, phases).max(axis=1).repeat(phases)
    idle = legs.is_load & (np.abs(legs.power) < 1e-12 * largest)
    ports = np.concatenate([kept, np.setdiff1d(legs.ends[outside & ~idle], [GROUND_INDEX, *kept])])
    if not len(ports):
        raise SparseKronError(
            "The grid has no boundary: no bus is left with a load or source. Name the buses that "
            "are to be ports with keep= (--keep)."
        )
    circuit, bus = circuit_of(grid, loads, options.shunts == "keep")
    if point is None:
        source = replace(source, load_admittance=sum_at(loads.bus, loads.admittance, len(bus)))
        equipment = legs_of(scheduled(grid)).where(outside).equipment()
    else:
        source, equipment = solved_case(grid, point, legs, outside, loads, bus)
    details, aliases = grid.details.where(bus), _aliases(whole, first[fused_bus], phases)
    return assemble(
        **circuit,
        port_index=ports,
        frequency=grid.frequency,
        notes=(*grid.notes, *notes, *leg_notes, *_unfed_notes(grid, source, ports, bus)),
        grid=GridData(
            grid.base_mva,
            grid.base_kv[bus],
            offset[bus] if phases == 1 else np.zeros(len(bus)),
            aliases,
            source,
            np.arange(len(bus)),
            equipment,
            phases=phases,
            names=details.name,
            coordinates=details.coordinates,
        ),
        standby=standby_in(whole if phases == 1 else loaded, options, aliases, offset[fused_bus]),
    )


def _operating_point(
    fused: Grid, source: SourceCase, offset: FloatArray, moved: BoolArray, first: IntArray
) -> tuple[Grid, OperatingPoint]:
    """Solve the power flow, and give the sources their impedances.

    `moved` marks the sources that go behind them, and `first` is each fused bus's old position.
    """
    rows, unbalanced = fused.injections, is_unbalanced(fused)
    notes = impedance_notes(rows, moved | (unbalanced & (rows.kind == SLACK)))
    fused = replace(fused, injections=with_impedances(rows, rows.power))
    point = balanced_point(fused, source, offset)
    if not point.failure:  # A default rating must cover what the source turns out to supply.
        power = point.voltage[rows.bus] * line_currents(rows, point.current).conj()
        fused = replace(fused, injections=with_impedances(rows, power.mean(axis=1)))
    if unbalanced and not point.failure:
        theirs = fused.sequence_data.power_flow() if fused.sequence_data else None
        if isinstance(theirs, np.ndarray):
            theirs = np.vstack([theirs, np.full(3, np.nan)])[np.minimum(first, len(theirs))]
        point, more = unbalanced_point(fused, source, point, theirs)
        notes += more
    return replace(fused, notes=(*fused.notes, *notes)), point


def _aliases(whole: Grid, leader: IntArray, phases: int) -> dict[Hashable, Hashable]:
    """Map the labels of each fused bus to those of its `leader`."""
    merged = np.flatnonzero(leader != np.arange(len(leader)))
    old, new = ([whole.labels[at] for at in buses.tolist()] for buses in (merged, leader[merged]))
    return dict(zip(node_labels(old, phases), node_labels(new, phases), strict=True))


def _unfed_notes(grid: Grid, source: SourceCase, ports: IntArray, bus: IntArray) -> list[Note]:
    unfed = dict.fromkeys(grid.labels[at] for at in bus[ports[source.kind[ports] == DEAD]])
    message = "no slack feeds these ports, so the power flow holds them at 0 V"
    return [] if source.failure else notes_on("bus", unfed, "not_energised", message)


def _branch_notes(whole: Grid, grid: Grid, offset: FloatArray, leftover: FloatArray) -> list[Note]:
    """Note where the edges differ from the branches. `grid` is `whole` with its buses fused."""
    message = "fused the buses that a closed switch or zero impedance joins"
    notes = whole.branches.notes(whole.branches.impedance == 0, "buses_fused", message)
    branches = grid.branches
    if not isinstance(branches, PhaseBranches):  # In three phases, the windings make the shifts.
        shifted = (offset[branches.tail] != offset[branches.head]) & (leftover == 0)
        message = "a phase shift became an offset of the angle reference beyond it"
        notes += branches.notes(shifted, "angle_offset", message)
        message = (
            "left out the angle of a phase shifter in a loop, up to "
            f"{np.abs(leftover).max(initial=0):.3g}°; its ratio and impedance stay"
        )
        notes += branches.notes(leftover != 0, "phase_shift_dropped", message)
    asymmetric = branches.impedance != branches.reverse_impedance
    message = "an asymmetric impedance has no RL model; took the mean of its two directions"
    return notes + branches.notes(asymmetric, "asymmetry_averaged", message)


def _shunt_notes(shunts: Shunts, choice: str) -> list[Note]:
    if choice == "drop":
        message = 'left out shunt admittance to ground; shunts="keep" takes it in'
        return shunts.notes(np.ones(len(shunts.id), bool), "shunt_dropped", message)
    message = "magnetising branches follow pandapower's pi model, not its default T model"
    magnetising = np.strings.startswith(shunts.table, "trafo")
    return shunts.notes(magnetising, "transformer_pi_model", message)
