"""A feeder as the engine solved it: its nodes, and its elements in stacks of one shape."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....base import Array, BoolArray, ComplexArray, FloatArray, IntArray, Note
from ....circuit import GROUND, GROUND_INDEX

_PEAK = np.sqrt(2)


@dataclass(frozen=True, eq=False)
class Group:
    """n elements of one class, each with c conductors over all its terminals.

    Attributes:
        names: (n,).
        nodes: (n, c), terminal by terminal; -1 is ground.
        admittance: (n, c, c), the engine's own matrix.
        values: (n, any) for each property that the class needs.
        currents: (n, c) peak phasors into a load or source; None for a part of the network.
    """

    table: str
    phases: int
    terminals: int
    names: Array
    nodes: IntArray
    admittance: ComplexArray
    values: Mapping[str, FloatArray]
    currents: ComplexArray | None

    def where(self, which: BoolArray) -> "Group":
        """Return some of the elements."""
        if which.all():
            return self
        return replace(
            self,
            names=self.names[which],
            nodes=self.nodes[which],
            admittance=self.admittance[which],
            values={name: value[which] for name, value in self.values.items()},
            currents=None if self.currents is None else self.currents[which],
        )

    def notes(self, kind: str, message: str, which: BoolArray | slice = slice(None)) -> list[Note]:
        """Return a note on some of the elements, or none if there are none."""
        names = tuple(self.names[which].tolist())
        return [Note(kind, message, self.table, names)] if names else []


@dataclass(frozen=True, eq=False)
class Nodes:
    """Labels, with the peak voltage, the line-to-line base and the place on the map of each."""

    labels: tuple[str, ...]
    voltage: ComplexArray
    base_kv: FloatArray
    coordinates: FloatArray
    in_buses: int
    """How many are the engine's own. Open ends and sources' internal nodes follow them."""
    open_ends: Mapping[Hashable, Hashable]
    """Each node at which a conductor ends open, with the node that it closes onto."""

    def at(self, index: IntArray) -> ComplexArray:
        """Return the voltages of nodes, of which ground may be one."""
        return np.append(self.voltage, 0)[index]

    def extended(self, labels: list[str], voltage: ComplexArray, beside: IntArray) -> "Nodes":
        """Add nodes, each with the base and the place of the node that it is `beside`."""
        return replace(
            self,
            labels=(*self.labels, *labels),
            voltage=np.append(self.voltage, voltage),
            base_kv=np.append(self.base_kv, np.append(self.base_kv, np.nan)[beside]),
            coordinates=np.vstack(
                [self.coordinates, np.vstack([self.coordinates, [np.nan] * 2])[beside]]
            ),
        )


def read_record(record: Mapping[str, Any]) -> tuple[Nodes, list[Group], list[Note]]:
    """Turn a record into arrays. Nodes come bus by bus, and a bus's by their numbers."""
    position = {bus: at for at, bus in enumerate(record["buses"])}
    split = [label.rpartition(".") for label in record["nodes"]]
    bus = np.array([position[name] for name, _, _ in split], np.int64)
    order = np.lexsort((np.array([int(conductor) for _, _, conductor in split]), bus))
    base_kv = np.sqrt(3) * _numbers(record["base_kv"])
    nodes = Nodes(
        tuple(record["nodes"][at] for at in order.tolist()),
        _PEAK * _numbers(record["voltage"]).view(complex)[order],
        np.where(base_kv > 0, base_kv, np.nan)[bus[order]],
        _numbers(record["coordinates"]).reshape(-1, 2)[bus[order]],
        len(order),
        record.get("open_ends", {}),
    )
    renumber = np.append(GROUND_INDEX, np.argsort(order))
    groups, stated = [], record.get("notes", ())
    notes = [Note(kind, text, table, tuple(names)) for kind, text, table, names in stated]
    for fields in record["groups"]:
        group = _group(fields, renumber)
        if fields["open"]:
            opened = np.zeros(group.nodes.shape, bool)
            opened.reshape(len(opened), group.terminals, -1)[*np.transpose(fields["open"])] = True
            opened[~group.admittance.any(axis=(1, 2))] = False  # A bank with all its steps off.
            nodes, group, more = _opened(nodes, group, opened)
            notes += more
        groups.append(group)
    return nodes, groups, notes


def _numbers(stored: bytes | list[Any], kind: type = np.float64) -> Array:
    return np.frombuffer(stored, kind) if isinstance(stored, bytes) else np.array(stored, kind)


def _group(fields: Mapping[str, Any], renumber: IntArray) -> Group:
    count = len(fields["names"])
    nodes = renumber[_numbers(fields["nodes"], np.int32)].reshape(count, -1)
    by_columns = _numbers(fields["admittance"]).view(complex).reshape(*nodes.shape, -1)
    currents = None
    if "currents" in fields:
        currents = _PEAK * _numbers(fields["currents"]).view(complex).reshape(nodes.shape)
    return Group(
        fields["table"],
        fields["phases"],
        fields["terminals"],
        np.array(fields["names"]),
        nodes,
        by_columns.mT,
        {name: _numbers(value).reshape(count, -1) for name, value in fields["values"].items()},
        currents,
    )


def _opened(nodes: Nodes, group: Group, opened: BoolArray) -> tuple[Nodes, Group, list[Note]]:
    """End each open conductor at a node of its own, so that a line still charges from one end."""
    width = opened.shape[1] // group.terminals
    voltage = nodes.at(group.nodes)
    for at in np.flatnonzero(opened.any(axis=1)):
        free, rows = opened[at], group.admittance[at, opened[at]]
        pushed = -rows[:, ~free] @ voltage[at, ~free]
        voltage[at, free] = np.linalg.pinv(rows[:, free]) @ pushed
    element, conductor = np.nonzero(opened)
    labels = [
        f"{group.table} {name} end {place // width + 1}.{place % width + 1}"
        for name, place in zip(group.names[element], conductor, strict=True)
    ]
    ends = group.nodes.copy()
    ends[opened] = len(nodes.labels) + np.arange(len(labels))
    message = "an open conductor ends at a node of its own"
    notes = group.notes("open_end", message, np.asarray(opened.any(axis=1)))
    extended = nodes.extended(labels, voltage[opened], group.nodes[opened])
    beyond = [(*nodes.labels, GROUND)[at] for at in group.nodes[opened].tolist()]
    open_ends = dict([*nodes.open_ends.items(), *zip(labels, beyond, strict=True)])
    return replace(extended, open_ends=open_ends), replace(group, nodes=ends), notes
