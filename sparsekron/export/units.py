"""The units of a model's file, and the comments that state them with its ports and sources."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..base import ComplexArray, FloatArray, note_lines, one_line
from ..reduction import ReducedModel, TruncatedModel
from ..simulation import kilo_scale

_LONGEST_COMMENT = 1000
"""Matrix Market allows 1,024 characters in a line."""


class PortBases(NamedTuple):
    """What 1 stands for at each port, in the units of an export."""

    volts: FloatArray
    amperes: FloatArray

    @property
    def power(self) -> float:
        """Volts times amperes, which is the same at every port."""
        return float(self.volts[0] * self.amperes[0])


def bases_of(model: ReducedModel, physical: bool) -> PortBases:
    """Return the bases that turn a grid into volts and amperes if `physical`, else ones."""
    if not (physical and model.network.per_unit):
        return PortBases(*np.ones((2, len(model.ports))))
    return PortBases(
        *(1e3 * kilo_scale(model.network, model.ports, name) for name in ("voltages", "currents"))
    )


def sources_of(model: ReducedModel, physical: bool) -> ComplexArray | None:
    """Return the peak phasors I_N of ``i = Y v + i_N`` in a file's units, if there are any."""
    currents = model.source_currents
    return None if currents is None else np.asarray(currents * bases_of(model, physical).amperes)


def units_of(model: ReducedModel, physical: bool) -> str:
    """Say which units a file's numbers are in."""
    grid = model.network.grid if model.network.per_unit and not physical else None
    return f"per unit on {grid.base_mva:g} MVA, time in s" if grid else "V, A, ohm, H, F, s"


def preamble(model: ReducedModel, physical: bool) -> list[str]:
    """Return lines of comment that state a model's size, units, ports, sources and notes."""
    lines = [
        f"Reduced by sparsekron: {len(model.ports)} ports, order {model.order}.",
        f"Units: {units_of(model, physical)}. Currents flow into the ports.",
    ]
    if physical and model.network.per_unit:
        lines.append("Voltages are phase to ground, and currents are those of one phase.")
    if isinstance(model, TruncatedModel):
        low, high = model.band
        lines.append(f"Truncated, with an error of {model.error:.2g} from {low:g} to {high:g} Hz.")
    lines += [f"Port {at} is node {label!r}." for at, label in enumerate(model.ports, 1)]
    if (sources := sources_of(model, physical)) is not None:
        lines += [
            f"Port {at} also draws a cosine of peak {abs(phasor)!r} and phase "
            f"{math.degrees(cmath.phase(phasor))!r} degrees at {model.network.frequency:g} Hz."
            for at, phasor in enumerate(sources.tolist(), 1)
        ]
    lines += [f"Note: {note}." for note in note_lines(model.notes)]
    return [one_line(line)[:_LONGEST_COMMENT] for line in lines]
