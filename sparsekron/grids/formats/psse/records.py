"""The records of a case, checked, and the nodes and notes that gather as they are converted."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ....base import Array, ComplexArray, FloatArray, IntArray, Note, SparseKronError, read_text
from ...table import Elements, idle_notes, notes_on
from .layouts import Record, Records
from .raw import split_raw
from .rawx import split_rawx

_E = TypeVar("_E", bound=Elements)
_TABLES = {
    "LOAD": "load",
    "FIXED SHUNT": "shunt",
    "GENERATOR": "gen",
    "BRANCH": "branch",
    "SYSTEM SWITCHING DEVICE": "switch",
    "TRANSFORMER": "transformer",
}
"""The sections whose records have an id, each with the table by which notes name them."""
_BUS_FIELDS = ("ibus", "jbus", "kbus", "ipr", "ipi", "ibus1", "ibus2", "ib")
_IDS = ("loadid", "shntid", "machid", "ckt")


class RawCase:
    """A ``.raw`` or ``.rawx`` file, read whole or refused with the line at fault.

    Attributes:
        threshold: THRSHZ, the reactance up to which PSS/E joins two buses.
        corrections: The points of each impedance correction table, in ascending order.
        nodes: The records of the live buses in ascending order, then those of star points.
        idle: What is out of service at live buses.
        idle_stars: The base voltages of the star points that only such transformers have.
    """

    def __init__(self, path: Path) -> None:
        text = read_text(path).content
        self.notes: list[Note] = []
        is_json = path.suffix.lower() == ".rawx" or text.lstrip().startswith("{")
        header, records = (split_rawx if is_json else split_raw)(path, text, self.notes)
        if header["sbase"] <= 0 or header["basfrq"] < 0:
            raise header.fault("the base power and the frequency must be positive.")
        _check_buses(header, records)
        self.base_kv = {bus["ibus"]: bus["baskv"] for bus in records["BUS"]}
        _complete(records, self.base_kv)
        self.notes += _repeat_notes(records)
        if header["ic"]:
            message = "IC is 1, which adds to a case in memory; read the file as a whole case"
            self.notes.append(Note("change_case", message))
        if records["SUBSTATION"]:
            message = "left out the nodes and breakers inside substations; each bus is one node"
            self.notes.append(Note("table_ignored", message, "table", ("substation",)))
        self.records, self.base_mva, self.frequency = records, header["sbase"], header["basfrq"]
        self.threshold = header.get("thrshz", 1e-4)

        self.corrections: dict[float, list[Record]] = {}
        for table in records["IMPEDANCE CORRECTION"]:
            if table["itable"] in self.corrections:
                self.remark(f"kept the first of two correction tables numbered {table['itable']}")
            elif table["itable"] > 0:
                points = [p for p in table["points"] if p["refact"] or p.get("imfact")]
                self.corrections[table["itable"]] = sorted(points, key=lambda p: p["tap"])

        buses = sorted(records["BUS"], key=lambda bus: bus["ibus"])
        self.idle_buses = tuple(bus["ibus"] for bus in buses if bus["ide"] == 4)
        self.notes += idle_notes("bus", np.array(self.idle_buses))
        self.nodes: list[dict[str, Any]] = [bus for bus in buses if bus["ide"] != 4]
        if not self.nodes:
            raise SparseKronError(f"{path}: every bus has type 4, which means out of service.")
        self.position = {bus["ibus"]: at for at, bus in enumerate(self.nodes)}
        self.idle: list[Elements] = []
        self.idle_stars: dict[str, float] = {}

    def at(self, labels: Iterable[Hashable]) -> IntArray:
        """Return the position of each node; -1 for a bus that is out of service."""
        return np.array([self.position.get(label, -1) for label in labels], np.int64)

    def of(self, rows: list[Record]) -> IntArray:
        """Return the position of each record's bus."""
        return self.at(row["ibus"] for row in rows)

    def remark(self, message: str, table: str = "", *rows: Record) -> None:
        """Note a doubt about the file, or about some of its records."""
        numbers = tuple(row["number"] for row in rows)
        self.notes.append(Note("reader_diagnostic", message, table, numbers))

    def serving(self, elements: _E, status: Array, *ends: IntArray) -> _E:
        """Return the elements that are in service at live buses, and note the others."""
        connected = np.all([end >= 0 for end in ends], axis=0)
        live = connected & (status != 0)
        self.idle.append(elements.where(connected & ~live))
        for table in np.unique(elements.table[~live]).tolist():
            self.notes += idle_notes(table, elements.id[~live & (elements.table == table)])
        return elements.where(live)


