"""A one-line diagram on a page, with symbols and names sized to the room that there is."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.spatial import KDTree

from ..base import BoolArray, FloatArray
from .figures import shown
from .layout import DENSE_DEGREE
from .one_line import OneLine
from .symbols import FreeSpace, draw_symbols

NAMED_BUSES, FEW_NAMES = 150, 25
_DETAILED_BUSES = 500
"""In a larger grid, symbols stand on their buses rather than beside them."""
_MOST_SYMBOLS = 500
"""More of one kind would hide the lines."""
_VECTOR_BUSES = 3000
_FEW_LINES = 3000
_MARGIN, _LEGEND, _TITLE = 44, 155, 24
"""Room around the grid, in points."""


class Lines(NamedTuple):
    """Edges that are drawn alike. Those with a label are in the legend."""

    label: str
    edges: BoolArray
    colour: str
    dashes: str = "-"


class Drawing:
    """Fits a figure to a diagram's `places`, and adds the diagram's parts to it one by one."""

    def __init__(self, figure: Figure, diagram: OneLine, places: FloatArray) -> None:
        self._diagram, self._places, size = diagram, places.astype(float), len(places)
        self._legend: list[Line2D] = []
        largest = np.array([1.25, 1]) * np.clip(100 * np.sqrt(size), 150, 600)
        self._points = float(1 / (np.max(np.ptp(places, axis=0) / largest) or 1))
        """The points in a unit of length."""
        apart = np.unique(self._points * places, axis=0)
        spacing = np.sort(KDTree(apart).query(apart, 2)[0][:, 1])[len(apart) // 3]
        self._scale = float(np.clip(min(9 / np.sqrt(size), spacing / 20), 0.12, 1.3))
        self._radius = 1.5 + 4.5 * self._scale
        if size <= _DETAILED_BUSES:
            self._make_room_for_transformers()
        self._axes = _fitted_axes(figure, self._places, self._points)
        page, buses = self._points * self._axes.viewLim.get_points(), self._points * self._places
        self._space = FreeSpace(page, buses, buses[diagram.branches()[: 10 * _FEW_LINES]])

    def _make_room_for_transformers(self) -> None:
        """Where a map has both sides of a transformer in one spot, move the one with more room."""
        places, branches = self._places, self._diagram.branches()
        length = 5 * self._radius / self._points
        for pair in self._diagram.branches(self._diagram.is_transformer):
            if np.hypot(*(places[pair[1]] - places[pair[0]])) > length / 2:
                continue
            room, pull = [], []
            for bus in pair:
                neighbours = np.setdiff1d(branches[(branches == bus).any(axis=1)], pair)
                spans = places[neighbours] - places[bus]
                distances = np.hypot(*spans.T)
                room.append(distances.min(initial=np.inf))
                pull.append((spans / (distances[:, None] + 1e-9 * length)).sum(axis=0))
            side = int(room[1] >= room[0])
            away = next(x for x in (pull[side], -pull[1 - side], np.ones(2)) if x.any())
            places[pair[side]] = places[pair[1 - side]] + length * away / np.hypot(*away)

    def add_lines(self, lines: Lines, *, stubs: bool) -> None:
        """Draw some edges. With `stubs`, one to ground is a short line down from its bus."""
        pairs, label = self._diagram.branches(lines.edges, to_ground=stubs), lines.label
        width = 1.2 * self._scale + 0.4
        if len(pairs) > (most := max(DENSE_DEGREE * len(self._places) // 2, _FEW_LINES)):
            pairs = np.random.default_rng(0).choice(pairs, most, replace=False)
            label, width = f"{label},\n{most:,} drawn", width / 8
        grounded = pairs[:, 0] < 0
        segments = self._places[np.where(grounded[:, None], pairs[:, 1:], pairs)]
        segments[grounded, 0, 1] -= 2 * self._radius / self._points
        style: dict[str, Any] = {"color": lines.colour, "linestyle": lines.dashes, "label": label}
        collection = LineCollection(list(segments), linewidth=width, **style)
        # Earlier lines, of a higher voltage, lie above the later ones.
        self._axes.add_collection(collection).set_zorder(2 - 0.01 * len(self._legend))
        if label:
            self._legend.append(Line2D([], [], **style))

    def add_buses(self, named: list[int]) -> None:
        """Draw the eliminated buses and those with ports. A few `named` ones stand out."""
        diagram, scale = self._diagram, self._scale
        is_port = np.isin(np.arange(len(self._places)), diagram.ports)
        sizes = np.full(len(is_port), 4.5 * scale)
        if len(named) <= 2 * FEW_NAMES:
            sizes[named] = 4.5 * max(scale, 1)
        for name, which, marker, fill in (
            ("interior buses", ~is_port & diagram.is_real, "o", "w"),
            ("buses with ports", is_port, "s", "k"),
        ):
            if which.any():
                style: dict[str, Any] = {"marker": marker, "label": f"{name} ({which.sum():,})"}
                outline = {"edgecolor": "k", "linewidth": 0.7 * scale, "zorder": 8}
                x, y = self._places[which].T
                self._axes.scatter(x, y, sizes[which] ** 2, fill, **outline, **style)
                self._legend.append(Line2D([], [], ls="", ms=5, color="k", mfc=fill, **style))

    def add_transformers(self) -> None:
        """Draw each transformer halfway along its branch, or at its star point."""
        pairs = self._diagram.branches(self._diagram.is_transformer)
        if len(pairs):
            ends = self._places[pairs]
            at_star = ~self._diagram.is_real[pairs[:, 1:]]
            middles = np.where(at_star, ends[:, 1], ends.mean(axis=1))
            middles, first = np.unique(middles, axis=0, return_index=True)
            along = ends[first, 1] - ends[first, 0]
            self._add_symbols("transformer", middles, along, self._radius, stem=False)
            self._space.reserve(self._points * middles, (self._radius, self._radius))

    def add_equipment(self) -> None:
        """Draw sources and generators above their buses, and the rest below, where room allows."""
        for kind, buses in self._diagram.equipment.items():
            if not len(buses):
                continue
            places, stands_out = self._places[buses], kind == "source" and len(buses) <= FEW_NAMES
            radius = max(self._radius, 6 * stands_out)
            liked = (0, 1) if kind in ("source", "generator") else (0, -1)
            offsets = np.tile(np.array(liked, float), (len(buses), 1))
            if beside := stands_out or len(self._places) <= _DETAILED_BUSES:
                half = (0.8 * radius, 0.8 * radius)
                for at, place in enumerate(self._points * places):
                    offsets[at] = self._space.take(place, half, 1.7 * radius, liked)
                    self._space.reserve(place + offsets[at, None] / 2, (1, 1))
            self._add_symbols(kind, places, offsets, radius, stem=beside)

    def _add_symbols(
        self, kind: str, places: FloatArray, offsets: FloatArray, radius: float, stem: bool
    ) -> None:
        if len(places) > _MOST_SYMBOLS:
            self._legend.append(Line2D([], [], ls="", label=f"({kind}s not drawn)"))
        else:
            self._legend.append(draw_symbols(self._axes, kind, places, offsets, radius, stem))

    def add_names(self, buses: list[int]) -> None:
        """Write the labels of some buses beside them."""
        font = 9 if len(buses) <= 2 * FEW_NAMES else 6.5
        for bus in buses:
            name, place = shown(self._diagram.buses[bus]), self._places[bus]
            half = (0.32 * font * len(name), 0.42 * font)
            gap = 2.5 + 2.5 * max(self._scale, font / 9)
            self._axes.annotate(
                name,
                place,
                self._space.take(self._points * place, half, gap, (0.7, 0.7)),
                textcoords="offset points",
                ha="center",
                va="center_baseline",
                fontsize=font,
                bbox={"boxstyle": "round,pad=0.05", "color": "w", "linewidth": 0, "alpha": 0.75},
                zorder=9,
            )

    def finish(self, title: str) -> None:
        """Add the title and the legend."""
        for part in self._axes.collections:
            part.set_rasterized(len(self._places) > _VECTOR_BUSES)
        self._axes.set_title(title, fontsize=11, y=1, pad=4)
        self._axes.legend(
            handles=self._legend, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9
        )


def _fitted_axes(figure: Figure, places: FloatArray, points: float) -> Any:
    """Give the figure the shape of the grid, and return its axes."""
    extent, centre = np.ptp(places, axis=0), (places.min(axis=0) + places.max(axis=0)) / 2
    inner = np.maximum(points * extent + 2 * _MARGIN, (430, 220))
    whole = inner + np.array([_LEGEND, _TITLE])
    figure.set(layout_engine="none", size_inches=whole / 72)
    axes = figure.add_axes((0, 0, inner[0] / whole[0], inner[1] / whole[1]))
    low, high = centre - inner / points / 2, centre + inner / points / 2
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set_axis_off()
    return axes
