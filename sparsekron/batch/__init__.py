"""Run the jobs of a TOML file on a Dask cluster, and resume where an earlier run stopped."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from numbers import Integral
from typing import Any

from ..base import PathLike, SparseKronError, orderly_termination
from .jobs import SUMMARY as SUMMARY

__all__ = ["run_batch"]


def run_batch(
    jobs_file: PathLike,
    out: PathLike,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> list[dict[str, Any]]:
    """Run every job that `out` does not hold already, and write ``out/summary.csv``.

    A job that fails raises nothing: its row says why. A bad job file raises `SparseKronError`
    before anything is written.

    Args:
        jobs_file: A TOML file of ``[[job]]`` tables.
        out: The folder in which each job writes ``NAME/model.npz``.
        scheduler: The address of a Dask scheduler; by default a local cluster is started.
        workers: The local cluster's processes; by default one for each core. With 0 the jobs run
            one after another in this process.
        progress: Called with the number of jobs that are over and their total.

    Returns:
        The summary's rows in the order of the file, as dictionaries. Each also has ``reused``,
        which is true if the job's outputs are those of an earlier run.
    """
    # These are imported late, so that a new worker starts to watch its parent at once.
    from .jobfile import read_job_file
    from .planning import TaskPlanner
    from .store import open_store, summary_row

    _check_cluster(scheduler, workers)
    planner = TaskPlanner()
    jobs = planner.jobs(read_job_file(jobs_file), str(jobs_file))
    report = progress or (lambda done, total: None)
    with orderly_termination(), open_store(out, jobs, jobs_file) as store, ExitStack() as stack:
        rows = {
            job.name: summary_row(result, reused=True)
            for job in jobs
            if (result := store.earlier_result(job))
        }
        pending = [job for job in jobs if job.name not in rows]
        report(len(rows), len(jobs))
        arrivals = planner.run_here(pending)
        if workers != 0 and pending:  # The cluster is reached before any output is removed.
            from .cluster import existing_cluster, local_cluster
            from .dispatch import dispatch

            new = existing_cluster(scheduler) if scheduler else local_cluster(workers, len(pending))
            arrivals = dispatch(stack.enter_context(new), planner, pending)
        store.clear(jobs, pending)
        for finished in arrivals:
            for result in store.save(finished):
                rows[result.job.name] = summary_row(result, reused=False)
            report(len(rows), len(jobs))
        ordered = [rows[job.name] for job in jobs]
        store.write_summary(ordered)
    return ordered


def _check_cluster(scheduler: object, workers: object) -> None:
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise SparseKronError(
            f"scheduler must be an address like tcp://HOST:8786, not {scheduler!r}."
        )
    if workers is None:
        return
    if not isinstance(workers, Integral) or isinstance(workers, bool) or int(workers) < 0:
        raise SparseKronError(f"workers must be a whole number, 0 or more, not {workers!r}.")
    if scheduler is not None:
        raise SparseKronError(
            "workers (--workers) sizes a local cluster, and scheduler (--scheduler) names one that "
            "has its own workers. Give one of the two."
        )
