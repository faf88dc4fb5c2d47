"""A model's grid as a one-line diagram, or as the forest and chords of its reduction."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.spatial import KDTree

from ..base import BoolArray, FloatArray, IntArray, PathLike
from ..circuit import Network
from ..reduction import ReducedModel, check_model, chords_of
from .figures import finished, new_figure, shown
from .layout import DENSE_DEGREE, completed, positions
from .one_line import OneLine
from .symbols import FreeSpace, draw_symbols

_NAMED_BUSES, _FEW_NAMES = 150, 25
_DETAILED_BUSES = 500
"""In a larger grid, symbols stand on their buses rather than beside them."""
_VECTOR_BUSES = 3000
_FEW_LINES = 3000
_MARGIN, _LEGEND, _TITLE = 44, 155, 24
"""Room around the grid, in points."""
_LEVEL_COLOURS = ("#2166ac", "#e08214", "#35978f", "#c51b7d", "#7f7f00", "#67a9cf", "#543005")


def grid(
    model: ReducedModel,
    *,
    coordinates: bool = True,
    forest: bool = False,
    path: PathLike | None = None,
) -> Figure:
    """Draw a one-line diagram: buses, lines by their voltage, and the equipment in the model.

    Args:
        model: The model.
        coordinates: Put the buses at the case's coordinates, if it has them. Otherwise the layout
            follows the graph.
        forest: Draw the reduction's forest and chords, rather than the equipment.
        path: A ``.png``, ``.svg`` or ``.pdf`` file to write.
    """
    check_model(model)
    figure, network = new_figure(10, 7.5, path), model.network
    diagram = OneLine(network, folded=not forest)
    size, branches = len(diagram.buses), diagram.branches()
    known = _coordinates(network, diagram.bus_of, size) if coordinates else None
    places = positions(branches, size) if known is None else completed(branches, known)
    drawing, named = Drawing(figure, diagram, places), _named_buses(diagram)
    if forest:
        _add_forest(drawing, model)
    else:
        _add_voltage_levels(drawing, network, diagram)
    drawing.add_buses(named)
    if not forest:
        drawing.add_transformers()
        drawing.add_equipment()
    drawing.add_names(named)
    drawing.finish(
        f"{diagram.is_real.sum():,} buses: {len(network.nodes):,} nodes and "
        f"{len(network.ends):,} edges, reduced to {len(model.ports):,} ports, order {model.order:,}"
    )
    return finished(figure, path)


def _add_forest(drawing: Drawing, model: ReducedModel) -> None:
    """Tell the chords from the forest."""
    chord = np.zeros(len(model.network.ends), bool)
    chord[chords_of(model)] = True
    for name, edges, colour in (("forest", ~chord, "C0"), ("chords", chord, "C1")):
        drawing.add_lines(f"{name} ({edges.sum():,})", edges, colour, stubs=True)


def _add_voltage_levels(drawing: Drawing, network: Network, diagram: OneLine) -> None:
    """Tell apart the voltage levels, the transformers and the lines that are open."""
    closed = diagram.is_branch & ~diagram.is_open
    lines = closed & ~diagram.is_transformer
    base_kv = network.grid.base_kv if network.grid else np.zeros(len(network.nodes))
    kv = np.nan_to_num(base_kv[network.ends.max(axis=1)]).round(2)
    levels, counts = np.unique(kv[lines], return_counts=True)
    commonest = levels[np.argsort(-counts, kind="stable")][: len(_LEVEL_COLOURS)]
    for level, colour in sorted(zip(commonest, _LEVEL_COLOURS, strict=False), reverse=True):
        drawing.add_lines(f"{level:g} kV" if level else "branch", lines & (kv == level), colour)
    drawing.add_lines("other voltages", lines & ~np.isin(kv, commonest), "0.6")
    drawing.add_lines("", closed & diagram.is_transformer, "0.25")
    drawing.add_lines("open at one end", diagram.is_branch & diagram.is_open, "0.5", dashes="--")


def _named_buses(diagram: OneLine) -> list[int]:
    """Return every bus of a small grid; of a large one, the sources' and those that were kept."""
    ports, equipment = diagram.ports, diagram.equipment
    if len(ports) > _FEW_NAMES:
        # The ports of keep= come first, and the others in the order of their buses.
        ahead = np.flatnonzero(np.diff(ports[: _FEW_NAMES + 1]) < 0).max(initial=-1) + 1
        bare = ports[~np.isin(ports, np.concatenate(list(equipment.values())))]
        ports = np.concatenate([ports[:ahead], bare])
    few = [buses for buses in (equipment["source"], ports) if len(buses) <= _FEW_NAMES]
    important = [bus for buses in few for bus in buses.tolist()]
    rest = np.flatnonzero(diagram.is_real).tolist() if len(diagram.buses) <= _NAMED_BUSES else []
    return list(dict.fromkeys(important + rest))


