"""What a worker does: bytes come in and bytes go back, so it needs none of the user's files."""

import pickle
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ..base import SparseKronError, __version__
from ..grids import Element, Loaded, build_network, kept_buses
from ..reduction import ReducedModel, reduce, truncate
from ..studies import area_equivalent, join_area
from .inputs import InputCopy, read
from .jobs import BatchJob
from .outputs import write_outputs
from .sweeps import own_spelling

MODEL = "model.npz"
# The keys that go as they are to build_network and area_equivalent.
_MODELLING = ("loads", "generators", "shunts", "phases")
_AREA = ("within", "phases", "nonpassive", "match_power_flow", "tol", "band")


@dataclass(frozen=True)
class Task:
    """Jobs of one recipe, with their inputs. The case may have been read already."""

    jobs: tuple[BatchJob, ...]
    case: InputCopy | Loaded
    voltages: InputCopy | None


@dataclass(frozen=True)
class JobResult:
    """What came of a job: its files by name and its cells of the summary, or else an error."""

    files: dict[str, bytes] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    seconds: float = 0.0
    error: str = ""


def error_text(error: BaseException) -> str:
    """Word an error for the summary."""
    return str(error) if isinstance(error, SparseKronError) else f"{type(error).__name__}: {error}"


def perform_pickled(version: str, task: bytes) -> bytes:
    """Run `perform` on a cluster. As plain bytes, Dask need not look through what it carries."""
    if version != __version__:
        raise SparseKronError(
            f"The worker has sparsekron {__version__}, not {version}. Install the same on both."
        )
    return pickle.dumps(perform(pickle.loads(task)), pickle.HIGHEST_PROTOCOL)


def perform(task: Task) -> list[JobResult]:
    """Run each job of a task on one core. Whatever a job raises is that job's failure alone."""
    outcomes, models = [], dict[Element | None, ReducedModel]()
    with _one_thread(), tempfile.TemporaryDirectory(prefix="sparsekron-") as scratch:
        for job in task.jobs:
            start = time.perf_counter()
            try:
                if job.outage not in models:  # The buses of a fault sweep share their model.
                    models = {job.outage: _model(job, task.case)}
                models[job.outage].save(Path(scratch, MODEL))
                facts = write_outputs(job, models[job.outage], task.voltages, Path(scratch))
                files = {path.name: path.read_bytes() for path in sorted(Path(scratch).iterdir())}
                outcomes.append(JobResult(files, facts, time.perf_counter() - start))
            except Exception as error:
                outcomes.append(
                    JobResult(seconds=time.perf_counter() - start, error=error_text(error))
                )
            for path in Path(scratch).iterdir():
                path.unlink()
    return outcomes


def _model(job: BatchJob, case: InputCopy | Loaded) -> ReducedModel:
    """Read the case if need be, and reduce it."""
    recipe, options = job.recipe, job.recipe.options
    if isinstance(case, InputCopy):
        case = read(case, options.get("frequency"))
    keep = kept_buses(case, options.get("keep", ()))
    if "area" in options:
        model = area_equivalent(case, options["area"], **recipe.chosen(*_AREA))
        if not options.get("join"):
            return model
        return join_area(case, model, keep=keep, **recipe.chosen("nonpassive"))
    outage = job.outage and own_spelling(job.outage, case)
    network = build_network(case, keep=keep, outage=outage, **recipe.chosen(*_MODELLING))
    model = reduce(network, **recipe.chosen("basis", "nonpassive", "match_power_flow"))
    return truncate(model, **recipe.chosen("tol", "band")) if "tol" in options else model


class _OneThread:
    """Holds BLAS to one thread. The limit is the process's, so the last task to end lifts it."""

    def __init__(self) -> None:
        self._lock, self._limit, self._tasks = threading.Lock(), ExitStack(), 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._tasks:
                self._limit.enter_context(threadpool_limits(1))
            self._tasks += 1
        try:
            yield
        finally:
            with self._lock:
                self._tasks -= 1
                if not self._tasks:
                    self._limit.close()


_one_thread = _OneThread()