def column(rows: Sequence[Mapping[str, Any]], name: str, default: float = 0) -> FloatArray:
    """Return one field of every record; `default` where the file's version has no such field."""
    return np.array([row.get(name, default) for row in rows], float)


def pairs(rows: Sequence[Record], real: str, imaginary: str) -> ComplexArray:
    """Return two fields of every record as one complex number."""
    return column(rows, real) + 1j * column(rows, imaginary)


def stored_voltage(buses: Sequence[Mapping[str, Any]]) -> ComplexArray:
    """Return the voltages that the file stores for some buses."""
    return np.asarray(column(buses, "vm") * np.exp(1j * np.radians(column(buses, "va"))), complex)


def _check_buses(header: Record, records: Records) -> None:
    """Refuse a bus that is given twice, or not at all."""
    partial = " IC is 1, so the file may hold only changes. Write out the whole case."
    partial *= bool(header["ic"])
    known = set()
    for bus in records["BUS"]:
        if not 0 < bus["ibus"] < 2**31:
            raise bus.fault("a BUS record must begin with the number of a bus.")
        if abs(bus["ide"]) > 7:
            raise bus.fault(f"the bus's type is {bus['ide']:g}, but must be 1, 2, 3 or 4.")
        if min(bus["area"], bus["zone"]) < 0:
            raise bus.fault("the numbers of an area and a zone cannot be negative.")
        if bus["ibus"] in known:
            raise bus.fault(f"bus {bus['ibus']:.0f} is in the bus data twice.")
        known.add(bus["ibus"])
    if not known or (partial and not records["BRANCH"] and not records["TRANSFORMER"]):
        raise header.fault(f"the case has no {'branch' if known else 'bus'}.{partial}")
    converters = [end for line in records["MULTI-TERMINAL DC"] for end in line["converters"]]
    for section, found in (records | {"CONVERTER": converters}).items():
        for record in found:
            # A sign marks the metered end, or the winding whose tap moves.
            record.update({name: abs(record[name]) for name in _BUS_FIELDS if name in record})
            unused = "jbus" if section == "FACTS DEVICE" else "kbus"
            ends = [record[n] for n in _BUS_FIELDS if n in record and (record[n] or n != unused)]
            for number in (*ends, *record.get("buses", ())):
                if number not in known:
                    raise record.fault(f"bus {number:.15g} is not in the bus data.{partial}")


def _complete(records: Records, base_kv: dict[int, float]) -> None:
    """Give records to the loads and shunts that old versions keep in their buses.

    Also fill in the ratios that are left out, whose default depends on the bus, and number the
    records of each section from 1.
    """
    for bus in records["BUS"]:
        kind = abs(bus["ide"])  # PSS/E adds 4 at the boundary of an equivalent.
        bus["ide"] = kind - 4 * (kind > 4)
        for section, parts in (("LOAD", ("pl", "ql")), ("FIXED SHUNT", ("gl", "bl"))):
            if any(values := [bus.get(part) for part in parts]):
                own = dict(zip(parts, values, strict=True))
                records[section].append(Record(bus.place, ibus=bus["ibus"], **own))
    for unit in records["TRANSFORMER"]:
        for ratio, end in (("windv1", "ibus"), ("windv2", "jbus"), ("windv3", "kbus")):
            if unit[end] and not unit[ratio]:
                unit[ratio] = base_kv[unit[end]] if unit["cw"] == 2 else 1
    for rows in records.values():
        for number, record in enumerate(rows, 1):
            record["number"] = number


def _repeat_notes(records: Records) -> list[Note]:
    """Note the elements that have the buses and the id of an earlier one."""
    notes = []
    for section, table in _TABLES.items():
        first: dict[tuple[Any, ...], Record] = {}
        repeats = []
        for record in records[section]:
            ids = [record[name].upper() or "1" for name in _IDS if name in record]
            ends = sorted(record[name] for name in _BUS_FIELDS[:3] if name in record)
            if ids and first.setdefault((*ends, *ids), record) is not record:
                repeats.append(record["number"])
        message = "kept records that repeat an id beside the earlier ones, which PSS/E replaces"
        notes += notes_on(table, repeats, "id_repeated", message)
    return notes
