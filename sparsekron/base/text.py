"""Decode text files and split CSV tables, as people and spreadsheets really save them."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from .errors import SparseKronError
from .files import PathLike

CASE_LIMIT = 256_000_000
"""Bytes in a case file, unpacked if it is compressed. An 82,000-bus case has 23 MB."""
SAMPLES_LIMIT = 1_000_000_000
"""Bytes in a file of sampled voltages."""
NESTING_LIMIT = 64
"""Levels of brackets, blocks or JSON containers. Real cases stay under 15."""
HEADER_LIMIT = 100
"""Lines with text that are searched for a table's header."""

_MARKS = (  # The little-endian mark of UTF-32 starts with that of UTF-16.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTAINERS = {
    b"PK\x03\x04": "a ZIP archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook",
    b"\x1f\x8b": "gzip data",
    b"MATLAB 5.0": "a binary MAT-file",
    **{bytes([0x80, protocol]): "a pickle, which is never loaded" for protocol in range(2, 6)},
}
_DELIMITERS = (",", ";", "\t", "|", " ")
_UNIT = re.compile(r"(.*?)[ _]*[\[(]\s*(?:in )?([^\[\]()]*?)\s*[\])]")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


@dataclass(frozen=True)
class Text:
    """A decoded file with ``\\n`` line ends. `guessed` says that it was not Unicode."""

    content: str
    guessed: bool


@dataclass(frozen=True)
class Table:
    """A CSV file, split as far as its header. `body` holds the lines below that."""

    path: Path
    header: tuple[str, ...]
    header_line: int
    delimiter: str
    body: list[str]
    guessed: bool


def check_size(path: PathLike, size: int, limit: int, unpacked: bool = False) -> None:
    """Refuse a file that is past its limit."""
    if size > limit:
        raise SparseKronError(
            f"{path} is too large: it {'unpacks to' if unpacked else 'holds'} more than the limit "
            f"of {limit / 1e6:,.0f} MB. Check that it is the right file, or pass the data from "
            "Python."
        )


def read_bytes(path: PathLike, limit: int = CASE_LIMIT) -> bytes:
    """Read a whole file, refusing one that is empty or past `limit` bytes."""
    try:
        check_size(path, Path(path).stat().st_size, limit)
        with open(path, "rb") as stream:
            data = bytearray()
            while chunk := stream.read(1 << 24):  # A pipe has no size to check beforehand.
                data += chunk
                check_size(path, len(data), limit)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise SparseKronError(f"Cannot read {path}: {reason}.") from None
    if not data:
        raise SparseKronError(f"{path} is empty.")
    return bytes(data)


def read_text(path: PathLike, limit: int = CASE_LIMIT) -> Text:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a mark; anything else as Windows-1252."""
    data = read_bytes(path, limit)
    for start, kind in _CONTAINERS.items():
        if data.startswith(start):
            raise SparseKronError(f"{path} is not text: it is {kind}. Save it as plain text.")
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding, guessed = marked or _unmarked_encoding(data), False
    try:
        content = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise SparseKronError(
                f"{path}, line {line}: the file starts as {encoding.upper()} but is damaged or "
                "changes its encoding here. Save it again as UTF-8."
            ) from None
        # Byte by byte, so that a name typed before and after a change of editor stays one name.
        content, guessed = data.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252), True
    content = content.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\r" in content:
        content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\x00" in content:
        line = content.count("\n", 0, content.index("\x00")) + 1
        raise SparseKronError(f"{path}, line {line}: this is binary data, not text.")
    if not content or content.isspace():
        raise SparseKronError(f"{path} is empty.")
    return Text(content, guessed)


# The five bytes that Windows-1252 leaves undefined keep their value, so distinct names stay so.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def _unmarked_encoding(data: bytes) -> str:
    """Tell the wide encodings by where the zero bytes of their ASCII characters fall."""
    sample = data[:4096]
    zeros = tuple(2 * sample[at::4].count(0) > len(sample[at::4]) for at in range(4))
    patterns: dict[tuple[bool, ...], str] = {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }
    return patterns.get(zeros, "utf-8")


def clean(cell: str) -> str:
    """Trim a cell, and give characters that look the same one spelling."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).replace("\xa0", " ")
    cell = cell.strip()
    if cell.startswith('="') and cell.endswith('"'):  # How spreadsheets are told "this is text".
        return cell[2:-1].strip()
    return cell[1:-1].strip() if len(cell) > 2 and cell[0] == cell[-1] == "'" else cell


def name_and_unit(heading: str) -> tuple[str, str]:
    """Split ``t [ms]`` or ``t (ms)`` into its name and unit; the unit may be empty."""
    match = _UNIT.fullmatch(heading) if len(heading) < 200 else None
    return (match[1], match[2]) if match and match[1] else (heading, "")


def read_table(
    path: PathLike, is_header: Callable[[list[str]], bool], expected: str, limit: int = CASE_LIMIT
) -> Table:
    """Find a table's header and delimiter: the first line and split that `is_header` accepts.

    Args:
        expected: The header that is wanted, in words, for the message when there is none.
    """
    text = read_text(path, limit)
    lines = text.content.split("\n")
    delimiters: Sequence[str] = _DELIMITERS
    filled = ((at, line) for at, line in enumerate(lines) if line.strip(' \t,;|"'))
    first = ""
    for at, line in islice(filled, HEADER_LIMIT):
        if declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', line.lstrip(), re.IGNORECASE):
            delimiters = [declared[1]] if declared[1] != '"' else delimiters
            continue
        first = first or f" Line {at + 1} reads {line[:80]!r}."
        for delimiter in delimiters:
            try:
                header = [clean(cell) for cell in next(_split([line.lstrip("#% ")], delimiter))]
            except csv.Error:
                continue
            if delimiter == " " and re.search("[,;\t|]", line):
                continue
            if is_header(header):
                body = lines[at + 1 :]
                return Table(Path(path), tuple(header), at + 1, delimiter, body, text.guessed)
    raise SparseKronError(f"{path} has no header row with {expected}.{first}")


def _split(lines: Sequence[str], delimiter: str) -> Any:
    trimmed = (line.strip() if delimiter == " " else line for line in lines)
    return csv.reader((line + "\n" for line in trimmed), delimiter=delimiter, skipinitialspace=True)


def rows(table: Table) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's line number and cells, as many as the header has.

    Blank rows, ``#`` comments and repeats of the header are skipped.
    """
    width = len(table.header)
    named = max(at for at, name in enumerate(table.header) if name) + 1
    reader = _split(table.body, table.delimiter)
    line = table.header_line + 1
    try:
        for raw in reader:
            cells = [clean(cell) for cell in raw]
            start, line = line, table.header_line + reader.line_num + 1
            if line - start > 1 and not table.body[line - table.header_line - 2].count('"'):
                raise SparseKronError(f"{table.path}, line {start}: a quote is never closed.")
            if not any(cells) or tuple(cells) == table.header:
                continue
            if cells[0].startswith("#") and (len(cells) < named or not any(cells[1:])):
                continue
            if any(cells[named:]):
                hint = " Decimal commas need semicolons between the cells."
                raise SparseKronError(
                    f"{table.path}, line {start}: the row has more cells than the header, which "
                    f"has {named}.{hint if table.delimiter == ',' else ''}"
                )
            yield start, (cells + [""] * width)[:width]
    except csv.Error as error:
        raise SparseKronError(f"{table.path}, line {line}: not a row of CSV ({error}).") from None
