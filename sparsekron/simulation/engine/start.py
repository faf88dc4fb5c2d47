"""What the engine starts from."""

from typing import NamedTuple

from ...base import FloatArray, Note


class Start(NamedTuple):
    """The state at t = 0. Arrays have one column for each scenario."""

    voltages: FloatArray
    slope: FloatArray
    currents: FloatArray
    """On the skeleton's edges, as are `capacitors`."""
    capacitors: FloatArray
    offsets: FloatArray | None
    """For each edge of the network, its capacitor's voltage less its share of its chain's."""
    notes: tuple[Note, ...]
