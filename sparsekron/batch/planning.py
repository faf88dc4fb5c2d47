"""List the outages and buses of each sweep, and group the jobs into tasks for the workers."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from ..base import SparseKronError, raise_faults
from ..grids import Loaded, WholeCase
from .inputs import read_here, with_content, worker_can_read
from .jobs import BatchJob, JobInput, Recipe, name_faults
from .sweeps import swept_jobs
from .tasks import JobResult, Task, error_text, perform

TASK_SECONDS = 0.4
"""Dask spends some milliseconds on each task, so quick jobs are grouped up to this duration."""
TASK_BYTES = 16e6


class TaskPlanner:
    """Reads each shared case once, and sizes a task by the time that similar jobs have taken."""

    def __init__(self) -> None:
        self._cases: dict[JobInput, Loaded | WholeCase | str] = {}
        self._latest: dict[Recipe, tuple[float, int]] = {}

    def jobs(self, written: Sequence[BatchJob], subject: str) -> list[BatchJob]:
        """Return every job. A sweep whose case cannot be read stays one job, which will fail."""
        jobs: list[BatchJob] = []
        faults: list[str] = []
        for job in written:
            sweeps = job.recipe.outages or job.recipe.fault_buses
            if not sweeps or isinstance(case := self._read(job.recipe.case), str | WholeCase):
                jobs.append(job)
                continue
            try:
                jobs += swept_jobs(job, case)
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
        by_case: dict[JobInput, list[BatchJob]] = defaultdict(list)
        for job in jobs:
            by_case[job.recipe.case].append(job)
        for source, sharing in by_case.items():
            here = len(sharing) > 1 or source in self._cases or not worker_can_read(source)
            case = self._read(source) if here else None
            self._cases.pop(source, None)
            for recipe, alike in groupby(sharing, lambda job: job.recipe):
                yield from self._grouped(recipe, tuple(alike), case)

    def run_here(self, jobs: Iterable[BatchJob]) -> Iterator[list[JobResult]]:
        """Run jobs in this process, and yield their results in groups."""
        for task in self.tasks(jobs):
            finished = perform(task)
            self.learn(task, finished)
            yield finished

    def learn(self, task: Task, finished: Sequence[JobResult]) -> None:
        """Record the time and the output size of one task's jobs, to size later tasks by."""
        if done := [result for result in finished if not result.error]:
            seconds = sum(result.seconds for result in done) / len(done)
            size = max(sum(map(len, result.files.values())) for result in done)
            self._latest[task.jobs[0].recipe] = seconds, size

    def expected_bytes(self, task: Task) -> int:
        """Estimate the size of a task's outputs."""
        return len(task.jobs) * self._latest.get(task.jobs[0].recipe, (0.0, 0))[1]

    def _grouped(
        self, recipe: Recipe, jobs: tuple[BatchJob, ...], loaded: Loaded | WholeCase | str | None
    ) -> Iterator[Task]:
        try:
            case = loaded or with_content(recipe.case)
            voltages = with_content(recipe.voltages) if recipe.voltages else None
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

    def _read(self, source: JobInput) -> Loaded | WholeCase | str:
        """Return a case, or why it cannot be read."""
        if source not in self._cases:
            try:
                self._cases[source] = read_here(source)
            except Exception as error:
                self._cases[source] = error_text(error)
        return self._cases[source]
