"""What a format gives to coarsening, what it gets back, and what it then makes of that."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from ...base import BoolArray, ComplexArray, FloatArray, IntArray, Note, Sparse
from ..options import Element, ReadyCircuit
from ..table import Grid
from .demands import Demands, Profile
from .flows import FlowModel


class Stamps(NamedTuple):
    """The entries of the elements' admittance matrices, among the nodes."""

    element: IntArray
    row: IntArray
    column: IntArray
    value: ComplexArray

    @classmethod
    def of(cls, stacks: Iterable[tuple[IntArray, IntArray, ComplexArray]]) -> "Stamps":
        """List stacks of elements (n,), their nodes (n, c) and their matrices (n, c, c)."""
        parts = [(*[np.empty(0, np.int64)] * 3, np.empty(0, complex))]
        for element, nodes, matrices in stacks:
            live = nodes >= 0
            at, row, column = np.nonzero(live[:, :, None] & live[:, None] & (matrices != 0))
            parts.append(
                (element[at], nodes[at, row], nodes[at, column], matrices[at, row, column])
            )
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def matrix(self, size: int, elements: BoolArray | None = None) -> Sparse:
        """Add up the matrices of some elements, or of all."""
        which = slice(None) if elements is None else elements[self.element]
        return sp.csr_array(
            (self.value[which], (self.row[which], self.column[which])), (size, size)
        )


class EquivalentLine(NamedTuple):
    """One line in place of a path: its conductors' nodes, its matrix, and what lay on the path."""

    tail: IntArray
    head: IntArray
    impedance: ComplexArray
    replaces: list[int]


class LeftoverShunt(NamedTuple):
    """The charging and magnetising of removed parts, as an admittance among one bus's nodes."""

    nodes: IntArray
    admittance: ComplexArray


class MergedDemands(NamedTuple):
    """The legs that stand for those of removed buses.

    Attributes:
        legs: On the nodes of the whole case.
        like: For each, a leg of the whole case whose settings it has.
        by_active: (merged legs, legs of the case): its rated power for each unit of their P.
        by_reactive: The same for their Q.
    """

    legs: Demands
    like: IntArray
    by_active: Sparse
    by_reactive: Sparse

    def moved(self, power: ComplexArray) -> ComplexArray:
        """Return the merged legs' powers, given those of every leg of the case."""
        return np.asarray(self.by_active @ power.real + self.by_reactive @ power.imag)


@dataclass(frozen=True, eq=False)
class Coarsening:
    """A smaller feeder, in terms of the whole one's buses, nodes, elements and legs.

    Attributes:
        kept: Marks the buses that remain.
        retained: Marks the elements that remain as they are.
        staying: Marks the legs that do.
        nodes: The energised nodes of the kept buses.
        model: The small feeder among those nodes. Its legs are the staying, then the merged.
        stands_for: For each bus, the kept one that is electrically nearest, or -1 if it is dead.
    """

    kept: BoolArray
    retained: BoolArray
    staying: BoolArray
    lines: list[EquivalentLine]
    shunts: list[LeftoverShunt]
    merged: MergedDemands
    nodes: IntArray
    model: FlowModel
    stands_for: IntArray

    def powers(self, power: ComplexArray) -> ComplexArray:
        """Return the powers of the small feeder's legs, given those of the whole one's."""
        return np.concatenate([power[self.staying], self.merged.moved(power)])


class SmallCase(Protocol):
    """A smaller feeder in its own format."""

    suffix: str
    """The extension of its own format."""
    buses: list[Hashable]
    owners: list[Element]
    """The load or generator that each leg of the small model belongs to."""
    notes: list[Note]

    def text(self, name: str) -> str:
        """Spell the case in its own format, for a file of that name."""

    def loaded(self, frequency: float | None) -> Grid | ReadyCircuit:
        """Return the case as its reader would."""

    def solution(self) -> Mapping[Hashable, complex]:
        """Return the node voltages that the case's own tool finds; none if it is not at hand."""


@dataclass(frozen=True, eq=False)
class WholeCase:
    """A case before it is coarsened. Buses, nodes and elements are known by their positions.

    Attributes:
        buses: The position of each of the user's buses. Those that a closed switch joins share
            one, and a point that modelling adds, such as an open end, has a position but no name.
        nodes: The same for nodes.
        bus: Each node's bus.
        conductor: Each node's number within its bus.
        coordinates: (buses, 2); NaN where unknown.
        elements: The lines, transformers and shunts.
        is_line: Marks those that may be merged with others into one line.
        needed: Marks the buses that must be kept, such as those of sources and controls.
        ties: The buses that each open tie needs.
        equipment: The loads and generators.
        unit: What each of those draws, in the model's units, for one of its own kW or MW.
        power_unit: The name of the case's unit of power, and its size in the model's units.
        profiles: The case's own shapes, as a run of loadings for each mode.
        has_ratings: Whether a load's rated voltage can be chosen.
        smaller: Puts a result into the case's format, with the given open ties.
        as_solved: Gives legs the laws by which the case's tool solves them, if those differ.
    """

    model: FlowModel
    buses: Mapping[Hashable, int]
    nodes: Mapping[Hashable, int]
    bus: IntArray
    conductor: IntArray
    coordinates: FloatArray
    elements: list[Element]
    stamps: Stamps
    is_line: BoolArray
    needed: BoolArray
    ties: Mapping[Element, list[int]]
    equipment: list[Element]
    unit: FloatArray
    power_unit: tuple[str, float]
    profiles: list[Profile]
    notes: list[Note]
    has_ratings: bool
    smaller: Callable[["WholeCase", Coarsening, list[Element]], SmallCase]
    as_solved: Callable[[Demands], Demands] | None = None

    def live_buses(self) -> BoolArray:
        """Mark the buses that a source feeds."""
        return np.bincount(self.bus, self.model.voltage != 0, len(self.needed)) > 0

    def names(self) -> dict[int, Hashable]:
        """Return the name of each bus that has one: its first."""
        return {at: name for name, at in reversed(list(self.buses.items()))}
