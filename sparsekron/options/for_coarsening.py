"""The options of a smaller feeder, and the function that makes it."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from .declaration import SWITCH, Option, Settings, given
from .value_types import LABELS, NUMBER, NUMBERS

if TYPE_CHECKING:
    from ..studies import CoarseCase

DEFAULT_TOL = 3e-3
COARSENING = (
    Option("coarsen.tol", NUMBER, f"The largest voltage error, per unit. [default: {DEFAULT_TOL}]"),
    Option("coarsen.keep", LABELS, "Buses or elements to keep, such as 13,60,line.sw7."),
    Option(
        "coarsen.loadings",
        replace(NUMBERS, metavar="MULTIPLIERS"),
        "Multipliers on the loads, such as 0.2,1.2. [default: 0.3 to 1, and the case's shapes]",
    ),
    Option("coarsen.ties", SWITCH, "Keep every open tie and its switches."),
)


def coarsen_case(
    case: Any, settings: Settings, progress: Callable[[int, float], None] | None = None
) -> "CoarseCase":
    """Coarsen a case. The buses that are to be ports of its model are kept too."""
    from ..studies import coarsen

    keep = [*settings.get("coarsen.keep", ()), *settings.get("keep", ())]
    arguments = given({**settings, "coarsen.keep": keep}, COARSENING)
    return coarsen(case, **arguments, progress=progress)
