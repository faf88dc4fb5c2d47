"""The symbols of a one-line diagram, and free places on the page for them and for names."""

from typing import Any

import numpy as np
from matplotlib.collections import PathCollection
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.transforms import Affine2D, IdentityTransform
from scipy.spatial import KDTree

from ..base import FloatArray

_MOST_SYMBOLS = 500
"""More of one kind would hide the lines."""
_ANGLES = np.linspace(0, 2 * np.pi, 16, endpoint=False)
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_WAVE = np.linspace(-1, 1, 15)

# Each shape is centred on 0 and about 2 wide. One that turns has its bus towards -x.
_SINE = Path(np.column_stack([0.6 * _WAVE, -0.35 * np.sin(np.pi * _WAVE)]))
_SQUARE = Path([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)], closed=True)
_ARROW = Path([(-0.6, -0.55), (0.7, 0), (-0.6, 0.55), (-0.6, -0.55)], closed=True)
_PLATES = [Path([(x, -0.85), (x, 0.85)]) for x in (-0.25, 0.25)]
_EARTH = [Path([(x, -y), (x, y)]) for x, y in ((-0.3, 0.8), (0.1, 0.5), (0.5, 0.2))]
_WINDINGS = [Path.circle((x, 0), 0.75) for x in (-0.45, 0.45)]
_SYMBOLS = {
    # Its parts, its colour, whether it turns with its stem, and where that stem ends.
    "source": ([_SQUARE, _SINE], "#b2182b", False, 0),
    "generator": ([Path.circle((0, 0), 0.9), _SINE], "#1b7837", False, 0),
    "transformer": (_WINDINGS, "k", True, 0),
    "load": ([_ARROW], "0.35", True, 0),
    "capacitor": ([*_PLATES, Path([(0.25, 0), (0.9, 0)])], "#762a83", True, -0.25),
    "shunt": (_EARTH, "#8c510a", True, -0.3),
}


def draw_symbols(
    axes: Any, kind: str, places: FloatArray, offsets: FloatArray, radius: float, stem: bool = False
) -> Line2D:
    """Draw a symbol at each place, and return its entry for the legend.

    It points along its offset, in points. With a `stem`, it also stands that far from the place.
    """
    if len(places) > _MOST_SYMBOLS:
        return Line2D([], [], ls="", label=f"({kind}s not drawn)")
    parts, colour, turns, stem_end = _SYMBOLS[kind]
    shape, shapes, stems = Path.make_compound_path(*parts), [], []
    for x, y in offsets / radius:
        turned = Affine2D().rotate(np.arctan2(y, x) * turns)
        moved = turned + Affine2D().translate(stem * x, stem * y)
        shapes.append(shape.transformed(moved))
        stems.append(Path(np.array([(0, 0), moved.transform((stem_end, 0))])))
    solid = kind == "load"
    layers = [(stems, "none", colour), (shapes, colour if solid else "w", "none")]
    for paths, face, edge in (*layers, (shapes, "none", colour)):
        symbols = PathCollection(
            paths,
            [radius**2],
            offsets=places,
            offset_transform=axes.transData,
            transform=IdentityTransform(),
            facecolors=face,
            edgecolors=edge,
            linewidths=min(radius / 5, 1.1),
            zorder=7 if kind == "source" else 3,
        )
        axes.add_collection(symbols, autolim=False)
    symbols.set_label(kind)
    fill = colour if solid else "none"
    return Line2D([], [], ls="", marker=shape, ms=11, mec=colour, mfc=fill, label=kind)


class FreeSpace:
    """Knows where a page has ink, and finds room beside a bus for more. Lengths are in points."""

    def __init__(self, corners: FloatArray, buses: FloatArray, lines: FloatArray) -> None:
        self._low, self._high = corners
        lengths = np.linalg.norm(lines[:, 1] - lines[:, 0], axis=1)
        steps = np.ceil(lengths / max(2, lengths.sum() / 1e5)).astype(int)
        along = (np.linspace(a, b, count) for (a, b), count in zip(lines, steps, strict=True))
        # A bus counts several times, since to cover it is worse than to cross a line.
        self._ink = KDTree(np.concatenate([*[buses] * 6, *along]))
        self._boxes = np.empty((0, 4))

    def reserve(self, centres: FloatArray, half: tuple[float, float]) -> None:
        """Reserve boxes whose width and height are twice `half`."""
        boxes = np.hstack([centres, np.broadcast_to(half, centres.shape)])
        self._boxes = np.concatenate([self._boxes, boxes])

    def take(
        self, bus: FloatArray, half: tuple[float, float], gap: float, liked: tuple[float, float]
    ) -> FloatArray:
        """Reserve the clearest box that is `gap` from a bus, and return its offset from the bus.

        Among equally clear ones, it is the nearest to the direction `liked`.
        """
        offsets = _DIRECTIONS * gap + np.clip(1.5 * _DIRECTIONS, -1, 1) * half
        centres = (bus + offsets)[:, None]
        ink = self._ink.data[self._ink.query_ball_point(bus, 2 * (gap + sum(half)))]
        covered = (np.abs(ink - centres) < np.add(half, 1)).all(axis=2).sum(axis=1)
        overlap = self._boxes[:, 2:] + half + 1 - np.abs(self._boxes[:, :2] - centres)
        cost = covered + overlap.clip(0).prod(axis=2).sum(axis=1) / 2 - 0.4 * _DIRECTIONS @ liked
        cost += 1e3 * ((centres - half < self._low) | (centres + half > self._high)).any(
            axis=(1, 2)
        )
        best = int(cost.argmin())
        self.reserve(centres[best], half)
        return np.asarray(offsets[best])
