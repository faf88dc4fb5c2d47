"""The ``batch`` command."""

import os
from typing import Any

import click

from ..base import listing
from .flags import Command
from .output import print_json, progress_bar

_SHOWN = 10


@click.command(cls=Command)
@click.argument("jobs_file", metavar="JOBS.toml")
@click.option("-o", "--output", required=True, metavar="DIR", help="The folder for the results.")
@click.option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster, not a local one.")
@click.option(
    "--workers",
    type=click.IntRange(min=0),
    metavar="N",
    help="Local worker processes; by default one for each core. 0 runs without a cluster.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the summary as one JSON object.")
def batch(
    jobs_file: str, output: str, scheduler: str | None, workers: int | None, as_json: bool
) -> None:
    """Run the jobs of a TOML file in parallel.

    Each job writes DIR/NAME/model.npz, and DIR/summary.csv has a row for each. Running again
    redoes only what is unfinished or has changed. The exit status is 1 if a job failed.
    """
    from ..batch import SUMMARY, run_batch

    with progress_bar("batch", "job") as progress:
        rows = run_batch(jobs_file, output, scheduler=scheduler, workers=workers, progress=progress)
    failures = [row for row in rows if row["status"] != "ok"]
    ok, reused = len(rows) - len(failures), sum(row["reused"] for row in rows)
    summary = os.path.join(output, SUMMARY)
    _print_remarks(rows, failures, summary)
    if as_json:
        counts = {"ok": ok, "failed": len(failures), "reused": reused}
        print_json({**counts, "summary": summary, "jobs": rows})
    else:
        earlier = f" ({reused:,} from an earlier run)" if reused else ""
        click.echo(f"{ok:,} ok{earlier}, {len(failures):,} failed; wrote {summary}")
    if failures:
        raise click.exceptions.Exit(1)


def _print_remarks(
    rows: list[dict[str, Any]], failures: list[dict[str, Any]], summary: str
) -> None:
    noted = [row for row in rows if row["notes"]]
    if len(noted) > _SHOWN:
        click.echo(f"note: {len(noted):,} models have notes; they are in {summary}", err=True)
        if off := [row["name"] for row in noted if "injection error" in row["notes"]]:
            click.echo(f"note: an injection error above 1% in {listing(off, 5)}", err=True)
    else:
        jobs_of: dict[str, list[str]] = {}
        for row in noted:
            for line in row["notes"].split(" | "):
                jobs_of.setdefault(line, []).append(row["name"])
        for line, names in jobs_of.items():
            click.echo(f"note: {listing(names)}: {line}", err=True)
    for row in failures[:_SHOWN]:
        click.echo(f"failed: {row['name']}: {row['error']}", err=True)
    if len(failures) > _SHOWN:
        click.echo(f"failed: {len(failures) - _SHOWN:,} more; see {summary}", err=True)
