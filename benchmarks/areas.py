"""A study area of a large grid, joined to its equivalent, against the whole grid."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import sparsekron as sk
from sparsekron.grids import port_currents

from .equivalents import TOL, built, warm_up
from .measuring import Ratio, Table, agreement, medians, peak_mb
from .workloads import DT

CASE, BUS, WITHIN, STEPS = "case9241pegase", 6004, 3, 4000
_FINE_DT = 1e-6
"""The trapezoidal rule's own error must lie below the one that is to be shown."""


def _tie_flows(outside: sk.ReducedModel) -> float:
    run = sk.simulate(outside, sk.PowerFlow(), t_end=0.04, dt=_FINE_DT, initial="steady")
    turning = np.exp(2j * np.pi * outside.network.frequency * run.t[:, None])
    return agreement(
        "tie flows", run.currents, (port_currents(outside.network) * turning).real, 1e-6
    )


def tables() -> Iterator[Table]:
    exact = sk.area_equivalent(CASE, [BUS], within=WITHIN)
    warm_up()
    small, costs = built(exact)
    yield Table(f"Building an area equivalent of {CASE}", [{"ports": len(small.ports)} | costs])
    study, whole = (sk.join_area(CASE, outside) for outside in (small, exact))
    t, options = DT * np.arange(STEPS + 1), {"t_end": STEPS * DT, "dt": DT}
    burst = np.zeros((len(t), len(study.ports)))
    burst[:, study.ports.index(BUS)] = np.exp(-(((t - 5e-3) / 1e-3) ** 2)) * np.sin(5e3 * t)
    fault = {"initial": "steady", "events": [sk.Fault(BUS, 0.02, end=0.1, resistance=0.01)]}
    works = {
        "A burst of 800 Hz, with the sources at rest": lambda model: partial(
            sk.simulate, replace(model, source_currents=None), burst, **options
        ),
        "A cleared fault": lambda model: partial(
            sk.simulate, model, sk.PowerFlow(), **options, **fault
        ),
    }
    rows = []
    for work, run in works.items():
        calls = {"study": run(study), "whole": run(whole)}
        gap = agreement(work, *(call().voltages for call in calls.values()), 5 * TOL)
        seconds = medians(calls, rounds=1)
        rows.append(
            {
                "work": work,
                "µs a step": 1e6 * seconds["study"] / STEPS,
                "against the whole grid": Ratio(seconds["whole"] / seconds["study"]),
                "peak (MB)": peak_mb(calls["study"]),
                "its peak (MB)": peak_mb(calls["whole"]),
                "difference": gap,
            }
        )
    rows.append(
        {"work": "Steady tie flows, against the power flow", "difference": _tie_flows(small)}
    )
    yield Table(f"An area of {CASE}: {len(small.ports)} ports, {small.states} states", rows)
