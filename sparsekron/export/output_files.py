"""The files that an export makes, and how a user's text stays text in them."""

import csv
import os
import secrets
import shutil
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from ..base import Array, PathLike, SparseKronError, atomic, orderly_termination, suggestion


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


def one_line(text: object, *, any_script: bool = False) -> str:
    """Spell text in printable ASCII, or `any_script`, with escapes for line breaks and all else."""
    return "".join(
        c if c.isprintable() and (any_script or c.isascii()) else ascii(c)[1:-1] for c in str(text)
    )


def csv_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would evaluate."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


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


@contextmanager
def atomic_set(paths: Sequence[Path]) -> Iterator[list[Path]]:
    """Yield a scratch path for each of `paths`, and replace all of the files or none.

    The files take their names one by one, so the old ones are kept until the last has its name.
    """
    old: dict[Path, Path] = {}
    begun: list[Path] = []
    with orderly_termination():
        try:
            with ExitStack() as stack:
                yield [stack.enter_context(atomic(path)) for path in reversed(paths)][::-1]
                for path in filter(os.path.lexists, paths):
                    old[path] = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.part")
                    try:
                        os.link(path, old[path], follow_symlinks=False)
                    except (OSError, NotImplementedError):  # A file system without hard links.
                        shutil.copy2(path, old[path], follow_symlinks=False)
                begun += paths
        except BaseException:
            for path in begun:
                with suppress(OSError):
                    os.replace(old[path], path) if path in old else path.unlink()
            raise
        finally:
            for spare in old.values():
                with suppress(OSError):
                    spare.unlink()
