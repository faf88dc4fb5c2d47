"""Results go to standard output; progress and notes go to standard error."""

import json
import math
import sys
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from ..base import Note, SparseKronError, atomic, check_writable, note_lines, same_file


@contextmanager
def progress_bar(label: str, unit: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total). The bar shows on a terminal, once the work has lasted."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield lambda done, total: None
        return
    from tqdm import tqdm

    with tqdm(desc=label, unit=unit, delay=0.5, leave=False) as bar:

        def update(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield update


def print_json(report: dict[str, Any]) -> None:
    """Print one JSON object."""
    click.echo(_as_json(report))


def write_json(report: dict[str, Any], path: Path) -> None:
    """Write one JSON object."""
    with atomic(path) as scratch:
        scratch.write_text(_as_json(report) + "\n", encoding="utf-8")


def _as_json(report: dict[str, Any]) -> str:
    return json.dumps(_finite(report), default=str)


def _finite(value: Any) -> Any:
    """Put None for each infinity and NaN, which JSON has no words for."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_notes(notes: Iterable[Note]) -> None:
    """Print a line for each kind of note."""
    for line in note_lines(notes):
        click.echo(f"note: {line}", err=True)


def note_records(notes: Iterable[Note]) -> list[dict[str, Any]]:
    """Return notes in the form that JSON holds."""
    return [vars(note) | {"count": note.count} for note in notes]


def finish(report: dict[str, Any], lines: list[str], files: list[Path], as_json: bool) -> None:
    """Print a command's result in the form that was asked for."""
    if as_json:
        print_json(report | {"files": files})
    else:
        click.echo("\n".join([*lines, *(f"wrote {path}" for path in files)]))


def check_outputs(
    output: Path | None, formats: Collection[str], plot: Path | None, inputs: Iterable[Path]
) -> None:
    """Refuse ``-o`` and ``--plot`` before any work: a format, a folder, or a file that is taken."""
    taken = dict.fromkeys(inputs if output or plot else (), "an input")
    if output is not None:
        from ..export import files_of

        _claim("-o", files_of(output), formats, taken)
    if plot is not None:
        from ..plot import PLOT_FORMATS

        _claim("--plot", [plot], PLOT_FORMATS, taken)


def _claim(flag: str, files: list[Path], formats: Collection[str], taken: dict[Path, str]) -> None:
    """Check the files of one flag, and add them to those that are `taken`."""
    named = f"{flag} {files[0]}"
    if files[0].suffix.lower() not in formats:
        raise SparseKronError(f"{named}: the extension must be one of {', '.join(formats)}.")
    for path in files:
        check_writable(path)
        for other, role in taken.items():
            if same_file(path, other):
                side = "" if path is files[0] else f" also writes {path}, which"
                raise SparseKronError(
                    f"{named}{side} would overwrite {role}, {other}. Choose another name."
                )
        taken[path] = "another output"
