"""Whole `simulate` calls against the nodal loops: random voltages in, every current out."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import sparsekron as sk
from sparsekron.simulation.engine import Request
from sparsekron.simulation.system import planner_of

from .measuring import Ratio, Table, agreement, medians, peak_mb, timed
from .nodal import Simulator, best_compiled_nodal, scipy_nodal
from .workloads import DT, european_lv, feeder_8500, few_ports, samples, with_shunts


class Work(NamedTuple):
    name: str
    network: Callable[[], sk.Network]
    steps: int
    scenarios: int | None = None


OURS, ALONE, PEER, SCIPY = "sparsekron", "sparsekron, one thread", "compiled nodal", "SciPy nodal"
PEGASE = "case9241pegase"
WITH_SHUNTS = (
    Work(PEGASE, with_shunts(PEGASE), 4000),
    Work(f"{PEGASE}, loads as impedances", with_shunts(PEGASE, loads="impedance"), 4000),
    Work("GBnetwork", with_shunts("GBnetwork"), 8000),
    Work("GBnetwork, 16 scenarios", with_shunts("GBnetwork"), 1000, 16),
    Work("case118", with_shunts("case118"), 100_000),
    Work("mv_oberrhein", with_shunts("mv_oberrhein"), 100_000),
    Work("IEEE 8500", feeder_8500, 2000),
    Work("IEEE 123", with_shunts("ieee123"), 50_000),
    Work("European LV, three-phase", european_lv, 30_000),
)
BARE = (
    Work(PEGASE, partial(sk.read_case, PEGASE), 4000),
    Work("case_ACTIVSg70k", partial(sk.read_case, "case_ACTIVSg70k"), 1000),
    Work("European LV", partial(sk.read_case, "ieee_european_lv_asymmetric"), 100_000),
    Work(f"{PEGASE}, 20 ports", partial(few_ports, PEGASE), 4000),
    Work("GBnetwork, 16 scenarios", partial(sk.read_case, "GBnetwork"), 1000, 16),
)


def reduced(
    network: sk.Network, steps: int, scenarios: int | None = None, threads: int | None = None
) -> Simulator:
    """Reduce and plan, which is to sparsekron what factoring is to a nodal loop."""
    model = sk.reduce(network)
    request = Request(DT, "trapezoidal", "auto", threads, steps, scenarios or 1, False)
    planner_of(model).plan(request)
    return lambda v: sk.simulate(model, v, t_end=steps * DT, dt=DT, threads=threads).currents


def _measure(work: Work) -> tuple[dict, dict[str, float]]:
    network = sk.reduce(work.network()).network  # The peers would blow up without the same repairs.
    voltages = samples(network, work.steps, work.scenarios)
    makers = {
        OURS: partial(reduced, network, work.steps, work.scenarios),
        ALONE: partial(reduced, network, work.steps, work.scenarios, 1),
        PEER: best_compiled_nodal(network, DT, voltages),
    }
    calls = {name: partial(make(), voltages) for name, make in makers.items()}
    expected = calls[PEER]()
    gap = max(agreement(work.name, calls[name](), expected, 1e-8) for name in (OURS, ALONE))
    first, plain = voltages.reshape(-1, *voltages.shape[-2:])[0, :200], scipy_nodal(network, DT)
    found, slow = timed(partial(plain, first))
    agreement(SCIPY, found, expected.reshape(-1, *expected.shape[-2:])[0, :200], 1e-8)
    del expected
    seconds, steps = medians(calls, rounds=1), work.steps * (work.scenarios or 1)
    seconds[SCIPY] = slow / 199 * steps
    set_up = medians({name: makers[name] for name in (OURS, PEER)}, rounds=1)
    row = {
        "work": work.name,
        "µs a step": 1e6 * seconds[OURS] / steps,
        "compiled nodal": Ratio(seconds[PEER] / seconds[OURS]),
        "on one thread": Ratio(seconds[PEER] / seconds[ALONE]),
        SCIPY: Ratio(seconds[SCIPY] / seconds[OURS]),
        "set-up": Ratio(set_up[PEER] / set_up[OURS]),
        "peak (MB)": peak_mb(calls[OURS]),
        "peer's peak (MB)": peak_mb(calls[PEER]),
        "difference": gap,
    }
    return row, seconds


def tables() -> Iterator[Table]:
    for title, works in (("With shunts", WITH_SHUNTS), ("Bare branches", BARE)):
        found = {f"{work.name} ({title.lower()})": _measure(work) for work in works}
        bars = {name: seconds for name, (_, seconds) in found.items()}
        yield Table(title, [row for row, _ in found.values()], bars)
