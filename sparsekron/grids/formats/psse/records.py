"""Check the records of a case, and have powerio convert its AC equipment.

powerio reads only versions 32 to 35, finds sections by their comments, reads a file that is cut
short as far as it goes, and gives no line with its errors. So the records are framed and checked
first, and powerio gets them in version 35, with their defaults filled in.
"""

import io
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ....base import Note, SparseKronError, read_text
from .layouts import Layout, Record, Records, kind_of, layouts
from .raw import split_raw
from .rawx import split_rawx

_TABLES = {
    "BUS": "bus",
    "LOAD": "load",
    "FIXED SHUNT": "shunt",
    "GENERATOR": "gen",
    "BRANCH": "branch",
    "SYSTEM SWITCHING DEVICE": "switch",
    "TRANSFORMER": "transformer",
    "IMPEDANCE CORRECTION": "",
    "SWITCHED SHUNT": "shunt",
}
"""The sections that powerio gets, each with the table by which notes name its elements."""
_BUS_FIELDS = ("ibus", "jbus", "kbus", "ipr", "ipi", "ibus1", "ibus2", "ib")
_IDS = ("loadid", "shntid", "machid", "ckt")


@dataclass(frozen=True, eq=False)
class RawFile:
    """The records of each section, and powerio's tables of the same case."""

    header: Record
    records: Records
    tables: dict[str, Any]
    notes: list[Note]

    @property
    def threshold(self) -> float:
        """THRSHZ, the reactance up to which PSS/E joins two buses."""
        return float(self.header.get("thrshz", 1e-4))


def read_records(path: Path) -> RawFile:
    """Read a ``.raw`` or ``.rawx`` file, or refuse it with the line at fault."""
    try:
        import powerio
    except ImportError:
        raise SparseKronError(
            f'Cannot read {path}: PSS/E files need the extra "formats". Install it with: '
            'pip install "sparsekron[formats]"'
        ) from None
    text = read_text(path).content
    notes: list[Note] = []
    is_json = path.suffix.lower() == ".rawx" or text.lstrip().startswith("{")
    header, records = (split_rawx if is_json else split_raw)(path, text, notes)
    if header["sbase"] <= 0 or header["basfrq"] < 0:
        raise header.fault("the base power and the frequency must be positive.")
    _check_buses(header, records)
    _complete(records)
    notes += _repeat_notes(records)
    if header["ic"]:
        message = "IC is 1, which adds to a case in memory; read the file as a whole case"
        notes.append(Note("change_case", message))
    try:
        module = powerio.parse(io.StringIO(_regular_text(header, records)), format="psse")
        tables = json.loads(powerio.serialize(module).text or "")["value"]["data"]
    except powerio.PowerIOError as error:
        reason = str(error).rpartition("error: ")[2]
        raise SparseKronError(f"{path} is damaged: {reason}. Correct it.") from None
    # What powerio only retains in its extras is read from there.
    remarks = dict.fromkeys(item.message for item in module.diagnostics)
    notes += [Note("reader_diagnostic", text) for text in remarks if "in extras" not in text]
    return RawFile(header, records, tables, notes)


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


def _complete(records: Records) -> None:
    """Give records to the loads and shunts that old versions keep in their buses.

    Also fill in the ratios that are left out, whose default depends on the bus.
    """
    for bus in records["BUS"]:
        kind = abs(bus["ide"])  # PSS/E adds 4 at the boundary of an equivalent.
        bus["ide"] = kind - 4 * (kind > 4)
        for section, parts in (("LOAD", ("pl", "ql")), ("FIXED SHUNT", ("gl", "bl"))):
            if any(values := [bus.get(part) for part in parts]):
                own = dict(zip(parts, values, strict=True))
                records[section].append(Record(bus.place, ibus=bus["ibus"], **own))
    base_kv = {bus["ibus"]: bus["baskv"] for bus in records["BUS"]}
    for unit in records["TRANSFORMER"]:
        for ratio, end in (("windv1", "ibus"), ("windv2", "jbus"), ("windv3", "kbus")):
            if unit[end] and not unit[ratio]:
                unit[ratio] = base_kv[unit[end]] if unit["cw"] == 2 else 1
    for table in records["IMPEDANCE CORRECTION"]:
        table["points"] = [p for p in table["points"] if p["refact"] or p.get("imfact")]


def _repeat_notes(records: Records) -> list[Note]:
    """Note the elements that have the buses and the id of an earlier one."""
    notes = []
    for section, table in _TABLES.items():
        first: dict[tuple[Any, ...], int] = {}
        repeats = []
        for number, record in enumerate(records[section], 1):
            ids = [record[name].upper() or "1" for name in _IDS if name in record]
            ends = sorted(record[name] for name in _BUS_FIELDS[:3] if name in record)
            if ids and first.setdefault((*ends, *ids), number) != number:
                repeats.append(number)
        if repeats:
            message = "kept records that repeat an id beside the earlier ones, which PSS/E replaces"
            notes.append(Note("id_repeated", message, table, tuple(repeats)))
    return notes


def _regular_text(header: Record, records: Records) -> str:
    """Write the AC equipment in version 35, with the comments that powerio goes by."""
    known = layouts(35, header["sbase"])
    texts, last = [f"0, {header['sbase']}, 35, 0, 0, 60", "case", ""], "SYSTEM-WIDE"
    for section in _TABLES:
        texts.append(f"0 / END OF {last} DATA, BEGIN {section} DATA")
        last = section
        for record in records[section]:
            texts += [_written(record, layout) for layout in known[kind_of(section, record)]]
            if section == "IMPEDANCE CORRECTION":
                for point in (*record["points"], Record("")):
                    texts[-1] += "," + _written(point, known["POINT"][0])
    return "\n".join([*texts, f"0 / END OF {last} DATA", "Q\n"])


def _written(record: Record, layout: Layout) -> str:
    def field(name: str, default: str) -> str:
        value = record.get(name)
        if isinstance(value, str):  # powerio needs them only for its diagnostics.
            return "'" + re.sub(r"\W", " ", value, flags=re.ASCII) + "'"
        if value is None:
            return "" if name == "-" else default or "0"
        return f"{value:.17g}"

    # A line that begins with a plain 0 would end its section.
    return re.sub("^0,", "0.0,", ",".join(field(name, default) for name, default in layout))
