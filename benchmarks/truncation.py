"""Truncated models: their size and error, their speed, and other reductors beside them.

Here are RL grids seen from 20 ports; `equivalents` has grids with capacitors. Every error is the
largest ‖Y - Y_r‖₂ / ‖Y‖₂ at the same 200 random frequencies in the band.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
from pymor.core.logger import set_log_levels
from pymor.reductors.bt import BTReductor
from pymor.reductors.h2 import IRKAReductor, OneSidedIRKAReductor
from pymor.reductors.interpolation import LTIBHIReductor

import sparsekron as sk

from .equivalents import factorisation_seconds, relative_error
from .measuring import (
    Ratio,
    Table,
    agreement,
    growth,
    medians,
    peak_mb,
    remembered,
    timed_with_peak,
)
from .nodal import best_compiled_nodal
from .workloads import DT, few_ports

TOL, BAND, MOST_STATES, STEPS = 1e-4, (0.1, 1e4), 250, 20_000
HZ = np.exp(np.random.default_rng(1).uniform(*np.log(BAND), 200))


def _truncated(network: sk.Network) -> sk.TruncatedModel:
    return sk.truncate(sk.reduce(network), tol=TOL, band=BAND)


def _size(case: str) -> dict:
    network = few_ports(case)
    exact, (small, seconds, peak) = (
        sk.reduce(network),
        timed_with_peak(partial(_truncated, network)),
    )
    error = relative_error(
        small.admittance(HZ), remembered(f"RL {case}", partial(exact.admittance, HZ))
    )
    passive = scipy.linalg.eigvalsh(small.R.toarray(), small.L.toarray()).min() >= 0
    return {
        "network": case,
        "exact order": exact.order,
        "order": small.order,
        "`error`": f"{small.error:.1e}",
        "error": f"{error:.1e}",
        "passive": "yes" if passive else "no",
        "time (s)": seconds,
        "in SuperLU factorisations": seconds / factorisation_seconds(exact),
        "peak (MB)": peak,
    }


def _speed() -> Table:
    """The voltages lie in the band, as they must for the answers to agree."""
    small = _truncated(few_ports("case9241pegase"))
    voltages = np.sin(2 * np.pi * DT * np.outer(np.arange(STEPS + 1), np.geomspace(5, 2e3, 20)))
    calls = {
        "sparsekron": lambda: sk.simulate(small, voltages, t_end=STEPS * DT, dt=DT).currents,
        "compiled nodal": partial(best_compiled_nodal(small.network, DT, voltages)(), voltages),
    }
    gap = agreement("truncated", *(call() for call in calls.values()), 10 * TOL)
    seconds = medians(calls)
    rows = [{"contender": name, "µs a step": 1e6 * seconds[name] / STEPS} for name in calls]
    times = Ratio(seconds["compiled nodal"] / seconds["sparsekron"])
    rows[1] |= {"time ratio": times, "difference": gap}
    title = "Stepping case9241pegase, truncated"
    return Table(title, rows, {title: seconds})


def _interpolated(full: Any, order: int) -> Any:
    ports = full.dim_input
    shifts = np.repeat(2 * np.pi * np.geomspace(*BAND, order // ports), ports)
    directions = np.tile(np.eye(ports), (order // ports, 1))
    return LTIBHIReductor(full).reduce(shifts, directions, directions)


# Each with the step between the orders that are tried.
REDUCTORS: dict[str, tuple[Callable[[Any, int], Any], int]] = {
    "balanced truncation": (lambda full, order: BTReductor(full).reduce(order), 1),
    "interpolation": (_interpolated, 20),
    "one-sided IRKA": (lambda full, n: OneSidedIRKAReductor(full, "V").reduce(n, maxit=10), 5),
    "IRKA": (lambda full, order: IRKAReductor(full).reduce(order, maxit=10), 5),
}


def _response(model: Any) -> Any:
    A, B, C, _, E = model.to_matrices()
    E = np.eye(len(A)) if E is None else E
    return np.array([C @ np.linalg.solve(2j * np.pi * hz * E - A, B) for hz in HZ])


def _against_pymor() -> Table:
    """pyMOR is told the least order that meets `tol`; the search for it is not charged."""
    set_log_levels({"pymor": "ERROR"})
    network = few_ports("GBnetwork")
    exact, small = sk.reduce(network), _truncated(network)
    expected, searched = exact.admittance(HZ), sk.export.to_pymor(exact)
    found = {"sparsekron": (small.order, relative_error(small.admittance(HZ), expected))}
    calls = {"sparsekron": partial(_truncated, network)}

    def search(reductor: Callable[[Any, int], Any], step: int) -> tuple[int, float]:
        for order in range(40, MOST_STATES, step):
            if (error := relative_error(_response(reductor(searched, order)), expected)) <= TOL:
                break
        return order, error

    for name, (reductor, step) in REDUCTORS.items():
        found[f"pyMOR {name}"] = remembered(name, partial(search, reductor, step))
        order = found[f"pyMOR {name}"][0]
        calls[f"pyMOR {name}"] = lambda f=reductor, n=order: f(sk.export.to_pymor(exact), n)
    seconds = medians(calls, rounds=1)
    rows = [
        {
            "contender": name,
            "order": order,
            "error": f"{error:.1e}",
            "build (s)": seconds[name],
            "time ratio": Ratio(seconds[name] / seconds["sparsekron"]),
            "peak (MB)": peak_mb(calls[name]),
        }
        for name, (order, error) in found.items()
    ]
    return Table(f"Truncating GBnetwork, of order {exact.order:,}", rows)


def tables() -> Iterator[Table]:
    yield _speed()
    rows = [_size(case) for case in ("case6515rte", "case_ACTIVSg70k")]
    yield Table("Truncation, at ten times the buses", [*rows, growth(*rows)])
    yield _against_pymor()
