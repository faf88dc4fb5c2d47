"""A feeder beside its smaller self, each with its voltage profile."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ..base import FloatArray, PathLike, SparseKronError
from ..studies import CoarseCase, FeederOutline, outlines
from .figures import finished, new_figure
from .layout import completed, positions


def coarsening(coarse: CoarseCase, *, path: PathLike | None = None) -> Figure:
    """Draw the whole feeder beside the small one, above their voltages as the case stands."""
    if not isinstance(coarse, CoarseCase):
        raise SparseKronError(
            f"This plot takes what coarsen returns, not a {type(coarse).__name__}."
        )
    figure = new_figure(10, 7, path)
    maps, profiles = figure.subplots(2, 2, sharex="row", sharey="row", height_ratios=[3, 2])
    whole, small = outlines(coarse)
    if np.isfinite(whole.coordinates[:, 0]).mean() > 0.3:
        places = completed(whole.branches, whole.coordinates)
    else:
        places = positions(whole.branches, len(whole.depth))
    maps[1].add_collection(
        LineCollection(list(places[whole.branches]), colors="0.88", linewidths=0.8)
    )
    for outline, on_map, profile in zip((whole, small), maps, profiles, strict=True):
        _draw(outline, places, on_map, profile)
    maps[0].set_title(f"The whole feeder: {len(coarse.bus_map):,} buses")
    maps[1].set_title(f"{len(coarse.buses):,} buses, within {coarse.error:.1e} per unit")
    profiles[0].set_ylabel("voltage (per unit)")
    for extreme in (np.nanmin(whole.voltage), np.nanmax(whole.voltage)):
        for profile in profiles:
            profile.axhline(
                extreme, color="0.4", linestyle=":", linewidth=1, label="highest and lowest"
            )
    handles, labels = profiles[0].get_legend_handles_labels()
    legend = dict(zip(labels, handles, strict=True))
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=5, frameon=False)
    return finished(figure, path)


def _draw(outline: FeederOutline, places: FloatArray, on_map: Any, profile: Any) -> None:
    present = np.isfinite(outline.voltage)
    buses, phases = present.any(axis=1), np.flatnonzero(present.any(axis=0))
    size = float(np.clip(40 / np.sqrt(buses.sum()), 0.8, 5))
    on_map.add_collection(
        LineCollection(list(places[outline.branches]), colors="0.25", linewidths=1)
    )
    on_map.plot(*places[buses].T, "o", color="0.1", markersize=size)
    on_map.plot(*places[outline.depth == 0].T, "s", color="C3", markersize=8)
    on_map.set_aspect("equal")
    on_map.set_axis_off()
    for phase in phases:
        points = np.column_stack([outline.depth, outline.voltage[:, phase]])
        segments = list(points[outline.branches[present[outline.branches, phase].all(axis=1)]])
        profile.add_collection(LineCollection(segments, colors=f"C{phase}", linewidths=0.7))
        label = f"phase {phase + 1}" if len(phases) > 1 else "buses"
        profile.plot(*points.T, "o", color=f"C{phase}", markersize=0.7 * size, label=label)
    profile.set_xlabel("branches of the whole feeder from the source")
    profile.grid(alpha=0.3)
