"""Records of the ways a model differs from its source."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

from .errors import listing


@dataclass(frozen=True)
class Note:
    """One kind of difference, with the elements that it touches.

    Attributes:
        kind: A stable key for programs, such as ``"shunt_dropped"``.
        message: What was done, as a phrase for people.
        table: Where the elements are in the source: ``"line"``, ``"bus"``, ``"edge"``, ...
        elements: The user's own ids in that table.
    """

    kind: str
    message: str
    table: str = ""
    elements: tuple[Hashable, ...] = ()

    @property
    def count(self) -> int:
        """How many elements the note covers."""
        return len(self.elements)

    def __str__(self) -> str:
        return note_lines([self])[0]


def merged_notes(notes: Iterable[Note]) -> tuple[Note, ...]:
    """Join the notes that differ only in their elements."""
    elements: dict[tuple[str, str, str], dict[Hashable, None]] = {}
    for note in notes:
        key = (note.kind, note.message, note.table)
        elements.setdefault(key, {}).update(dict.fromkeys(note.elements))
    return tuple(Note(*key, tuple(names)) for key, names in elements.items())


def note_lines(notes: Iterable[Note]) -> list[str]:
    """Return one line for each kind of note. It has each message once, with all its elements."""
    kinds: dict[str, dict[str, dict[str, dict[Hashable, None]]]] = {}
    for note in notes:
        tables = kinds.setdefault(note.kind, {}).setdefault(note.message, {})
        if note.elements:
            tables.setdefault(note.table, {}).update(dict.fromkeys(note.elements))
    return [
        "; ".join(_worded(message, tables) for message, tables in messages.items())
        for messages in kinds.values()
    ]


def _worded(message: str, tables: dict[str, dict[Hashable, None]]) -> str:
    named = "; ".join(f"{len(ids):,}: {table} {listing(ids, 5)}" for table, ids in tables.items())
    return f"{message} ({named})" if named else message
