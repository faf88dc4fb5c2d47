"""A result as one table of named columns, for the waveform writers."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...base import FloatArray
from ...simulation import (
    QUANTITIES,
    Result,
    column_labels,
    column_places,
    kilo_scale,
    nodes_of,
    unit_of,
)

_SYMBOLS = {
    "currents": "i",
    "voltages": "v",
    "pseudoflows": "pseudoflow",
    "edge_currents": "f",
    "capacitor_voltages": "u",
    "interior_voltages": "interior",
    "fault_currents": "fault",
}
_VALUES_AT_ONCE = 2**18


class Channels(NamedTuple):
    """The columns of a result. Every name starts with a symbol of ours, never the user's text."""

    result: Result
    names: list[str]
    units: list[str]
    places: list[tuple[str, tuple[int, ...]]]
    """The bus or element of each column, and its conductors if it has any."""
    parts: list[FloatArray]
    scale: FloatArray

    def pieces(self) -> Iterator[tuple[slice, FloatArray]]:
        """Yield the table a few rows at a time, so that it is never copied whole."""
        size = _VALUES_AT_ONCE // (len(self.names) + 1) + 1
        for first in range(0, len(self.result.t), size):
            rows = slice(first, min(first + size, len(self.result.t)))
            yield rows, np.hstack([part[rows] for part in self.parts]) * self.scale


def channels_of(result: Result, physical: bool) -> Channels:
    """List the recorded quantities in turn, and within each the scenarios."""
    network, names, units, places, parts, scales = result.network, [], [], [], [], []
    for quantity in ("currents", *QUANTITIES):
        if (values := getattr(result, quantity)) is None:
            continue
        width, nodes = values.shape[-1], nodes_of(result, quantity)
        kilo = physical and quantity != "pseudoflows"  # They belong to no one voltage level.
        scale = kilo_scale(network, nodes, quantity) if kilo else np.ones(width)
        labels = column_labels(network, nodes, quantity, width)
        for scenario, part in enumerate(values if values.ndim == 3 else [values]):
            suffix = f" scenario {scenario}" if values.ndim == 3 else ""
            names += [f"{_SYMBOLS[quantity]}_{label}{suffix}" for label in labels]
            units += [unit_of(network, quantity, kilo=kilo)] * width
            places += column_places(result, quantity)
            parts.append(part)
            scales.append(scale)
    return Channels(result, names, units, places, parts, np.concatenate(scales))
