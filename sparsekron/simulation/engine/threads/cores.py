"""How many cores a run may use, and when to stop counting on them.

Threads that share one state wait for each other many times a millisecond, so when one loses its
core, all stand still. They notice that by their waits, and stop. One thread then goes on alone for
a while, and for twice as long each time that the others fail again at once.
"""

import ctypes
import math
import os
import sys
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba

from ..kernels.vectors.lanes import STEPS

_SYSTEM = ctypes.CDLL(None) if sys.platform == "linux" else None
_SHORTEST_REST, _LONGEST_REST = 0.08, 1.0
"""Seconds for which the other threads rest after a loss."""
_GOOD_STRETCH = 0.06
"""Seconds. If threads ran together this long before a loss, they try again at once."""
_PATIENCE = 0.01
"""Seconds of waiting that are no loss. To start a thread, or clear a huge page, takes less."""


def usable_cores() -> int:
    """Count the cores that the process may run on, within its container's quota."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(int(min(allowed or 1, numba.config.NUMBA_NUM_THREADS, _quota())), 1)


def current_core() -> int:
    """Return the core that this thread runs on, or -1 if the system does not say."""
    return int(_SYSTEM.sched_getcpu()) if _SYSTEM else -1


def leave_core(core: int) -> None:
    """Move this thread off a core. Linux may start one beside its parent, and move it late."""
    if _SYSTEM and core == current_core():
        with suppress(OSError):
            allowed = os.sched_getaffinity(0)
            os.sched_setaffinity(0, allowed - {core})
            os.sched_setaffinity(0, allowed)


@cache
def _quota(root: Path = Path("/sys/fs/cgroup"), groups: Path = Path("/proc/self/cgroup")) -> float:
    """Return the least share of processor time that the process's control groups allow."""
    least = math.inf
    try:
        paths = [line.split(":", 2)[2].lstrip("/") for line in groups.read_text().splitlines()]
    except (OSError, IndexError):
        return least
    for folder in {each for path in paths for each in (Path(path), *Path(path).parents)}:
        old = root / "cpu" / folder
        for files in (
            [root / folder / "cpu.max"],
            [old / "cpu.cfs_quota_us", old / "cpu.cfs_period_us"],
        ):
            try:
                quota, period = map(int, " ".join(file.read_text() for file in files).split())
            except (OSError, ValueError):  # There is no such file, or it says "max".
                continue
            least = min(least, quota / period if quota > 0 else math.inf)
    return least


class Cores:
    """Remembers recent losses of a core, for this run and for the process's later ones."""

    def __init__(self) -> None:
        self._alone_until, self._rest, self._good = 0.0, 0.0, _GOOD_STRETCH

    def patience(self, step: float) -> int:
        """Return for how many nanoseconds a thread may wait, where a `step` takes some seconds."""
        return int(1e9 * (_PATIENCE + 3 * STEPS * step))

    def seconds_alone(self) -> float:
        """Return for how much longer one thread should go on alone."""
        return self._alone_until - time.perf_counter()

    def report(self, seconds: float, lost: bool) -> None:
        """Note how long threads worked together, and whether they stopped for a lost core."""
        self._good += seconds
        if self._good > _GOOD_STRETCH + self._rest / 10:
            self._rest = 0.0
        elif lost:
            self._rest = min(max(2 * self._rest, _SHORTEST_REST), _LONGEST_REST)
            self._alone_until = time.perf_counter() + self._rest
        if lost:
            self._good = 0.0


CORES = Cores()
