"""The summary of a run: one row for each job."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..base import atomic
from ..export import csv_text
from .jobs import BatchJob
from .tasks import JobResult

_SIZES = ("nodes", "edges", "ports", "order", "truncation_error")
_PEAKS = ("peak_current", "peak_voltage", "peak_fault_current", "peak_fault_ka")
COLUMNS: tuple[str, ...] = ("name", "status", "case", "outage", *_SIZES, "notes", "time", "error")
COLUMNS += ("fault_bus", *_PEAKS)


def summary_row(job: BatchJob, outcome: JobResult, *, reused: bool) -> dict[str, Any]:
    """Return a job's `COLUMNS`, and whether its outputs are an earlier run's."""
    return {
        "name": job.name,
        "status": "failed" if outcome.error else "ok",
        "case": job.recipe.case.label,
        "outage": " ".join(map(str, job.outage or ())),
        **{name: outcome.facts.get(name) for name in _SIZES},
        "notes": outcome.facts.get("notes", ""),
        "time": round(outcome.seconds, 4),
        "error": outcome.error,
        "fault_bus": job.fault_bus or "",
        **{name: outcome.facts.get(name) for name in _PEAKS},
        "reused": reused,
    }


def write_summary(rows: Iterable[dict[str, Any]], path: Path) -> None:
    """Write the rows as CSV, one line each, with no text that a spreadsheet would evaluate."""
    with (
        atomic(path) as scratch,
        open(scratch, "w", encoding="utf-8", errors="replace", newline="") as stream,
    ):
        stream.write(",".join(COLUMNS) + "\r\n")
        # Quoted, so that a semicolon in a note starts no cell where semicolons are the separator.
        writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows([_cell(row[name]) for name in COLUMNS] for row in rows)


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return csv_text(" ".join(line.strip() for line in value.splitlines()))
