"""Run the script ``argv[1]``, and leave the outcome in the working directory, a temporary one."""

import marshal
import sys
from contextlib import suppress
from pathlib import Path

from .....base import SparseKronError
from ..limits import MEMORY_LIMIT, OUTCOME, PROGRESS, TOTAL_SECONDS
from .engine import Engine
from .record import solved_record
from .script import Script


def _confine() -> None:
    """Bound the memory, write no core file, and end in time even if the parent is killed."""
    if sys.platform == "win32":
        return
    import resource

    for kind, limit in (
        (resource.RLIMIT_AS, MEMORY_LIMIT),
        (resource.RLIMIT_CORE, 0),
        (resource.RLIMIT_CPU, 2 * TOTAL_SECONDS),
    ):
        with suppress(ValueError, OSError):  # A lower limit stands.
            resource.setrlimit(kind, (limit, limit))


def main(path: Path, settings: bool) -> None:
    _confine()
    with open(PROGRESS, "wb", buffering=0) as progress:
        script = Script(Engine(), progress)
        try:
            script.run(path)
            script.report(f"{path}, solving the feeder")
            outcome = solved_record(script, settings=settings)
        except SparseKronError as error:
            place = script.place + (f", with {data}" if (data := script.files.latest) else "")
            outcome = {"error": f"{place}: {error}" if place else str(error)}
    Path(OUTCOME).write_bytes(marshal.dumps(outcome))


main(Path(sys.argv[1]), sys.argv[2] == "True")
