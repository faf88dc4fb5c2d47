"""The numbers and units in the cells of a CSV table."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from ....base import HEADER_LIMIT, FloatArray, SparseKronError, raise_faults
from .csv_rows import Table, is_comment, split_line

FAULT_LIMIT = 20
_PREFIXES = {"": 1.0, "p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3}
_PREFIXES |= {"micro": 1e-6, "milli": 1e-3, "kilo": 1e3, "meg": 1e6, "mega": 1e6}
SPELLINGS = str.maketrans(
    {"\xa0": " ", "\u2212": "-", "\u2013": "-", "\u202f": " ", "\u2009": " ", "’": "'"}
)
_EXPONENT = r"(?:[eEdD][+-]?\d+)?"
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        + _EXPONENT,
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_PLAIN = {mark: str.maketrans("dD" + mark, "ee.", " '" + other) for mark, other in (".,", ",.")}
_INFINITE = {"inf", "+inf", "infinity", "∞"}
_UNIT = re.compile(r"(.*?)[ _]*[\[(]\s*(?:in )?([^\[\]()]*?)\s*[\])]", re.IGNORECASE)


def name_and_unit(heading: str) -> tuple[str, str]:
    """Split ``t [ms]`` or ``t (ms)`` into its name and unit; the unit may be empty."""
    match = _UNIT.fullmatch(heading) if len(heading) < 200 else None
    return (match[1], match[2]) if match and match[1] else (heading, "")


def unit_scale(unit: str, symbols: Sequence[str]) -> float | None:
    """Return the factor of a unit such as ``mH``, given its base's spellings; None if unknown.

    Letter case does not count, so M is milli. Where it could be mega, ask `has_capital_m` first.
    """
    unit = unicodedata.normalize("NFKC", unit).casefold()
    prefixes = (
        unit.removesuffix(base) for base in map(str.casefold, symbols) if unit.endswith(base)
    )
    return next((_PREFIXES[prefix] for prefix in prefixes if prefix in _PREFIXES), None)


def has_capital_m(unit: str, symbols: Sequence[str]) -> bool:
    """Say whether a unit's prefix is M: mega, or else milli written in capitals."""
    return unit.startswith("M") and unit_scale(unit[1:], symbols) == 1


def units_row(
    table: Table, columns: Sequence[int], is_unit: Callable[[str], bool]
) -> tuple[Table, dict[int, str]]:
    """Take off a row of units below the header, and return its units for some columns.

    The row may be a comment, if all that it has in those columns is units.
    """
    for number, line in islice(table.lines(), HEADER_LIMIT):
        cells = split_line(line, table.delimiter)
        if not any(cells):
            continue
        units = {at: _bare_unit(cells[at]) for at in columns if at < len(cells)}
        stated = [unit for unit in units.values() if unit]
        known = [unit for unit in stated if is_unit(unit)]
        only_dashes = not any(map(_bare_unit, cells))
        has_number = any(_NUMBER[mark].fullmatch(unit) for unit in stated for mark in ".,")
        if is_comment(line):
            if known and known == stated and len(cells) >= table.width:
                return table.below(number), units
        elif only_dashes or (known and not has_number):
            return table.below(number), units
        else:
            break
    return table, {}


def _bare_unit(cell: str) -> str:
    unit = re.sub("(?i)^in ", "", cell.strip("[]() "))
    return "" if unit in ("-", "\u2013", "\u2014") else unit


def column_scale(units: Iterable[str], scale: Callable[[str], float]) -> float:
    """Return the factor of a column whose unit is in its heading, below it, or neither."""
    stated = [unit for unit in units if unit] or [""]
    if len({scale(unit) for unit in stated}) > 1:
        raise ValueError(f"the heading says {stated[0]}, but the row of units says {stated[1]}.")
    return scale(stated[0])


@dataclass(frozen=True)
class NumberReader:
    """Reads the numbers of one file, and keeps what they show of its decimal mark.

    Attributes:
        proof: For each mark, the line and text of a number that can be read with it only.
        doubt: The same for a number in which the mark could be a thousands separator as well.
        faults: The line and the description of each fault found so far.
    """

    proof: dict[str, tuple[int, str]] = field(default_factory=dict)
    doubt: dict[str, tuple[int, str]] = field(default_factory=dict)
    faults: list[tuple[int, str]] = field(default_factory=list)

    def number(self, line: int, cell: str) -> float | None:
        """Read a cell, and keep what it shows. A mark in doubt is read as a decimal mark."""
        cell = cell if cell.isascii() else cell.translate(SPELLINGS)
        readings = [mark for mark in ".," if _NUMBER[mark].fullmatch(cell)]
        if not readings:
            return np.inf if cell.lower() in _INFINITE else None
        mark = readings[0] if len(readings) == 1 else "," if "," in cell else "."
        if "," in cell or "." in cell:
            (self.proof if len(readings) == 1 else self.doubt).setdefault(mark, (line, cell))
        return float(cell.translate(_PLAIN[mark]))

    def column(self, name: str, lines: list[int], cells: list[str]) -> FloatArray:
        """Read a column. A blank cell gives NaN. So does one that is no number, with a fault."""
        values = np.full(len(cells), np.nan)
        for at, (line, cell) in enumerate(zip(lines, cells, strict=True)):
            if (value := self.number(line, cell)) is not None:
                values[at] = value
            elif cell:
                self.faults.append((line, f"{name} is {cell[:40]!r}, which is not a number."))
        return values

    def check(self, table: Table) -> None:
        """Refuse a file whose numbers do not agree on one mark, or else list its first faults."""
        remedy = "Use one decimal mark throughout, and no thousands separators."
        if len(self.proof) == 2:
            (line, point), (other, comma) = self.proof["."], self.proof[","]
            raise SparseKronError(
                f"{table.path}, line {line}: {point} has a decimal point, but {comma} on line "
                f"{other} has a decimal comma. {remedy}"
            )
        mark = next(iter(self.proof), "," if table.delimiter == ";" else ".")
        if unclear := self.doubt.get("." if mark == "," else ","):
            raise SparseKronError(
                f"{table.path}, line {unclear[0]}: {unclear[1]} is ambiguous, since its mark may "
                f"be a decimal mark or a thousands separator. {remedy} A further 0 after the "
                "decimals settles it."
            )
        ordered = sorted(self.faults, key=lambda fault: fault[0])
        worded = [f"line {line}: {text}" for line, text in ordered[:FAULT_LIMIT]]
        if len(ordered) > FAULT_LIMIT:
            worded[-1] += f" (At least {len(ordered) - FAULT_LIMIT:,} more faults follow.)"
        raise_faults(str(table.path), worded)
