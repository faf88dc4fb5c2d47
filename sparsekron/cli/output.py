"""Results go to standard output; progress and notes go to standard error."""

import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..base import Note, atomic, note_lines

if TYPE_CHECKING:
    from ..reduction import ReducedModel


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


def write_json(report: dict[str, Any], path: Path | None) -> list[Path]:
    """Write one JSON object if there is a `path`, and return the files written."""
    if path is None:
        return []
    with atomic(path) as scratch:
        scratch.write_text(_as_json(report) + "\n", encoding="utf-8")
    return [path]


def _as_json(report: dict[str, Any]) -> str:
    return json.dumps(_finite(report), default=str)


def _finite(value: Any) -> Any:
    """Put None for each infinity and NaN, which JSON cannot hold."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_notes(notes: Iterable[Note]) -> None:
    """Print a line for each kind of note."""
    for line in note_lines(notes):
        click.echo(f"note: {line}", err=True)


def report_of(model: "ReducedModel", notes: Iterable[Note]) -> dict[str, Any]:
    """Return what every JSON report holds: the model's sizes, and the notes."""
    from ..reduction import facts

    return facts(model) | {"notes": notes_of(notes)}


def notes_of(notes: Iterable[Note]) -> list[dict[str, Any]]:
    """Return notes as a JSON report has them."""
    return [vars(note) | {"count": note.count} for note in notes]
