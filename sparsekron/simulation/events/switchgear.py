"""From the element that a `Trip` or `Close` names to its poles: the gaps that open and close."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...base import BoolArray, IntArray, Note, Sparse, SparseKronError, listing
from ...circuit import GROUND, GROUND_INDEX, Network, bus_and_conductor, with_standby
from ..results.labels import edge_labels
from .breakers import Gap
from .kinds import Close, Trip

_SAVED_WITHOUT = (
    "This model was saved by a release that did not keep what is open or out of service; read and "
    "reduce the case again."
)


class Target(NamedTuple):
    """The element that an event names, in lower case."""

    table: str
    id: str
    bus: Hashable = None
    """For a switch at one end of a branch: that end's bus. `table` and `id` are the branch's."""
    name: str = ""
    """The switch's own."""


class Pole(NamedTuple):
    """One gap of an element."""

    gap: Gap
    name: str
    """As in `Switching`. The gaps of one conductor share it, and a shunt's has none."""
    normally_open: bool = False


def target_of(network: Network, element: Any) -> Target:
    """Read an element that is given as ``("line", 7)``, ``"line 7"`` or ``"Line.650632"``."""
    named = element
    if isinstance(element, str):
        named = element.rsplit(" ", 1) if " " in element else element.split(".", 1)
    if not isinstance(named, tuple | list) or len(named) != 2:
        example = network.elements[0] if len(network.ends) else ("line", 7)
        raise SparseKronError(
            f"an element is a table and an id, such as {example}, not {element!r}."
        )
    table, number = (str(part).lower() for part in named)
    switches = network.standby.switches if network.standby and table == "switch" else {}
    if number.isdecimal() and (switch := switches.get(int(number))):
        return Target(switch[0], str(switch[1]), switch[2], f"switch {number}")
    return Target(table, number)


def _edges_of(network: Network, target: Target, *parts: str) -> IntArray:
    """Return an element's own edges, and those of some of its parts, such as "shunt"."""
    ids, number = network.element_id, target.id
    if ids.dtype.kind == "i":
        alike = ids == (int(number) if number.removeprefix("-").isdecimal() else np.nan)
    else:
        alike = np.strings.lower(ids) == number
    edges, tables = np.flatnonzero(alike), [target.table, *(f"{target.table} {x}" for x in parts)]
    return edges[np.isin(network.element_table[edges], tables)]


def _noted(network: Network, target: Target) -> list[Note]:
    """Return the notes on an element, with no other element in them."""
    return [
        Note(note.kind, note.message, note.table, (each,))
        for note in network.notes
        if note.table == target.table
        for each in note.elements
        if str(each).lower() == target.id
    ]


