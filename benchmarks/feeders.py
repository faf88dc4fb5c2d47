"""Reading and reducing OpenDSS feeders, against the time OpenDSS takes to compile and solve them.

The feeders are not part of the project. Set OPENDSS_FEEDERS to the folder IEEETestCases, as
OpenDSS ships it. The memory is the peak of a fresh process plus that of its child.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import sparsekron as sk
from cases.sweep_feeders import compile_and_solve, engine_solution

from .measuring import Ratio, Table, agreement, medians

MASTERS = "123Bus/IEEE123Master.dss", "LVTestCase/Master.dss", "8500-Node/Master.dss"
_PEAK = """
import resource, sys
import sparsekron as sk
sk.reduce(sk.read_case(sys.argv[1], shunts=sys.argv[2]))
child = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
own = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(child + int(own.split()[1]))
"""


def read_and_reduce(master: Path, shunts: str) -> sk.ReducedModel:
    return sk.reduce(sk.read_case(master, shunts=shunts))


def whole_peak_mb(master: Path, shunts: str) -> float:
    """Return the peak memory of a fresh interpreter that does the work, plus its child's."""
    command = [sys.executable, "-c", _PEAK, str(master), shunts]
    return int(subprocess.run(command, capture_output=True, check=True).stdout) * 1024 / 1e6


def rows(master: Path, name: str) -> Iterator[dict]:
    model = read_and_reduce(master, "keep")
    voltage, current = engine_solution(master)
    found = model.admittance(model.network.frequency) @ [voltage[port] for port in model.ports]
    agreement(name, found, np.array([current[port] for port in model.ports]), 1e-6)
    calls = {shunts: partial(read_and_reduce, master, shunts) for shunts in ("drop", "keep")}
    seconds = medians({"OpenDSS": partial(compile_and_solve, master), **calls})
    for shunts in calls:
        yield {
            "feeder": name,
            "shunts": shunts,
            "OpenDSS (s)": seconds["OpenDSS"],
            "read and reduce (s)": seconds[shunts],
            "against OpenDSS": Ratio(seconds["OpenDSS"] / seconds[shunts]),
            "memory (MB)": whole_peak_mb(master, shunts),
        }


def tables() -> Iterator[Table]:
    if not (folder := os.environ.get("OPENDSS_FEEDERS")):
        print("Skipped the feeders: set OPENDSS_FEEDERS to OpenDSS's IEEETestCases.\n")
        return
    with tempfile.TemporaryDirectory() as scratch:  # Scripts write reports beside themselves.
        copy = shutil.copytree(folder, Path(scratch, "copy"), copy_function=shutil.copyfile)
        found = [row for name in MASTERS for row in rows(copy / name, name)]
    yield Table("Reading and reducing feeders", found)
