"""Port currents against time, and admittance against frequency."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..base import ComplexArray, FloatArray, IntArray, PathLike, SparseKronError, listing
from ..circuit import port_positions
from ..reduction import (
    DEFAULT_BAND,
    ReducedModel,
    TruncatedModel,
    check_band,
    check_model,
    structure_of,
)
from ..simulation import Result, check_result, unit_of
from .figures import finished, new_figure, shown, side_legend

MOST_CURVES = 6
_COLUMNS = 2000
_FREQUENCIES = 90


def waveforms(
    result: Result,
    reference: Result | None = None,
    *,
    ports: Iterable[Hashable] | None = None,
    scenario: int = 0,
    path: PathLike | None = None,
) -> Figure:
    """Draw port currents and, below them, the largest error of any port against a `reference`.

    By default the six ports with the largest currents are drawn, over the range of all ports.
    """
    figure = new_figure(9, 4.2 if reference is None else 6, path)
    currents, unit = _currents(result, scenario), unit_of(result.network, "currents")
    columns = _chosen(result, currents, ports)
    panels = figure.subplots(1 if reference is None else 2, sharex=True, squeeze=False)[:, 0]
    top = panels[0]
    if ports is None and len(columns) < currents.shape[1]:
        t, low, high = _envelope(result.t, currents.min(axis=1), currents.max(axis=1))
        top.fill_between(t, low, high, color="0.9", label=f"all {currents.shape[1]:,} ports")
    for column in columns:
        label = f"port {shown(result.ports[column])}"
        top.plot(*_thinned(result.t, currents[:, column]), linewidth=1.3, label=label)
    if reference is not None:
        expected = _currents(reference, scenario)
        if reference.ports != result.ports or not np.array_equal(reference.t, result.t):
            raise SparseKronError("The reference must have the result's ports and times.")
        for at, column in enumerate(columns):
            label = "" if at else "reference"
            top.plot(*_thinned(result.t, expected[:, column]), "k:", linewidth=0.9, label=label)
        error = np.abs(currents - expected).max(axis=1)
        t, _, worst = _envelope(result.t, error, error)
        _errors(panels[1], t, worst, f"largest error ({unit})")
    which = f", scenario {scenario}" if result.currents.ndim == 3 else ""
    top.set(title=f"Currents into the ports{which}", ylabel=f"current ({unit})")
    panels[-1].set_xlabel("time (s)")
    for panel in panels:
        panel.grid(alpha=0.3)
        panel.margins(x=0)
    side_legend(top)
    return finished(figure, path)


def admittance(
    model: ReducedModel,
    *,
    band: Sequence[float] | None = None,
    ports: Iterable[Hashable] | None = None,
    reference: ReducedModel | None = None,
    path: PathLike | None = None,
) -> Figure:
    """Draw the self-admittance of some ports, by default the first six, over a band in Hz.

    With a `reference`, a third panel shows the relative error in those ports' columns of Y.
    """
    check_model(model)
    own = model.band if isinstance(model, TruncatedModel) else DEFAULT_BAND
    hz = np.geomspace(*check_band(own if band is None else band), _FREQUENCIES)
    figure = new_figure(9, 6 if reference is None else 7.5, path)
    panels = figure.subplots(2 if reference is None else 3, sharex=True)
    chosen = port_positions(model.network, model.ports[:MOST_CURVES] if ports is None else ports)
    found = _columns(model, chosen, hz)
    styles: list[Any] = [{"label": f"port {shown(model.ports[port])}"} for port in chosen]
    _bode(panels, hz, found, chosen, styles)
    if reference is not None:
        check_model(reference)
        if reference.ports != model.ports:
            raise SparseKronError("The reference must have the model's ports.")
        expected = _columns(reference, chosen, hz)
        dotted = {"color": "k", "linestyle": ":", "linewidth": 0.9}
        styles = [dotted | {"label": None if at else "reference"} for at in range(len(chosen))]
        _bode(panels, hz, expected, chosen, styles)
        gap, size = (np.linalg.norm(y, 2, axis=(1, 2)) for y in (found - expected, expected))
        _errors(panels[2], hz, gap / np.where(size > 0, size, 1), "relative error")
    unit, count = "pu" if model.network.per_unit else "S", len(model.ports)
    panels[0].set(title=f"Self-admittance at {len(chosen)} of {count:,} ports", xscale="log")
    panels[0].set_ylabel(f"magnitude ({unit})")
    if found.any():
        panels[0].set_yscale("log")
    panels[1].set_ylabel("phase (°)")
    panels[-1].set_xlabel("frequency (Hz)")
    for panel in panels:
        panel.grid(alpha=0.3)
        panel.margins(x=0)
    side_legend(panels[0])
    return finished(figure, path)


def _currents(result: Result, scenario: int) -> FloatArray:
    check_result(result)
    currents = result.currents if result.currents.ndim == 3 else result.currents[None]
    if scenario not in range(len(currents)):
        raise SparseKronError(f"scenario must be from 0 to {len(currents) - 1}, not {scenario!r}.")
    return np.asarray(currents[scenario])


def _chosen(result: Result, currents: FloatArray, ports: Iterable[Hashable] | None) -> list[int]:
    if ports is None:
        peaks = np.maximum(currents.max(axis=0), -currents.min(axis=0))
        return sorted(np.argsort(-peaks, kind="stable")[:MOST_CURVES].tolist())
    labels = [result.network.boundary[at] for at in port_positions(result.network, ports)]
    if missing := [label for label in labels if label not in result.ports]:
        raise SparseKronError(f"The run did not record port {listing(missing)}.")
    return [result.ports.index(label) for label in labels]


def _envelope(t: FloatArray, low: FloatArray, high: FloatArray) -> tuple[FloatArray, ...]:
    """Return the extremes within each column of the picture, so that no peak is skipped."""
    starts = np.arange(0, len(t), max(len(t) // _COLUMNS, 1))
    return t[starts], np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)


def _thinned(t: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    if len(t) < 4 * _COLUMNS:
        return t, values
    times, low, high = _envelope(t, values, values)
    return np.repeat(times, 2), np.column_stack([low, high]).ravel()


def _errors(axes: Any, x: FloatArray, error: FloatArray, label: str) -> None:
    axes.plot(x, error, color="C3", linewidth=1)
    axes.set_ylabel(label)
    if error.any():
        axes.set_yscale("log", nonpositive="mask")


def _columns(model: ReducedModel, chosen: IntArray, hz: FloatArray) -> ComplexArray:
    """Return some columns of Y at each frequency, without forming the rest."""
    structure, drive = structure_of(model), np.zeros((len(model.ports), len(chosen)))
    drive[chosen, np.arange(len(chosen))] = 1
    outer = structure.skeleton.circuit.port_incidence
    return np.array([outer @ structure.steady_state(2j * np.pi * f, drive)[0] for f in hz])


def _bode(
    panels: Any, hz: FloatArray, columns: ComplexArray, chosen: IntArray, styles: list[Any]
) -> None:
    for at, (port, style) in enumerate(zip(chosen, styles, strict=True)):
        panels[0].plot(hz, np.abs(columns[:, port, at]), **style)
        panels[1].plot(hz, np.angle(columns[:, port, at], deg=True), **style)
