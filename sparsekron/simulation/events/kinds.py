"""What can happen during a run: faults, and breakers that open and close."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import Any, NamedTuple

from ...base import SparseKronError, check_number


@dataclass(frozen=True)
class Fault:
    """A short circuit.

    Args:
        nodes: One node or several, interior ones too. A bus stands for all its conductors.
        start: When it strikes (s).
        end: From then on, each node's arc goes out at its current's next zero. By default it
            stays, as it does if the run ends first.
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
class _Operation:
    element: tuple[str, int | str]
    time: float
    _: KW_ONLY
    phases: Iterable[int] | None = None

    def __post_init__(self) -> None:
        kind = type(self).__name__
        check_number(f"The time of {kind}", self.time, zero=True)
        if self.phases is not None:
            object.__setattr__(self, "phases", _phase_numbers(kind, self.phases))


def _phase_numbers(kind: str, given: Any) -> tuple[int, ...]:
    phases = tuple(given) if isinstance(given, Iterable) else (given,)
    whole = all(isinstance(each, Integral) and not isinstance(each, bool) for each in phases)
    if not (phases and whole and min(phases) >= 1):
        raise SparseKronError(
            f"The phases of {kind} must be a list of numbers from 1, such as [2], not {given!r}."
        )
    return tuple(sorted(set(map(int, phases))))


@dataclass(frozen=True)
class Trip(_Operation):
    """Open an element: from `time` on, each of its conductors opens at its current's next zero.

    Args:
        element: As in `Network.elements`, such as ``("line", 7)``. Its own shunts go with it.
        time: When the breaker is told to open (s).
        phases: Open only these poles, such as ``[2]``, at every end of the element.
    """


@dataclass(frozen=True)
class Close(_Operation):
    """Close an element. If no `Trip` of it comes first, it is open from the start.

    Args:
        element: As for `Trip`; or a tie that the case has open, or out of service.
        time: When its poles close (s).
        phases: Close only these poles.
    """


Event = Fault | Trip | Close


class Switching(NamedTuple):
    """One conductor's opening or closing, as it took place."""

    time: float
    name: str
    """Such as ``"line 7.2"`` or ``"fault at 632.1"``."""
    closed: bool
    scenario: int = 0
