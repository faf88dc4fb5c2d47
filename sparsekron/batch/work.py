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
from ..circuit import Network
from ..export import write_model, write_waveforms
from ..grids import Loaded, build_network
from ..reduction import TruncatedModel, reduce, truncate
from ..simulation import PowerFlow, Samples, Sinusoid, Step, Voltages, simulate
from .jobs import Job, Recipe
from .sources import Parcel, read, unpacked

MODEL = "model.npz"
_SIMULATION = ("t_end", "dt", "method", "initial", "capacitor_voltages", "every", "ports", "record")


@dataclass(frozen=True)
class Task:
    """Jobs of one recipe, with their inputs. The case may have been read already."""

    jobs: tuple[Job, ...]
    case: Parcel | Loaded
    voltages: Parcel | None


@dataclass(frozen=True)
class Outcome:
    """What came of a job: its files by name and its cells of the summary, or else an error."""

    files: dict[str, bytes] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    seconds: float = 0.0
    error: str = ""


def described(error: BaseException) -> str:
    """Word an error for the summary."""
    return str(error) if isinstance(error, SparseKronError) else f"{type(error).__name__}: {error}"


def perform_pickled(version: str, task: bytes) -> bytes:
    """Run `perform` on a cluster. As plain bytes, Dask need not look through what it carries."""
    if version != __version__:
        raise SparseKronError(
            f"The worker has sparsekron {__version__}, not {version}. Install the same on both."
        )
    return pickle.dumps(perform(pickle.loads(task)), pickle.HIGHEST_PROTOCOL)


def perform(task: Task) -> list[Outcome]:
    """Run each job of a task on one core. Whatever a job raises is that job's failure alone."""
    outcomes = []
    with _one_thread(), tempfile.TemporaryDirectory(prefix="sparsekron-") as scratch:
        for job in task.jobs:
            start = time.perf_counter()
            try:
                facts = _make(job, task, Path(scratch))
                files = {path.name: path.read_bytes() for path in sorted(Path(scratch).iterdir())}
                outcomes.append(Outcome(files, facts, time.perf_counter() - start))
            except Exception as error:
                outcomes.append(
                    Outcome(seconds=time.perf_counter() - start, error=described(error))
                )
            for path in Path(scratch).iterdir():
                path.unlink()
    return outcomes


def _make(job: Job, task: Task, folder: Path) -> dict[str, Any]:
    recipe, case, options = job.recipe, task.case, job.recipe.options
    if isinstance(case, Parcel):
        case = read(case, options.get("frequency"))
    modelling = recipe.chosen("keep", "loads", "generators", "shunts")
    network = build_network(case, outage=job.outage, **modelling)
    model = reduce(network, **recipe.chosen("basis", "nonpassive"))
    if "tol" in options:
        model = truncate(model, **recipe.chosen("tol", "band"))
    model.save(folder / MODEL)
    for extension in options.get("exports", ()):
        write_model(model, folder / f"model.{extension}")
    notes = model.notes
    if "simulate.dt" in options:
        drive = _drive(recipe, task.voltages, model.network)
        result = simulate(
            model, drive, threads=1, **recipe.chosen(*_SIMULATION, prefix="simulate.")
        )
        notes = result.notes
        for extension in options.get("simulate.exports", ("csv",)):
            write_waveforms(result, folder / f"waveforms.{extension}")
    return {
        "nodes": len(model.network.nodes),
        "edges": len(model.network.ends),
        "ports": len(model.network.port_index),
        "order": model.order,
        "truncation_error": float(model.error) if isinstance(model, TruncatedModel) else None,
        "notes": " | ".join(map(str, notes)),
    }


def _drive(recipe: Recipe, voltages: Parcel | None, network: Network) -> Voltages:
    if voltages:
        with unpacked(voltages) as path:
            return Samples.from_csv(path, network)
    if "simulate.step" in recipe.options:
        return Step(recipe.options["simulate.step"])
    if wave := recipe.chosen("amplitude", "frequency", "phase_deg", prefix="simulate.sinusoid."):
        return Sinusoid(**wave)
    if network.grid is None:
        raise SparseKronError(
            "An edge list has no power flow. Drive it with simulate.sinusoid, simulate.step or "
            "simulate.voltages."
        )
    return PowerFlow()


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
