"""Tables as Markdown, and their times as a plot."""

import os
import platform
import re
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from statistics import median

import psutil
from matplotlib.figure import Figure

from sparsekron.base.files import atomic
from sparsekron.base.linalg import cholmod
from sparsekron.plot import save

from .measuring import Ratio, Table, figure

_RATIOS = "Against a contender, a ratio above 1x means that sparsekron is the faster."


def machine() -> str:
    """Describe the hardware and the libraries."""
    processor = Path("/proc/cpuinfo").read_text()
    name = re.search(r"model name\s*: (.*)", processor)
    vectors = next((x for x in ("avx512f", "avx2", "asimd") if x in processor), "unknown vectors")
    libraries = ", ".join(f"{x} {version(x)}" for x in ("numpy", "scipy", "numba", "pandapower"))
    return (
        f"{name[1] if name else platform.machine()} ({vectors}), {os.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB; Python {platform.python_version()}, "
        f"{libraries}; {'with' if cholmod() else 'without'} CHOLMOD."
    )


def markdown(table: Table) -> str:
    """Spell a table. A row that lacks a heading has an empty cell."""
    headings = list(dict.fromkeys(heading for row in table.rows for heading in row))
    rows = [headings, *([_cell(row.get(x, "")) for x in headings] for row in table.rows)]
    lines = [f"| {' | '.join(cells)} |" for cells in rows]
    lines.insert(1, "|---" * len(headings) + "|")
    return "\n".join([f"## {table.title}", "", *lines, ""])


def write(tables: list[Table], folder: Path) -> None:
    """Write all tables, and plot those that have times."""
    with atomic(folder / "results.md") as scratch:
        parts = [machine(), "", _RATIOS, "", *map(markdown, tables)]
        scratch.write_text("\n".join(parts), encoding="utf-8")
    if bars := {work: times for table in tables for work, times in (table.bars or {}).items()}:
        save(_plot(bars), folder / "speed.png")


def measured(section: str) -> list[Table]:
    """Run one section."""
    return list(import_module(f".{section}", __package__).tables())


def combined(runs: list[Table]) -> Table:
    """Return one table of several runs: each number's median, and each ratio's range too."""
    rows = []
    for alike in zip(*(table.rows for table in runs), strict=True):
        row = dict(alike[0])
        for heading, first in row.items():
            values = [each[heading] for each in alike]
            if isinstance(first, Ratio):
                low, middle, high = map(figure, (min(values), median(values), max(values)))
                row[heading] = f"{middle}x ({low} to {high})"
            elif isinstance(first, float):
                row[heading] = max(values) if heading == "difference" else median(values)
            elif len(set(values)) > 1:
                row[heading] = " / ".join(map(_cell, values))
        rows.append(row)
    return runs[-1]._replace(rows=rows)


def _cell(value: object) -> str:
    if isinstance(value, Ratio):
        return f"{figure(value)}x"
    if isinstance(value, float):
        return f"{value:.0e}" if 0 < value < 1e-3 else figure(value)
    return f"{value:,}" if isinstance(value, int) else str(value)


def _plot(bars: dict[str, dict[str, float]]) -> Figure:
    names = list(dict.fromkeys(name for times in bars.values() for name in times))
    places = sum(len(times) + 1 for times in bars.values())
    plot = Figure(figsize=(10, 1.5 + 0.17 * places), layout="constrained")
    axes, place, middles, handles = plot.subplots(), 0, [], {}
    for times in bars.values():
        middles.append(place + (len(times) - 1) / 2)
        for name, seconds in times.items():
            relative = seconds / times["sparsekron"]
            handles[name] = axes.barh(place, relative, color=f"C{names.index(name)}", log=True)
            axes.bar_label(handles[name], [f"{figure(relative)}x"], padding=2, fontsize=8)
            place += 1
        place += 1
    axes.set_yticks(middles, list(bars))
    axes.set(xlabel="time, relative to sparsekron (shorter is faster)", ylim=(place - 1, -1))
    axes.margins(x=0.08)
    plot.legend(handles.values(), handles, loc="outside upper center", ncols=4)
    return plot
