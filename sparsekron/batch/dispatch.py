"""Send a cluster a bounded number of tasks at a time, and find any job that kills its worker."""

import pickle
import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from dataclasses import replace

from distributed import KilledWorker

from ..base import __version__
from .cluster import Cluster, ClusterLostError
from .jobs import BatchJob
from .planning import TaskPlanner
from .tasks import JobResult, Task, error_text, perform_pickled

NO_WORKER_SECONDS = 120.0
"""Seconds that a cluster may be without any worker."""
_TASKS_PER_THREAD = 2
_BYTES_IN_FLIGHT = 1e9
_DEATHS_ALONE = 2
_IDLE_SECONDS = 15.0
_POLL_SECONDS = 0.5


def dispatch(
    cluster: Cluster, planner: TaskPlanner, jobs: Sequence[BatchJob]
) -> Generator[list[JobResult], None, None]:
    """Yield the result of every job once, in groups as they arrive."""
    open_jobs = {job.name: job for job in jobs}
    try:
        for finished in _Dispatcher(cluster, planner).run(planner.tasks(jobs)):
            for result in finished:
                del open_jobs[result.job.name]
            yield finished
    except ClusterLostError as error:
        yield _failed(open_jobs.values(), str(error))


class _Dispatcher:
    """Runs tasks on a cluster whose workers may die.

    When a worker dies, all its tasks are lost, and Dask cannot say which job was the cause. Those
    jobs therefore wait until the rest are done, and then run one at a time. A job fails only if
    workers keep dying while it runs alone.
    """

    def __init__(self, cluster: Cluster, planner: TaskPlanner) -> None:
        self._cluster, self._planner = cluster, planner
        self._executor = cluster.client.get_executor(pure=False)
        self._running: dict[Future[bytes], Task] = {}
        self._suspects: deque[Task] = deque()
        self._threads, self._polled, self._last_had_workers = 0, float("-inf"), time.monotonic()
        self._active, self._idle_limit = time.monotonic(), _IDLE_SECONDS

    def run(self, tasks: Iterator[Task]) -> Iterator[list[JobResult]]:
        while True:
            self._poll()
            while self._has_room() and (task := next(tasks, None)):
                self._send(task)
            if not self._running:
                if not self._suspects:
                    return
                self._send(self._suspects.popleft())
            for future in wait(self._running, _POLL_SECONDS, FIRST_COMPLETED).done:
                if finished := self._receive(future, self._running.pop(future)):
                    yield finished

    def _has_room(self) -> bool:
        wanted = max(_TASKS_PER_THREAD * self._threads, 1)
        size = sum(task.size for task in self._running.values())
        return len(self._running) < wanted and size < _BYTES_IN_FLIGHT

    def _send(self, task: Task) -> None:
        payload = pickle.dumps(task, pickle.HIGHEST_PROTOCOL)
        try:
            future = self._executor.submit(perform_pickled, __version__, payload)
        except Exception as error:  # Dask has several ways to say that its client is closed.
            raise _scheduler_lost() from error
        self._active = time.monotonic()
        size = len(payload) + self._planner.expected_bytes(task)
        self._running[future] = replace(task, size=size)

    def _receive(self, future: Future[bytes], task: Task) -> list[JobResult]:
        jobs, self._active = task.jobs, time.monotonic()
        try:
            finished: list[JobResult] = pickle.loads(future.result())
        except KilledWorker as death:
            return self._suspect(task, death.allowed_failures + 1)
        except CancelledError as error:
            raise _scheduler_lost() from error
        except Exception as error:
            return _failed(jobs, f"The cluster could not run the job: {error_text(error)}")
        self._planner.learn(task, finished)
        return finished

    def _suspect(self, task: Task, deaths: int) -> list[JobResult]:
        if task.deaths_alone is None:
            self._suspects += [replace(task, jobs=(job,), deaths_alone=0) for job in task.jobs]
        elif (deaths := deaths + task.deaths_alone) < _DEATHS_ALONE:
            self._suspects.append(replace(task, deaths_alone=deaths))
        else:
            return _failed(
                task.jobs,
                f"Its worker died, and so did {deaths} more that ran this job alone. The usual "
                "cause is too little memory: record less, or use a larger machine.",
            )
        return []

    def _send_again(self) -> None:
        """Send the running tasks again, because the cluster is idle and their results are missing.

        Dask can lose a result with its worker and never report it. A cluster is also idle while it
        transfers a large result, so the next wait is twice as long.
        """
        lost, self._running, self._idle_limit = self._running, {}, 2 * self._idle_limit
        for task in lost.values():
            self._send(task)

    def _poll(self) -> None:
        now = time.monotonic()
        if now - self._polled < _POLL_SECONDS:
            return
        self._cluster.keep_alive()
        if self._cluster.client.status != "running":
            raise _scheduler_lost()
        had_workers = self._threads > 0
        try:
            self._threads = sum(self._cluster.client.nthreads().values())
            working = any(self._cluster.client.processing().values())
        except (OSError, RuntimeError, AttributeError) as error:
            raise _scheduler_lost() from error
        self._polled = now
        if working or not self._threads:
            self._active = now
        elif now - self._active > self._idle_limit:
            self._send_again()
        if self._threads or had_workers:
            self._last_had_workers = now
        elif now - self._last_had_workers > NO_WORKER_SECONDS:
            raise ClusterLostError(
                f"The cluster had no worker for {NO_WORKER_SECONDS:g} s. Start some, and run again."
            )


def _failed(jobs: Iterable[BatchJob], error: str) -> list[JobResult]:
    return [JobResult(job, error=error) for job in jobs]


def _scheduler_lost() -> ClusterLostError:
    return ClusterLostError("The connection to the scheduler was lost. Run the batch again.")
