"""A model's sizes and notes, for programs, terminals and notebooks."""

from html import escape
from typing import Any

import numpy as np

from ..errors import listing
from .model import ReducedModel, TruncatedModel


def facts(model: ReducedModel) -> dict[str, Any]:
    """Return the counts that describe a model, ready for JSON."""
    network, orders = model.network, model.block_orders
    found = {
        "nodes": len(network.nodes),
        "edges": len(network.ends),
        "ports": len(network.port_index),
        "interior": len(network.interior_index),
        "order": model.order,
        "capacitors": int(np.isfinite(network.capacitance).sum()),
        "blocks": len(orders),
        "largest_block": int(orders.max(initial=0)),
        "basis": model.basis,
        "units": "pu" if network.grid else "SI",
        "base_mva": network.grid.base_mva if network.grid else None,
        "frequency": network.frequency,
    }
    if isinstance(model, TruncatedModel):
        found |= {"error": model.error, "tol": model.tol, "band": list(model.band)}
    return found


def _rows(model: ReducedModel) -> list[tuple[str, str]]:
    known = facts(model)
    units = f"per unit on {known['base_mva']:g} MVA" if known["base_mva"] else "V, A, ohm, H, F"
    nominal = f", nominal {known['frequency']:g} Hz" if known["frequency"] else ""
    capacitors = f" ({known['capacitors']:,} with a capacitor)" if known["capacitors"] else ""
    rows = [
        ("nodes", f"{known['nodes']:,} ({known['interior']:,} eliminated)"),
        ("edges", f"{known['edges']:,}{capacitors}"),
        ("ports", f"{known['ports']:,} ({listing(model.ports, 6)})"),
        ("order", f"{known['order']:,} ({known['basis']} basis)"),
        ("blocks", f"{known['blocks']:,} (the largest of order {known['largest_block']:,})"),
        ("units", units + nominal),
    ]
    if isinstance(model, TruncatedModel):
        low, high = model.band
        rows.append(("error", f"{model.error:.2g} from {low:g} to {high:g} Hz (tol {model.tol:g})"))
    return rows


def as_text(model: ReducedModel, *, notes: bool = True) -> str:
    """Return a few aligned lines."""
    rows = _rows(model) + [("note", str(note)) for note in model.notes if notes]
    return "\n".join([type(model).__name__, *(f"  {name:<7} {value}" for name, value in rows)])


def as_html(model: ReducedModel) -> str:
    """Return a table."""
    rows = _rows(model) + [("note", str(note)) for note in model.notes]
    cells = "".join(
        f'<tr><th>{name}</th><td style="text-align:left">{escape(value)}</td></tr>'
        for name, value in rows
    )
    return f"<table><caption>{type(model).__name__}</caption>{cells}</table>"
