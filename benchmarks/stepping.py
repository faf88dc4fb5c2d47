"""Whole `simulate` calls against the nodal loops: random voltages in, every current out."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

import sparsekron as sk
from sparsekron.base.arrays import FloatArray
from sparsekron.simulation.engine import Request
from sparsekron.simulation.system import planner_of

from .measuring import Table, agreement, medians, peak_mb, ratio, timed
from .nodal import Simulator, best_compiled_nodal, scipy_nodal
from .workloads import DT, few_ports, samples


class Work(NamedTuple):
    name: str
    network: Callable[[], sk.Network]
    steps: int
    targets: dict[str, float]
    scenarios: int | None = None


def _case(name: str) -> Callable[[], sk.Network]:
    return partial(sk.read_case, name)


COMPILED, SCIPY, LIMIT = "compiled nodal", "SciPy nodal", "copy (the limit)"
WORKS = (
    Work("case9241pegase", _case("case9241pegase"), 4000, {SCIPY: 10, COMPILED: 2.5}),
    Work("case_ACTIVSg70k", _case("case_ACTIVSg70k"), 2000, {SCIPY: 8, COMPILED: 2}),
    Work("European LV feeder", _case("ieee_european_lv_asymmetric"), 100_000, {COMPILED: 15}),
    Work("case9241pegase, 20 ports", partial(few_ports, "case9241pegase"), 4000, {COMPILED: 1.2}),
    Work("GBnetwork, 16 scenarios", _case("GBnetwork"), 2000, {COMPILED: 4}, 16),
)


def reduced(
    network: sk.Network, steps: int, scenarios: int | None = None, threads: int | None = None
) -> Simulator:
    """Reduce and plan, which is to sparsekron what factoring is to a nodal loop."""
    model = sk.reduce(network)
    request = Request(DT, "trapezoidal", "auto", threads, steps, scenarios or 1, False)
    planner_of(model).plan(request)
    return lambda v: sk.simulate(model, v, t_end=steps * DT, dt=DT, threads=threads).currents


def _each(simulator: Simulator, voltages: FloatArray) -> FloatArray:
    return simulator(voltages) if voltages.ndim == 2 else np.stack(list(map(simulator, voltages)))


def _measure(work: Work) -> tuple[list[dict], dict[str, float]]:
    source = work.network()
    network = sk.reduce(source).network  # The peers would blow up without the same repairs.
    voltages = samples(network, work.steps, work.scenarios)
    makers = {
        "sparsekron": partial(reduced, source, work.steps, work.scenarios),
        "sparsekron, one thread": partial(reduced, source, work.steps, work.scenarios, 1),
        COMPILED: best_compiled_nodal(network, DT, voltages),
        SCIPY: lambda: partial(_each, scipy_nodal(network, DT)),
    }
    calls = {name: partial(make(), voltages) for name, make in makers.items()}
    expected = calls[SCIPY]()
    gaps = {name: agreement(name, call(), expected, 1e-9) for name, call in calls.items()}
    del expected, gaps[SCIPY]
    calls[LIMIT] = voltages.copy
    seconds, rows = medians(calls), []
    for name, call in calls.items():
        set_up = name in makers and float(np.median([timed(makers[name])[1] for _ in range(3)]))
        rows.append(
            {
                "work": "" if rows else f"{work.name}; {work.steps:,} steps",
                "contender": name,
                "µs a step": 1e6 * seconds[name] / work.steps / (work.scenarios or 1),
                "time ratio": ratio(seconds[name] / seconds["sparsekron"], work.targets.get(name)),
                "set-up (ms)": 1e3 * set_up if set_up else "",
                "peak (MB)": peak_mb(call),
                "difference": gaps.get(name, ""),
            }
        )
    return rows, seconds


def tables() -> Iterator[Table]:
    found = {work.name: _measure(work) for work in WORKS}
    rows = [row for rows, _ in found.values() for row in rows]
    yield Table("Stepping", rows, {name: seconds for name, (_, seconds) in found.items()})
