"""Measure sparsekron against its peers, and write results.md and speed.png.

    python -m benchmarks                 everything
    python -m benchmarks stepping scale  some sections

It needs Linux, ngspice and the extra "benchmark". It stops if an answer disagrees.
"""

import argparse
import time
from importlib import import_module
from pathlib import Path

from . import report
from .measuring import Table, stolen_seconds

SECTIONS = (
    *("stepping", "startup", "every_case", "simulators"),
    *("reduction", "scale", "truncation", "outages"),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}")
    parser.add_argument("-o", type=Path, default=Path("out/benchmarks"), help="the output folder")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(sorted(unknown))}; choose from {', '.join(SECTIONS)}")
    options.o.mkdir(parents=True, exist_ok=True)
    tables, conditions = [], Table("Conditions", [])
    print(report.machine(), end="\n\n", flush=True)
    for section in options.sections or SECTIONS:
        start, stolen = time.perf_counter(), stolen_seconds()
        for table in import_module(f".{section}", __package__).tables():
            print(report.markdown(table), flush=True)
            tables.append(table)
        seconds, stolen = time.perf_counter() - start, stolen_seconds() - stolen
        conditions.rows.append({"section": section, "time (s)": seconds, "stolen (s)": stolen})
        report.write([*tables, conditions], options.o)
    print(report.markdown(conditions))


if __name__ == "__main__":
    main()
