"""Impedance and admittance against frequency."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .. import studies
from ..base import ComplexArray, FloatArray, IntArray, PathLike, SparseKronError, check_choice
from ..circuit import port_positions
from ..reduction import FrequencySolver, ReducedModel, check_model, port_circuit_of
from ..studies import Scan
from .figures import MOST_CURVES, by_bus, draw_error, finished, new_figure, shown, side_legend, tidy

_DASHES = ("-", "--", "-.", ":")
_NAMED_RESONANCES = 5
_CHUNK = 64
_MAP_ROWS, _NAMED_ROWS = 400, 30
_ORDERS = (1, 5, 7, 11, 13, 3, 2, 25, 50, 17, 19, 23, 35, 9, 4, 100, 200, 500, 1000, 10_000)
"""Harmonic orders to mark, the most useful first."""


def scan(found: Scan, *, quantity: str = "impedance", path: PathLike | None = None) -> Figure:
    """Draw a scan's ``"impedance"`` or ``"admittance"``, and mark its resonances.

    Of many curves, about six are drawn: those of the buses with the highest peaks.
    """
    _check_scan(found)
    check_choice("quantity", quantity, ("impedance", "admittance"))
    figure, values = new_figure(9, 6, path), getattr(found, quantity)
    panels = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    kind = "parallel" if quantity == "impedance" else "series"
    ranks = _ranks(found, values, kind)
    buses = sorted(by_bus(found.ports).values(), key=lambda bus: ranks[bus].min())
    before = np.cumsum([0, *map(len, buses)])[:-1]
    styles = _styles(found, sorted(buses[: np.count_nonzero(before < MOST_CURVES)]))
    _bode(panels, found.frequencies, values, styles)
    _mark(panels[0], found, values, styles, kind)
    some = f", {len(styles)} of {len(ranks):,} curves" if len(styles) < len(ranks) else ""
    unit = "pu" if found.network.per_unit else "Ω" if quantity == "impedance" else "S"
    _label(panels, f"Driving-point {quantity}{some}", unit, found.network.frequency)
    return finished(figure, path)


def scan_map(found: Scan, *, path: PathLike | None = None) -> Figure:
    """Draw the size of each curve's impedance as a colour, against harmonic order.

    Each sequence has a panel. Where there are more curves than fit, a row shows the largest of its
    neighbours, and the labels name those with the highest peaks.
    """
    _check_scan(found)
    sequences, nominal = np.array(found.sequences), found.network.frequency
    # The circuit is reciprocal, so the negative sequence's impedance is the positive one's.
    names = [
        x for x in dict.fromkeys(found.sequences) if x != "negative" or "positive" not in sequences
    ]
    figure = new_figure(6 + 2.5 * len(names), 6.5, path)
    panels = figure.subplots(1, len(names), squeeze=False)[0]
    sizes = np.abs(found.impedance).T
    sizes[np.isinf(sizes)] = 0  # Both 0 and infinity stay blank.
    seen = sizes[sizes > 0] if sizes.any() else np.ones(1)
    # An ungrounded winding's impedance is huge without any resonance, so that sets no scale.
    peaks = found.resonances.magnitude.to_numpy()
    top = max(np.quantile(seen, 0.9), peaks[np.isfinite(peaks)].max(initial=0))
    colours = LogNorm(min(np.quantile(seen, 0.1), top / 2), top)
    ranks = _ranks(found, found.impedance, "parallel")
    orders = found.frequencies / (nominal or 1)
    middles = (orders[1:] + orders[:-1]) / 2
    bounds = [orders[0] * 0.999, *middles, orders[-1] * 1.001]
    for axes, name in zip(panels, names, strict=True):
        curves = np.flatnonzero(sequences == name)
        rows = np.arange(0, len(curves), -(-len(curves) // _MAP_ROWS))
        cells = np.maximum.reduceat(sizes[curves], rows)
        mesh = axes.pcolormesh(
            bounds, [*rows, len(curves)], cells, norm=colours, cmap="inferno", rasterized=True
        )
        _name_worst(axes, ranks[curves], [found.ports[at] for at in curves])
        axes.set_title(f"{name} sequence" if name else "single conductors" * (len(names) > 1))
        axes.set_xlabel(f"harmonic order of {nominal:g} Hz" if nominal else "frequency (Hz)")
    panels[0].set_ylabel("bus")
    unit = "pu" if found.network.per_unit else "Ω"
    figure.colorbar(mesh, ax=panels, label=f"magnitude ({unit})", extend="both")
    figure.suptitle("Driving-point impedance")
    return finished(figure, path)


def _ranks(found: Scan, values: ComplexArray, kind: str) -> IntArray:
    """Rank the curves from 0: by their highest resonance of a kind, then by their largest value."""
    table = found.resonances[found.resonances.kind == kind]
    heights = table.magnitude if kind == "parallel" else 1 / table.magnitude
    highest = heights.groupby([table.port, table.sequence], sort=False).max().to_dict()
    peaks = [highest.get(key, 0) for key in zip(found.ports, found.sequences, strict=True)]
    largest = np.where(np.isfinite(values), np.abs(values), 0).max(axis=0)
    return np.argsort(np.lexsort([-largest, -np.array(peaks)]))


def _name_worst(axes: Any, ranks: IntArray, labels: list[Hashable]) -> None:
    """Name the rows with the highest peaks, as far as their labels have room."""
    named: list[int] = []
    for row in np.argsort(ranks).tolist():
        if all(abs(row - other) * _NAMED_ROWS >= len(ranks) for other in named):
            named.append(row)
    axes.set_yticks(np.add(named, 0.5), [shown(labels[row]) for row in named], fontsize=8)
    axes.invert_yaxis()


def _check_scan(found: object) -> None:
    if not isinstance(found, Scan):
        raise SparseKronError(f"Expected a Scan, not {type(found).__name__}; scan makes one.")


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
    if reference is not None:
        check_model(reference)
        if reference.ports != model.ports:
            raise SparseKronError("The reference must have the model's ports.")
    figure = new_figure(9, 6 if reference is None else 7.5, path)
    panels = figure.subplots(2 if reference is None else 3, sharex=True)
    if ports is None:
        ports = [model.ports[at] for bus in by_bus(model.ports).values() for at in bus]
        ports = ports[:MOST_CURVES]
    found = studies.scan(model, band, ports=ports, open_ports="none", sequence=None)
    hz, styles = found.frequencies, _styles(found, list(by_bus(found.ports).values()))
    _bode(panels, hz, found.admittance, styles)
    if reference is not None:
        expected = studies.scan(
            reference, (hz[0], hz[-1]), ports=found.ports, open_ports="none", sequence=None
        )
        dotted = {"color": "k", "linestyle": ":", "linewidth": 0.9}
        styles = {curve: dotted | {"label": None if curve else "reference"} for curve in styles}
        _bode(panels, expected.frequencies, expected.admittance, styles)
        hz = np.union1d(hz, expected.frequencies)
        draw_error(panels[2], hz, _column_errors(model, reference, found, hz), "relative error")
    title = f"Self-admittance at {len(found.ports)} of {len(model.ports):,} ports"
    _label(panels, title, "pu" if model.network.per_unit else "S", model.network.frequency)
    return finished(figure, path)


def _column_errors(
    model: ReducedModel, reference: ReducedModel, found: Scan, frequencies: FloatArray
) -> FloatArray:
    """Compare the scanned ports' columns of Y, without forming the rest."""
    chosen = port_positions(model.network, found.ports)
    drive = 1.0 * (np.arange(len(model.ports))[:, None] == chosen)
    solvers = [FrequencySolver(port_circuit_of(each)) for each in (model, reference)]

    def errors(s: ComplexArray) -> FloatArray:
        try:
            own, expected = (solver.response(s, drive) for solver in solvers)
        except SparseKronError:  # The very frequency of a lossless mode.
            return np.concatenate([*map(errors, s[:, None])]) if len(s) > 1 else np.full(1, np.nan)
        gap, size = (np.linalg.norm(each, 2, axis=(1, 2)) for each in (own - expected, expected))
        return np.asarray(gap / np.where(size > 0, size, 1))

    chunks = np.split(2j * np.pi * frequencies, range(_CHUNK, len(frequencies), _CHUNK))
    return np.concatenate([*map(errors, chunks)])


