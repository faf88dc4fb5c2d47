"""What compiling costs: the same command in new processes, with an empty and a full cache."""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from .measuring import Table, timed

_NODAL = (
    "import sparsekron as sk; from benchmarks import nodal, workloads as w;"
    "grid = sk.read_case('case118.m'); nodal.CompiledNodal(grid, w.DT)(w.samples(grid, 1))"
)
COMMANDS = {
    "`sparsekron simulate case9241pegase`": ["-m", "sparsekron", "simulate", "case9241pegase"],
    "compiled nodal, one step of case118.m": ["-c", _NODAL],
}


def _seconds(arguments: list[str], cache: str) -> float:
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    command = [sys.executable, *arguments]
    return timed(lambda: subprocess.run(command, env=environment, capture_output=True, check=True))[
        1
    ]


def tables() -> Iterator[Table]:
    rows = []
    for name, arguments in COMMANDS.items():
        with tempfile.TemporaryDirectory() as cache:
            first, *others = (_seconds(arguments, cache) for _ in range(4))
        later = statistics.median(others)
        times = {"first run (s)": first, "later runs (s)": later, "compiling (s)": first - later}
        rows.append({"process": name, **times})
    yield Table("Compiling", rows)
