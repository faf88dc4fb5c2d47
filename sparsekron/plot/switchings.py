"""Marks for the faults, openings and closings of a run."""

from collections import defaultdict
from typing import Any

from ..circuit import bus_and_conductor
from ..simulation import Result, Switching
from .figures import shown

_MOST_LABELS = 12
_LEADER = {"arrowstyle": "-", "relpos": (0, 0.5), "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0}
_ROW_POINTS = 11
_LETTER_WIDTH = 0.01
"""As a share of the time axis."""


def mark_switchings(panels: Any, result: Result, scenario: int) -> float:
    """Draw a line through all panels at each switching, and label it above the first.

    Returns the height of the labels, in points.
    """
    start, end = result.t[0], result.t[-1]
    entries = [entry for entry in result.switchings if entry.scenario == scenario]
    if not entries:
        return 0
    times, colours = [x.time for x in entries], [_words(x.name, x.closed)[1] for x in entries]
    for panel in panels:
        style = {"linewidth": 0.8, "linestyle": "--", "transform": panel.get_xaxis_transform()}
        panel.vlines(times, 0, 1, colours, **style)
    marks = _marks(entries, 1 / (result.network.frequency or 20 / (end - start or 1)))
    if rest := marks[_MOST_LABELS:]:
        marks[_MOST_LABELS:] = [(rest[0][0], f"and {len(rest):,} more", "0.3")]
    # From right to left, each label goes above all that it reaches, so no line crosses a text.
    rows: list[tuple[float, int]] = []
    for time, text, colour in reversed(marks):
        reach = time + _LETTER_WIDTH * (len(text) + 2) * (end - start)
        row = 1 + max((other for later, other in rows if later < reach), default=0)
        rows.append((time, row))
        panels[0].annotate(
            text,
            (time, 1),
            (3, _ROW_POINTS * (row - 0.55)),
            xycoords=panels[0].get_xaxis_transform(),
            textcoords="offset points",
            color=colour,
            fontsize=8,
            annotation_clip=False,
            bbox={"pad": 3, "alpha": 0},
            arrowprops=_LEADER | {"color": colour, "patchA": None},
        )
    return _ROW_POINTS * max(row for _, row in rows)


def _words(name: str, closed: bool) -> tuple[str, str]:
    """Return the verb and the colour of a switching."""
    if name.startswith("fault at "):
        return "strikes" if closed else "clears", "darkred"
    return ("closes", "darkgreen") if closed else ("opens", "0.2")


def _marks(entries: list[Switching], period: float) -> list[tuple[float, str, str]]:
    """Return each label's time, text and colour. Poles that act within one period share one."""
    operations = defaultdict[tuple[str, bool], list[tuple[float, set[int]]]](list)
    for entry in sorted(entries, key=lambda entry: entry.time):
        element, conductor = bus_and_conductor(entry.name)
        earlier = operations[str(element), entry.closed]
        if not earlier or entry.time > earlier[-1][0] + period or conductor in earlier[-1][1]:
            earlier.append((entry.time, set()))
        earlier[-1][1].add(conductor)
    marks = []
    for (name, closed), found in operations.items():
        verb, colour = _words(name, closed)
        for time, conductors in found:
            poles = ", ".join(str(number) for number in sorted(conductors) if number)
            if len(conductors) > 1:
                text = f"{shown(name)} {verb} ({poles})"  # As in "line 7 opens (1, 2, 3)".
            else:
                text = f"{shown(f'{name}.{poles}' if poles else name)} {verb}"
            marks.append((time, text, colour))
    return sorted(marks)
