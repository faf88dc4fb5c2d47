"""A solved feeder and its settings, as coarsening takes them."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .....base import BoolArray, FloatArray, IntArray, Note, SparseKronError
from .....circuit import PQ
from ....coarse.case import Stamps, WholeCase
from ....coarse.demands import STAYS
from ....coarse.flows import FlowModel
from ....options import Element
from ..solution import Group, Nodes, read_record
from .legs import SIZES, feeder_legs
from .objects import CONTROLS, Settings, objects_of, watched
from .shapes import profiles, shapes_of
from .small import FeederParts, SmallFeeder

_RMS = 1 / np.sqrt(2)
_WITH_LEGS = ("load", *SIZES)
_LINES_AND_SHUNTS = ("line", "transformer", "autotrans", "reactor")
"""The classes that may be removed. A reactor is, unless it is a shunt on a phase."""


def whole_feeder(record: Mapping[str, Any], subject: str, *, has_engine: bool) -> WholeCase:
    """Make the case of a record that has its settings."""
    nodes, groups, notes = read_record(record)
    voltage = _RMS * nodes.voltage
    if not (record["converged"] and np.isfinite(voltage).all() and voltage.any()):
        raise SparseKronError(f"{subject}: OpenDSS finds no power flow, so it cannot be coarsened.")
    groups = [g if g.currents is None else replace(g, currents=_RMS * g.currents) for g in groups]
    split = [label.rpartition(".") for label in nodes.labels]
    position = {name: at for at, name in enumerate(dict.fromkeys(name for name, _, _ in split))}
    bus, size = np.array([position[name] for name, _, _ in split]), len(split)
    buses: dict[Hashable, int] = {name: position[name] for name, _, _ in split[: nodes.in_buses]}

    branches = [group for group in groups if group.currents is None]
    elements: list[Element] = [(g.table, name) for g in branches for name in g.names.tolist()]
    stamps = _stamps(branches)
    objects, shapes = objects_of(record), shapes_of(record)
    references = [watched(each, objects) for each in objects if each[0] in CONTROLS]
    controlled = {element for named, _ in references for element in named}
    with_legs = [group for group in groups if group.table in _WITH_LEGS]
    legs = feeder_legs(with_legs, voltage, objects, shapes, controlled)

    # A load's own neutral has no line to carry it away, so that load cannot move.
    bare = np.append(np.bincount(stamps.row, minlength=size) == 0, False)
    stays = (legs.demands.kind == STAYS) | bare[legs.demands.ends].any(axis=1)
    demands = replace(legs.demands, kind=np.where(stays, STAYS, legs.demands.kind))
    sources = [g for g in groups if g.currents is not None and g.table not in _WITH_LEGS]
    supply = _stamps([group for group in sources if group.table == "vsource"]).matrix(size)
    voltage[bare[:-1] & (supply.diagonal() == 0) & ~np.isin(np.arange(size), demands.ends)] = 0
    injected = np.append(supply @ voltage, 0)
    for group in sources:
        np.subtract.at(injected, group.nodes, np.asarray(group.currents))
    base, base_notes = _bases(nodes, bus, list(position))

    needed = np.zeros(size + 1, bool)
    needed[demands.ends[stays]] = True
    on_phase = np.append(np.abs(voltage) > 0.3 * base, False)
    for group in groups:
        needed[group.nodes[_is_needed(group, controlled, on_phase)]] = True
    needed_buses = np.bincount(bus, needed[:-1]) > 0
    needed_buses[[position[x] for _, named in references for x in named if x in position]] = True

    notes = [note for note in notes if note.kind not in ("control_frozen", "open_end")]
    notes += [*base_notes, *_not_covered(groups, objects, controlled)]
    idle = read_record(record["idle"]) if "idle" in record else (nodes, [], [])
    parts = FeederParts(record, nodes, groups, idle[0], idle[1], objects, shapes, legs, has_engine)
    return WholeCase(
        model=FlowModel(
            stamps.matrix(size), supply, injected[:-1], base, voltage, np.full(size, PQ), demands
        ),
        buses=buses,
        nodes={label: at for at, label in enumerate(nodes.labels[: nodes.in_buses])},
        bus=bus,
        conductor=np.array([int(number) for _, _, number in split]),
        coordinates=nodes.coordinates[np.unique(bus, return_index=True)[1]],
        elements=elements,
        stamps=stamps,
        is_line=np.array([table == "line" for table, _ in elements], bool),
        needed=needed_buses,
        ties=_ties(parts, elements, stamps, bus, position),
        equipment=legs.owners,
        unit=np.array([1e3 if table == "load" else -1e3 for table, _ in legs.owners]),
        power_unit=("kW", 1e3),
        profiles=list(profiles([model.following for model in legs.models], shapes)),
        notes=notes,
        has_ratings=True,
        smaller=partial(SmallFeeder, parts),
    )


def _not_covered(
    groups: list[Group], objects: Mapping[Element, Settings], controlled: set[Element]
) -> Iterator[Note]:
    """Name the equipment that the loadings try in only some of its states."""
    for group in groups:
        if group.currents is None or group.table in ("load", "vsource"):
            continue
        for name in group.names.tolist():
            if group.table not in SIZES or objects[group.table, name].values["model"] == "3":
                message = "held at the current or the power of the case's own solution"
            elif (group.table, name) in controlled:
                message = "tried at the solved power factor, since controls do not act in the check"
            elif group.table == "storage":
                message = "tried from idle to full discharge, and not while charging"
            else:
                continue
            yield Note("loading_not_covered", message, group.table, (name,))


def _stamps(groups: list[Group]) -> Stamps:
    starts = np.cumsum([0, *(len(group.names) for group in groups)])
    return Stamps.of(
        (start + np.arange(len(group.names)), group.nodes, group.admittance)
        for start, group in zip(starts, groups, strict=False)
    )


def _is_needed(group: Group, controlled: set[Element], on_phase: BoolArray) -> BoolArray:
    """Mark the sources, capacitors and shunt reactors, and what a control moves or watches."""
    if group.table not in (*_LINES_AND_SHUNTS, *_WITH_LEGS):
        return np.ones(len(group.names), bool)
    needed = np.array([(group.table, name) in controlled for name in group.names.tolist()], bool)
    if group.table == "reactor":
        ends = on_phase[group.nodes].reshape(len(needed), group.terminals, -1).any(axis=2)
        needed |= ends.sum(axis=1) == 1
    return needed


def _bases(nodes: Nodes, bus: IntArray, names: list[str]) -> tuple[FloatArray, list[Note]]:
    """Return each node's base voltage to ground. A bus that has none takes its solved voltage."""
    solved = np.zeros(len(names))
    np.maximum.at(solved, bus, _RMS * np.abs(nodes.voltage))
    stated = np.isfinite(nodes.base_kv)
    base = np.where(stated, 1e3 * nodes.base_kv / np.sqrt(3), solved[bus])
    lacking = tuple(names[at] for at in np.unique(bus[~stated & (base > 0)]))
    message = "the script sets no base voltage here, so errors are over the solved voltage"
    return np.where(base > 0, base, 1), [
        Note("base_voltage_assumed", message, "bus", lacking)
    ] * bool(lacking)


def _ties(
    parts: FeederParts,
    elements: list[Element],
    stamps: Stamps,
    bus: IntArray,
    position: Mapping[str, int],
) -> dict[Element, list[int]]:
    """Return the buses of each branch that has an open end, and of each line that is disabled."""
    ties: dict[Element, list[int]] = {}
    node = {label: at for at, label in enumerate(parts.nodes.labels)}
    for end, beyond in parts.nodes.open_ends.items():
        for element in np.unique(stamps.element[stamps.row == node[str(end)]]).tolist():
            if beyond in node:
                ends = {
                    *bus[stamps.row[stamps.element == element]].tolist(),
                    bus[node[str(beyond)]],
                }
                ties[elements[element]] = sorted(ends.union(ties.get(elements[element], ())))
    for group in (group for group in parts.idle_groups if group.table == "line"):
        for name, own in zip(group.names.tolist(), group.nodes, strict=True):
            labels = {parts.idle_nodes.labels[at].rpartition(".")[0] for at in own[own >= 0]}
            if labels <= position.keys():
                ties["line", name] = sorted(position[label] for label in labels)
    return ties
