"""The names, areas, zones and places of a net's buses."""

import json
from typing import Any

import numpy as np

from ....base import Array
from ...table import BusDetails


def bus_details(bus: Any, size: int) -> BusDetails:
    """Describe `size` nodes: the rows of the bus table, then auxiliary nodes, which say nothing."""
    name, area, zone = (_texts(bus, column, size) for column in ("name", "area", "zone"))
    places = np.full((size, 2), np.nan)
    if "geo" in bus:
        places[: len(bus)] = [_point(cell) for cell in bus["geo"].tolist()]
    places[~np.isfinite(places).all(axis=1)] = np.nan
    return BusDetails(name, area, zone, places if np.isfinite(places).any() else None)


def _texts(bus: Any, column: str, size: int) -> Array | None:
    if column not in bus:
        return None
    cells = bus[column].astype(object).where(bus[column].notna(), "").tolist()
    # A column of whole numbers with a gap in it is held as floats: zone 3.0 is zone "3".
    texts = [str(int(x) if isinstance(x, float) and x.is_integer() else x).strip() for x in cells]
    return np.array(texts + [""] * (size - len(texts))) if any(texts) else None


def _point(geo: Any) -> tuple[float, float]:
    """Read a GeoJSON point. A busbar drawn as a line is at the middle of its ends."""
    try:
        while isinstance(geo, str):  # A workbook holds the text in quotes of its own.
            geo = json.loads(geo)
        place = geo["coordinates"]
        first, last = (place[0], place[-1]) if isinstance(place[0], list) else (place, place)
        return (float(first[0]) + float(last[0])) / 2, (float(first[1]) + float(last[1])) / 2
    except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError):
        return np.nan, np.nan
