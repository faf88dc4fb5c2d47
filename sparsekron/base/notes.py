"""Records of the ways a model differs from its source."""

from __future__ import annotations

from collections.abc import Hashable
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
        if not self.elements:
            return self.message
        return f"{self.message} ({self.count:,}: {self.table} {listing(self.elements, 5)})"
