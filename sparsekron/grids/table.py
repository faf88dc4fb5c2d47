"""The common table that every grid reader fills: buses, branches, shunts and injections.

Values are in per unit on the grid's own base. The table holds what is in service, and refers to
buses by their position in `Grid.labels`. The rest is set aside in `Grid.idle`.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from ..base import Array, BoolArray, ComplexArray, FloatArray, IntArray, Note, listing


@dataclass(frozen=True, eq=False)
class Elements:
    """Columns of equal length, with the user's table and id for each row."""

    table: Array
    id: IntArray

    @classmethod
    def of(cls, table: str, ids: Array, **columns: Any) -> Self:
        """Make the rows of one table; a single value stands for a whole column."""
        filled = {name: np.broadcast_to(value, len(ids)) for name, value in columns.items()}
        return cls(np.full(len(ids), table), np.asarray(ids, np.int64), **filled)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Put several sets of rows one after another."""
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def where(self, which: Array) -> Self:
        """Return the rows that a mask or indices select."""
        return type(self)(*(getattr(self, f.name)[which] for f in fields(self)))

    def updated(self, which: BoolArray, rows: Self) -> Self:
        """Return a copy with `rows` in place of those that a mask selects."""
        order = np.arange(len(which))
        order[which] = len(which) + np.arange(len(rows.id))
        return self.joined([self, rows]).where(order)

    def renumbered(self, position: IntArray) -> Self:
        """Return a copy in which each bus b has become ``position[b]``."""
        names = vars(self).keys() & {"bus", "tail", "head"}
        buses: dict[str, Any] = {name: position[getattr(self, name)] for name in names}
        return replace(self, **buses)

    def as_part(self, which: BoolArray, word: str) -> Self:
        """Return a copy in which some rows are a part of their element, such as "line shunt"."""
        if not which.any():
            return self
        return replace(self, table=np.strings.add(self.table, np.where(which, f" {word}", "")))

    def notes(self, which: Array, kind: str, message: str) -> list[Note]:
        """Return a note on the selected rows for each table that they came from."""
        tables, ids = self.table[which], self.id[which]
        return [
            Note(kind, message, table, tuple(np.unique(ids[tables == table]).tolist()))
            for table in np.unique(tables).tolist()
        ]

    def faults(self, which: BoolArray, text: str) -> list[str]:
        """Return `text` with the selected rows named at its ``{}``, if there are any."""
        pairs = zip(self.table[which].tolist(), self.id[which].tolist(), strict=True)
        names = dict.fromkeys(f"{table} {number}" for table, number in pairs)
        return [text.format(listing(names))] if names else []

    def names(self, labels: Sequence[Hashable], buses: IntArray, suffix: str = "") -> list[str]:
        """Name a new node for each row; an element with several rows is told apart by `buses`."""
        pairs = zip(self.table.tolist(), self.id.tolist(), strict=True)
        names = [f"{table} {number}{suffix}" for table, number in pairs]
        times = Counter(names)
        return [
            name if times[name] == 1 else f"{name} at {labels[bus]}"
            for name, bus in zip(names, buses, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class Branches(Elements):
    """Π sections behind an ideal transformer at the from end. No impedance means a short."""

    tail: IntArray
    head: IntArray
    impedance: ComplexArray
    reverse_impedance: ComplexArray
    """As seen from the to end; equal to `impedance` in a reciprocal branch."""
    ratio: FloatArray
    shift_deg: FloatArray
    tail_shunt: ComplexArray
    head_shunt: ComplexArray

    @classmethod
    def of(cls, table: str, ids: Array, **columns: Any) -> Self:
        """Make the rows of one table. By default they are reciprocal, with no ratio or shunt."""
        plain = {"ratio": 1.0, "shift_deg": 0.0, "tail_shunt": 0j, "head_shunt": 0j}
        return super().of(
            table, ids, **plain | {"reverse_impedance": columns["impedance"]} | columns
        )

    @property
    def ends(self) -> IntArray:
        """(rows, 2): the from bus and the to bus."""
        return np.column_stack([self.tail, self.head])

    @property
    def mean_impedance(self) -> ComplexArray:
        """The mean of the two directions, which is what an edge can hold."""
        return (self.impedance + self.reverse_impedance) / 2

    def halves(self) -> "list[Shunts]":
        """Return the shunts at the from ends, on the bus side of the ratio, and at the to ends."""
        return [
            Shunts(self.table, self.id, self.tail, self.tail_shunt / self.ratio**2),
            Shunts(self.table, self.id, self.head, self.head_shunt),
        ]


@dataclass(frozen=True, eq=False)
class Shunts(Elements):
    """Admittances from a bus to ground."""

    bus: IntArray
    admittance: ComplexArray

    @property
    def conducts(self) -> BoolArray:
        """Which rows draw any current."""
        return np.asarray(self.admittance != 0)


@dataclass(frozen=True, eq=False)
class Injections(Elements):
    """Loads and sources."""

    bus: IntArray
    is_load: BoolArray
    power: ComplexArray
    """Into the grid, at nominal voltage."""
    kind: IntArray
    """The kind that the element gives its bus in a power flow: `PQ`, `PV` or `SLACK`."""
    set_point: ComplexArray
    impedance: ComplexArray
    """A source's subtransient impedance, on the grid's base; NaN where none is stated."""
    lower: ComplexArray
    """The least P and Q that it may inject; NaN where none is stated."""
    upper: ComplexArray

    @classmethod
    def of(cls, table: str, ids: Array, **columns: Any) -> Self:
        """Make the rows of one table; what a source does not state may be left out."""
        unstated = dict.fromkeys(("impedance", "lower", "upper"), complex(np.nan, np.nan))
        return super().of(table, ids, **unstated | columns)


class BusDetails(NamedTuple):
    """What a case says of each bus beyond the circuit; None where it says nothing of any."""

    name: Array | None = None
    """Text; "" where there is none."""
    area: Array | None = None
    """Text, such as "3"; "" where there is none."""
    zone: Array | None = None
    coordinates: FloatArray | None = None
    """(buses, 2); NaN where unknown."""

    def where(self, which: Array) -> "BusDetails":
        """Return the buses that a mask or indices select."""
        return BusDetails(*(None if column is None else column[which] for column in self))


class Idle(NamedTuple):
    """What a case has open or out of service, which a run may close.

    Attributes:
        rows: Branches, shunts and injections. Their buses count through `Grid.labels`, then these.
        labels: The auxiliary nodes that only these rows have, such as a star point.
        base_kv: Their base voltages.
        open_ends: Each node at which a branch ends open, with the label of the bus beyond.
        switches: The id of each switch at a branch, with that branch's table and id, and the bus.
    """

    rows: tuple[Elements, ...] = ()
    labels: tuple[str, ...] = ()
    base_kv: tuple[float, ...] = ()
    open_ends: tuple[tuple[str, Hashable], ...] = ()
    switches: tuple[tuple[int, str, int, int], ...] = ()


class SequenceData(Protocol):
    """What a case holds for three phases, worked out only if they are asked for."""

    def stated(self, grid: "Grid") -> "Grid":
        """Put what the case states in place of the assumptions of `sequences.in_three_phases`."""

    def power_flow(self) -> ComplexArray | str:
        """Return the (buses, 3) voltages that the case's own tool finds, or why it finds none.

        Auxiliary nodes, which come last, are left off.
        """


@dataclass(frozen=True, eq=False)
class Grid:
    """A whole case, before any modelling option is applied.

    Attributes:
        labels: The user's bus ids, ascending, then the names of auxiliary nodes.
        base_kv: Each bus's base voltage; NaN where none is stated.
        voltage: Each bus's solved or starting voltage; NaN where there is none.
        extra_power: What a stored solution injects at each bus beyond the schedule.
        failure: Why no power flow can be had, or an empty string.
        idle_buses: Ids of the buses that are out of service.
    """

    base_mva: float
    frequency: float
    labels: tuple[Hashable, ...]
    base_kv: FloatArray
    branches: Branches
    shunts: Shunts
    injections: Injections
    voltage: ComplexArray
    extra_power: ComplexArray
    failure: str
    idle_buses: tuple[int, ...]
    notes: tuple[Note, ...]
    details: BusDetails = field(default_factory=BusDetails)
    sequence_data: SequenceData | None = None
    idle: Idle = field(default_factory=Idle)


def notes_on(table: str, ids: Iterable[Hashable], kind: str, message: str) -> list[Note]:
    """Return one note on some elements of a table, or no note if there are no elements."""
    elements = tuple(ids.tolist() if isinstance(ids, np.ndarray) else ids)
    return [Note(kind, message, table, elements)] if elements else []


def idle_notes(table: str, ids: Array) -> list[Note]:
    """Return the note on a table's elements that are out of service, if there are any."""
    return notes_on(table, np.unique(ids), "out_of_service", "left out what is out of service")


