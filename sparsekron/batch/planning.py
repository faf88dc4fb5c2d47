"""List the outages and buses of each sweep, and group the jobs into tasks for the workers."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple, TypeAlias

from ..base import SparseKronError, raise_faults
from ..grids import Loaded
from ..options import READING, given
from .inputs import copy_of, read_here, worker_can_read
from .jobfile import JobEntry
from .jobs import BatchJob, JobInput, Recipe, name_faults, slug
from .sweeps import swept_buses, swept_outages
from .tasks import JobResult, Task, error_text, perform

TASK_SECONDS = 0.4
"""Dask spends some milliseconds on each task, so quick jobs are grouped up to this duration."""
TASK_BYTES = 16e6
_CaseKey: TypeAlias = tuple[JobInput, tuple[tuple[str, Any], ...]]
"""A case, and the options with which it is read."""


class FinishedJob(NamedTuple):
    """A job with its result."""

    job: BatchJob
    outcome: JobResult


class TaskPlanner:
    """Reads each shared case once, and sizes a task by the time that similar jobs have taken."""

    def __init__(self) -> None:
        self._cases: dict[_CaseKey, Loaded | str] = {}
        self._latest: dict[Recipe, tuple[float, int]] = {}

    def jobs(self, entries: Sequence[JobEntry], subject: str) -> list[BatchJob]:
        """Return every job. A sweep whose case cannot be read stays one job, which will fail."""
        jobs: list[BatchJob] = []
        faults: list[str] = []
        for entry in entries:
            job = entry.job
            sweeps = entry.outages or entry.fault_buses
            if not sweeps or isinstance(case := self._read(_key(job)), str):
                jobs.append(job)
                continue
            try:
                jobs += _swept(entry, case)
            except SparseKronError as error:
                faults.append(f"job {job.recipe.family!r}: {error}")
        faults += name_faults(job.name for job in jobs)[:20]
        raise_faults(subject, list(dict.fromkeys(faults)))
        return jobs

    def tasks(self, jobs: Iterable[BatchJob]) -> Iterator[Task]:
        """Yield the tasks, each only when it is asked for.

        A case that only one job needs is left for its worker to read, so that many cases are read
        in parallel.
        """
        by_case: dict[_CaseKey, list[BatchJob]] = defaultdict(list)
        for job in jobs:
            by_case[_key(job)].append(job)
        for key, sharing in by_case.items():
            here = len(sharing) > 1 or key in self._cases or not worker_can_read(key[0])
            case = self._read(key) if here else None
            self._cases.pop(key, None)
            for recipe, alike in groupby(sharing, lambda job: job.recipe):
                yield from self._grouped(recipe, tuple(alike), case)

    def run_here(self, jobs: Iterable[BatchJob]) -> Iterator[list[FinishedJob]]:
        """Run jobs in this process, and yield their outcomes in groups."""
        for task in self.tasks(jobs):
            finished = list(map(FinishedJob, task.jobs, perform(task)))
            self.learn(finished)
            yield finished

    def learn(self, finished: Sequence[FinishedJob]) -> None:
        """Record the time and the output size of one task's jobs, to size later tasks by."""
        if done := [outcome for _, outcome in finished if not outcome.error]:
            seconds = sum(outcome.seconds for outcome in done) / len(done)
            size = max(sum(map(len, outcome.files.values())) for outcome in done)
            self._latest[finished[0].job.recipe] = seconds, size

    def expected_bytes(self, task: Task) -> int:
        """Estimate the size of a task's outputs."""
        return len(task.jobs) * self._latest.get(task.jobs[0].recipe, (0.0, 0))[1]

    def _grouped(
        self, recipe: Recipe, jobs: tuple[BatchJob, ...], loaded: Loaded | str | None
    ) -> Iterator[Task]:
        try:
            case = loaded or copy_of(recipe.case)
            voltages = copy_of(recipe.voltages) if recipe.voltages else None
        except SparseKronError as error:
            case, voltages = str(error), None
        if isinstance(case, str):
            yield Task(jobs, case, None)
            return
        first = 0
        while first < len(jobs):
            seconds, size = self._latest.get(recipe, (TASK_SECONDS, 1))
            count = max(int(min(TASK_SECONDS / seconds, TASK_BYTES / size)), 1)
            yield Task(jobs[first : first + count], case, voltages)
            first += count

    def _read(self, key: _CaseKey) -> Loaded | str:
        """Return a case, or why it cannot be read."""
        if key not in self._cases:
            try:
                self._cases[key] = read_here(key[0], dict(key[1]))
            except Exception as error:
                self._cases[key] = error_text(error)
        return self._cases[key]


def _swept(entry: JobEntry, case: Loaded) -> list[BatchJob]:
    job, jobs = entry.job, [entry.job]
    if entry.outages:
        jobs = []
        for outage in swept_outages(entry.outages, case, job.recipe.case.label):
            suffix = f"{slug(outage[0])}-{slug(outage[1])}" if outage else "intact"
            jobs.append(replace(job, name=f"{job.name}-{suffix}", outage=outage))
    if not entry.fault_buses:
        return jobs
    buses = swept_buses(entry.fault_buses, case, job.recipe.options)
    return [
        replace(each, name=f"{each.name}-bus-{slug(bus)}", fault_bus=bus)
        for each in jobs
        for bus in buses
    ]


def _key(job: BatchJob) -> _CaseKey:
    return job.recipe.case, tuple(given(job.recipe.options, READING).items())
