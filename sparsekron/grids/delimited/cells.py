"""The numbers and units in the cells of a CSV table."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from ...base import FloatArray, SparseKronError, Table

FAULT_LIMIT = 20
_PREFIXES = {"": 1.0, "p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "K": 1e3}
_PREFIXES |= {"M": 1e6}
_SPELLINGS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u202f": " ", "\u2009": " ", "’": "'"})
_EXPONENT = r"(?:[eEdD][+-]?\d+)?"
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        + _EXPONENT,
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_INFINITE = {"inf", "+inf", "infinity", "∞"}


def unit_scale(unit: str, symbols: Sequence[str]) -> float | None:
    """Return the factor of a unit such as ``mH``, given its base's spellings; None if unknown."""
    unit = unicodedata.normalize("NFKC", unit)
    for symbol in symbols:
        prefix, base = unit[: -len(symbol)], unit[-len(symbol) :]
        if base.casefold() == symbol.casefold() and prefix in _PREFIXES:
            # In a header that is all capitals, M may be milli as well as mega.
            return None if prefix == "M" and base != symbol else _PREFIXES[prefix]
    return None


def parse_numbers(
    table: Table,
    lines: Sequence[int],
    columns: Sequence[tuple[str, Sequence[str]]],
    faults: list[tuple[int, str]],
) -> list[FloatArray]:
    """Convert named columns of cells, with one decimal mark for the whole file.

    A blank cell gives NaN. So does a cell that is no number, which also adds (line, fault).
    """
    spelled = [[cell.translate(_SPELLINGS) for cell in cells] for _, cells in columns]
    mark = _decimal_mark(table, lines, spelled)
    plain = str.maketrans("dD" + mark, "ee.", " '" + ("," if mark == "." else "."))
    arrays = []
    for (name, _), cells in zip(columns, spelled, strict=True):
        values = np.full(len(cells), np.nan)
        for at, cell in enumerate(cells):
            if _NUMBER[mark].fullmatch(cell):
                values[at] = float(cell.translate(plain))
            elif cell.lower() in _INFINITE:
                values[at] = np.inf
            elif cell:
                faults.append((lines[at], f"{name} is {cell[:40]!r}, which is not a number."))
        arrays.append(values)
    return arrays


def _decimal_mark(table: Table, lines: Sequence[int], columns: list[list[str]]) -> str:
    """Decide between point and comma from the cells that can be read in one way only."""
    proof: dict[str, tuple[int, str]] = {}
    doubt: dict[str, tuple[int, str]] = {}
    for cells in columns:
        for line, cell in zip(lines, cells, strict=True):
            if "," in cell or ("." in cell and "." not in proof):
                readings = [mark for mark in ".," if _NUMBER[mark].fullmatch(cell)]
                if len(readings) == 1:
                    proof.setdefault(readings[0], (line, cell))
                elif readings:
                    doubt.setdefault("," if "," in cell else ".", (line, cell))
    remedy = "Use one decimal mark throughout, and no thousands separators."
    if len(proof) == 2:
        (line, point), (other, comma) = proof["."], proof[","]
        raise SparseKronError(
            f"{table.path}, line {line}: {point} has a decimal point, but {comma} on line {other} "
            f"has a decimal comma. {remedy}"
        )
    usual = "," if table.delimiter == ";" else "."
    mark = next(iter(proof), usual)
    if unclear := doubt.get("." if mark == "," else ","):
        raise SparseKronError(
            f"{table.path}, line {unclear[0]}: {unclear[1]} is ambiguous, since its mark may be "
            f"a decimal mark or a thousands separator. {remedy} A further 0 after the decimals "
            "settles it."
        )
    return mark


def line_faults(faults: list[tuple[int, str]]) -> list[str]:
    """Word the first faults in the order of their lines, and count the rest."""
    ordered = sorted(faults, key=lambda fault: fault[0])
    worded = [f"line {line}: {text}" for line, text in ordered[:FAULT_LIMIT]]
    if len(ordered) > FAULT_LIMIT:
        worded[-1] += f" ({len(ordered) - FAULT_LIMIT:,} more faults follow.)"
    return worded
