"""Time, memory and agreement: how every contender is measured."""

import ctypes
import gc
import os
import pickle
import re
import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

SCRATCH = "BENCHMARK_SCRATCH"
_BUDGET_S = 6.0


class Ratio(float):
    """A measurement that is spelt with an x."""


class Table(NamedTuple):
    """One table of the report; a row maps headings to cells."""

    title: str
    rows: list[dict[str, Any]]
    bars: dict[str, dict[str, float]] | None = None
    """For the plot: the seconds of each contender at each work."""


def remembered(name: str, work: Callable[[], Any]) -> Any:
    """Return the result of untimed, repeatable work, from an earlier run of this command if any."""
    if SCRATCH not in os.environ:
        return work()
    path = Path(os.environ[SCRATCH], re.sub(r"\W", "_", name))
    if not path.exists():
        path.write_bytes(pickle.dumps(work()))
    return pickle.loads(path.read_bytes())


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    """Return a call's result and its seconds."""
    start = time.perf_counter()
    result = call()
    return result, time.perf_counter() - start


def medians(calls: Mapping[str, Callable[[], Any]], rounds: int = 7) -> dict[str, float]:
    """Time the calls in turns of three, so that noise hits all alike; slow ones get fewer."""
    seconds: dict[str, list[float]] = {name: [] for name in calls}
    for turn in range(rounds):
        for name, call in [item for item in calls.items() for _ in range(3)]:
            if not turn or sum(seconds[name]) < _BUDGET_S:
                seconds[name].append(timed(call)[1])
    return {name: statistics.median(values) for name, values in seconds.items()}


def stolen_seconds() -> float:
    """Return the processor time that the host has kept from this virtual machine since it began."""
    return psutil.cpu_times().steal


def status_mb(field: str) -> float:
    """Read a figure of memory from Linux's status of this process."""
    found = re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(found[1]) * 1024 / 1e6 if found else 0.0


def peak_mb(call: Callable[[], Any]) -> float:
    """Return the most resident memory that a call adds, C libraries included."""
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = status_mb("VmRSS")
    call()
    return max(status_mb("VmHWM") - before, 0.0)


def timed_with_peak(call: Callable[[], Any]) -> tuple[Any, float, float]:
    """Return a call's result, its seconds and its `peak_mb`, all from one run."""
    found: list[Any] = []
    peak = peak_mb(lambda: found.extend(timed(call)))
    return found[0], found[1], peak


def agreement(name: str, found: Any, expected: Any, limit: float) -> float:
    """Return the largest difference over the largest value; stop the run if it is over `limit`."""
    gap = float(abs(found - expected).max() / abs(expected).max())
    if not gap <= limit:
        raise SystemExit(f"{name} disagrees by {gap:.1e}, more than {limit:g}.")
    return gap


def growth(small: dict, large: dict) -> dict:
    """Return a row with the factors by which time and memory grow between two others."""
    factors = {each: Ratio(large[each] / small[each]) for each in ("time (s)", "peak (MB)")}
    return {"network": "growth"} | factors


def figure(value: float) -> str:
    """Spell a measurement to three digits."""
    return (
        f"{value:,.0f}" if value >= 100 else np.format_float_positional(value, 3, False, False, "-")
    )
