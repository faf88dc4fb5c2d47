"""The summary of a run: one row for each job."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..base import atomic
from ..export import csv_text
from .tasks import JobResult

COLUMNS = (
    *("name", "status", "case", "outage", "nodes", "edges", "ports", "order", "truncation_error"),
    *("notes", "time", "error", "fault_bus"),
    *("peak_current", "peak_voltage", "peak_fault_current", "peak_fault_ka"),
)


def summary_row(result: JobResult, *, reused: bool) -> dict[str, Any]:
    """Return a job's `COLUMNS`, and whether its outputs are an earlier run's."""
    job = result.job
    return {name: result.facts.get(name) for name in COLUMNS} | {
        "name": job.name,
        "status": "failed" if result.error else "ok",
        "case": job.recipe.case.label,
        "outage": " ".join(map(str, job.outage or ())),
        "notes": result.facts.get("notes", ""),
        "time": round(result.seconds, 4),
        "error": result.error,
        "fault_bus": job.fault_bus or "",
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
