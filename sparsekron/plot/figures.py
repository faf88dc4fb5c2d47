"""Making and saving figures, without pyplot's global state."""

import io
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..base import FloatArray, PathLike, SparseKronError, atomic, check_writable
from ..circuit import bus_and_conductor

PLOT_FORMATS = (".png", ".svg", ".pdf")
MOST_CURVES = 6
_DPI = 150
_LONGEST_LABEL = 40


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Show in a notebook, whether or not pyplot has been set up."""
        stream = io.BytesIO()
        self.savefig(stream, format="png")
        return stream.getvalue()


def new_figure(width: float, height: float, path: PathLike | None) -> Figure:
    """Return an empty figure, once `path` is known to be one that it can be saved to."""
    if path is not None:
        _checked(path)
    return _Figure(figsize=(width, height), layout="constrained")


def finished(figure: Figure, path: PathLike | None) -> Figure:
    """Save a figure if there is a path, and return it."""
    if path is not None:
        save(figure, path)
    return figure


def save(figure: Figure, path: PathLike) -> None:
    """Write a figure atomically, as ``.png``, ``.svg`` or ``.pdf``."""
    target = _checked(path)
    with atomic(target) as scratch:
        figure.savefig(scratch, format=target.suffix[1:].lower(), dpi=_DPI)


def side_legend(axes: Any, **options: Any) -> None:
    """Put the legend where it hides no data."""
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, **options)


def tidy(panels: Any, xlabel: str) -> None:
    """Finish a stack of panels that share their horizontal axis."""
    panels[-1].set_xlabel(xlabel)
    for panel in panels:
        panel.grid(alpha=0.3)
        panel.margins(x=0)


def draw_error(axes: Any, x: FloatArray, error: FloatArray, label: str) -> None:
    """Draw an error, on a logarithmic scale unless it is 0 throughout."""
    axes.plot(x, error, color="C3", linewidth=1)
    axes.set_ylabel(label)
    if np.any(error > 0):
        axes.set_yscale("log", nonpositive="mask")


def by_bus(labels: Sequence[Hashable]) -> dict[Hashable, list[int]]:
    """Return the positions of each bus's labels, in the order of their conductors."""
    parts = [bus_and_conductor(label) for label in labels]
    buses: dict[Hashable, list[int]] = {bus: [] for bus, _ in parts}
    for at in sorted(range(len(parts)), key=lambda at: parts[at][1]):
        buses[parts[at][0]].append(at)
    return buses


def shown(label: object) -> str:
    """Return a user's label as short, plain text; matplotlib takes ``$`` for mathematics."""
    text = " ".join(str(label).split())
    if len(text) > _LONGEST_LABEL:  # The end often tells one label from the next.
        text = f"{text[: _LONGEST_LABEL - 11]}…{text[-10:]}"
    return text.replace("$", r"\$")


def _checked(path: PathLike) -> Path:
    if Path(path).suffix.lower() not in PLOT_FORMATS:
        raise SparseKronError(
            f"Cannot write {path}: a plot's extension must be one of {', '.join(PLOT_FORMATS)}."
        )
    return check_writable(path)
