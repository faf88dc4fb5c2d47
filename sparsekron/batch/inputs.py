"""Find the inputs that a job file names, and copy them to workers that lack the files."""

import glob
import hashlib
import os
import re
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ..base import SAMPLES_LIMIT, SparseKronError, check_size, suggestion
from ..grids import (
    FEEDERS,
    Loaded,
    WholeCase,
    case_files,
    is_script,
    load_case,
    matpower_cases,
    network_names,
    read_buses,
    read_whole,
)
from .jobs import JobInput

# Reading a pandapower grid changes the process's random seed and warning filters for a while.
_READING = threading.Lock()


def find_cases(written: str, folder: Path) -> list[JobInput]:
    """Return what a `case` means: a file, else the matches of a glob, else a named grid."""
    pattern = os.path.expanduser(written)
    if os.path.exists(folder / pattern) and not os.path.isdir(folder / pattern):
        return [find_file("case", written, folder)]
    if any(character in pattern for character in "*?["):
        matches = sorted(glob.glob(pattern, root_dir=folder, recursive=True))
        files = [match for match in matches if not os.path.isdir(folder / match)]
        if not files:
            raise SparseKronError(f"case: no file matches {written!r} in {folder}.")
        return [_file(match, folder / match) for match in files]
    if written.lower() in FEEDERS:
        return [JobInput(written, None, written.lower())]
    names = network_names() if written.isidentifier() else ()
    if written in names:
        return [JobInput(written, None, f"{written} of pandapower {version('pandapower')}")]
    packaged = matpower_cases()
    if path := packaged.get(written.removesuffix(".m")):
        return [_file(written, path)]
    if os.path.isdir(folder / pattern):
        example = os.path.join(written, "*.m")
        raise SparseKronError(f"case: {written!r} is a folder. Use a glob, such as {example!r}.")
    near = [*_neighbours(folder / pattern), *FEEDERS, *names, *(packaged if names else ())]
    raise SparseKronError(
        f"unknown case {written!r}: there is no such file from {folder}, and no grid of that name "
        "among the IEEE feeders, in pandapower.networks or in the matpower package."
        f"{suggestion(Path(pattern).name, near)}"
    )


def find_file(key: str, written: str, folder: Path) -> JobInput:
    """Return the file at a path that is relative to the job file's folder."""
    path = folder / os.path.expanduser(written)
    if not os.path.exists(path):
        hint = suggestion(path.name, _neighbours(path))
        raise SparseKronError(f"{key}: there is no file {written!r} from {folder}.{hint}")
    return _file(written, path)


def find_area(written: str, folder: Path) -> Any:
    """Return the buses in a file, so that the job is redone if they change. "area:3" stays."""
    if re.match(r"(area|zone)\s*[:= ]", written, re.IGNORECASE):
        return written
    return read_buses(str(find_file("area", written, folder).path))


def _neighbours(path: Path) -> list[str]:
    try:
        return os.listdir(path.parent)
    except OSError:
        return []


def _file(label: str, path: Path) -> JobInput:
    label = os.fsencode(label).decode(errors="replace")
    others = tuple(case_files(path)[1:])
    return JobInput(label, path, _digest(path, _content(path), others), others)


def _digest(path: Path, content: bytes, others: Iterable[Path]) -> str:
    digest = hashlib.sha256(content)
    for other in others:
        digest.update(hashlib.sha256(_content(other)).digest())
    return digest.hexdigest() + path.suffix.lower()


def _content(path: Path) -> bytes:
    try:
        check_size(path, path.stat().st_size, SAMPLES_LIMIT)
        if not path.is_file():
            raise SparseKronError(f"Cannot read {path}: it is not an ordinary file.")
        return path.read_bytes()
    except OSError as error:
        raise SparseKronError(f"Cannot read {path}: {error.strerror or error}.") from None


def with_content(source: JobInput) -> JobInput:
    """Return an input with its bytes, which must be those that the run was planned with."""
    if source.path is None:
        return source
    content = _content(source.path)
    if _digest(source.path, content, source.others) != source.digest:
        raise SparseKronError(f"{source.label} changed during the run. Run the batch again.")
    return replace(source, content=content)


@contextmanager
def as_file(source: JobInput) -> Iterator[str]:
    """Yield a grid's name, or a temporary file of the `content`. Errors name the original file."""
    if source.path is None:
        yield source.label
        return
    with tempfile.TemporaryDirectory(prefix="sparsekron-") as folder:
        path = Path(folder, "input" + source.path.suffix)
        path.write_bytes(source.content)
        try:
            yield str(path)
        except SparseKronError as error:
            raise SparseKronError(str(error).replace(str(path), source.label)) from None


def read(source: JobInput) -> Loaded | WholeCase:
    """Read a case from its `content`."""
    with _READING, as_file(source) as case:
        return _load(source, case)


def worker_can_read(source: JobInput) -> bool:
    """Say whether a case can be read from its `content`. A script needs its own folder."""
    return source.path is None or not is_script(source.path)


def read_here(source: JobInput) -> Loaded | WholeCase:
    """Read a case in the process that has the user's files."""
    source = with_content(source)
    if source.path is None or worker_can_read(source):
        return read(source)
    return _load(source, source.path)


def _load(source: JobInput, case: str | Path) -> Loaded | WholeCase:
    return read_whole(case) if source.whole else load_case(case, **dict(source.reading))
