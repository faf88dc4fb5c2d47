"""Split a ``.raw`` file into its sections and records, and have powerio read them.

powerio finds sections by their comments, reads a file that is cut short as far as it goes, and
gives no line with its errors. So the file is framed here, and powerio gets a regular copy.
"""

import io
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from ...base import Note, SparseKronError, read_text

VERSIONS = range(32, 36)
# In the order of the file, each with the words by which comments announce it.
_SECTIONS = {
    "SYSTEM-WIDE": "SYSTEM.WIDE",
    "BUS": "BUS DATA",
    "LOAD": "LOAD",
    "FIXED SHUNT": "FIXED",
    "GENERATOR": "GENERATOR",
    "BRANCH": "(NON.?TRANSFORMER )?BRANCH",
    "SYSTEM SWITCHING DEVICE": "(SYSTEM )?SWITCHING",
    "TRANSFORMER": "TRANSFORMER (BRANCH )?DATA",
    "AREA": "AREA",
    "TWO-TERMINAL DC": "TWO.TERMINAL",
    "VSC DC LINE": "VSC|VOLTAGE SOURCE",
    "IMPEDANCE CORRECTION": "(TRANSFORMER )?IMPEDANCE",
    "MULTI-TERMINAL DC": "MULTI.TERMINAL",
    "MULTI-SECTION LINE": "MULTI.SECTION",
    "ZONE": "ZONE",
    "INTER-AREA TRANSFER": "INTER.?AREA",
    "OWNER": "OWNER",
    "FACTS DEVICE": "FACTS",
    "SWITCHED SHUNT": "SWITCHED",
    "GNE": "GNE",
    "INDUCTION MACHINE": "INDUCTION",
    "SUBSTATION": "SUBSTATION DATA",
}
_ORDER = list(_SECTIONS)
_AT_BUSES = (*_ORDER[1 : _ORDER.index("AREA")], "SWITCHED SHUNT")
_TABLES = {
    ("BUS",): ("buses",),
    ("LOAD",): ("loads",),
    ("FIXED SHUNT", "SWITCHED SHUNT"): ("shunts",),
    ("GENERATOR",): ("generators",),
    ("BRANCH", "TRANSFORMER"): ("branches", "transformers_3w"),
    ("SYSTEM SWITCHING DEVICE",): ("switches",),
    ("TWO-TERMINAL DC",): ("hvdc",),
}
"""The tables of powerio's in which the records of some sections must all turn up."""
_FIELD = re.compile(r"""\s*+(?:(/.*)|('.*?'(?=[\s,/]|$)|"[^"]*"|[^\s,/]+|(?=,))\s*,?)""")
_REACTANCE = {"BRANCH": (0, 4), "SYSTEM SWITCHING DEVICE": (0, 3), "TRANSFORMER": (1, 1)}
"""The line and field of the value that has no default."""


class Line(NamedTuple):
    """One line of data. Text fields keep their quotes."""

    path: Path
    number: int
    fields: list[str]
    comment: str

    def fault(self, text: str) -> SparseKronError:
        """Word an error in this line."""
        return SparseKronError(f"{self.path}, line {self.number}: {text}")

    def value(self, at: int, default: float = 0) -> float:
        """Return a field as a number."""
        text = self.fields[at] if at < len(self.fields) else ""
        if text and not re.fullmatch(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d\d?)?", text):
            raise self.fault(f"field {at + 1} is {text[:40]!r}, which is not a number.")
        return float(text or default)


@dataclass(frozen=True, eq=False)
class RawFile:
    """The records of each section, as lists of lines, and powerio's tables of the same case."""

    header: Line
    records: dict[str, list[list[Line]]]
    tables: dict[str, Any]
    notes: list[Note]


def read_records(path: Path) -> RawFile:
    """Read a file, or refuse it with the line at fault."""
    try:
        import powerio
    except ImportError:
        raise SparseKronError(
            f'Cannot read {path}: PSS/E files need the extra "formats". Install it with: '
            'pip install "sparsekron[formats]"'
        ) from None
    numbered = enumerate(read_text(path).content.split("\n"), 1)
    texts = ((number, text) for number, text in numbered if not text.lstrip().startswith("@!"))
    lines = (line for number, text in texts if (line := _line(path, number, text)).fields)
    header = _header(path, next(lines, None))
    list(islice(texts, 2))  # The title, which is free text.
    records = _records(header, lines)
    try:
        module = powerio.parse(io.StringIO(_regular_text(header, records)), format="psse")
        tables = json.loads(powerio.serialize(module).text or "")["value"]["data"]
    except powerio.PowerIOError as error:
        raise _located(path, records, str(error).rpartition("error: ")[2]) from None
    for sections, names in _TABLES.items():
        if sum(len(records[s]) for s in sections) != sum(len(tables[name]) for name in names):
            raise _located(path, records, f"not every {' or '.join(sections)} record can be read")
    found = (re.sub(r"(?<=not modeled):.*", "", item.message) for item in module.diagnostics)
    # What powerio only retains in its extras is read from there.
    kept = dict.fromkeys(message for message in found if "retained in extras" not in message)
    return RawFile(header, records, tables, [Note("reader_diagnostic", text) for text in kept])


def _line(path: Path, number: int, text: str) -> Line:
    found = _FIELD.findall(text)
    comment = found.pop()[0] if found and found[-1][0] else ""
    fields = [field for _, field in found]
    while fields and not fields[-1]:
        fields.pop()
    return Line(path, number, fields, comment)


