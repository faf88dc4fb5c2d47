"""The buses of a case, and the reading of powerio's tables by column."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ....base import Array, BoolArray, ComplexArray, FloatArray, IntArray, Note
from ...table import Elements, idle_notes

Rows: TypeAlias = list[dict[str, Any]]
E = TypeVar("E", bound=Elements)


def column(rows: Sequence[dict[str, Any]], key: str) -> FloatArray:
    """Return one field of every row; NaN where it has no value."""
    return np.array([row.get(key) for row in rows], float)


def pairs(rows: Sequence[dict[str, Any]], real: str, imaginary: str) -> ComplexArray:
    """Return two fields of every row as one complex number."""
    return column(rows, real) + 1j * column(rows, imaginary)


def numbered(rows: Sequence[dict[str, Any]]) -> IntArray:
    """Number rows from 1."""
    return np.arange(1, len(rows) + 1)


@dataclass(frozen=True, eq=False)
class Buses:
    """The live buses in ascending order, then the star points of transformers."""

    labels: list[Hashable]
    position: dict[Hashable, int]
    rows: Rows
    notes: list[Note]
    idle: list[Elements] = field(default_factory=list)
    """What is out of service at live buses."""
    idle_stars: dict[str, float] = field(default_factory=dict)
    """The base voltages of the star points that only such transformers have."""

    def at(self, ids: Iterable[Hashable]) -> IntArray:
        """Return the position of each bus; -1 for one that is out of service."""
        return np.array([self.position.get(label, -1) for label in ids], np.int64)

    def of(self, rows: Rows, key: str = "bus") -> IntArray:
        """Return the position of each row's bus."""
        return self.at(row[key] for row in rows)

    def add(self, label: str, row: dict[str, Any]) -> int:
        """Add an auxiliary node, and return its position."""
        self.labels.append(label)
        self.rows.append(row)
        return len(self.rows) - 1

    def serving(self, elements: E, status: Array, *ends: IntArray) -> E:
        """Return the elements that are in service at live buses, and note the others."""
        connected: BoolArray = np.all([end >= 0 for end in ends], axis=0)
        live = connected & (status != 0)
        self.idle.append(elements.where(connected & ~live))
        for table in np.unique(elements.table[~live]).tolist():
            self.notes.extend(idle_notes(table, elements.id[~live & (elements.table == table)]))
        return elements.where(live)

    @property
    def voltage(self) -> ComplexArray:
        """The voltages that the file stores."""
        angle = np.radians(column(self.rows, "va"))
        return np.asarray(column(self.rows, "vm") * np.exp(1j * angle), complex)