def _styles(found: Scan, buses: list[list[int]]) -> dict[int, dict[str, Any]]:
    """Give each bus a colour, and each of its curves a dash; those of a lone bus a colour too."""
    ports, labels = set(found.network.boundary), found.labels
    return {
        curve: {
            "label": f"{'port' if labels[curve] in ports else 'bus'} {shown(labels[curve])}",
            "color": f"C{number if len(buses) > 1 else at}",
            "linestyle": _DASHES[at % len(_DASHES)],
            "linewidth": 1.3,
        }
        for number, bus in enumerate(buses)
        for at, curve in enumerate(bus)
    }


def _bode(panels: Any, hz: FloatArray, values: ComplexArray, styles: dict[int, Any]) -> None:
    values = np.where(np.isfinite(values) & (values != 0), values, np.nan)
    for curve, style in styles.items():
        panels[0].plot(hz, np.abs(values[:, curve]), **style)
        panels[1].plot(hz, np.angle(values[:, curve], deg=True), **style)
    if np.isfinite(values[:, list(styles)]).any():
        panels[0].set_yscale("log")


def _mark(axes: Any, found: Scan, values: ComplexArray, styles: dict[int, Any], peak: str) -> None:
    """Put a dot on each resonance, and its frequency by the highest of the kind `peak`."""
    hz, table = found.frequencies, found.resonances
    curve_of = {key: at for at, key in enumerate(zip(found.ports, found.sequences, strict=True))}
    dots = [
        (np.interp(row.frequency, hz, np.abs(values[:, curve])), row.frequency, row.kind, curve)
        for row in table.itertuples()
        if (curve := curve_of[row.port, row.sequence]) in styles
    ]
    colours = [styles[dot[3]]["color"] for dot in dots]
    axes.scatter([dot[1] for dot in dots], [dot[0] for dot in dots], 10, colours, zorder=3)
    named: list[float] = []
    for height, at, kind, _ in sorted(dots, reverse=True):
        apart = all(abs(np.log(at / other)) > 0.1 * np.log(hz[-1] / hz[0]) for other in named)
        if kind == peak and apart and len(named) < _NAMED_RESONANCES:
            named.append(at)
            text = np.format_float_positional(at, 4, fractional=False, trim="-") + " Hz"
            if nominal := found.network.frequency:
                text += f"\nh = {at / nominal:.1f}"
            axes.annotate(text, (at, height), (0, 4), textcoords="offset points", ha="center")
    axes.margins(y=0.2)


