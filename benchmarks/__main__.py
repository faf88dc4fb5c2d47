"""Measure sparsekron against its peers, and write results.md and speed.png.

    python -m benchmarks                 everything
    python -m benchmarks stepping scale  some sections
    python -m benchmarks --runs 5 busy   the median and range of five runs, each in a new process

It needs Linux, ngspice and the extra "benchmark". It stops if an answer disagrees.
"""

import argparse
import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from . import report
from .measuring import SCRATCH, Table, stolen_seconds

SECTIONS = (
    *("stepping", "studies", "busy", "startup", "large_grids", "every_case", "simulators"),
    *("reduction", "scale", "three_phase", "feeders", "voltage_files", "outages"),
    *("truncation", "equivalents", "fitting", "areas", "scans", "fault_levels", "costs"),
    "coarsening",
)


def _apart(section: str) -> list[Table]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(report.measured, section).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}")
    parser.add_argument("-o", type=Path, default=Path("out/benchmarks"), help="the output folder")
    parser.add_argument("--runs", type=int, default=1, help="how often to run each section")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(sorted(unknown))}; choose from {', '.join(SECTIONS)}")
    options.o.mkdir(parents=True, exist_ok=True)
    tables, conditions = [], Table("Conditions", [])
    print(report.machine(), end="\n\n", flush=True)
    for section in options.sections or SECTIONS:
        start, stolen = time.perf_counter(), stolen_seconds()
        for runs in zip(*(_apart(section) for _ in range(options.runs)), strict=True):
            table = report.combined(list(runs)) if options.runs > 1 else runs[0]
            print(report.markdown(table), flush=True)
            tables.append(table)
        seconds, stolen = time.perf_counter() - start, stolen_seconds() - stolen
        conditions.rows.append({"section": section, "time (s)": seconds, "stolen (s)": stolen})
        report.write([*tables, conditions], options.o)
    print(report.markdown(conditions))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.setdefault(SCRATCH, scratch)
        main()
