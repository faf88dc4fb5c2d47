"""What a job is, and what it may be called."""

import hashlib
import json
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..base import __version__

SUMMARY = "summary.csv"
_LONGEST_NAME = 200
_FORBIDDEN = re.compile(r'[/\\:*?"<>|]')
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


@dataclass(frozen=True)
class JobInput:
    """An input: a file or, without a `path`, a grid that is known by its name.

    Attributes:
        label: What the user calls it.
        digest: Changes whenever its content does, or that of the `others`.
        others: The further files that it reads, as an OpenDSS script does.
        reading: For a case, the keyword arguments of `load_case`, as pairs.
        whole: Whether the case is read for coarsening, with its settings and shapes.
        content: The file's bytes, in the copy that goes to a worker.
    """

    label: str
    path: Path | None
    digest: str
    others: tuple[Path, ...] = ()
    reading: tuple[tuple[str, Any], ...] = ()
    whole: bool = False
    content: bytes = b""

    @property
    def files(self) -> tuple[Path, ...]:
        """Every file that reading it opens."""
        return (self.path, *self.others) if self.path else ()


@dataclass(frozen=True, eq=False)
class Recipe:
    """One case with one choice of options. Its outages and fault buses share one recipe.

    Attributes:
        family: The name of the ``[[job]]`` table that it came from.
        options: By dotted key, such as ``"simulate.dt"``; those left out take their defaults.
        outages: The outages to sweep: a table, and an id or None for all of its branches.
        fault_buses: The buses to sweep, as written: labels, ranges or "all".
    """

    family: str
    case: JobInput
    voltages: JobInput | None
    options: Mapping[str, Any]
    outages: tuple[tuple[str, int | str | None], ...]
    fault_buses: tuple[int | str, ...]


@dataclass(frozen=True)
class BatchJob:
    """One model to make: one folder of the output, and one row of the summary."""

    name: str
    recipe: Recipe
    outage: tuple[str, int | str] | None = None
    fault_bus: str | None = None


def fingerprint(job: BatchJob) -> str:
    """Return a digest of everything that decides a job's outputs."""
    recipe = job.recipe
    inputs = [source and source.digest for source in (recipe.case, recipe.voltages)]
    parts: list[Any] = [__version__, inputs, recipe.options, job.outage]
    if job.fault_bus is not None:  # Other jobs keep the fingerprints of older journals.
        parts.append(job.fault_bus)
    text = json.dumps(parts, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def slug(value: object) -> str:
    """Spell a value as part of a folder's name."""
    return re.sub(r"[^\w.+-]+", "_", str(value)).strip("._")


def name_fault(name: str) -> str:
    """Say why a name cannot be one entry of a folder on every system; empty if it can."""
    if not name.strip():
        return "it is blank"
    if found := _FORBIDDEN.search(name):
        return f"it contains {found[0]}, and must be one folder's name, not a path"
    if not name.isprintable():
        return "it contains an invisible or control character"
    if name != name.strip(". "):
        return "it starts or ends with a dot or a space"
    if len(name.encode()) > _LONGEST_NAME:
        return f"it is longer than {_LONGEST_NAME} bytes"
    if _DEVICE.fullmatch(name):
        return "Windows keeps it for a device"
    return "the summary has that name" if folded(name) == SUMMARY else ""


def folded(name: str) -> str:
    """Return a name as a file system that ignores letter case and Unicode forms sees it."""
    return unicodedata.normalize("NFKC", name).casefold()


def name_faults(names: Iterable[str]) -> list[str]:
    """List the names that are unfit, or that would share a folder."""
    faults = []
    seen: dict[str, str] = {}
    for name in names:
        if fault := name_fault(name):
            faults.append(f"the name {name!r} cannot be used: {fault}. Choose another.")
        elif (earlier := seen.get(folded(name))) == name:
            faults.append(f"the name {name!r} is used twice. Give each job its own.")
        elif earlier:
            faults.append(
                f"the names {earlier!r} and {name!r} are one folder on file systems that ignore "
                "letter case. Rename one."
            )
        seen.setdefault(folded(name), name)
    return list(dict.fromkeys(faults))
