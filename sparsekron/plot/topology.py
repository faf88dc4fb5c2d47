"""A model's grid as a one-line diagram, or as the forest and chords of its reduction."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from ..base import FloatArray, IntArray, PathLike
from ..circuit import Network
from ..reduction import ReducedModel, check_model, structure_of
from .drawing import FEW_NAMES, NAMED_BUSES, Drawing, Lines
from .figures import finished, new_figure
from .layout import completed, positions
from .one_line import OneLine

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
    for lines in _forest_lines(model) if forest else _voltage_lines(network, diagram):
        drawing.add_lines(lines, stubs=forest)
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


def _forest_lines(model: ReducedModel) -> list[Lines]:
    """Tell the chords from the forest."""
    chord = np.zeros(len(model.network.ends), bool)
    chord[structure_of(model).forest.chords] = True
    kinds = (("forest", ~chord, "C0"), ("chords", chord, "C1"))
    return [Lines(f"{name} ({edges.sum():,})", edges, colour) for name, edges, colour in kinds]


def _voltage_lines(network: Network, diagram: OneLine) -> list[Lines]:
    """Tell apart the voltage levels, the transformers and the lines that are open."""
    branch = diagram.is_branch
    lines = branch & ~diagram.is_transformer & ~diagram.is_open
    base_kv = network.grid.base_kv if network.grid else np.zeros(len(network.nodes))
    kv = np.nan_to_num(base_kv[network.ends.max(axis=1)]).round(2)
    levels, counts = np.unique(kv[lines], return_counts=True)
    commonest = levels[np.argsort(-counts, kind="stable")][: len(_LEVEL_COLOURS)]
    kinds = [
        Lines(f"{level:g} kV" if level else "branch", lines & (kv == level), colour)
        for level, colour in sorted(zip(commonest, _LEVEL_COLOURS, strict=False), reverse=True)
    ]
    kinds += [
        Lines("other voltages", lines & ~np.isin(kv, commonest), "0.6"),
        Lines("", branch & diagram.is_transformer & ~diagram.is_open, "0.25"),
        Lines("open at one end", branch & diagram.is_open, "0.5", "--"),
    ]
    return [kind for kind in kinds if kind.edges.any()]


def _named_buses(diagram: OneLine) -> list[int]:
    """Return every bus of a small grid; of a large one, the sources' and those that were kept."""
    ports, equipment = diagram.ports, diagram.equipment
    if len(ports) > FEW_NAMES:
        # The ports of keep= come first, and the others in the order of their buses.
        ahead = np.flatnonzero(np.diff(ports[: FEW_NAMES + 1]) < 0).max(initial=-1) + 1
        bare = ports[~np.isin(ports, np.concatenate(list(equipment.values())))]
        ports = np.concatenate([ports[:ahead], bare])
    few = [buses for buses in (equipment["source"], ports) if len(buses) <= FEW_NAMES]
    important = [bus for buses in few for bus in buses.tolist()]
    rest = np.flatnonzero(diagram.is_real).tolist() if len(diagram.buses) <= NAMED_BUSES else []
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
