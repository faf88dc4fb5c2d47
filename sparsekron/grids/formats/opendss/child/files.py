"""Find the files that a script names, as Windows would, and read them within the limits."""

import os
import re
import shutil
from pathlib import Path

from .....base import (
    CASE_LIMIT,
    SAMPLES_LIMIT,
    Note,
    SparseKronError,
    check_size,
    listing,
    read_text,
    suggestion,
)
from ..limits import FILE_LIMIT
from .syntax import DECIMAL_COMMA

_ABSOLUTE = re.compile(r"[A-Za-z]:|[\\/]")
_BLANK = b"\xef\xbb\xbf\xff\xfe\x00\x1a \t\r\n"  # Byte-order marks and white space.
_SEPARATOR_LINE = re.compile(r'(?i)\A"?sep=."?\n')
_MOVED = "a path of another machine was looked for from the script's folder"
_SUSPECT_DATA = {
    "a file of data is empty": re.compile(r"\A\Z"),
    "OpenDSS takes a blank line among data for a zero": re.compile(r"(?m)^[ \t,]*\n"),
    DECIMAL_COMMA: re.compile(r"(?m)^0,\d+\n(?:[01]\n)*0,\d+$"),
}


class Files:
    """The files of one case.

    Attributes:
        folder: Where relative names start.
        notes: Which files were not where the script put them, and which may be misread.
        latest: The file of data that the present command has named, if any.
    """

    def __init__(self) -> None:
        self.folder = Path()
        self.notes: list[Note] = []
        self.latest: Path | None = None
        self._scripts = self._script_bytes = self._data_bytes = 0
        self._copies: dict[tuple[Path, bool], str] = {}

    def find(self, written: str, *, suffix: str = "", folder: bool = False) -> Path:
        """Return the file or folder of a name, in any letter case and with either slash."""
        written = written.strip()
        parts = [part for part in re.split(r"[\\/]", written) if part]
        if _ABSOLUTE.match(written):
            here = Path(written.replace("\\", "/"))
            tries = [(Path(here.anchor), list(here.parts[1:]))] * here.is_absolute()
            tries += [(self.folder, parts[at:]) for at in range(len(parts) + folder)]
        else:
            tries = [(self.folder, parts)]
        for start, names in tries:
            for ending in dict.fromkeys(("", suffix)):
                path = _walk(start, [*names[:-1], *(name + ending for name in names[-1:])])
                if path and (os.path.isdir(path) if folder else os.path.isfile(path)):
                    if start is self.folder and _ABSOLUTE.match(written):
                        self.notes.append(Note("file_moved", _MOVED, "path", (written,)))
                    return path
        hint = suggestion(parts[-1], _names(self.folder)) if parts else ""
        kind = "folder" if folder else "file"
        raise SparseKronError(f"there is no {kind} {written!r}, looking from {self.folder}.{hint}")

    def lines(self, path: Path) -> list[str]:
        """Read a script."""
        self._scripts += 1
        self._script_bytes += _size(path)
        check_size(f"The script, with {path.name},", self._script_bytes, CASE_LIMIT)
        if self._scripts > FILE_LIMIT:
            raise SparseKronError(f"more files are redirected to than the limit of {FILE_LIMIT:,}.")
        return _text(path).split("\n")

    def copy(self, written: str, *, binary: bool = False, numbers: bool = True) -> str:
        """Copy a file of data to the working directory, and return the copy's name."""
        self.latest = None
        path = self.find(written)
        if (path, binary) not in self._copies:
            self._data_bytes += _size(path)
            check_size(f"The script's data, with {path.name},", self._data_bytes, SAMPLES_LIMIT)
            name = f"data{len(self._copies)}.txt"
            try:
                if binary:
                    shutil.copyfile(path, name)
                else:
                    Path(name).write_text(self._data(path, numbers), encoding="utf-8")
            except OSError as error:
                raise SparseKronError(f"Cannot copy {path}: {error.strerror or error}.") from None
            self._copies[path, binary] = name
        self.latest = path
        return self._copies[path, binary]

    def _data(self, path: Path, numbers: bool) -> str:
        """Return a table as the engine needs it: it loses a short last line that has no end."""
        rows = _SEPARATOR_LINE.sub("", _text(path)).rstrip()
        self.notes += [
            Note("line_suspect", message, "file", (path.name,))
            for message, pattern in _SUSPECT_DATA.items()
            if numbers and pattern.search(rows)
        ]
        return rows + "\n"


def _walk(start: Path, names: list[str]) -> Path | None:
    for name in names:
        if not os.path.exists(start / name):
            alike = sorted(other for other in _names(start) if other.lower() == name.lower())
            if len(alike) > 1:
                raise SparseKronError(f"{name!r} could be {listing(alike)}. Spell it as one is.")
            if not alike:
                return None
            name = alike[0]
        start /= name
    return start


def _names(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)
    except OSError:
        return []


def _size(path: Path) -> int:
    return path.stat().st_size if os.path.isfile(path) else 0


def _text(path: Path) -> str:
    """Read text. Converters leave an empty file for a class without elements, so that is fine."""
    try:
        return read_text(path).content
    except SparseKronError:
        small = os.path.isfile(path) and os.access(path, os.R_OK) and _size(path) < 4096
        if small and not path.read_bytes().strip(_BLANK):
            return ""
        raise
