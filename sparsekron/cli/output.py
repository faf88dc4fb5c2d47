"""Results go to standard output; progress and notes go to standard error."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from ..base import Note, SparseKronError, atomic, check_writable


@contextmanager
def progress_bar(label: str, unit: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total). The bar shows on a terminal, once the work has lasted."""
    from tqdm import tqdm

    with tqdm(desc=label, unit=unit, delay=0.5, leave=False, disable=None) as bar:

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
    return json.dumps(report, default=str)


def print_notes(notes: Iterable[Note]) -> None:
    """Print a line for each note."""
    for note in notes:
        click.echo(f"note: {note}", err=True)


def note_records(notes: Iterable[Note]) -> list[dict[str, Any]]:
    """Return notes in the form that JSON holds."""
    return [vars(note) | {"count": note.count} for note in notes]


def finish(report: dict[str, Any], text: str, files: list[Path], as_json: bool) -> None:
    """Print a command's result in the form that was asked for."""
    if as_json:
        print_json(report | {"files": files})
    else:
        click.echo("\n".join([text, *(f"wrote {path}" for path in files)]))


def check_output(flag: str, path: Path | None, formats: Collection[str], *inputs: Any) -> None:
    """Refuse an output path before any work: its format, its folder, or that it is an input."""
    if path is None:
        return
    if path.suffix.lower() not in formats:
        raise SparseKronError(f"{flag} {path}: the extension must be one of {', '.join(formats)}.")
    check_writable(path)
    if any(given and Path(given).resolve() == path.resolve() for given in inputs):
        raise SparseKronError(f"{flag} {path} would overwrite an input. Choose another name.")


def check_plot(path: Path | None) -> None:
    """Refuse a bad ``--plot`` before any work."""
    if path is not None:
        from ..plot import PLOT_FORMATS

        check_output("--plot", path, PLOT_FORMATS)
