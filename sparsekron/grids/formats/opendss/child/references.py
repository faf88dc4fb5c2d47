"""The files that a script may read, found without the engine."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from pathlib import Path

from .....base import SparseKronError
from .allowed import DATA_FILES
from .files import Files
from .syntax import parameter_at, parameters, tidy

_RUNNING = ("redirect", "compile", "var")
_NAMING = ("buscoords", "latlongcoords", "cd")
_PROPERTIES = ("file", "datapath", *DATA_FILES)
_STARTS = "|".join(name[:size] for name in _PROPERTIES for size in range(1, len(name) + 1))
_PROPERTY = re.compile(rf"(?i)\b(?:{_STARTS})[ \t]*=[ \t]*([\"'][^\"']*|[^\s,)\]}}\"']+)")


def referenced_files(script: Path) -> list[Path]:
    """Return a script and every file that it may read, itself or through other scripts.

    It errs towards too many: a name is looked for from every folder that the scripts have been in.
    What cannot be found or read is left for the reader to report.
    """
    files, folders = Files(), {script.parent: None}
    found, followed = {os.path.realpath(script): script}, {os.path.realpath(script)}
    pending = [_names(files, script)]
    while pending:
        name, runs = next(pending[-1], ("", False))
        if not name:
            pending.pop()
            continue
        for files.folder, is_folder in product(list(folders), (False, True)):
            with suppress(SparseKronError, ValueError):
                path = files.find(name, suffix=".dss" * runs, folder=is_folder)
                real = os.path.realpath(path)
                folders[Path(real if is_folder else os.path.realpath(path.parent))] = None
                if not is_folder:
                    found.setdefault(real, path)
                    if runs and real not in followed:
                        followed.add(real)
                        pending.append(_names(files, path))
    return list(found.values())


def _names(files: Files, script: Path) -> Iterator[tuple[str, bool]]:
    """Yield each value that may name a file or folder, and whether it may be run as a script."""
    with suppress(SparseKronError):
        for line in files.lines(script):
            line = tidy(line)
            first = parameter_at(line, 0)
            if not (verb := first.value.lower()):
                continue
            runs = any(name.startswith(verb) for name in _RUNNING)
            if runs or any(name.startswith(verb) for name in _NAMING):
                yield from ((each.value, runs) for each in parameters(line, first.end))
            written = (value.lstrip("\"'([{") for value in _PROPERTY.findall(line))
            yield from ((value, False) for value in written if value)
