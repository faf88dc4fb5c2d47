"""A grid cut at the edge of a study area: the outside alone, and the area beside an equivalent."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...base import BoolArray, IntArray, Note, Sparse, SparseKronError, listing
from ...circuit import (
    PQ,
    Equipment,
    GridData,
    Network,
    components,
    joined,
    label_list,
    nodal_admittance,
    on_edges,
    port_positions,
    touching,
)
from ..build import branch_elements, build_network
from ..cases import Loaded
from ..formats.delimited import EdgeList
from ..power_flow.problem import bus_admittance
from ..table import Grid, notes_on
from ..three_phase.sequences import in_three_phases, phase_admittance
from ..topology import fuse
from .buses import area_buses, bus_ids, bus_name

_AS_PORT, _AS_CURRENT = "load_kept_as_port", "load_as_current"


@dataclass(frozen=True, eq=False)
class Cut:
    """A whole grid, with shunts kept, loads as impedances and sources behind theirs.

    Attributes:
        buses: The area's buses, by the user's ids.
        is_bus: Marks the nodes of the user's buses, as against star points and the like.
        inside: Marks the nodes of the area's buses.
        own: Marks the edges of the elements that touch no bus outside.
    """

    loaded: Loaded
    whole: Network
    buses: tuple[Hashable, ...]
    is_bus: BoolArray
    inside: BoolArray
    own: BoolArray

    @property
    def grid(self) -> GridData:
        """The whole grid's bases and operating point."""
        assert self.whole.grid is not None
        return self.whole.grid

    def touched(self, edges: BoolArray) -> BoolArray:
        """Mark the nodes that some edges touch."""
        return np.asarray(touching(self.whole) @ edges > 0)

    @property
    def ties(self) -> IntArray:
        """The area's nodes that have a tie."""
        return np.flatnonzero(self.inside & self.touched(~self.own))

    @property
    def sources(self) -> BoolArray:
        """Mark the internal nodes of the sources outside."""
        is_port = np.isin(np.arange(len(self.inside)), self.whole.port_index)
        return is_port & ~self.is_bus & self.touched(~self.own)


def cut_at(
    loaded: Loaded,
    area: Any,
    *,
    within: int = 0,
    phases: int | None = None,
    keep: Iterable[Hashable] = (),
) -> Cut:
    """Cut a grid round the buses that `area` names, and all `within` some branches of those."""
    if isinstance(loaded, EdgeList):
        raise SparseKronError(
            "An edge list has no buses, loads or sources to make an area of. Name the nodes to "
            "look from with keep=, and use reduce and truncate."
        )
    if isinstance(within, bool) or not isinstance(within, Integral) or within < 0:
        raise SparseKronError(f"within is a number of branches, 0 or more, not {within!r}.")
    ids, keep = bus_ids(loaded), label_list("keep", keep)
    named = area_buses(loaded, area, ids)
    whole = build_network(
        loaded, keep=keep, loads="impedance", generators="thevenin", shunts="keep", phases=phases
    )
    assert whole.grid is not None
    fused = {bus_name(alias): bus_name(label) for alias, label in whole.grid.aliases.items()}
    number = {name: at for at, name in enumerate(ids)}
    bus = np.array([number.get(bus_name(label), -1) for label in whole.nodes])
    element = _elements(whole, bus >= 0, {_element(*each) for each in branch_elements(loaded)})
    nodes, edges = touching(whole).tocoo().coords
    nodes, edges = nodes[bus[nodes] >= 0], edges[bus[nodes] >= 0]
    shape = (element.max() + 1, len(ids))
    meets = sp.csr_array((np.ones(len(nodes)), (element[edges], bus[nodes])), shape)

    chosen = np.zeros(len(ids), bool)
    chosen[[number[fused.get(name, name)] for name in named if name in number]] = True
    for _ in range(min(within, len(ids))):
        chosen |= meets.T @ (meets @ chosen) > 0
    buses = tuple(label for name, label in ids.items() if chosen[number[fused.get(name, name)]])
    own = (meets @ ~chosen == 0) & (meets @ chosen > 0)
    cut = Cut(loaded, whole, buses, bus >= 0, (bus >= 0) & chosen[bus], own[element])
    kept = whole.port_index[port_positions(whole, keep, "keep")]
    if stray := [whole.nodes[at] for at in kept[~cut.inside[kept]]]:
        raise SparseKronError(f"keep: {listing(stray)} is outside the area; name buses within it.")
    if not len(cut.ties):
        raise SparseKronError(
            f"No branch in service joins the area (bus {listing(buses)}) to another bus, so "
            "nothing outside it could be replaced. Choose a smaller area."
        )
    return cut


