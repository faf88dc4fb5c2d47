"""Decode text files, as people and spreadsheets really save them."""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from ..errors import SparseKronError
from ..files import PathLike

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
_BLOCK = 1 << 16
_ASCII = bytes(range(128))
_CONTROLS = "".join(chr(code) for code in (*range(32), 127) if chr(code) not in "\t\n\r")
_PADDING = re.compile(r"(?<![\x00\x0c\x1a])[\x00\x0c\x1a]++(?![^\r\n])")
_COLOUR = re.compile(r"\x1b\[[0-9;]*+m")  # Left by a copy from a terminal.
_CONTROL = re.compile(rf"\x00+|[{_CONTROLS}]")
_BROKEN_NUMBER = re.compile(
    rf"^(?![ \t]*+(?:[!%#]|//|@!)).*?([0-9.][{_CONTROLS}]++[0-9.])", re.MULTILINE
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


@dataclass(frozen=True)
class Text:
    """A decoded file with ``\\n`` line ends. `guessed` says that it was not Unicode.

    It is held in blocks of whole lines, since one wide character doubles the size of a string.
    """

    blocks: list[str]
    guessed: bool

    @property
    def content(self) -> str:
        """The whole text."""
        return "".join(self.blocks)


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
            data = io.BytesIO()
            while data.write(stream.read(_BLOCK)):  # A pipe has no size to check beforehand.
                check_size(path, data.tell(), limit)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise SparseKronError(f"Cannot read {path}: {reason}.") from None
    if not data.tell():
        raise SparseKronError(f"{path} is empty.")
    return data.getvalue()


def read_text(path: PathLike, limit: int = CASE_LIMIT) -> Text:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a mark; anything else as Windows-1252.

    Stray control characters are dropped.
    """
    data = read_bytes(path, limit)
    for start, kind in _CONTAINERS.items():
        if data.startswith(start):
            raise SparseKronError(f"{path} is not text: it is {kind}. Save it as plain text.")
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding, guessed = marked or _unmarked_encoding(data), False
    if encoding != "utf-8":  # Padding is added in bytes, so it may end in a part of a character.
        whole = len(data) - len(data) % (2 if "16" in encoding else 4)
        data = data if data[whole:].strip(b"\x00\x1a") else data[:whole]
    # Byte by byte, so that a name typed before and after a change of editor stays one name.
    errors = "surrogateescape" if encoding == "utf-8" else "strict"
    pieces = (data[at : at + _BLOCK] for at in range(0, len(data), _BLOCK))
    blocks: list[str] = []
    try:
        for block in _whole_lines(codecs.iterdecode(pieces, encoding, errors)):
            if not block.isascii():
                strays = set(block.encode(errors="surrogateescape").translate(None, _ASCII))
                for stray in (chr(0xDC00 + byte) for byte in strays):
                    if stray in block:
                        block, guessed = block.replace(stray, _WINDOWS_1252[stray]), True
            if any(control in block for control in _CONTROLS):
                block = _without_controls(path, block, blocks)
            blocks.append(_plain_line_ends(block))
    except UnicodeError:
        line = data.decode(encoding, "replace").partition("\ufffd")[0].count("\n") + 1
        raise SparseKronError(
            f"{path}, line {line}: the file starts as {encoding.upper()} but is damaged or "
            "changes its encoding here. Save it again as UTF-8."
        ) from None
    blocks[0] = blocks[0].lstrip("\ufeff")
    if not any(block.strip() for block in blocks):
        raise SparseKronError(f"{path} is empty.")
    return Text(blocks, guessed)


def _plain_line_ends(text: str) -> str:
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _without_controls(path: PathLike, block: str, above: list[str]) -> str:
    """Drop the control characters that editors and transfers leave behind.

    Many of them within the lines mean binary data. One between two digits may stand for a lost
    digit or for a separator, so it is refused unless its line is a comment.
    """
    block = _plain_line_ends(_PADDING.sub("", _COLOUR.sub("", block)))
    stripped, count = _CONTROL.subn("", block)
    if count > max(8, len(block) / 50) and (found := _CONTROL.search(block)):
        fault = "this is binary data, not text."
    elif found := _BROKEN_NUMBER.search(block):
        fault = f"a control character stands between digits, in {found[1][:20]!r}. Type them again."
    else:
        return stripped
    line = sum(text.count("\n") for text in (*above, block[: found.start()])) + 1
    raise SparseKronError(f"{path}, line {line}: {fault}")


def _whole_lines(pieces: Iterable[str]) -> Iterator[str]:
    """Cut text anew, at line ends. A last CR waits, since an LF may follow it."""
    waiting: list[str] = []
    for piece in pieces:
        if cut := max(piece.rfind("\n"), piece.rstrip("\r").rfind("\r")) + 1:
            yield "".join([*waiting, piece[:cut]])
            waiting = []
        waiting.append(piece[cut:])
    yield "".join(waiting)


# The five bytes that Windows-1252 leaves undefined keep their value, so distinct names stay so.
_WINDOWS_1252 = {
    chr(0xDC00 + byte): bytes([byte]).decode("cp1252", "ignore") or chr(byte)
    for byte in range(128, 256)
}


def _unmarked_encoding(data: bytes) -> str:
    """Tell the wide encodings by where the zero bytes of their ASCII characters fall."""
    sample = data[:4096].rstrip(b"\x00")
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