def _coordinates(network: Network, bus_of: IntArray, size: int) -> FloatArray | None:
    """Return each bus's place or NaN, if the case places enough of them to draw by."""
    if network.grid is None or network.grid.coordinates is None:
        return None
    given = np.isfinite(network.grid.coordinates).all(axis=1)
    places = np.full((size, 2), np.nan)
    places[bus_of[:-1][given]] = network.grid.coordinates[given]
    distinct = len(np.unique(network.grid.coordinates[given], axis=0))
    return places if distinct >= max(2, size / 4) else None


class Drawing:
    """A diagram on a page, with symbols and names sized to the room that there is."""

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

    def add_lines(
        self, label: str, edges: BoolArray, colour: str, *, dashes: str = "-", stubs: bool = False
    ) -> None:
        """Draw some edges. With `stubs`, one to ground is a short line down from its bus."""
        if not (stubs or edges.any()):
            return
        pairs, width = self._diagram.branches(edges, to_ground=stubs), 1.2 * self._scale + 0.4
        if len(pairs) > (most := max(DENSE_DEGREE * len(self._places) // 2, _FEW_LINES)):
            pairs = np.random.default_rng(0).choice(pairs, most, replace=False)
            label, width = f"{label},\n{most:,} drawn", width / 8
        grounded = pairs[:, 0] < 0
        segments = self._places[np.where(grounded[:, None], pairs[:, 1:], pairs)]
        segments[grounded, 0, 1] -= 2 * self._radius / self._points
        style: dict[str, Any] = {"color": colour, "linestyle": dashes, "label": label}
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
        if len(named) <= 2 * _FEW_NAMES:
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
            entry = draw_symbols(self._axes, "transformer", middles, along, self._radius)
            self._legend.append(entry)
            self._space.reserve(self._points * middles, (self._radius, self._radius))

    def add_equipment(self) -> None:
        """Draw sources and generators above their buses, and the rest below, where room allows."""
        for kind, buses in self._diagram.equipment.items():
            if not len(buses):
                continue
            places, stands_out = self._places[buses], kind == "source" and len(buses) <= _FEW_NAMES
            radius = max(self._radius, 6 * stands_out)
            liked = (0, 1) if kind in ("source", "generator") else (0, -1)
            offsets = np.tile(np.array(liked, float), (len(buses), 1))
            if beside := stands_out or len(self._places) <= _DETAILED_BUSES:
                half = (0.8 * radius, 0.8 * radius)
                for at, place in enumerate(self._points * places):
                    offsets[at] = self._space.take(place, half, 1.7 * radius, liked)
                    self._space.reserve(place + offsets[at, None] / 2, (1, 1))
            self._legend.append(draw_symbols(self._axes, kind, places, offsets, radius, beside))

    def add_names(self, buses: list[int]) -> None:
        """Write the labels of some buses beside them."""
        font = 9 if len(buses) <= 2 * _FEW_NAMES else 6.5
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