def _label(panels: Any, title: str, unit: str, nominal: float | None) -> None:
    panels[0].set(title=title, xscale="log", ylabel=f"magnitude ({unit})")
    panels[1].set_ylabel("phase (°)")
    tidy(panels, "frequency (Hz)")
    panels[-1].xaxis.set_major_formatter("{x:g}")
    side_legend(panels[0])
    if nominal:
        _order_axis(panels[0], nominal)


def _order_axis(axes: Any, nominal: float) -> None:
    """Put the harmonic order along the top, at as many of the usual orders as have room."""
    low, high = np.array(axes.get_xlim()) / nominal
    ticks: list[int] = []
    for order in _ORDERS:
        room = 0.013 * len(str(order)) * np.log(high / low)
        if low <= order <= high and all(abs(np.log(order / other)) > room for other in ticks):
            ticks.append(order)
    top = axes.secondary_xaxis("top", functions=(lambda hz: hz / nominal, lambda h: h * nominal))
    top.set_xlabel(f"harmonic order of {nominal:g} Hz")
    top.xaxis.set_major_formatter("{x:g}")
    top.minorticks_off()
    if len(ticks) > 1:
        top.set_ticks(sorted(ticks))
    else:
        top.xaxis.set_major_locator(MaxNLocator(5))
