"""What can happen during a run: faults, and breakers that open and close."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

from ..base import SparseKronError, check_number


@dataclass(frozen=True)
class Fault:
    """A short circuit.

    Args:
        nodes: One node or several, interior ones too. A bus stands for all its conductors.
        start: When it strikes (s).
        end: From then on, each node's arc goes out at its current's next zero. By default it stays.
        resistance: From each node to ground, in Ω or per unit.
        grounded: If False, the nodes are joined to each other only: two through `resistance`, and
            more each through `resistance` to a common point.
    """

    nodes: Hashable | Iterable[Hashable]
    start: float
    _: KW_ONLY
    end: float | None = None
    resistance: float = 0.0
    grounded: bool = True

    def __post_init__(self) -> None:
        start = check_number("The fault's start", self.start, zero=True)
        check_number("The fault's resistance", self.resistance, zero=True)
        if self.end is not None and check_number("The fault's end", self.end, zero=True) <= start:
            raise SparseKronError(
                f"The fault's end, {self.end:g} s, is not after its start, {start:g} s."
            )


@dataclass(frozen=True)
class Trip:
    """Open an element: from `time` on, each of its conductors opens at its current's next zero.

    `element` is as in `Network.elements`, such as ``("line", 7)``. Its own shunts go with it.
    """

    element: tuple[str, int | str]
    time: float

    def __post_init__(self) -> None:
        check_number("The time of Trip", self.time, zero=True)


@dataclass(frozen=True)
class Close:
    """Close an element at `time`. If no `Trip` of it comes first, it is open from the start."""

    element: tuple[str, int | str]
    time: float

    def __post_init__(self) -> None:
        check_number("The time of Close", self.time, zero=True)


Event = Fault | Trip | Close


class Switching(NamedTuple):
    """One conductor's opening or closing, as it took place."""

    time: float
    name: str
    """Such as ``"line 7.2"`` or ``"fault at 632.1"``."""
    closed: bool
    scenario: int = 0
