"""Split the text of a ``.raw`` file into its sections and records."""

import re
from collections import deque
from pathlib import Path
from typing import NamedTuple

from ....base import Note, SparseKronError
from .layouts import VERSIONS, Layout, Record, Records, kind_of, layout_of, layouts, read_fields

# In the order of the file, each with the words by which comments announce it.
SECTIONS = {
    "SYSTEM-WIDE": "SYSTEM.WIDE",
    "BUS": "BUS DATA",
    "LOAD": "LOAD",
    "FIXED SHUNT": "FIXED",
    "GENERATOR": "GENERATOR",
    "BRANCH": "(NON.?TRANSFORMER )?BRANCH",
    "SYSTEM SWITCHING DEVICE": "(SYSTEM )?SWITCHING",
    "TRANSFORMER ADJUSTMENT": "TRANSFORMER ADJ",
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
_ONLY_IN = {
    "LOAD": range(24, 36),
    "FIXED SHUNT": range(31, 36),
    "SYSTEM SWITCHING DEVICE": range(34, 36),
    "TRANSFORMER ADJUSTMENT": range(23, 27),
    "TRANSFORMER": range(29, 36),
    "VSC DC LINE": range(29, 36),
}
_QUOTED = r"""'(?:[^']|'')*+'(?=[\s,/]|$)|'.*?'(?=[\s,/]|$)|"(?:[^"]|"")*+\""""
_FIELD = re.compile(rf"\s*+(?:(/.*)|({_QUOTED}|[^\s,/]+|(?=,))\s*,?)")
_QUOTES = ("'", '"')


class _Line(NamedTuple):
    place: str
    fields: list[str]
    """Text fields keep their quotes."""
    comment: str

    def fault(self, text: str) -> SparseKronError:
        return Record(self.place).fault(text)

    def read(self, layout: Layout, start: int = 0) -> Record:
        if any(f[:1] in _QUOTES and (len(f) < 2 or f[-1] != f[0]) for f in self.fields):
            raise self.fault("a quote is never closed.")
        return read_fields(self.place, (("-", ""),) * start + layout, self.fields)

    @property
    def ends_section(self) -> bool:
        first, *rest = self.fields or [""]
        return first.strip("'\" ") == "0" and (not rest or rest[0].isalpha())

    @property
    def ends_file(self) -> bool:
        return self.fields in (["Q"], ["q"])

    @property
    def quoted(self) -> list[int]:
        return [at for at, field in enumerate(self.fields) if field[:1] in _QUOTES]


def split_raw(path: Path, text: str, notes: list[Note]) -> tuple[Record, Records]:
    """Return the first record of a file, which identifies the case, and all the others."""
    numbered = enumerate(text.split("\n"), 1)
    lines = deque(
        _line(f"{path}, line {number}", line)
        for number, line in numbered
        if not line.lstrip().startswith("@!")
    )
    while lines and not lines[0].fields:
        lines.popleft()
    if not lines or lines[0].fields[0] not in ("0", "1", ""):
        raise SparseKronError(
            f"{lines[0].place if lines else path}: this is not a PSS/E case. Its first record must "
            "be like 0, 100.0, 33, 0, 0, 60.0, with commas or spaces between the base power, the "
            "version and the frequency."
        )
    first = lines.popleft()
    header = first.read(layouts(35)["CASE"][0])
    lines = deque(list(lines)[2:])  # The title is free text.
    commented = re.search(r"PSS\S{0,4}E[- ](\d\d)\b", first.comment)
    stated = header["rev"] or (int(commented[1]) if commented else 0)
    header["rev"] = _version(stated, [line for line in lines if line.fields] or [first])
    if not header["rev"]:
        raise header.fault("the file states no version. Give it as the third field of this line.")
    if header["rev"] != stated:
        said = f"version {stated:g}" if stated else "no version"
        message = f"the file states {said}; read it in the layout of version {header['rev']}"
        notes.append(Note("version_assumed", message))
    if header["rev"] not in VERSIONS:
        raise header.fault(
            f"the file is of version {header['rev']:g}. Save it as one of versions 29 to 35."
        )
    return header, _sections(header, lines)


def _line(place: str, text: str) -> _Line:
    found = _FIELD.findall(text)
    comment = found.pop()[0] if found and found[-1][0] else ""
    fields = [field for _, field in found]
    while fields and not fields[-1]:
        fields.pop()
    return _Line(place, fields, comment.upper())


def _version(stated: float, lines: list[_Line]) -> float:
    """Return the stated version, unless there is none or the first bus has another's layout."""
    bus = lines[0].fields
    if not bus[0].isdecimal() or lines[0].ends_section:
        return stated
    if bus[1:2] in (["1"], ["2"], ["3"], ["4"]) and (9 in lines[0].quoted or not stated):
        return 23
    # The fifth field is a shunt up to version 30, and from 31 the eighth is the voltage.
    has_shunt, has_voltage = ("." in "".join(bus[at : at + 1]) for at in (4, 7))
    is_old = len(bus) in (10, 11) and not has_voltage
    if stated > 30 and is_old and has_shunt:
        return 30
    if 23 < stated <= 30 and has_voltage and not has_shunt:
        return 33
    if stated or not is_old:
        return stated or 33
    # The 14th field of a branch is its status, but a shunt up to version 26.
    ends = [at for at, line in enumerate(lines[:-1]) if line.ends_section]
    branch = lines[ends[2] + 1].fields if len(ends) > 2 else []
    return 26 if len(branch) > 15 and "." in branch[13] else 30


def _sections(header: Record, lines: deque[_Line]) -> Records:
    version, order = int(header["rev"]), list(SECTIONS)
    if version <= 30:
        order.remove("SWITCHED SHUNT")
        order.insert(order.index("IMPEDANCE CORRECTION"), "SWITCHED SHUNT")
    records: Records = {name: [] for name in order}
    section, last = order[0], header.place
    while lines and not lines[0].ends_file:
        line = lines.popleft()
        if not line.fields:
            continue
        last = line.place
        if section == "SYSTEM-WIDE" and not line.ends_section:
            if stated := re.search(r"THRSHZ\s*=\s*(\S+)", " ".join(line.fields).upper()):
                header |= read_fields(line.place, layout_of("thrshz"), [stated[1]])
            section = "BUS" if line.fields[0].isdecimal() else section
        if line.ends_section and section != "SUBSTATION":
            section = _following(order[order.index(section) + 1 :], line, version)
        elif section in layouts(version):
            records[section].append(_record(section, line, lines, header))
        elif len(line.fields) > 1:
            records[section].append(Record(line.place))
    needed = order[: order.index("SWITCHED SHUNT") + 1]
    if not lines and (section in needed or (version <= 30 and records[section])):
        raise Record(last).fault(
            f"the file ends in its {section} data; is it cut short? If it is whole, end it "
            "with a line that reads Q."
        )
    return records


def _following(later: list[str], end: _Line, version: int) -> str:
    """Return the later section that a comment announces, or else the next of this version."""
    announced = end.comment.partition("BEGIN")[2].strip()
    usual = next(name for name in later if version in _ONLY_IN.get(name, VERSIONS))
    return next((name for name in later if re.match(SECTIONS[name], announced)), usual)


def _layout_version(section: str, line: _Line, version: int) -> int:
    """Return the version whose layout a record has. Other programs mix them in one file."""
    if section == "SWITCHED SHUNT" and line.quoted:  # The place of RMIDNT, or of its id, shows it.
        return {1: 35, 5: 29, 6: 30, 8: 32}.get(line.quoted[0], version)
    if section == "BRANCH" and version > 30 and "".join(line.fields[6:7]):  # A name or a rating.
        return 33 if re.fullmatch(r"[\d.eE+-]+", line.fields[6]) else 35
    if section == "IMPEDANCE CORRECTION" and version > 33:
        point = line.read(layouts(version)["POINT"][0], 1)
        # So large an imaginary part is the next point of a table of real factors.
        return 33 if abs(point["imfact"]) > abs(point["refact"]) / 2 else version
    return version


def _record(section: str, first: _Line, lines: deque[_Line], header: Record) -> Record:
    """Read the record that begins with `first`, and take its further lines from `lines`."""

    def further() -> _Line:
        line = next((line for line in lines if line.fields), None)
        ended = line is None or line.ends_file or "END OF" in line.comment
        # A line without fields is a winding with all its defaults, if something else begins next.
        begins = line is not None and (ended or line.ends_section or line.quoted)
        if begins and section == "TRANSFORMER" and not lines[0].fields:
            return lines.popleft()
        if ended:
            raise first.fault(f"this {section} record lacks a line; is it cut short?")
        while not lines[0].fields:
            lines.popleft()
        return lines.popleft()

    version = _layout_version(section, first, int(header["rev"]))
    known = layouts(version, header["sbase"])
    record = first.read(known[section][0])
    kind = kind_of(section, record)
    for at in range(1, len(known[kind])):
        line = further()
        # A winding of 16 or 17 fields has three ratings, as before version 34.
        is_short = section == "TRANSFORMER" and len(line.fields) in (16, 17)
        own = min(version, 33) if is_short else version
        record |= line.read(layouts(own, header["sbase"])[kind][at])
    if section == "IMPEDANCE CORRECTION":
        (point,) = known["POINT"]
        line, start, record["points"] = first, 1, []
        while True:
            points = [line.read(point, at) for at in range(start, len(line.fields), len(point))]
            record["points"] += points
            # From version 34, a table runs on over full lines until a point of zeros.
            if version < 34 or len(points) < 6 or not any(points[-1].values()):
                break
            if not lines or lines[0].ends_section:
                break
            line, start = further(), 0
    elif section == "MULTI-TERMINAL DC":
        count = int(record["nconv"])
        record["converters"] = [further().read(known["CONVERTER"][0]) for _ in range(count)]
        for _ in range(int(record["ndcbs"] + record["ndcln"])):
            further()
    elif section == "GNE":
        count = min(max(int(record["nterm"]), 0), len(first.fields))
        record["buses"] = [first.read(layout_of("ibus=!"), 3 + at)["ibus"] for at in range(count)]
        # Its reals, integers and texts follow, ten to a line.
        for size in first.read(layout_of("nreal nintg nchar"), 3 + count).values():
            for _ in range(0, int(size), 10):
                further()
    return record
