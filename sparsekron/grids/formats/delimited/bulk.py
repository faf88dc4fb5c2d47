"""Read many rows of numbers at once, in any dialect, without making a string of each cell.

The bytes of the wanted cells are picked out with array operations, spelled plainly, and given to
NumPy's parser. Whatever is irregular gives None, and is left to the reader that names faults.
"""

import re

import numpy as np

from ....base import Array, FloatArray, IntArray
from .cells import SPELLINGS, NumberReader
from .csv_rows import Table, without_comments

_QUOTE, _NEWLINE, _SPACE, _END = b'"\n ;'
_PLAIN = {".": bytes.maketrans(b"dD", b"ee"), ",": bytes.maketrans(b"dD,.", b"ee.,")}
_IN_DOUBT = r" *[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}(?:[eEdD][+-]?[0-9]+)? *;"
_WITNESSES = {
    mark: [
        re.compile(rf";{unless}([^;{mark}]*+[{mark}][^;]*)".encode())
        for unless in ("", f"(?!{_IN_DOUBT})")
    ]
    for mark in ".,"
}
"""The first cell with a mark, and the first in which that can only be the decimal mark."""


def bulk_numbers(part: Table, columns: IntArray, reader: NumberReader) -> FloatArray | None:
    """Return the finite numbers in some columns of a table's part, as (rows, columns)."""
    if (picked := _wanted_cells(part, columns)) is None:
        return None
    cells, lines = picked
    if not len(lines):
        return np.empty((0, len(columns)))
    if not cells.isascii():
        for code, plain in SPELLINGS.items():
            cells = cells.replace(chr(code).encode(), plain.encode())
    if b"'" in cells:  # As quotes; between digits they group thousands.
        cells = (b";" + cells).replace(b";'", b";").replace(b"';", b";")[1:]
    present = [mark for mark in ".," if mark.encode() in cells]
    for mark in sorted(present, key=lambda mark: mark not in reader.proof) or ".":
        found = _parsed(cells.translate(_PLAIN[mark]))
        if found is None or found.size != len(lines) * len(columns):
            continue
        for witness in _WITNESSES[mark] * (mark in present and mark not in reader.proof):
            if cell := witness.search(b";" + cells):
                row = cells.count(b";", 0, cell.start()) // len(columns)
                reader.number(int(lines[row]), cell[1].decode().strip())
        return found.reshape(len(lines), -1)[:, np.argsort(np.argsort(columns))]
    return None


def _wanted_cells(part: Table, columns: IntArray) -> tuple[bytes, IntArray] | None:
    """Return the cells of `columns` in the file's order, each ended by ``;``, and their lines."""
    if not part.delimiter.isascii():
        return None
    text = "\n" + without_comments(part.body[0]).removesuffix("\n") + "\n"
    text = text.replace(f"\n{part.delimiter.join(part.header)}\n", "\n\n")
    text = text.replace("\t", " ") if part.delimiter == " " else text
    text = text.replace('="', '"') if "=" in text else text
    data = np.frombuffer(bytearray(text, "utf-8"), np.uint8)
    if " " in text:  # Drop the padding before each cell.
        above = data[:-1]
        opening = (above == _SPACE) | (above == _NEWLINE) | (above == ord(part.delimiter))
        data = data[np.append(True, (data[1:] != _SPACE) | ~opening)]
    newline, delimiter = data == _NEWLINE, data == ord(part.delimiter)
    if '"' in text:
        quoted = np.logical_xor.accumulate(quote := data == _QUOTE)
        if (quoted & newline).any():
            return None
        data, newline, delimiter = data[~quote], newline[~quote], (delimiter & ~quoted)[~quote]
    ends = np.flatnonzero(newline | delimiter)
    sizes = np.diff(ends, prepend=-1)  # Each cell with the byte that ends it.
    last = np.flatnonzero(newline[ends])
    widths = np.diff(last, prepend=-1)
    filled = np.diff(ends[last], prepend=-1) > widths
    lines = np.flatnonzero(filled) + part.body_line - 1
    if (widths[filled] <= columns.max()).any():
        return None
    data[ends] = _END
    if len(ends) - 1 == len(lines) * len(columns):  # Nothing else is there.
        return data[1:].tobytes(), lines
    column = np.arange(len(ends)) - np.repeat(last + 1 - widths, widths)
    if (sizes[column >= part.width] > 1).any():
        return None
    wanted = np.isin(column, columns) & np.repeat(filled, widths)
    return data[np.repeat(wanted, sizes)].tobytes(), lines


def _parsed(cells: bytes) -> FloatArray | None:
    """Parse cells that have decimal points, and perhaps thousands separators."""
    if any(separator in cells for separator in b", '"):
        cells = _ungrouped(np.frombuffer(b";;;;" + cells + b";;;;", np.uint8))[4:-4].tobytes()
    try:
        found = np.loadtxt([cells[:-1].decode() + ";0"], delimiter=";", comments=None)[:-1]
    except ValueError:
        return None
    return found if np.isfinite(found).all() else None


def _ungrouped(data: Array) -> Array:
    """Drop each separator that has one to three digits before it, and three after.

    A comma must also have another mark after those, or it could be a decimal comma.
    """
    digit = (data >= ord("0")) & (data <= ord("9"))
    at = (
        np.flatnonzero(
            ((data == ord(",")) | (data == _SPACE) | (data == ord("'")))[1:] & digit[:-1]
        )
        + 1
    )
    grouping = digit[at + 1] & digit[at + 2] & digit[at + 3] & ~digit[at + 4]
    grouping &= ~(digit[at - 2] & digit[at - 3] & digit[at - 4])
    grouping &= (data[at] != ord(",")) | (data[at + 4] == ord(".")) | (data[at + 4] == ord(","))
    return np.delete(data, at[grouping])