def _element(table: str, number: Hashable) -> tuple[str, Hashable]:
    """Return the element that a part, such as ``("line shunt", 7)``, belongs to."""
    return table.partition(" ")[0], number


def _elements(network: Network, is_bus: BoolArray, branches: set[Any]) -> IntArray:
    """Number the sets of edges that are of one branch, or meet at a node that is no bus."""
    count, first = len(network.ends), dict[Any, int]()
    owners = (_element(*each) for each in network.elements)
    pairs = [(at, first.setdefault(own, at)) for at, own in enumerate(owners) if own in branches]
    nodes, edges = touching(network).tocoo().coords
    inner = np.column_stack([edges, count + nodes])[~is_bus[nodes]]
    joins = np.vstack([np.array(pairs, np.int64).reshape(-1, 2), inner])
    return components(joins, count + len(is_bus))[:count]


def outside_of(cut: Cut) -> Network:
    """Return all that lies outside the area, with its sources shorted, as seen from the ties.

    Its power flow is the whole grid's, and the currents at its ports are the tie flows.
    """
    whole, grid, source = cut.whole, cut.grid, cut.grid.source
    kept = cut.touched(~cut.own) & ~cut.sources
    ties, beyond = _on_rows(cut, cut.inside & kept), _on_rows(cut, ~cut.inside & kept)
    ybus = (ties + beyond) @ source.ybus @ beyond + beyond @ source.ybus @ ties
    ybus = sp.csr_array(ybus + ties @ _tie_admittance(cut) @ ties)
    current, loads = ties @ (ybus @ source.voltage), beyond @ source.load_admittance
    source = replace(source, ybus=ybus, load_admittance=loads, current=current)
    grid = replace(grid, source=source, equipment=_equipment_on(cut, np.zeros_like(kept)))
    nodes = np.flatnonzero(kept)
    return joined(
        [on_edges(whole, ~cut.own)],
        [whole.nodes[at] for at in nodes.tolist()],
        port_index=np.searchsorted(nodes, cut.ties),
        frequency=whole.frequency,
        notes=_outside_notes(cut),
        grid=grid.on_nodes(nodes),
        standby=whole.standby,
    )


def _on_rows(cut: Cut, nodes: BoolArray) -> Sparse:
    """Return the diagonal matrix that keeps the source's rows of some nodes."""
    rows = np.arange(len(cut.grid.source.kind))
    return sp.diags_array(1.0 * np.isin(rows, cut.grid.source_row[nodes]), format="csr")


def _equipment_on(cut: Cut, nodes: BoolArray) -> Equipment:
    equipment = cut.grid.equipment
    there = np.isin(equipment.row, cut.grid.source_row[nodes])
    columns: list[Any] = [column if column is None else column[there] for column in equipment]
    return Equipment(*columns)


