"""The record of a small feeder without the engine, so that the named feeders need none."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .....base import ComplexArray, IntArray
from ....coarse.case import Coarsening
from ....options import Element
from ..solution import Group, Nodes

_VALUES = {
    "line": {},
    "capacitor": {"cuf": 0, "r": 0, "xl": 0, "states": 1, "basefreq": 60},
    "reactor": {"r": 0, "x": 0, "rp": 0, "parallel": 0},
    "load": {"conn": 0, "rneut": -1, "xneut": 0},
}
"""What the reader asks of each class, for an element that is nothing but its matrix."""


class NewElement(NamedTuple):
    """An element that stands for removed ones, with its matrix among the whole feeder's nodes."""

    element: Element
    nodes: IntArray
    admittance: ComplexArray

    def group(self) -> Group:
        """Return it as a group of one."""
        table, name = self.element
        values = {key: np.array([[value]], float) for key, value in _VALUES[table].items()}
        terminals, currents = (1, np.zeros((1, 2), complex)) if table == "load" else (2, None)
        nodes, matrix = self.nodes[None], self.admittance[None] + 0j
        return Group(
            table, nodes.size // 2, terminals, np.array([name]), nodes, matrix, values, currents
        )


def small_record(
    record: Mapping[str, Any],
    nodes: Nodes,
    kept: list[Group],
    new: list[NewElement],
    small: Coarsening,
    owners: list[Element],
) -> dict[str, Any]:
    """Solve a small feeder that has no generation, and record it as the engine would."""
    model, legs = small.model, small.model.demands
    solved = model.solve(legs.power[:, None])
    voltage, number = np.zeros(len(nodes.labels) + 1, complex), np.zeros(len(nodes.labels) + 1, int)
    voltage[small.nodes], number[small.nodes] = solved[:, 0], 1 + np.arange(len(small.nodes))
    drawn: dict[tuple[Element, int], complex] = {}
    currents = legs.currents(legs.across(solved[:, 0])[:, None], legs.power[:, None])[:, 0]
    for owner, ends, current in zip(owners, legs.ends.tolist(), currents, strict=True):
        for end, sign in zip(ends, (1, -1), strict=True):
            drawn[owner, end + 1] = drawn.get((owner, end + 1), 0) + sign * current

    def fields(group: Group) -> dict[str, Any]:
        if group.table == "load":
            own = zip(group.names.tolist(), number[group.nodes].tolist(), strict=True)
            group = replace(
                group, currents=np.array([[drawn[("load", x), at] for at in row] for x, row in own])
            )
        elif group.currents is not None:  # A source's current changes by its own admittance.
            change = voltage[group.nodes] - nodes.at(group.nodes) / np.sqrt(2)
            group = replace(
                group, currents=group.currents + (group.admittance @ change[:, :, None])[:, :, 0]
            )
        found = {name: getattr(group, name) for name in ("table", "phases", "terminals", "values")}
        found |= {"names": group.names.tolist(), "nodes": number[group.nodes].ravel(), "open": []}
        found["admittance"] = group.admittance.mT.tobytes()
        return found if group.currents is None else found | {"currents": group.currents.tobytes()}

    labels = [nodes.labels[at] for at in small.nodes]
    first = {label.rpartition(".")[0]: at for label, at in zip(labels, small.nodes, strict=True)}
    groups = [group for group in kept if len(group.names)] + [each.group() for each in new]
    return {
        "frequency": record["frequency"],
        "converged": True,
        "nodes": labels,
        "voltage": solved.tobytes(),
        "buses": list(first),
        "base_kv": nodes.base_kv[list(first.values())] / np.sqrt(3),
        "coordinates": nodes.coordinates[list(first.values())],
        "groups": [fields(group) for group in groups],
        "notes": [note for note in record["notes"] if note[0] == "control_frozen"],
        "open_ends": {end: to for end, to in nodes.open_ends.items() if {end, to} <= set(labels)},
    }
