"""Run jobs on a worker. Inputs and outputs are sent as bytes, so it needs no shared files."""

import pickle
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ..base import SparseKronError, __version__, note_lines
from ..export import write_curves, write_fault_levels, write_resonances, write_waveforms
from ..grids import Element, Loaded, WholeCase
from ..options import (
    coarsen_case,
    export_model,
    fault_study,
    in_table,
    make_model,
    prepare_run,
    scan_model,
)
from ..reduction import ReducedModel, TruncatedModel
from ..simulation import Result
from ..studies import CoarseCase
from .inputs import as_file, read
from .jobs import BatchJob, JobInput
from .sweeps import fault_at_bus, own_spelling

MODEL = "model.npz"


@dataclass(frozen=True)
class Task:
    """Jobs of one recipe, with their inputs. If those cannot be read, `case` is the error."""

    jobs: tuple[BatchJob, ...]
    case: JobInput | Loaded | WholeCase | str
    voltages: JobInput | None
    size: int = 0
    """The bytes that are sent, and those that are expected back."""
    deaths_alone: int | None = None
    """The workers that have died while this task ran alone, or None if it runs beside others."""


@dataclass(frozen=True)
class JobResult:
    """A job's files by name and its cells of the summary, or else its error."""

    job: BatchJob
    files: dict[str, bytes] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    seconds: float = 0.0
    error: str = ""


def error_text(error: BaseException) -> str:
    """Return the text of an error for the summary."""
    return str(error) if isinstance(error, SparseKronError) else f"{type(error).__name__}: {error}"


def perform_pickled(version: str, task: bytes) -> bytes:
    """Run `perform` on a cluster. The task is pickled, so that Dask need not inspect its data."""
    if version != __version__:
        raise SparseKronError(
            f"The worker has sparsekron {__version__}, not {version}. Install the same on both."
        )
    return pickle.dumps(perform(pickle.loads(task)), pickle.HIGHEST_PROTOCOL)


def perform(task: Task) -> list[JobResult]:
    """Run each job of a task on one core. An exception fails only the job that raised it."""
    if isinstance(task.case, str):
        return [JobResult(job, error=task.case) for job in task.jobs]
    results, models = [], dict[Element | None, ReducedModel]()
    with _one_thread(), tempfile.TemporaryDirectory(prefix="sparsekron-") as scratch:
        for job in task.jobs:
            start = time.perf_counter()
            try:
                coarse = None
                if job.outage not in models:  # The buses of a fault sweep share their model.
                    model, coarse = _model(job, task.case)
                    models = {job.outage: model}
                models[job.outage].save(Path(scratch, MODEL))
                facts = _write_outputs(job, models[job.outage], task.voltages, Path(scratch))
                if coarse:
                    facts |= _write_coarse(coarse, facts["notes"], Path(scratch))
                files = {path.name: path.read_bytes() for path in sorted(Path(scratch).iterdir())}
                results.append(JobResult(job, files, facts, time.perf_counter() - start))
            except Exception as error:
                seconds = time.perf_counter() - start
                results.append(JobResult(job, seconds=seconds, error=error_text(error)))
            for path in Path(scratch).iterdir():
                path.unlink()
    return results


def _model(
    job: BatchJob, case: JobInput | Loaded | WholeCase
) -> tuple[ReducedModel, CoarseCase | None]:
    """Read the case if need be, coarsen it if the job says so, and reduce it."""
    settings, coarse = job.recipe.options, None
    if isinstance(case, JobInput):
        case = read(case)
    if isinstance(case, WholeCase):
        coarse = coarsen_case(case, settings)
        case = coarse.as_case(settings.get("frequency"))
    return make_model(case, settings, job.outage and own_spelling(job.outage, case)), coarse


def _write_coarse(coarse: CoarseCase, notes: str, folder: Path) -> dict[str, Any]:
    """Write a smaller feeder in its own format, and return its cells of the summary."""
    coarse.write(folder / f"coarse{coarse.suffix}")
    return {
        "original_buses": len(coarse.bus_map),
        "buses": len(coarse.buses),
        "voltage_error": coarse.error,
        "notes": " | ".join(filter(None, [*note_lines(coarse.notes), notes])),
    }


def _write_outputs(
    job: BatchJob, model: ReducedModel, voltages: JobInput | None, folder: Path
) -> dict[str, Any]:
    """Write all that a job asks for beside its model, and return its cells of the summary."""
    settings = job.recipe.options
    for extension in settings.get("exports", ()):
        export_model(model, folder / f"model.{extension}", settings)
    notes, peaks = model.notes, dict[str, float]()
    if any(in_table(key, "scan") for key in settings):
        found = scan_model(model, settings)
        write_curves(found, folder / "scan.csv")
        write_resonances(found, folder / "resonances.csv")
        notes = found.notes
    if "faults.dt" in settings:
        table = fault_study(model, settings, threads=1)
        write_fault_levels(table, folder / "faults.csv")
        notes += table.attrs["notes"]
    if "simulate.dt" in settings:
        result, peaks = _simulate(job, model, voltages)
        notes += result.notes
        physical = settings.get("simulate.physical", False)
        for extension in settings.get("simulate.exports", ("csv",)):
            write_waveforms(result, folder / f"waveforms.{extension}", physical=physical)
    return peaks | {
        "nodes": len(model.network.nodes),
        "edges": len(model.network.ends),
        "ports": len(model.network.port_index),
        "order": model.order,
        "truncation_error": float(model.error) if isinstance(model, TruncatedModel) else None,
        "notes": " | ".join(note_lines(notes)),
    }


def _simulate(
    job: BatchJob, model: ReducedModel, voltages: JobInput | None
) -> tuple[Result, dict[str, float]]:
    """Run a job's simulation, and return its result and its peaks."""
    settings = {**job.recipe.options, "simulate.threads": 1}
    has_drive = voltages or settings.keys() & {"simulate.step", "simulate.sinusoid.amplitude"}
    if model.network.grid is None and not has_drive:
        raise SparseKronError(
            "An edge list has no power flow. Drive it with simulate.sinusoid, simulate.step or "
            "simulate.voltages."
        )
    recorded = settings.get("simulate.record", ())
    if faults := settings.get("simulate.fault"):
        settings["simulate.fault"] = [fault_at_bus(text, job.fault_bus) for text in faults]
        settings["simulate.record"] = [*recorded, "fault_currents"]
    with ExitStack() as stack:
        if voltages:
            settings["simulate.voltages"] = stack.enter_context(as_file(voltages))
        run = prepare_run(model, settings)
    result = run.result()
    peaks = run.recorder.peaks(result)
    if result.faults:
        with suppress(SparseKronError):  # The case states no base voltage.
            peaks["peak_fault_ka"] = float(abs(result.fault_currents_ka).max())
    if "fault_currents" not in recorded:
        result = replace(result, fault_currents=None)  # They were for the summary alone.
    return result, peaks


class _OneThread:
    """Holds BLAS to one thread. The limit is process-wide, so the last task lifts it."""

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