def _tie_admittance(cut: Cut) -> Sparse:
    """Return the ties' part of the source's Ybus, with any shift or asymmetry that edges lack."""
    whole, size = cut.whole, len(cut.grid.source.kind)
    ties = on_edges(whole, ~cut.own & (touching(whole).T @ cut.inside > 0))
    if not isinstance(cut.loaded, Grid):
        return cut.grid.on_source_rows(nodal_admittance(ties))
    table = in_three_phases(cut.loaded) if cut.grid.phases == 3 else cut.loaded
    elements, rows = {_element(*each) for each in ties.elements}, table.branches
    owners = map(_element, rows.table.tolist(), rows.id.tolist())
    is_tie = np.array([owner in elements for owner in owners], bool)

    def admittance(branches: BoolArray) -> Sparse:
        none = table.shunts.where(np.zeros(0, np.int64))
        fused = fuse(replace(table, branches=rows.where(branches), shunts=none))[0]
        return phase_admittance(fused) if cut.grid.phases == 3 else bus_admittance(fused)

    # Branches without impedance number the buses, but their shunts are no part of the ties.
    short = rows.impedance == 0
    ybus = sp.csr_array(admittance(is_tie | short) - admittance(short & ~is_tie))
    ybus.resize(size, size)
    return ybus


def _outside_notes(cut: Cut) -> tuple[Note, ...]:
    """Return the whole grid's notes, less what they say of the area."""
    parts = [_element(*each) for each in cut.whole.elements]
    owned = {part for part, own in zip(parts, cut.own.tolist(), strict=True) if own}
    equipment = _equipment_on(cut, cut.inside)
    owned |= set(map(_element, equipment.table.tolist(), equipment.id.tolist()))
    owned -= {part for part, own in zip(parts, cut.own.tolist(), strict=True) if not own}
    message = "a load that has no passive impedance became a constant current"
    return tuple(
        replace(left, kind=_AS_CURRENT, message=message) if note.kind == _AS_PORT else left
        for note in cut.whole.notes
        for left in _without(note, owned)
    )


def _without(note: Note, elements: set[tuple[str, Hashable]]) -> list[Note]:
    """Take some elements out of a note. There is no note left if it loses them all."""
    left = [each for each in note.elements if _element(note.table, each) not in elements]
    return notes_on(note.table, left, note.kind, note.message) if note.elements else [note]


def beside(cut: Cut, outside: Network) -> tuple[Network, tuple[Hashable, ...]]:
    """Return the edges of an `outside_of` and then the area's, and the ports that are open.

    The ports are the ties, the area's other buses, and then its sources' internal nodes.
    """
    whole, grid = cut.whole, cut.grid
    position = {label: at for at, label in enumerate(whole.nodes)}
    kept = cut.inside | cut.touched(cut.own)
    ports = [*cut.ties.tolist(), *np.flatnonzero(cut.inside).tolist()]
    ports = list(dict.fromkeys([*ports, *whole.port_index[kept[whole.port_index]].tolist()]))
    equipment = _equipment_on(cut, kept)
    holds = np.isin(grid.source_row, equipment.row[equipment.kind != PQ])
    opened = tuple(whole.nodes[at] for at in ports if cut.inside[at] and not holds[at])

    source = grid.source
    if source.current is not None:  # Otherwise the power flow is still to be solved on this Ybus.
        live = _on_rows(cut, ~cut.sources)
        source = replace(source, ybus=live @ source.ybus @ live)
    kept[[position[label] for label in outside.nodes]] = True
    nodes = np.flatnonzero(kept)
    network = joined(
        [outside, on_edges(whole, cut.own)],
        [whole.nodes[at] for at in nodes.tolist()],
        port_index=np.searchsorted(nodes, ports),
        frequency=whole.frequency,
        notes=_merged(outside.notes, cut),
        grid=replace(grid, source=source, equipment=equipment).on_nodes(nodes),
        standby=whole.standby,
    )
    return network, opened


def _merged(notes: Sequence[Note], cut: Cut) -> tuple[Note, ...]:
    """Add to the outside's notes what the whole grid's say of the area."""
    currents = [note for note in notes if note.kind == _AS_CURRENT]
    said = {_element(note.table, each) for note in currents for each in note.elements}
    found = list(notes)
    for note in cut.whole.notes:
        found += _without(note, said) if note.kind == _AS_PORT else [note]
    return tuple({(note.kind, note.message, note.table): note for note in found}.values())
