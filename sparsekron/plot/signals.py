"""What a run recorded, against time."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..base import FloatArray, PathLike, SparseKronError, check_choice, listing
from ..circuit import bus_and_conductor, label_list, port_positions, with_conductors
from ..simulation import (
    QUANTITIES,
    Result,
    check_result,
    column_labels,
    column_places,
    nodes_of,
    unit_of,
)
from .figures import MOST_CURVES, draw_error, finished, new_figure, shown, side_legend, tidy
from .switchings import mark_switchings

_COLUMNS = 2000
_USUAL_BUSES, _MOST_PANELS = 3, 8
_TITLES = {"currents": "Currents into the ports", "voltages": "Voltages at the ports"}
_PREFIXES = {"currents": "port ", "voltages": "port ", "fault_currents": "at "}


def waveforms(
    result: Result,
    reference: Result | None = None,
    *,
    ports: Iterable[Hashable] | None = None,
    nodes: Iterable[Hashable] | None = None,
    quantity: str = "currents",
    scenario: int = 0,
    current_ports: Iterable[Hashable] = (),
    path: PathLike | None = None,
) -> Figure:
    """Draw `quantity`, then a panel for whatever else `record=` asked for, and mark the events.

    A panel has up to six curves, or in three phases those of one bus or element. What an event
    touches comes first, then the voltages that change most, or the largest currents.

    Args:
        result: The run.
        reference: A run to compare with. A last panel shows the largest error in `quantity`.
        ports: The ports to draw.
        nodes: The interior nodes or buses to draw.
        quantity: What to draw at the top: ``"currents"``, or any other that was recorded.
        scenario: Which of several to draw.
        current_ports: Ports that were driven by current. Their voltages are those drawn.
        path: A ``.png``, ``.svg`` or ``.pdf`` file to write.
    """
    check_choice("quantity", quantity, ("currents", *QUANTITIES))
    main = _Waveforms(result, quantity, scenario)
    expected = None if reference is None else _values(reference, quantity, scenario)
    if reference and not (
        nodes_of(reference, quantity) == nodes_of(result, quantity)
        and _values(reference, quantity, scenario).shape == main.values.shape
        and np.array_equal(reference.t, result.t)
    ):
        raise SparseKronError("The reference must have the result's ports and times.")
    if not main.labels:
        raise SparseKronError(f"The run has no {quantity} to draw.")
    network, named = result.network, _named_columns(result, ports, nodes)
    groups = [(main, columns) for columns in main.panels(named.get(quantity), _USUAL_BUSES)]
    fed = {network.boundary[at] for at in port_positions(network, current_ports, "current_ports")}
    for name in QUANTITIES:
        if name != quantity and (values := getattr(result, name)) is not None and values.size:
            curves, chosen = _Waveforms(result, name, scenario), named.get(name)
            if name == "voltages" and fed.intersection(result.ports):
                answers = [at for at in curves.ranked() if result.ports[at] in fed]
                groups.append((curves, sorted(answers[:MOST_CURVES])))
            else:
                groups += [(curves, columns) for columns in curves.panels(chosen, 1)]

    figure = new_figure(9, 2.6 + 1.6 * len(groups) + 1.8 * bool(reference), path)
    panels = figure.subplots(len(groups) + bool(reference), sharex=True, squeeze=False)[:, 0]
    if quantity not in named and not main.phased and len(main.labels) > MOST_CURVES:
        t, low, high = _envelope(result.t, main.values.min(axis=1), main.values.max(axis=1))
        kind = "ports" if quantity in _TITLES else "curves"
        panels[0].fill_between(t, low, high, color="0.9", label=f"all {len(main.labels):,} {kind}")
    for panel, (curves, columns) in zip(panels, groups, strict=False):
        curves.draw(panel, columns)
        if expected is not None and curves is main:
            for at, column in enumerate(columns):
                style = {"label": "" if at else "reference", "linewidth": 0.9}
                panel.plot(*_thinned(result.t, expected[:, column]), "k:", **style)
        side_legend(panel)
    if expected is not None:
        error = np.abs(main.values - expected).max(axis=1)
        t, _, worst = _envelope(result.t, error, error)
        draw_error(panels[-1], t, worst, f"largest error ({unit_of(network, quantity)})")
    title = _TITLES.get(quantity, quantity.replace("_", " ").capitalize())
    title += f", scenario {scenario}" if result.currents.ndim == 3 else ""
    panels[0].set_title(title, y=1, pad=8 + mark_switchings(panels, result, scenario))
    tidy(panels, "time (s)")
    figure.align_ylabels()
    return finished(figure, path)


class _Waveforms:
    """The columns of one recorded quantity."""

    def __init__(self, result: Result, quantity: str, scenario: int) -> None:
        self.result, self.quantity = result, quantity
        self.values = _values(result, quantity, scenario)
        self.places = column_places(result, quantity)
        nodes = nodes_of(result, quantity)
        self.labels = column_labels(result.network, nodes, quantity, len(self.places))
        on_phases = [place for place, conductors in self.places if conductors]
        self.phased = len(set(on_phases)) < len(on_phases)

    def ranked(self) -> list[int]:
        """Order the columns: those that an event touches, then by voltage dip, then by peak."""
        result, size = self.result, np.abs(self.values)
        peaks = size.max(axis=0)
        change = np.zeros(len(peaks))
        cycles = int((result.t[-1] - result.t[0]) * (result.network.frequency or 0))
        if "voltage" in self.quantity and 1 < cycles < len(size) and peaks.any():
            starts = np.linspace(0, len(size), cycles, endpoint=False).astype(int)
            lowest = np.maximum.reduceat(size, starts).min(axis=0)
            change = np.round((peaks - lowest) / (peaks + 1e-3 * peaks.max()), 1)
        names = (entry.name.removeprefix("fault at ") for entry in result.switchings)
        switched = {bus_and_conductor(name)[0] for name in names}
        touched = [self.quantity != "currents" and place in switched for place, _ in self.places]
        return list(map(int, np.lexsort((-peaks, -change, np.logical_not(touched)))))

    def panels(self, named: list[int] | None, usual: int) -> list[list[int]]:
        """Return the columns of each panel: the `named` ones, or else those of `usual` panels."""
        columns = self.ranked() if named is None else named
        of_place = defaultdict(list)
        for column in columns:
            of_place[self.places[column][0]].append(column)
        groups = [sorted(group, key=self.places.__getitem__) for group in of_place.values()]
        if named is not None:
            return groups if len(groups) < len(named) and len(groups) <= _MOST_PANELS else [named]
        if self.phased and self.quantity != "fault_currents":
            return sorted(group[:MOST_CURVES] for group in groups[:usual])
        return [sorted(columns[:MOST_CURVES])]

    def draw(self, axes: Any, columns: Sequence[int]) -> None:
        """Draw some columns. Where they are on different phases, each has its phase's colour."""
        phases = [sum(self.places[column][1][:1]) for column in columns]
        by_phase = all(phases) and len(set(phases)) == len(phases)
        for column, phase in zip(columns, phases, strict=True):
            axes.plot(
                *_thinned(self.result.t, self.values[:, column]),
                label=_PREFIXES.get(self.quantity, "") + shown(self.labels[column]),
                color=f"C{(phase - 1) % 10}" if by_phase else None,
                linewidth=1.3,
            )
        name = self.quantity[:-1].replace("_", " ")
        axes.set_ylabel(f"{name} ({unit_of(self.result.network, self.quantity)})")


