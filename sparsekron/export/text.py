"""Keep users' text as text in files that other programs interpret."""

import cmath
import math

from ..base import note_lines
from ..reduction import ReducedModel, TruncatedModel
from .options import sources_of

_LONGEST_COMMENT = 1000
"""Matrix Market allows 1,024 characters in a line."""


def one_line(text: object, *, any_script: bool = False) -> str:
    """Spell text in printable ASCII, or `any_script`, with escapes for line breaks and all else."""
    return "".join(
        c if c.isprintable() and (any_script or c.isascii()) else ascii(c)[1:-1] for c in str(text)
    )


def csv_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would evaluate."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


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
