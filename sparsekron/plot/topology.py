"""The graph of a model, with the conductors of each bus drawn as one."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ..base import BoolArray, FloatArray, IntArray, PathLike
from ..circuit import Network
from ..reduction import ReducedModel, check_model, structure_of
from .figures import by_bus, finished, new_figure, shown, side_legend
from .layout import DENSE_DEGREE, completed, positions

_NAMED_BUSES, _NAMED_PORTS = 60, 25
_VECTOR_BUSES = 3000
_FEW_LINES = 3000


def grid(model: ReducedModel, *, coordinates: bool = True, path: PathLike | None = None) -> Figure:
    """Draw the ports, the interior, the forest and the chords, with a bus's phases as one.

    Buses stand at the case's `coordinates` if it has them, else in a layout that follows the graph.
    """
    check_model(model)
    figure, network = new_figure(10, 7.5, path), model.network
    axes: Any = figure.subplots()
    buses = by_bus(network.nodes)
    bus_of = np.full(len(network.nodes) + 1, -1)
    for number, nodes in enumerate(buses.values()):
        bus_of[nodes] = number
    size, (pairs, edge_of) = len(buses), _joins(network, bus_of)
    between = _distinct(pairs[pairs[:, 0] >= 0], size)
    known = _coordinates(network, bus_of, size) if coordinates else None
    places = positions(between, size) if known is None else completed(between, known)
    chord = np.zeros(len(network.ends), bool)
    chord[structure_of(model).forest.chords] = True
    scale = float(np.clip(10 / np.sqrt(size), 0.1, 1.3))
    style: dict[str, Any] = {"rasterized": size > _VECTOR_BUSES}
    for name, edges, colour, width in (("chords", chord, "C1", 1.6), ("forest", ~chord, "C0", 2)):
        lines, label = _distinct(pairs[edges[edge_of]], size), f"{name} ({edges.sum():,})"
        if len(lines) > (most := max(DENSE_DEGREE * size // 2, _FEW_LINES)):
            lines = np.random.default_rng(0).choice(lines, most, replace=False)
            label, width = f"{label},\n{most:,} drawn", width / 8
        line: dict[str, Any] = {"colors": colour, "linewidths": width * scale + 0.1, "label": label}
        axes.add_collection(LineCollection(list(_segments(places, lines)), **line, **style))
    ports: BoolArray = np.bincount(bus_of[network.port_index], minlength=size) > 0
    few = ports.sum() <= _NAMED_PORTS
    for label, which, marker, colour, area in (
        (f"interior ({len(network.interior_index):,})", ~ports, "o", "0.5", 14 * scale**2),
        (f"ports ({len(model.ports):,})", ports, "s", "k", 36 * max(scale, 0.8 * few) ** 2),
    ):
        axes.scatter(
            *places[which].T, s=area, c=colour, marker=marker, lw=0, zorder=3, label=label, **style
        )
    if grounded := np.count_nonzero(pairs[:, 0] < 0):
        axes.plot([], [], " ", label=f"{grounded:,} edges to ground\nare short stubs")
    named: dict[tuple[float, float], object] = {}
    for bus, (x, y), is_port in zip(buses, places, ports, strict=True):
        if size <= _NAMED_BUSES or (few and is_port):
            named.setdefault((x, y), bus)  # A source's inner nodes share the place of its bus.
    for place, name_of_bus in named.items():
        axes.annotate(shown(name_of_bus), place, (4, 4), textcoords="offset points", fontsize=8)
    counts = f"{len(network.nodes):,} nodes, {len(chord):,} edges, order {model.order:,}"
    axes.set(title=counts if size == len(network.nodes) else f"{size:,} buses, {counts}")
    axes.set_aspect("equal", "datalim")
    axes.set_axis_off()
    side_legend(axes)
    for handle in axes.get_legend().legend_handles[:2]:
        handle.set_linewidth(2)
    for handle in axes.get_legend().legend_handles[2:4]:
        handle.set_sizes([30])
    return finished(figure, path)


def _joins(network: Network, bus_of: IntArray) -> tuple[IntArray, IntArray]:
    """Return the pairs of buses that edges join, lower first and -1 for ground, with their edges.

    An edge with more than two ends joins one of its `ends` to each of the others.
    """
    ends, links = bus_of[network.ends], sp.coo_array(network.links)
    further = np.column_stack([ends.max(axis=1)[links.col], bus_of[links.row]])
    pairs = np.sort(np.concatenate([ends, further]), axis=1)
    edges = np.concatenate([np.arange(len(ends)), links.col])
    drawn = pairs[:, 0] != pairs[:, 1]
    return pairs[drawn], edges[drawn]


def _distinct(pairs: IntArray, size: int) -> IntArray:
    """Return each pair once."""
    codes = np.unique((pairs[:, 0] + 1) * size + pairs[:, 1])
    return np.column_stack([codes // size - 1, codes % size])


def _coordinates(network: Network, bus_of: IntArray, size: int) -> FloatArray | None:
    """Return each bus's place or NaN, if the case places enough of them to draw by."""
    if network.grid is None or network.grid.coordinates is None:
        return None
    given = np.isfinite(network.grid.coordinates).all(axis=1)
    places = np.full((size, 2), np.nan)
    places[bus_of[:-1][given]] = network.grid.coordinates[given]
    distinct = len(np.unique(network.grid.coordinates[given], axis=0))
    return places if distinct >= max(2, size / 4) else None


def _segments(places: FloatArray, pairs: IntArray) -> FloatArray:
    """Return a line for each pair; one to ground is a stub that points down from its bus."""
    stubs = pairs[:, 0] < 0
    lines = places[np.where(stubs[:, None], pairs[:, 1:], pairs)]
    lines[stubs, 0, 1] -= 0.15 * (np.ptp(places, axis=0).max() or 1) / np.sqrt(len(places) + 10)
    return np.asarray(lines)
