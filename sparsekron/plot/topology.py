"""The graph of a model, and the patterns of its matrices."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..base import FloatArray, PathLike, Sparse
from ..reduction import ReducedModel, check_model, structure_of
from .figures import finished, new_figure, shown, side_legend
from .layout import positions

_NAMED_NODES, _NAMED_PORTS = 60, 25
_VECTOR_NODES = 3000
_PIXELS = 400


def grid(model: ReducedModel, *, path: PathLike | None = None) -> Figure:
    """Draw the ports, the interior, the forest and the chords. Places are not geographic."""
    check_model(model)
    figure, network = new_figure(10, 7.5, path), model.network
    axes: Any = figure.subplots()
    size = len(network.nodes)
    grounded = network.ends.min(axis=1) < 0
    places = positions(network.ends[~grounded], size)
    chord = np.zeros(len(grounded), bool)
    chord[structure_of(model).forest.chords] = True
    scale = float(np.clip(10 / np.sqrt(size), 0.1, 1.3))
    style: dict[str, Any] = {"rasterized": size > _VECTOR_NODES}
    for name, edges, colour, width in (("chords", chord, "C1", 1.6), ("forest", ~chord, "C0", 2)):
        lines = LineCollection(
            list(_segments(places, network.ends[edges])),
            colors=colour,
            linewidths=width * scale + 0.1,
            label=f"{name} ({edges.sum():,})",
            **style,
        )
        axes.add_collection(lines)
    few = len(network.port_index) <= _NAMED_PORTS
    for name, nodes, marker, colour, area in (
        ("interior", network.interior_index, "o", "0.5", 14 * scale**2),
        ("ports", network.port_index, "s", "k", 36 * (max(scale, 0.8) if few else scale) ** 2),
    ):
        label = f"{name} ({len(nodes):,})"
        axes.scatter(
            *places[nodes].T, s=area, c=colour, marker=marker, lw=0, zorder=3, label=label, **style
        )
    if grounded.any():
        axes.plot([], [], " ", label=f"{grounded.sum():,} edges to ground\nare short stubs")
    for node in range(size) if size <= _NAMED_NODES else network.port_index[: few * size]:
        offset: dict[str, Any] = {"xytext": (4, 4), "textcoords": "offset points"}
        axes.annotate(shown(network.nodes[node]), tuple(places[node]), fontsize=8, **offset)
    axes.set(title=f"{size:,} nodes, {len(chord):,} edges, order {model.order:,}")
    axes.set_aspect("equal", "datalim")
    axes.set_axis_off()
    side_legend(axes)
    for handle in axes.get_legend().legend_handles[:2]:
        handle.set_linewidth(2)
    for handle in axes.get_legend().legend_handles[2:4]:
        handle.set_sizes([30])
    return finished(figure, path)


def sparsity(model: ReducedModel, *, path: PathLike | None = None) -> Figure:
    """Draw where P and L̂ are not zero. In a large matrix, a dot covers several entries."""
    check_model(model)
    figure = new_figure(10, 5.5, path)
    left, right = figure.subplots(1, 2)
    _pattern(left, model.P, "$P$", "edge")
    _pattern(right, model.L, r"$\hat{L}$", "pseudoflow")
    figure.suptitle(f"Non-zero entries in the {model.basis} basis")
    return finished(figure, path)


def _segments(places: FloatArray, ends: Any) -> FloatArray:
    """Return a line for each edge; one to ground is a stub that points down from its node."""
    lines = places[np.where(ends < 0, ends[:, ::-1], ends)[(ends >= 0).any(axis=1)]]
    stubs = (ends < 0).any(axis=1)[(ends >= 0).any(axis=1)]
    lines[stubs, 1, 1] -= 0.2 * (np.ptp(places) or 1) / np.sqrt(len(places) + 10)
    return np.asarray(lines)


def _pattern(axes: Any, matrix: Sparse, name: str, rows: str) -> None:
    entries, (height, width) = sp.coo_array(matrix), matrix.shape
    filled = entries.data != 0
    image = np.zeros((np.clip(height, 1, _PIXELS), np.clip(width, 1, _PIXELS)), bool)
    image[
        entries.row[filled].astype(np.int64) * len(image) // max(height, 1),
        entries.col[filled].astype(np.int64) * image.shape[1] // max(width, 1),
    ] = True
    extent = (-0.5, max(width, 1) - 0.5, max(height, 1) - 0.5, -0.5)
    colours = ListedColormap(["white", "C0"])
    axes.imshow(image, colours, vmin=0, vmax=1, extent=extent, interpolation="nearest")
    axes.set(aspect="auto", box_aspect=1, xlabel="pseudoflow", ylabel=rows)
    axes.set_title(f"{name}: {height:,} × {width:,}, {filled.sum():,} non-zeros")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True))
