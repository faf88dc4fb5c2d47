"""Port currents and voltages against time."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..base import FloatArray, PathLike, SparseKronError, check_choice, listing
from ..circuit import bus_and_conductor, port_positions
from ..simulation import Result, check_result, unit_of
from .figures import MOST_CURVES, by_bus, draw_error, finished, new_figure, shown, side_legend, tidy

_COLUMNS = 2000
_USUAL_BUSES, _MOST_PANELS = 3, 8


def waveforms(
    result: Result,
    reference: Result | None = None,
    *,
    ports: Iterable[Hashable] | None = None,
    quantity: str = "currents",
    scenario: int = 0,
    current_ports: Iterable[Hashable] = (),
    path: PathLike | None = None,
) -> Figure:
    """Draw port currents and, below them, the largest error of any port against a `reference`.

    By default the six ports with the largest currents are drawn, over the range of all ports. In
    three phases each bus has a panel, by default the three with the largest currents.
    ``quantity="voltages"`` draws the voltages instead. Further panels show the voltages at the
    largest of `current_ports`, and the fault currents if they were recorded.
    """
    check_choice("quantity", quantity, ("currents", "voltages"))
    values, unit = _values(result, quantity, scenario), unit_of(result.network, quantity)
    expected = None if reference is None else _values(reference, quantity, scenario)
    if reference and (reference.ports != result.ports or not np.array_equal(reference.t, result.t)):
        raise SparseKronError("The reference must have the result's ports and times.")
    groups, phased = _chosen(result, values, ports)
    answers = _answers(result, current_ports, scenario)
    count = len(groups) + len(answers)
    figure = new_figure(9, 2.6 + 1.6 * count + 1.8 * bool(reference), path)
    panels = figure.subplots(count + bool(reference), sharex=True, squeeze=False)[:, 0]
    if ports is None and not phased and len(groups[0]) < values.shape[1]:
        t, low, high = _envelope(result.t, values.min(axis=1), values.max(axis=1))
        panels[0].fill_between(t, low, high, color="0.9", label=f"all {values.shape[1]:,} ports")
    for panel, columns in zip(panels, groups, strict=False):
        for column in columns:
            label = result.ports[column]
            style: dict[str, Any] = {"label": f"port {shown(label)}", "linewidth": 1.3}
            if phased:  # A phase keeps its colour in every panel.
                style["color"] = f"C{(bus_and_conductor(label)[1] - 1) % 10}"
            panel.plot(*_thinned(result.t, values[:, column]), **style)
        if expected is not None:
            for at, column in enumerate(columns):
                style = {"label": "" if at else "reference", "linewidth": 0.9}
                panel.plot(*_thinned(result.t, expected[:, column]), "k:", **style)
        panel.set_ylabel(f"{quantity[:-1]} ({unit})")
        side_legend(panel)
    for panel, (name, curves) in zip(panels[len(groups) :], answers.items(), strict=False):
        for text, curve in curves:
            panel.plot(*_thinned(result.t, curve), label=text, linewidth=1.3)
        panel.set_ylabel(f"{name[:-1].replace('_', ' ')} ({unit_of(result.network, name)})")
        side_legend(panel)
    if expected is not None:
        error = np.abs(values - expected).max(axis=1)
        t, _, worst = _envelope(result.t, error, error)
        draw_error(panels[-1], t, worst, f"largest error ({unit})")
    title = "Currents into the ports" if quantity == "currents" else "Voltages at the ports"
    panels[0].set_title(title + (f", scenario {scenario}" if result.currents.ndim == 3 else ""))
    tidy(panels, "time (s)")
    return finished(figure, path)


def _values(result: Result, quantity: str, scenario: int) -> FloatArray:
    check_result(result)
    values = getattr(result, quantity)
    if values is None:
        raise SparseKronError(f"{quantity} was not recorded; pass record=[{quantity!r}].")
    values = values if values.ndim == 3 else values[None]
    if scenario not in range(len(values)):
        raise SparseKronError(f"scenario must be from 0 to {len(values) - 1}, not {scenario!r}.")
    return np.asarray(values[scenario])


def _answers(
    result: Result, current_ports: Iterable[Hashable], scenario: int
) -> dict[str, list[tuple[str, FloatArray]]]:
    """Return the largest curves, with their names, of each quantity that gets a further panel."""
    network, names = result.network, dict[str, dict[int, str]]()
    fed = {network.boundary[at] for at in port_positions(network, current_ports, "current_ports")}
    if fed:
        names["voltages"] = {
            at: f"port {shown(x)}" for at, x in enumerate(result.ports) if x in fed
        }
    if result.fault_currents is not None:
        names["fault_currents"] = {at: f"at {shown(x)}" for at, x in enumerate(result.faults)}
    found = {}
    for quantity, columns in names.items():
        values = _values(result, quantity, scenario)
        largest = sorted(columns, key=np.abs(values).max(axis=0).__getitem__)[-MOST_CURVES:]
        if largest:
            found[quantity] = [(columns[at], values[:, at]) for at in sorted(largest)]
    return found


def _chosen(
    result: Result, values: FloatArray, ports: Iterable[Hashable] | None
) -> tuple[list[list[int]], bool]:
    """Return the columns of each panel, and whether each panel is the phases of one bus."""
    if ports is None:
        peaks = np.maximum(values.max(axis=0), -values.min(axis=0))
        buses = list(by_bus(result.ports).values())
        if len(buses) == len(peaks):
            return [sorted(np.argsort(-peaks, kind="stable")[:MOST_CURVES].tolist())], False
        return sorted(sorted(buses, key=lambda bus: -peaks[bus].max())[:_USUAL_BUSES]), True
    labels = [result.network.boundary[at] for at in port_positions(result.network, ports)]
    if missing := [label for label in labels if label not in result.ports]:
        raise SparseKronError(f"The run did not record port {listing(missing)}.")
    columns, buses = [result.ports.index(label) for label in labels], list(by_bus(labels).values())
    if len(buses) == len(labels) or len(buses) > _MOST_PANELS:
        return [columns], False
    return [[columns[at] for at in bus] for bus in buses], True


def _envelope(t: FloatArray, low: FloatArray, high: FloatArray) -> tuple[FloatArray, ...]:
    """Return the extremes within each column of the picture, so that no peak is skipped."""
    starts = np.arange(0, len(t), max(len(t) // _COLUMNS, 1))
    return t[starts], np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)


def _thinned(t: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    if len(t) < 4 * _COLUMNS:
        return t, values
    times, low, high = _envelope(t, values, values)
    return np.repeat(times, 2), np.column_stack([low, high]).ravel()