def chosen_frequency(given: float | None, stated: float, notes: list[Note]) -> float:
    """Return the frequency that is given, else the stated one, else 60 Hz; note any change."""
    if not (given or stated):
        message = "the case states no frequency; took 60 Hz (frequency= sets it)"
        notes.insert(0, Note("frequency_assumed", message))
    elif given and stated and given != stated:
        message = f"took {given:g} Hz for the case's {stated:g} Hz; reactances are kept"
        notes.insert(0, Note("frequency_changed", message))
    return given or stated or 60.0


def value_faults(grid: Grid) -> list[str]:
    """List the values from which no circuit can be made."""
    branches, shunts, injections = grid.branches, grid.shunts, grid.injections
    series = branches.impedance + branches.reverse_impedance
    transforms = np.isfinite(branches.ratio + branches.shift_deg) & (branches.ratio != 0)
    ideal = transforms & (series == 0) & ((branches.ratio != 1) | (branches.shift_deg != 0))
    one_way = (branches.impedance != branches.reverse_impedance) & (
        (series == 0) | (branches.impedance == 0) | (branches.reverse_impedance == 0)
    )
    remedy = "give it a number, or take it out of service."
    return [
        *branches.faults(~np.isfinite(series), "the impedance of {} is NaN or infinite; " + remedy),
        *branches.faults(~transforms, "the ratio or shift of {} is NaN, infinite or 0; " + remedy),
        *branches.faults(
            np.isfinite(series) & ~np.isfinite(branches.tail_shunt + branches.head_shunt),
            "the shunt admittance of {} is NaN or infinite; " + remedy,
        ),
        *branches.faults(
            ideal,
            "{} has a ratio or shift but no impedance, so its buses cannot be fused; "
            "give it its leakage reactance.",
        ),
        *branches.faults(one_way, "{} has an impedance in one direction only; give it both."),
        *shunts.faults(
            ~np.isfinite(shunts.admittance), "the admittance of {} is NaN or infinite; " + remedy
        ),
        *injections.faults(
            injections.is_load & ~np.isfinite(injections.power),
            "the power of {} is NaN or infinite; " + remedy,
        ),
    ]
