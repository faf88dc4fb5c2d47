"""From the user's ids to the table's rows: the element of an outage, and the nodes to keep."""

import re
from collections import Counter
from collections.abc import Container, Hashable, Sequence
from dataclasses import replace

import numpy as np

from ..base import IntArray, Note, SparseKronError, clean, listing, raise_faults, suggestion
from ..circuit import bus_and_conductor
from .table import Grid

WHOLE_NUMBER = re.compile(r"([+-]?[0-9]{1,18})(?:[.,]0+)?")


def matching_label(label: Hashable, known: Container[Hashable]) -> Hashable:
    """Return the known label that is meant: 5 and "5" are the same. Else return `label` itself."""
    if label in known:
        return label
    text = clean(str(label))
    whole = WHOLE_NUMBER.fullmatch(text)
    spellings: list[Hashable] = [text, int(whole[1])] if whole else [text]
    return next((spelling for spelling in spellings if spelling in known), label)


def without(grid: Grid, table: str, number: int | str) -> Grid:
    """Take one element out of service."""
    parts = {name: getattr(grid, name) for name in ("branches", "shunts", "injections")}
    hit = {name: (part.id == number) & (part.table == table) for name, part in parts.items()}
    if not any(mask.any() for mask in hit.values()):
        tables = sorted({name for part in parts.values() for name in part.table.tolist()})
        raise SparseKronError(
            f"outage: the case has no {table} {number} in service. "
            f"Its tables are {listing(tables, 30)}."
        )
    note = Note("outage", "taken out of service for this study", table, (number,))
    smaller = {name: part.where(~hit[name]) for name, part in parts.items() if hit[name].any()}
    return replace(grid, notes=(*grid.notes, note), **smaller)


def node_labels(buses: Sequence[Hashable], phases: int) -> tuple[Hashable, ...]:
    """Label the nodes of some buses: phase p of bus b, both from 0, is node ``phases * b + p``."""
    if phases == 1:
        return tuple(buses)
    return tuple(f"{bus}.{phase}" for bus in buses for phase in (1, 2, 3))


def kept_nodes(grid: Grid, fused_bus: IntArray, keep: list[Hashable], phases: int) -> IntArray:
    """Return the nodes of `keep`, in order. Two ids of one fused node give one port."""
    if not keep:
        return np.empty(0, np.int64)
    position = {label: at for at, label in enumerate(grid.labels)}
    idle_buses = set(grid.idle_buses)
    known = position.keys() | idle_buses
    wanted = []
    for label in keep:
        bus, phase = bus_and_conductor(label)
        if phases == 1 or not 1 <= phase <= 3 or matching_label(bus, known) not in known:
            bus, phase = label, 0
        bus = matching_label(bus, known)
        wanted += [(bus, at) for at in range(phases) if phase in (0, at + 1)]
    buses = dict.fromkeys(bus for bus, _ in wanted)
    faults = []
    if idle := [bus for bus in buses if bus in idle_buses]:
        faults.append(f"bus {listing(idle)} is out of service, so it cannot be a port.")
    if unknown := [bus for bus in buses if bus not in known]:
        ids = [label for label in grid.labels if isinstance(label, int)]
        hint = suggestion(unknown[0], (label for label in grid.labels if isinstance(label, str)))
        if phases == 3:
            hint += f" One phase is text, from '{ids[0]}.1' to '{ids[0]}.3'."
        elif matching_label(bus_and_conductor(unknown[0])[0], known) in known:
            hint += " A bus has phases only with phases=3 (--phases 3)."
        faults.append(
            f"unknown bus {listing(map(repr, unknown))}. The case's bus ids run from {ids[0]} to "
            f"{ids[-1]}.{hint}"
        )
    if repeated := dict.fromkeys(bus for (bus, _), count in Counter(wanted).items() if count > 1):
        faults.append(f"bus {listing(repeated)} is repeated; name each bus once.")
    raise_faults("keep", faults)
    nodes = dict.fromkeys(phases * fused_bus[position[bus]] + at for bus, at in wanted)
    return np.array(list(nodes), np.int64)
