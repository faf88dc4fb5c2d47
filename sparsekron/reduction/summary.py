"""A model's sizes and notes, for terminals and notebooks."""

from collections.abc import Hashable, Sequence
from html import escape
from typing import Any

from ..base import Note, listing, note_lines


def _rows(
    known: dict[str, Any], ports: Sequence[Hashable], notes: Sequence[Note]
) -> list[tuple[str, str]]:
    units = f"per unit on {known['base_mva']:g} MVA" if known["base_mva"] else "V, A, ohm, H, F"
    nominal = f", nominal {known['frequency']:g} Hz" if known["frequency"] else ""
    capacitors = f" ({known['capacitors']:,} with a capacitor)" if known["capacitors"] else ""
    rows = [
        ("nodes", f"{known['nodes']:,} ({known['interior']:,} eliminated)"),
        ("edges", f"{known['edges']:,}{capacitors}"),
        ("ports", f"{known['ports']:,} ({listing(ports, 6)})"),
        ("order", f"{known['order']:,} ({known['basis']} basis)"),
        ("blocks", f"{known['blocks']:,} (the largest of order {known['largest_block']:,})"),
        ("units", units + nominal),
    ]
    if "error" in known:
        low, high = known["band"]
        error = f"{known['error']:.2g} from {low:g} to {high:g} Hz (tol {known['tol']:g})"
        rows += [("states", f"{known['states']:,}"), ("error", error)]
    return rows + [("note", line) for line in note_lines(notes)]


def text_of(
    title: str, facts: dict[str, Any], ports: Sequence[Hashable], notes: Sequence[Note]
) -> str:
    """Return a few aligned lines."""
    rows = _rows(facts, ports, notes)
    return "\n".join([title, *(f"  {name:<7} {value}" for name, value in rows)])


def html_of(
    title: str, facts: dict[str, Any], ports: Sequence[Hashable], notes: Sequence[Note]
) -> str:
    """Return a table."""
    cells = "".join(
        f'<tr><th>{name}</th><td style="text-align:left">{escape(value)}</td></tr>'
        for name, value in _rows(facts, ports, notes)
    )
    return f"<table><caption>{title}</caption>{cells}</table>"
