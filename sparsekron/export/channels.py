"""A result as one table of named columns, for the waveform writers."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..base import FloatArray, SparseKronError
from ..circuit import bus_and_conductor
from ..simulation import (
    QUANTITIES,
    Result,
    column_labels,
    edge_conductors,
    kilo_scale,
    nodes_of,
    unit_of,
)
from .frames import is_three_phase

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
        width, unit = values.shape[-1], unit_of(network, quantity)
        scale = np.ones(width)
        if physical:
            if quantity == "pseudoflows":
                raise SparseKronError("Pseudoflows have no value in kA; record edge_currents.")
            scale = kilo_scale(network, nodes_of(result, quantity), quantity)
            unit = "kV" if "voltage" in quantity else "kA"
        labels = column_labels(network, nodes_of(result, quantity), quantity, width)
        for scenario, part in enumerate(values if values.ndim == 3 else [values]):
            suffix = f" scenario {scenario}" if values.ndim == 3 else ""
            names += [f"{_SYMBOLS[quantity]}_{label}{suffix}" for label in labels]
            units += [unit] * width
            places += _places(result, quantity, width)
            parts.append(part)
            scales.append(scale)
    return Channels(result, names, units, places, parts, np.concatenate(scales))


def _places(result: Result, quantity: str, width: int) -> list[tuple[str, tuple[int, ...]]]:
    network = result.network
    if quantity == "pseudoflows" or not is_three_phase(network):
        return [("", ())] * width
    if quantity in ("edge_currents", "capacitor_voltages"):
        edges = zip(network.elements, network.edges, strict=True)
        return [(f"{table} {number}", edge_conductors(ends)) for (table, number), ends in edges]
    pairs = map(bus_and_conductor, nodes_of(result, quantity))
    return [(str(bus), (conductor,) if conductor else ()) for bus, conductor in pairs]