def _values(result: Result, quantity: str, scenario: int) -> FloatArray:
    check_result(result)
    values = getattr(result, quantity)
    if values is None:
        raise SparseKronError(f"{quantity} was not recorded; pass record=[{quantity!r}].")
    values = values if values.ndim == 3 else values[None]
    if scenario not in range(len(values)):
        raise SparseKronError(f"scenario must be from 0 to {len(values) - 1}, not {scenario!r}.")
    return np.asarray(values[scenario])


def _named_columns(
    result: Result, ports: Iterable[Hashable] | None, nodes: Iterable[Hashable] | None
) -> dict[str, list[int]]:
    """Return the columns that `ports` and `nodes` name, for each quantity that they apply to."""
    network, named = result.network, {}
    if ports is not None:
        labels = [network.boundary[at] for at in port_positions(network, ports)]
        if missing := [label for label in labels if label not in result.ports]:
            raise SparseKronError(f"The run did not record port {listing(missing)}.")
        named["currents"] = named["voltages"] = list(map(result.ports.index, labels))
    if nodes is not None:
        _values(result, "interior_voltages", 0)
        interior, aliases = network.interior, network.grid.aliases if network.grid else {}
        labels = with_conductors(label_list("nodes", nodes), [*interior, *aliases])
        labels = [aliases.get(label, label) for label in labels]
        if missing := [label for label in labels if label not in interior]:
            raise SparseKronError(f"nodes: no interior node is at {listing(map(repr, missing))}.")
        named["interior_voltages"] = list(map(interior.index, labels))
    return named


def _envelope(t: FloatArray, low: FloatArray, high: FloatArray) -> tuple[FloatArray, ...]:
    """Return the extremes within each column of the picture, so that no peak is skipped."""
    starts = np.arange(0, len(t), max(len(t) // _COLUMNS, 1))
    return t[starts], np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)


def _thinned(t: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    if len(t) < 4 * _COLUMNS:
        return t, values
    times, low, high = _envelope(t, values, values)
    return np.repeat(times, 2), np.column_stack([low, high]).ravel()
