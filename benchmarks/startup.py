"""Waiting: a command in new processes with empty and then full caches, and a call of one step."""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

import sparsekron as sk

from .measuring import Table, timed
from .workloads import DT, samples

_NODAL = (
    "import sparsekron as sk; from benchmarks import nodal, workloads as w;"
    "grid = sk.read_case('case118.m'); nodal.CompiledNodal(grid, w.DT)(w.samples(grid, 1))"
)
COMMANDS = {
    "`sparsekron simulate case9241pegase`": ["-m", "sparsekron", "simulate", "case9241pegase"],
    "compiled nodal, one step of case118.m": ["-c", _NODAL],
}


def _seconds(arguments: list[str], cache: str, grids: str) -> float:
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "SPARSEKRON_CACHE": grids}
    command = [sys.executable, *arguments]
    return timed(lambda: subprocess.run(command, env=environment, capture_output=True, check=True))[
        1
    ]


def _call(case: str, shunts: str) -> dict:
    model = sk.reduce(sk.read_case(case, shunts=shunts))
    call = partial(sk.simulate, model, samples(model.network, 1), t_end=DT, dt=DT)
    call()
    return {
        "model": f"{case}, shunts {shunts}",
        "ms": 1e3 * statistics.median(timed(call)[1] for _ in range(1000)),
    }


def tables() -> Iterator[Table]:
    rows = []
    for name, arguments in COMMANDS.items():
        with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as grids:
            first, *others = (_seconds(arguments, cache, grids) for _ in range(4))
            uncached = _seconds(arguments, cache, "off")
        times = {"first run (s)": first, "later runs (s)": statistics.median(others)}
        rows.append({"process": name, **times, "compiling (s)": first - uncached})
    yield Table("Start-up", rows)
    yield Table("A call of one step", [_call("case118.m", shunts) for shunts in ("drop", "keep")])
