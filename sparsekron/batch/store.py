"""The output folder, its summary, and the journal from which a later run knows what is finished.

A job's entry, with a checksum of each file, goes into the journal before the files are written. So
the journal knows every file that a killed run can have left, and a job counts as finished only if
all of its files are as the entry says.
"""

import csv
import json
import os
import re
import signal
import zlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import locket

from ..base import PathLike, SparseKronError, atomic, csv_text, deferred, raise_faults, same_file
from .jobs import SUMMARY, BatchJob, fingerprint, folded, name_fault
from .tasks import MODEL, JobResult

FORMAT = "sparsekron batch"
VERSION = 1
JOURNAL = ".journal.jsonl"
COLUMNS = (
    *("name", "status", "case", "outage", "nodes", "edges", "ports", "order", "truncation_error"),
    *("notes", "time", "error", "fault_bus"),
    *("peak_current", "peak_voltage", "peak_fault_current", "peak_fault_ka"),
    *("original_buses", "buses", "voltage_error"),
)
_LOCK = ".lock"
_OUTPUT = re.compile(r"(model|waveforms|coarse).*|(scan|resonances|faults)\.csv")
_WRITERS = 4
"""Writing mostly waits for the disk to confirm a file, and those waits can overlap."""


@dataclass(frozen=True)
class _JournalEntry:
    name: str
    family: str
    fingerprint: str
    checksums: dict[str, int]
    facts: dict[str, Any]
    seconds: float


@contextmanager
def open_store(
    out: PathLike, jobs: Sequence[BatchJob], jobs_file: PathLike
) -> Iterator["OutputFolder"]:
    """Make the output folder if need be, and lock it against other runs."""
    folder = Path(out)
    with ExitStack() as stack:
        with _writing(folder):
            faults = _obstacles(folder, jobs) + _inputs_at_risk(folder, jobs, jobs_file)
            raise_faults(f"The output folder {folder}", faults)
            folder.mkdir(parents=True, exist_ok=True)
            try:
                stack.enter_context(locket.lock_file(str(folder.resolve() / _LOCK), timeout=0))
            except locket.LockError:
                raise SparseKronError(
                    f"Another batch is writing to {folder}. Wait for it, or choose another folder."
                ) from None
            entries = _read_journal(folder / JOURNAL)
        yield OutputFolder(folder, entries, stack.enter_context(ThreadPoolExecutor(_WRITERS)))


class OutputFolder:
    """An output folder that this run has locked."""

    def __init__(
        self, folder: Path, entries: dict[str, _JournalEntry], pool: ThreadPoolExecutor
    ) -> None:
        self.folder, self._entries, self._pool = folder, entries, pool

    def earlier_result(self, job: BatchJob) -> JobResult | None:
        """Return what an earlier run made of the same input, if its files are all intact."""
        entry = self._entries.get(job.name)
        if entry is None or entry.fingerprint != fingerprint(job):
            return None
        try:
            for name, checksum in entry.checksums.items():
                if zlib.crc32((self.folder / job.name / name).read_bytes()) != checksum:
                    return None
        except OSError:
            return None
        return JobResult(job, facts=entry.facts, seconds=entry.seconds)

    def clear(self, jobs: Sequence[BatchJob], pending: Sequence[BatchJob]) -> None:
        """Remove the summary, and the outputs of jobs that will run or that no sweep makes."""
        with _writing(self.folder):
            for path in [self.folder / SUMMARY, *_leftovers(self.folder, SUMMARY, JOURNAL)]:
                path.unlink(missing_ok=True)
            for name in [*_obsolete(self._entries, jobs), *(job.name for job in pending)]:
                self._remove(name)
            lines = [{"format": FORMAT, "version": VERSION}, *map(asdict, self._entries.values())]
            with atomic(self.folder / JOURNAL) as scratch:
                scratch.write_bytes(_encoded(lines))

    def save(self, finished: Sequence[JobResult]) -> list[JobResult]:
        """Write the jobs that succeeded. One whose files cannot be written has failed."""
        entries = [_entry(result) for result in finished if not result.error]
        self._entries |= {entry.name: entry for entry in entries}
        with _writing(self.folder), open(self.folder / JOURNAL, "ab") as journal:
            journal.write(_encoded([asdict(entry) for entry in entries]))
        with deferred(signal.SIGTERM):  # An exit would not wait for a thread that is starting.
            return list(self._pool.map(self._write, finished))

    def write_summary(self, rows: Sequence[dict[str, Any]]) -> None:
        """Write the rows as CSV, one line each, with no text that a spreadsheet would evaluate."""
        with (
            atomic(self.folder / SUMMARY) as scratch,
            open(scratch, "w", encoding="utf-8", errors="replace", newline="") as stream,
        ):
            stream.write(",".join(COLUMNS) + "\r\n")
            # Quoted, so that a semicolon in a note starts no cell where that is the separator.
            writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC)
            writer.writerows([_cell(row[name]) for name in COLUMNS] for row in rows)

    def _write(self, result: JobResult) -> JobResult:
        if result.error:
            return result
        folder = self.folder / result.job.name
        try:
            with _writing(folder):
                folder.mkdir(exist_ok=True)
            for name in sorted(result.files, key=lambda name: name == MODEL):
                with atomic(folder / name) as scratch:
                    scratch.write_bytes(result.files[name])
        except SparseKronError as error:
            with suppress(OSError):
                self._remove(result.job.name)
            return JobResult(result.job, seconds=result.seconds, error=str(error))
        return result

    def _remove(self, name: str) -> None:
        """Remove a job's outputs, the model first; files of the user's own stay."""
        folder, entry = self.folder / name, self._entries.pop(name, None)
        if folder.is_symlink() or not folder.is_dir():
            return
        files = [MODEL, *(entry.checksums if entry else ())]
        for path in [*(folder / file for file in files), *_leftovers(folder, *files)]:
            if path.is_symlink() or not path.is_dir():
                path.unlink(missing_ok=True)
        with suppress(OSError):
            folder.rmdir()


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


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return csv_text(" ".join(line.strip() for line in value.splitlines()))


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise SparseKronError(
            f"Cannot write to {folder}: {reason}. Put that right, or choose another folder."
        ) from None


