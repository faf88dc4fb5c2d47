"""The comments at the top of a model's text file."""

import cmath
import math

from ...base import note_lines
from ...reduction import ReducedModel, TruncatedModel
from ..output_files import one_line
from ..units import sources_of, units_of

_LONGEST_COMMENT = 1000
"""Matrix Market allows 1,024 characters in a line."""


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