class Switchgear:
    """The poles of the elements that a run switches.

    An element that is in service and switches as a whole has a gap in each edge, so that each of
    its shunts opens at its own zero. Any other has a gap at each conductor of each terminal.

    Attributes:
        standby: The standby edges that the run connects.
        network: The model's network with those edges.
    """

    def __init__(self, network: Network, operations: Sequence[tuple[Target, Trip | Close]]) -> None:
        self._own = network
        self._open_ends = network.standby.open_ends if network.standby else {}
        self._closes = {target for target, event in operations if isinstance(event, Close)}
        self._closing = {Target(*target[:2]) for target in self._closes}
        self._by_pole = {t[:2] for t, event in operations if event.phases or t.bus is not None}
        self.standby = self._standby_edges()
        self.network = with_standby(network, self.standby)
        self._stand_ins: dict[Hashable, int] = {}

    def poles(self, target: Target, phases: Any) -> tuple[list[Pole], list[Pole]]:
        """Return all the poles of an element, and those that an event on some `phases` moves."""
        network = self.network
        own, edges = _edges_of(network, target), _edges_of(network, target, "shunt")
        element = Target(*target[:2])
        if element in self._closing:
            self._check_closing(target)
        if not len(own):
            raise SparseKronError(self._why_missing(target))
        name = f"{target.table} {network.element_id[own[0]]}"
        terminals = self._terminals(name, target.table, edges)
        conductors = {bus_and_conductor(label)[1] for label in terminals.values()}
        open_ends = {at for at in terminals if network.nodes[at] in self._open_ends}
        serving = set(self._incidence[:, edges[~self._is_off[edges]]].indices.tolist())
        tie = element in self._closing and bool(open_ends or terminals.keys() - serving)
        if not (tie or target[:2] in self._by_pole or len(own) > max(len(conductors), 1)):
            names = dict(zip(own.tolist(), edge_labels(network, own.tolist()), strict=True))
            poles = [Pole(Gap((edge,)), names.get(edge, "")) for edge in edges.tolist()]
            return poles, poles

        if missing := sorted(set(phases or ()) - conductors):
            has = f"Its conductors are {listing(sorted(conductors))}."
            hint = has if any(conductors) else "Read a grid with phases=3 to give it any."
            raise SparseKronError(f"{name} has no phase {listing(missing)}. {hint}")
        poles, moved = [], []
        for at, label in terminals.items():
            bus, conductor = bus_and_conductor(label)
            gap = Gap(tuple(edges.tolist()), at, self._closes_onto(at) if at in open_ends else None)
            suffix = f".{conductor}" * (len(conductors) > 1)
            poles.append(
                Pole(gap, (target.name or name) + suffix, at in open_ends or at not in serving)
            )
            if conductor in (phases or conductors) and str(target.bus) in ("None", str(bus)):
                moved.append(poles[-1])
            elif target.name and at not in serving and element not in self._closes:
                raise SparseKronError(
                    f"{target.name} is at {name}, which the case leaves out of service as a whole. "
                    f"Close {name} itself."
                )
        if not moved:
            raise SparseKronError(f"{target.name} is at bus {target.bus}, which is out of service.")
        return poles, moved

    def closing_notes(self, target: Target) -> list[Note]:
        """Return what the case's reader said of a standby element, and warn of a dummy bus."""
        network, standby = self.network, self._own.standby
        edges = _edges_of(network, target, "shunt", "neutral")
        number = network.element_id[edges[0]].item()
        others = np.ones(len(network.ends))
        others[edges] = 0
        used = abs(self._incidence) @ others > 0
        used[network.port_index] = True
        terminals = self._terminals(f"{target.table} {number}", target.table, edges)
        ends = {
            end: bus for end, bus in self._open_ends.items() if self._index.get(end) in terminals
        }
        if standby and not ends and self._is_noted(target, "open_end"):
            raise SparseKronError(
                f"{target.table} {number} cannot close: its open end is at a bus that is out of "
                "service."
            )
        awaited = {bus for end, bus in self._open_ends.items() if end not in ends}
        buses: dict[Hashable, bool] = {}
        for label in terminals.values():
            bus, at = bus_and_conductor(label)[0], self._index.get(label)
            leads_on = (
                label in awaited or ends.get(label) is GROUND or (at is not None and used[at])
            )
            buses[bus] = buses.get(bus, False) or leads_on
        notes = _noted(standby.circuit, target) if standby else []
        if len(buses) > 1 and (dummies := [bus for bus, is_used in buses.items() if not is_used]):
            message = (
                f"closing connects nothing, since only this element is at bus {listing(dummies)}. "
                "If that is a dummy bus, end the element at its real bus and open it there"
            )
            if network.grid and standby is None:
                message += f". {_SAVED_WITHOUT[:-1]}"
            notes.append(Note("connects_nothing", message, target.table, (number,)))
        return notes

    @cached_property
    def _index(self) -> dict[Hashable, int]:
        return {label: at for at, label in enumerate(self.network.nodes)}

    @cached_property
    def _incidence(self) -> Sparse:
        return self.network.incidence.tocsc()

    @cached_property
    def _is_off(self) -> BoolArray:
        """Mark the edges of the elements that are out of service."""
        off = np.zeros(len(self.network.ends), bool)
        if self._own.standby:
            off[len(self._own.ends) :] = self._own.standby.is_open[list(self.standby)]
        return off

    def _standby_edges(self) -> tuple[int, ...]:
        """Choose the edges of the elements that close, and of dead islands that they may feed."""
        network, standby = self._own, self._own.standby
        if standby is None or not self._closing:
            return ()
        chosen, ends = np.zeros(len(standby.is_open), bool), set[int]()
        for target in self._closing:
            chosen[_edges_of(standby.circuit, target, "shunt", "neutral")] = True
            ends.update(network.ends[_edges_of(network, target)].ravel().tolist())
        if chosen.any() or any(
            network.nodes[at] in self._open_ends for at in ends - {GROUND_INDEX}
        ):
            chosen |= ~standby.is_open
        return tuple(np.flatnonzero(chosen).tolist())

    def _terminals(self, name: str, table: str, edges: IntArray) -> dict[int, Hashable]:
        """Return the nodes at which an element meets the network, each with its bus's label.

        A star point is the element's own. Only a line's breaker opens the neutral too.
        """
        found = {}
        for at in np.unique(self._incidence[:, edges].indices).tolist():
            label = self.network.nodes[at]
            if label in self._open_ends or not str(label).startswith(f"{name} "):
                bus = self._open_ends.get(label, label)
                found[at] = label if bus is GROUND else bus
        phases = {at: label for at, label in found.items() if bus_and_conductor(label)[1] <= 3}
        return phases if phases and table != "line" else found

    def _closes_onto(self, node: int) -> int | None:
        """Return the node that an open end closes onto.

        A bus that has only open ends is no node. The first of them stands in for it, and gets None.
        """
        label = self.network.nodes[node]
        if node in self.network.port_index:
            raise SparseKronError(
                f"the open end {label} is a port, so it cannot close. Leave it out of keep=."
            )
        bus = self._open_ends[label]
        if bus is GROUND or bus in self._index:
            return self._index.get(bus, GROUND_INDEX)
        stand_in = self._stand_ins.setdefault(bus, node)
        return None if stand_in == node else stand_in

    def _is_noted(self, target: Target, kind: str) -> bool:
        return any(note.kind == kind for note in _noted(self._own, target))

    def _check_closing(self, target: Target) -> None:
        standby, name = self._own.standby, f"{target.table} {target.id}"
        if standby is None and self._is_noted(target, "open_end"):
            raise SparseKronError(f"{name} has an open end, and cannot close. {_SAVED_WITHOUT}")
        for note in _noted(standby.circuit, target) if standby else ():
            if note.kind == "cannot_close":
                raise SparseKronError(f"{name} cannot close: {note.message}.")

    def _why_missing(self, target: Target) -> str:
        network, standby, name = self._own, self._own.standby, f"{target.table} {target.id}"
        if standby and len(_edges_of(standby.circuit, target)):
            return f"the model has no edge of {name} to trip: it is open or out of service already."
        if self._is_noted(target, "out_of_service"):
            needs = (
                "Close connects a branch between buses that are in service, a shunt under "
                'shunts="keep", or a load under loads="impedance". It cannot start a source.'
            )
            advice = needs if standby else _SAVED_WITHOUT
            return f"the model has no edge of {name}, which is out of service. {advice}"
        if self._is_noted(target, "outage"):
            return f"the model has no edge of {name}, which is this study's outage."
        if self._is_noted(target, "buses_fused"):
            return (
                f"the model has no edge of {name}, since it fuses its buses. Give it an impedance "
                "(a pandapower switch, a z_ohm) to open it."
            )
        tables, ids = network.element_table, network.element_id
        others = np.unique(ids[tables == target.table]).tolist()
        if standby and target.table == "switch":
            others = sorted([*others, *standby.switches])
        hint = f"Its tables are {listing(np.unique(tables).tolist(), 30)}."
        hint = f"Its {target.table} ids are {listing(others)}." if others else hint
        if target.table == "switch" and network.grid and standby is None:
            hint += f" {_SAVED_WITHOUT}"
        return (
            f"the model has no edge of {name}: it is unknown, left out by an option, or outside "
            f"the model at a port. {hint}"
        )
