"""Take the records of a ``.rawx`` file from its JSON tables."""

import json
from functools import partial
from pathlib import Path
from typing import Any

from ....base import Note, SparseKronError
from .layouts import Layout, Record, Records, kind_of, layout_of, layouts, read_fields
from .raw import SECTIONS

_SECTIONS = {
    "bus": "BUS",
    "load": "LOAD",
    "fixshunt": "FIXED SHUNT",
    "generator": "GENERATOR",
    "acline": "BRANCH",
    "sysswd": "SYSTEM SWITCHING DEVICE",
    "transformer": "TRANSFORMER",
    "twotermdc": "TWO-TERMINAL DC",
    "vscdc": "VSC DC LINE",
    "ntermdc": "MULTI-TERMINAL DC",
    "facts": "FACTS DEVICE",
    "swshunt": "SWITCHED SHUNT",
    "gne": "GNE",
    "indmach": "INDUCTION MACHINE",
    "sub": "SUBSTATION",
}
_WITHOUT_EFFECT = (
    *("gauss", "newton", "adjust", "tysl", "solver", "rating", "area", "zone", "owner"),
    *("iatransfer", "msline", "ntermdcbus", "ntermdclink", "subnode", "subswd", "subterm"),
)


def split_rawx(path: Path, text: str, notes: list[Note]) -> tuple[Record, Records]:
    """Return the record that identifies the case, and all the others."""
    tables = _network(path, text)

    def rows(name: str) -> list[Record]:
        return _rows(f"{path}, table {name}", tables.pop(name, {"fields": [], "data": []}))

    header = _read([*rows("caseid"), Record(str(path))][0], layouts(35)["CASE"])
    if header["rev"] > 35:
        raise header.fault(f"the file is of version {header['rev']:g}. Save it as version 35.")
    for row in rows("general"):
        header |= _read(row, [layout_of("thrshz=0.0001")])
    known = layouts(35, header["sbase"])
    records: Records = {name: [] for name in SECTIONS}
    converters = rows("ntermdcconv")
    for name, section in _SECTIONS.items():
        for row in rows(name):
            record = _read(row, known.get(section, [])[:1])
            record |= _read(row, known.get(kind_of(section, record), [])[1:])
            if section == "MULTI-TERMINAL DC":
                own = [end for end in converters if end.get("name") == row.get("name")]
                record["converters"] = [_read(end, known["CONVERTER"]) for end in own]
            elif section == "GNE":
                buses = _read(row, [layout_of("bus1=! bus2")]).values()
                record["buses"] = [bus for bus in buses if bus]
            records[section].append(record)
    points: dict[float, list[Record]] = {}
    for row in rows("impcor"):
        point = _read(row, known["IMPEDANCE CORRECTION"] + known["POINT"])
        points.setdefault(point.pop("itable"), []).append(point)
    records["IMPEDANCE CORRECTION"] = [
        Record(own[0].place, itable=number, points=own) for number, own in points.items()
    ]
    if unknown := tuple(name for name in tables if name not in _WITHOUT_EFFECT):
        message = "left out tables that version 35 does not have, with any equipment in them"
        notes.append(Note("table_ignored", message, "table", unknown))
    return header, records


def _network(path: Path, text: str) -> dict[str, Any]:
    try:
        document = json.loads(text, object_pairs_hook=partial(_named, str(path)), strict=False)
    except json.JSONDecodeError as error:
        raise SparseKronError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). "
            "If it is cut short, write it out again."
        ) from None
    except SparseKronError:
        raise
    except (RecursionError, ValueError) as error:
        raise SparseKronError(f"{path} cannot be read as JSON: {error}.") from None
    if not isinstance(document, dict) or not isinstance(document.get("network"), dict):
        raise SparseKronError(f'{path} is not a PSS/E case: it has no object "network".')
    return dict(document["network"])


def _named(place: str, pairs: list[tuple[Any, Any]]) -> Record:
    record = Record(place)
    for key, value in pairs:
        if (name := str(key).strip().lower()) in record:
            raise record.fault(f"{name!r} is given twice. Keep one of them.")
        record[name] = value
    return record


def _rows(place: str, table: Any) -> list[Record]:
    """Return each row's values by name. A table of one row may hold it without brackets."""
    fields, data = (table.get(key) if isinstance(table, dict) else 0 for key in ("fields", "data"))
    if not isinstance(fields, list) or not isinstance(data, list):
        raise Record(place).fault('a table needs the lists "fields" and "data".')
    rows = []
    for number, row in enumerate([data] if data and not isinstance(data[0], list) else data, 1):
        where = f"{place}, row {number}"
        if not isinstance(row, list) or len(row) > len(fields):
            raise Record(where).fault(f"a row must be a list of at most {len(fields)} values.")
        rows.append(_named(where, list(zip(fields, row, strict=False))))
    return rows


def _read(row: Record, lines: list[Layout]) -> Record:
    layout = tuple(field for line in lines for field in line)
    return read_fields(row.place, layout, (_as_field(row.get(name)) for name, _ in layout))


def _as_field(value: Any) -> str:
    """Write a JSON value as a ``.raw`` file would hold it."""
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'" if value.strip() else ""
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)