def _leftovers(folder: Path, *names: str) -> list[Path]:
    """List the scratch files that a killed run left while it wrote these files."""
    return [path for name in names for path in folder.glob(f".{name}.*.part")]


def _obstacles(folder: Path, jobs: Sequence[BatchJob]) -> list[str]:
    if not folder.is_dir():
        return ["it is a file. Name a folder."] if folder.exists() else []
    names = {job.name for job in jobs}
    faults = []
    for name in sorted((names | {SUMMARY, JOURNAL, _LOCK}) & set(os.listdir(folder))):
        if (folder / name).is_symlink():
            faults.append(f"{name} is a link, which could lead out of the folder. Remove it.")
        elif (folder / name).is_dir() != (name in names):
            kind = "folder" if name in names else "file"
            faults.append(f"{name} is in the way of a {kind} of that name. Move it.")
    return faults


def _inputs_at_risk(folder: Path, jobs: Sequence[BatchJob], jobs_file: PathLike) -> list[str]:
    """List the inputs that a run could overwrite or remove, under any spelling of their paths."""
    sources = {source for job in jobs for source in (job.recipe.case, job.recipe.voltages)}
    inputs = {Path(jobs_file), *(path for source in sources if source for path in source.files)}
    obsolete = _obsolete(_read_journal(folder / JOURNAL), jobs)
    names = {folded(name) for name in (*(job.name for job in jobs), *obsolete)}

    def is_output(path: Path) -> bool:
        if folded(path.name) in (SUMMARY, JOURNAL):
            return same_file(path.parent, folder)
        if not (_OUTPUT.fullmatch(folded(path.name)) and folded(path.parent.name) in names):
            return False
        return same_file(path.parent.parent, folder)

    return [
        f"the input {path} could be overwritten. Choose another output folder."
        for path in sorted(inputs)
        if is_output(path.resolve()) or is_output(path.parent.resolve() / path.name)
    ]


def _obsolete(entries: dict[str, _JournalEntry], jobs: Sequence[BatchJob]) -> list[str]:
    """Name the jobs of an earlier run that their sweep does not make in this one."""
    names, families = {job.name for job in jobs}, {job.recipe.family for job in jobs}
    return [e.name for e in entries.values() if e.family in families and e.name not in names]


def _entry(result: JobResult) -> _JournalEntry:
    checksums = {name: zlib.crc32(content) for name, content in result.files.items()}
    job, family = result.job, result.job.recipe.family
    return _JournalEntry(
        job.name, family, fingerprint(job), checksums, result.facts, result.seconds
    )


def _encoded(lines: Sequence[Any]) -> bytes:
    return "".join(json.dumps(line) + "\n" for line in lines).encode()


def _read_journal(path: Path) -> dict[str, _JournalEntry]:
    """Return the last entry of each job. A torn or damaged line only means that a job is redone."""
    entries = {}
    for line in path.read_bytes().splitlines() if path.is_file() else ():
        with suppress(ValueError, TypeError, LookupError, AttributeError, RecursionError):
            fields = json.loads(line)
            if fields.get("format") == FORMAT and fields["version"] > VERSION:
                raise SparseKronError(
                    f"{path} has format version {fields['version']}, and this release reads up to "
                    f"{VERSION}. Upgrade sparsekron, or choose another folder."
                )
            entry = _JournalEntry(**fields)
            names = [entry.name, *entry.checksums.keys()]
            kinds = type(entry.family), type(entry.facts), type(entry.seconds)
            whole = kinds == (str, dict, float) and MODEL in entry.checksums
            if whole and not any(map(name_fault, names)):
                entries[entry.name] = entry
    return entries
