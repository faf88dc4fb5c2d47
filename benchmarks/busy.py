"""Stepping and building an equivalent, beside processes that keep the cores busy."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import sparsekron as sk

from .equivalents import GRIDS, seen_from, truncated, warm_up
from .measuring import Ratio, Table, agreement, peak_mb, timed, timed_with_peak
from .stepping import WITH_SHUNTS, reduced
from .workloads import samples

_TURNS = 3


@contextmanager
def _busy(count: int) -> Iterator[None]:
    others = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(count)]
    try:
        yield
    finally:
        for process in others:
            process.kill()
            process.wait()


def _stepping() -> Table:
    """Set the default number of threads against one thread."""
    rows = []
    for work in WITH_SHUNTS[:3]:
        network = sk.reduce(work.network()).network
        voltages, row = samples(network, work.steps), {"work": work.name}
        default, alone = (
            partial(reduced(network, work.steps, threads=n), voltages) for n in (None, 1)
        )
        for count in (1, 2):
            with _busy(count):
                row["difference"] = agreement(work.name, default(), alone(), 1e-9)
                # Totals, not medians: the calls that lose time to a stall count in full.
                turns = [[timed(call)[1] for call in (alone, default)] for _ in range(_TURNS)]
            one, several = map(sum, zip(*turns, strict=True))
            row[f"beside {count}"] = Ratio(one / several)
        rows.append(row | {"peak (MB)": peak_mb(default)})
    return Table("Stepping on a busy machine", rows)


def _building() -> Table:
    """Set a build beside two busy processes against the same on a quiet machine."""
    warm_up()
    rows = []
    for case, ports in GRIDS[:3]:
        build = partial(truncated, seen_from(case, ports))
        quiet = timed(build)[1]
        with _busy(2):
            _, busy, peak = timed_with_peak(build)
        times = {"quiet (s)": quiet, "beside 2 (s)": busy, "times as long": Ratio(busy / quiet)}
        rows.append({"case": case, **times, "peak (MB)": peak})
    return Table("Building an equivalent on a busy machine", rows)


def tables() -> Iterator[Table]:
    yield _stepping()
    yield _building()