def _header(path: Path, line: Line | None) -> Line:
    if line is None or line.fields[0] not in ("0", "1", ""):
        raise SparseKronError(
            f"{path} is not a PSS/E case: its first record must be like 0, 100.0, 33, 0, 0, 60.0, "
            "with the base power, the version and the frequency."
        )
    if line.value(0):
        raise line.fault("IC is 1, so the file holds changes to a case. Write out the whole case.")
    if (version := line.value(2)) not in VERSIONS:
        stated = f"is of version {version:g}" if version else "states no version"
        raise line.fault(f"the file {stated}. Save it as version 32, 33, 34 or 35.")
    if line.value(1, 100) <= 0 or line.value(5) < 0:
        raise line.fault("the base power and the frequency must be positive.")
    return line


def _records(header: Line, lines: Iterator[Line]) -> dict[str, list[list[Line]]]:
    records: dict[str, list[list[Line]]] = {name: [] for name in _ORDER}
    section, line = _ORDER[0], header
    for line in lines:
        first = line.fields[0]
        if first.upper() == "Q":
            break
        if section == "SYSTEM-WIDE" and first.isdecimal() and first != "0":
            section = "BUS"
        # A line of data may begin with a 0 too, as where a table of corrections runs on.
        ends = first == "0" and (len(line.fields) == 1 or line.fields[1].isalpha())
        if ends and section != "SUBSTATION":
            section = _following(section, line, header.value(2))
        else:
            records[section].append(_record(section, line, lines))
    else:
        if _ORDER.index(section) <= _ORDER.index("SWITCHED SHUNT"):
            raise line.fault(
                f"the file ends in its {section} data; is it cut short? If it is whole, end it "
                "with a line that reads Q."
            )
    if not records["BUS"]:
        raise line.fault("the case ends without any bus.")
    return records


def _following(section: str, end: Line, version: float) -> str:
    """Return the later section that a comment announces, or else the next of this version."""
    later = _ORDER[_ORDER.index(section) + 1 :]
    announced = end.comment.upper().partition("BEGIN")[2].strip()
    usual = later[later[0] == "SYSTEM SWITCHING DEVICE" and version < 34]
    return next((name for name in later if re.match(_SECTIONS[name], announced)), usual)


def _record(section: str, first: Line, lines: Iterator[Line]) -> list[Line]:
    record = [first, *islice(lines, further := _further_lines(section, first))]
    ends = (line for line in record[1:] if line.fields == ["Q"] or "END OF" in line.comment.upper())
    if len(record) <= further or any(ends):
        raise first.fault(f"this {section} record needs {further + 1} lines; is it cut short?")
    for line in record:
        if any(f[:1] in ("'", '"') and (len(f) < 2 or f[-1] != f[0]) for f in line.fields):
            raise line.fault("a quote is never closed.")
    if section in _AT_BUSES and not first.value(0) > 0:
        raise first.fault(f"a {section} record must begin with the number of a bus.")
    if section in _REACTANCE:
        row, at = _REACTANCE[section]
        if not any(record[row].fields[at : at + 1]):
            raise record[row].fault(f"this {section} record stops short of its reactance.")
    return record


def _further_lines(section: str, first: Line) -> int:
    match section:
        case "TRANSFORMER":
            return 4 if first.value(2) else 3
        case "TWO-TERMINAL DC" | "VSC DC LINE":
            return 2
        case "MULTI-TERMINAL DC":
            counts = [first.value(at) for at in (1, 2, 3)]
        case "GNE":  # A line of status, then reals, integers and texts, ten to a line.
            start = 3 + max(int(first.value(2, 1)), 0)
            counts = [1, *(-(-first.value(start + at) // 10) for at in range(3))]
        case _:
            return 0
    return int(min(max(sum(counts), 0), 1e6))


def _regular_text(header: Line, records: dict[str, list[list[Line]]]) -> str:
    """Write the file again with commas, single quotes, and the comments that powerio goes by."""
    version = int(header.value(2))
    texts = [f"0, {header.value(1, 100)}, {version}, 0, 0, {header.value(5) or 60}", "case", ""]
    absent = ("SYSTEM-WIDE", "SYSTEM SWITCHING DEVICE") if version < 34 else ()
    # Substations only detail the inside of buses.
    sections = [name for name in _ORDER[:-1] if name not in absent]
    for section, following in zip(sections, [*sections[1:], ""], strict=True):
        for line in (line for record in records[section] for line in record):
            fields = [_single_quoted(f) if f[:1] in ("'", '"') else f for f in line.fields]
            if fields[0] == "0":
                fields[0] = "0.0"
            if section in ("BRANCH", "SYSTEM SWITCHING DEVICE"):  # A sign marks the metered end.
                fields[1] = fields[1].removeprefix("-")
            texts.append(",".join(fields))
        texts.append(f"0 / END OF {section} DATA" + f", BEGIN {following} DATA" * bool(following))
    return "\n".join([*texts, "Q\n"])


def _single_quoted(field: str) -> str:
    return "'" + field[1:-1].replace("'", "\u2019") + "'"


def _located(path: Path, records: dict[str, list[list[Line]]], reason: str) -> SparseKronError:
    """Word an error of powerio's, with the first line that fits it."""
    lines = [line for section in records.values() for record in section for line in record]
    if field := re.match(r'field (\d+) "(.*)" is not', reason):
        at = int(field[1])
        for line in lines:
            if [text.strip("'\" ") for text in line.fields[at : at + 1]] == [field[2]]:
                return line.fault(f"field {at + 1} is {field[2][:40]!r}, which is not a number.")
    if bus := re.search(r"unknown bus (\d+)", reason):
        for line in lines:
            if bus[1] in line.fields[:2]:
                return line.fault(f"bus {bus[1]} is not in the bus data.")
    return SparseKronError(f"{path} is damaged: {reason}. Correct it, or write it out again.")
