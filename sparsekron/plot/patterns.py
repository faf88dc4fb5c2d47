"""The patterns of a model's matrices."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..base import PathLike, Sparse
from ..reduction import ReducedModel, check_model, exact_loops_of
from .figures import finished, new_figure

_PIXELS = 400
_FORMED_PRODUCTS = 2e7


def sparsity(model: ReducedModel, *, path: PathLike | None = None) -> Figure:
    """Draw where P and L̂ are not zero. In a large matrix, a dot covers several entries."""
    check_model(model)
    figure = new_figure(10, 5.5, path)
    left, right = figure.subplots(1, 2)
    _draw(left, *_pattern(model.P), model.P.shape, "$P$", "edge")
    _draw(right, *_inductance_pattern(model), (model.order,) * 2, r"$\hat{L}$", "pseudoflow")
    figure.suptitle(f"Non-zero entries in the {model.basis} basis")
    return finished(figure, path)


def _pixels(size: int) -> Sparse:
    """Return the matrix, `size` by pixels, that adds up the columns in each pixel."""
    at, pixels = np.arange(size), int(np.clip(size, 1, _PIXELS))
    return sp.csr_array((np.ones(size), (at, at * pixels // max(size, 1))), (size, pixels))


def _pattern(matrix: Sparse) -> tuple[Sparse, str]:
    """Return a matrix's weight in each pixel, and words for how many entries it has."""
    rows, columns = map(_pixels, matrix.shape)
    return rows.T @ (abs(matrix) @ columns), f", {np.count_nonzero(matrix.data):,} non-zeros"


def _inductance_pattern(model: ReducedModel) -> tuple[Sparse, str]:
    """Where many loops share edges, L̂ is far larger than P: gather P's columns first."""
    basis = exact_loops_of(model).basis
    products = np.sum(np.bincount(sp.csc_array(basis).indices).astype(float) ** 2)
    if model.basis != "forest" or products <= _FORMED_PRODUCTS:
        return _pattern(model.L)
    pixels = _pixels(model.order)
    loops, modes = abs(basis) @ pixels[: basis.shape[1]], pixels[basis.shape[1] :]
    return loops.T @ abs(model.network.inductance_matrix) @ loops + modes.T @ modes, ""


def _draw(
    axes: Any, weights: Sparse, count: str, shape: tuple[int, int], name: str, rows: str
) -> None:
    (height, width), image = shape, weights.toarray() != 0
    extent = (-0.5, max(width, 1) - 0.5, max(height, 1) - 0.5, -0.5)
    colours = ListedColormap(["white", "C0"])
    axes.imshow(image, colours, vmin=0, vmax=1, extent=extent, interpolation="nearest")
    axes.set(aspect="auto", box_aspect=1, xlabel="pseudoflow", ylabel=rows)
    axes.set_title(f"{name}: {height:,} × {width:,}{count}")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True))
