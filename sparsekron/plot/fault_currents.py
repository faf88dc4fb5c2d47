"""The fault levels of a grid's buses."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..base import FloatArray, PathLike, SparseKronError
from .figures import finished, new_figure, shown

_NAMED_BUSES = 20
_COLUMNS = ("rms", "peak", "rms_ka", "peak_ka")


def fault_levels(table: Any, *, path: PathLike | None = None) -> Figure:
    """Draw the table of `fault_levels`, or some of its rows: each bus's peak and RMS current.

    The 20 buses with the highest peaks are named. If there are more, a second panel has them all.
    """
    if not set(_COLUMNS) <= set(getattr(table, "columns", ())) or not len(table):
        raise SparseKronError("Expected the table that fault_levels returns, or some of its rows.")
    in_ka = table["peak_ka"].notna().all()
    rms, peak = (table[name + "_ka" * int(in_ka)].to_numpy() for name in ("rms", "peak"))
    finite = np.flatnonzero(np.isfinite(peak))
    order = finite[np.argsort(-peak[finite], kind="stable")]
    named, has_more = order[:_NAMED_BUSES], len(order) > _NAMED_BUSES
    label = f"fault current ({'kA' if in_ka else 'pu'})"

    figure = new_figure(10 if has_more else 7, 2 + 0.2 * max(len(named), 5), path)
    panels = figure.subplots(1, 1 + has_more, squeeze=False)[0]
    places, left = np.arange(len(named)), panels[0]
    left.hlines(places, rms[named], peak[named], color="0.75", zorder=1)
    left.plot(rms[named], places, "s", color="C0", markersize=5, label="steady RMS")
    left.plot(peak[named], places, "o", color="C1", label="peak")
    for place, value in enumerate(peak[named]):
        beside = {"xytext": (7, 0), "textcoords": "offset points", "va": "center"}
        left.annotate(f"{value:.4g}", (value, place), fontsize=8, **beside)
    left.set_yticks(places, [shown(table.index[at]) for at in named])
    left.set(xlabel=label, xscale=_scale(peak[named]), ylabel="bus")
    left.set_ylim(max(len(named), 1) - 0.4, -0.6)
    left.margins(x=0.16)
    if has_more:
        ranks, right = np.arange(1, len(order) + 1), panels[1]
        right.plot(ranks, rms[order], ".", color="C0", markersize=3)
        right.plot(ranks, peak[order], ".", color="C1", markersize=3)
        right.set(xlabel="all buses, from the highest peak to the lowest")
        right.set(ylabel=label, yscale=_scale(peak[order]))
        right.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    for panel in panels:
        panel.grid(alpha=0.3)

    kind = table.attrs.get("kind", "").replace("_", "-")
    title = f"{kind} faults at {len(table):,} bus{'es' * (len(table) > 1)}".strip().capitalize()
    if len(order) < len(table):
        title += f"; {len(table) - len(order):,} with an infinite peak are not drawn"
    figure.suptitle(title)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return finished(figure, path)


def _scale(peaks: FloatArray) -> str:
    """Choose a logarithmic axis if the peaks span more than a decade, and none of them is 0."""
    return "log" if len(peaks) and peaks.max() > 10 * peaks.min() > 0 else "linear"
