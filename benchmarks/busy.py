"""Default threads against one thread, beside processes that keep the cores busy."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import sparsekron as sk

from .measuring import Ratio, Table, agreement, timed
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


def tables() -> Iterator[Table]:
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
        rows.append(row)
    yield Table("A busy machine", rows)
