"""The files that an export makes."""

import csv
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

from ..base import Array, PathLike, SparseKronError, atomic, suggestion


def format_of(path: PathLike, formats: Collection[str]) -> str:
    """Return the extension of `path`, which must be one of the `formats`."""
    suffix = Path(path).suffix.lower()
    if suffix not in formats:
        raise SparseKronError(
            f"Cannot write {path}: the extension must be one of {', '.join(formats)}."
            f"{suggestion(suffix, formats)}"
        )
    return suffix


def files_of(path: PathLike) -> list[Path]:
    """Return every file that writing a model or waveforms to `path` makes, `path` first."""
    path = Path(path)
    if path.suffix.lower() == ".cfg":
        case = str.upper if path.suffix.isupper() else str.lower
        return [path, path.with_suffix(case(".dat")), path.with_suffix(case(".hdr"))]
    if path.suffix.lower() == ".mtx":
        return [path, *(path.with_stem(f"{path.stem}_{name}") for name in "EBC")]
    return [path]


def write_lines(path: Path, lines: Iterable[str]) -> None:
    """Write lines of ASCII atomically."""
    with atomic(path) as scratch, open(scratch, "w", encoding="ascii", newline="\n") as stream:
        stream.writelines(f"{line}\n" for line in lines)


def write_table(path: Path, rows: Iterable[Sequence[Any]], numbers: Iterable[Array] = ()) -> None:
    """Write `rows` as CSV, and below them arrays of `numbers` that read back to the same floats."""
    with (
        atomic(path) as scratch,
        open(scratch, "w", encoding="utf-8", errors="backslashreplace", newline="") as stream,
    ):
        csv.writer(stream, lineterminator="\n").writerows(rows)
        for array in numbers:
            stream.writelines(",".join(map(repr, row)) + "\n" for row in array.tolist())
