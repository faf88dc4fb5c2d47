"""Keep users' text as text in files that other programs interpret."""

from ..reduction import ReducedModel


def one_line(text: object) -> str:
    """Spell text in printable ASCII, with escapes for line breaks and all else."""
    return "".join(c if " " <= c <= "~" else ascii(c)[1:-1].replace("\x7f", "?") for c in str(text))


def csv_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would evaluate."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def units_of(model: ReducedModel) -> str:
    """Say which units a model's numbers are in."""
    grid = model.network.grid if model.network.per_unit else None
    return f"per unit on {grid.base_mva:g} MVA, time in s" if grid else "V, A, ohm, H, F, s"


def preamble(model: ReducedModel) -> list[str]:
    """Return lines of comment that state a model's size, units, ports and notes."""
    lines = [
        f"Reduced by sparsekron: {len(model.ports)} ports, order {model.order}.",
        f"Units: {units_of(model)}. Currents flow into the ports.",
        *(f"Port {at} is node {label!r}." for at, label in enumerate(model.ports, 1)),
        *(f"Note: {note}." for note in model.notes),
    ]
    return [one_line(line) for line in lines]
