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

from ..base import SparseKronError, __version__, note_lines
from ..circuit import Network, port_ranges
from ..export import write_model, write_waveforms
from ..grids import Loaded, build_network, kept_buses
from ..reduction import TruncatedModel, reduce, truncate
from ..simulation import PowerFlow, Samples, Step, Voltages, cosines, simulate
from .jobs import Job, Recipe
from .outages import own_spelling
from .sources import Parcel, read, unpacked

MODEL = "model.npz"
# The keys that go as they are to build_network, simulate and cosines.
_MODELLING = ("loads", "generators", "shunts", "phases")
_SIMULATION = ("t_end", "dt", "method", "initial", "capacitor_voltages", "every", "ports", "record")
_SINUSOID = ("amplitude", "frequency", "phase_deg", "sequence")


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
    keep = kept_buses(case, options.get("keep", ()))
    outage = job.outage and own_spelling(job.outage, case)
    network = build_network(case, keep=keep, outage=outage, **recipe.chosen(*_MODELLING))
    model = reduce(network, **recipe.chosen("basis", "nonpassive"))
    if "tol" in options:
        model = truncate(model, **recipe.chosen("tol", "band"))
    model.save(folder / MODEL)
    for extension in options.get("exports", ()):
        write_model(model, folder / f"model.{extension}")
    notes = model.notes
    if "simulate.dt" in options:
        drive = _drive(recipe, task.voltages, model.network)
        settings = recipe.chosen(*_SIMULATION, prefix="simulate.")
        if "ports" in settings:
            settings["ports"] = port_ranges(model.network, settings["ports"])
        result = simulate(model, drive, threads=1, **settings)
        notes = result.notes
        for extension in options.get("simulate.exports", ("csv",)):
            write_waveforms(result, folder / f"waveforms.{extension}")
    return {
        "nodes": len(model.network.nodes),
        "edges": len(model.network.ends),
        "ports": len(model.network.port_index),
        "order": model.order,
        "truncation_error": float(model.error) if isinstance(model, TruncatedModel) else None,
        "notes": " | ".join(note_lines(notes)),
    }


def _drive(recipe: Recipe, voltages: Parcel | None, network: Network) -> Voltages:
    if voltages:
        with unpacked(voltages) as path:
            return Samples.from_csv(path, network)
    if "simulate.step" in recipe.options:
        return Step(recipe.options["simulate.step"])
    if wave := recipe.chosen(*_SINUSOID, prefix="simulate.sinusoid."):
        return cosines(network, **wave)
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
