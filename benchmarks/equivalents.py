"""Grids with their shunts, seen from a few buses, and truncated: size, error and speed.

Every error is the largest ‖Y - Y_r‖₂ / ‖Y‖₂ at the same 2,000 random frequencies in the band.
A build is also timed in SuperLU factorisations of the same grid, each with its ordering.
The feeder needs OPENDSS_FEEDERS, as in `feeders`.
"""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import sparsekron as sk
from sparsekron.reduction import port_circuit_of

from .measuring import Ratio, Table, agreement, growth, medians, remembered, timed_with_peak
from .nodal import best_compiled_nodal
from .workloads import DT

TOL, BAND, STEPS = 1e-2, (1, 2500), 20_000
OPTIONS = {"loads": "impedance", "generators": "drop", "shunts": "keep"}
GRIDS = [("case1354pegase", 3), ("GBnetwork", 3), ("case9241pegase", 3), ("case9241pegase", 10)]
TEN_TIMES = "case13659pegase.m"
"""It has ten times the buses of the first grid."""
FEEDER, FEEDER_BUSES = "8500-Node/Master.dss", ["_hvmv_sub_lsb", "r42246", "r18242"]
_RANDOM = np.random.default_rng(1)
HZ = np.append(_RANDOM.uniform(*BAND, 1500), np.exp(_RANDOM.uniform(*np.log(BAND), 500)))


def seen_from(case: str, ports: int) -> sk.Network:
    """Return a grid with some random buses as its ports."""
    buses = [label for label in sk.read_case(case).nodes if isinstance(label, int)]
    keep = np.random.default_rng(0).choice(buses, ports, replace=False).tolist()
    return sk.read_case(case, keep=keep, **OPTIONS)


def truncated(network: sk.Network) -> sk.TruncatedModel:
    """Reduce and truncate."""
    return sk.truncate(sk.reduce(network), tol=TOL, band=BAND)


def relative_error(found: Any, exact: Any) -> float:
    """Compare two stacks of admittances."""
    difference, size = (np.linalg.norm(x, 2, axis=(1, 2)) for x in (found - exact, exact))
    return float((difference / size).max())


def exact_admittance(case: str, network: sk.Network) -> Any:
    """Return Y at each of `HZ`."""
    return remembered(f"{case} {len(network.boundary)}", lambda: sk.reduce(network).admittance(HZ))


def factorisation_seconds(exact: sk.ReducedModel) -> float:
    """Time SuperLU on the nodal matrix of a model's interior, at 1 kHz."""
    circuit = port_circuit_of(exact)
    inner, conductance = circuit.interior_incidence, 1 / circuit.impedance(2j * np.pi * 1e3)
    matrix = sp.csc_array(inner @ sp.diags_array(conductance) @ inner.T)
    settings = {"diag_pivot_thresh": 0.01, "options": {"SymmetricMode": True}}
    return medians({"splu": partial(splu, matrix, "MMD_AT_PLUS_A", **settings)})["splu"]


def built(exact: sk.ReducedModel) -> tuple[sk.TruncatedModel, dict]:
    """Truncate a model, and return the result with what it cost."""
    small, seconds, peak = timed_with_peak(partial(sk.truncate, exact, tol=TOL, band=BAND))
    return small, {
        "states": small.states,
        "`error`": f"{small.error:.1e}",
        "time (s)": seconds,
        "in SuperLU factorisations": seconds / factorisation_seconds(exact),
        "peak (MB)": peak,
    }


def warm_up() -> None:
    """Load the kernels, on a grid that is large enough to need them all."""
    sk.truncate(sk.reduce(seen_from(*GRIDS[0])), tol=0.1, band=(1, 100))


def _row(case: str, network: sk.Network) -> dict:
    exact, ports = sk.reduce(network), len(network.boundary)
    small, costs = built(exact)
    error = remembered(
        f"error {case} {ports}",
        lambda: relative_error(small.admittance(HZ), exact_admittance(case, network)),
    )
    tones = np.geomspace(50, 2e3, ports)
    t = DT * np.arange(STEPS + 1)[:, None]
    voltages = np.sin(2 * np.pi * tones * t) * (1 - np.exp(-((t / 5e-3) ** 2))) ** 2
    calls = {
        "sparsekron": lambda: sk.simulate(small, voltages, t_end=STEPS * DT, dt=DT).currents,
        "nodal": partial(best_compiled_nodal(small.network, DT, voltages)(), voltages),
    }
    agreement(case, *(call() for call in calls.values()), 5 * TOL)
    stepping = medians(calls, rounds=1)
    speed = stepping["nodal"] / stepping["sparsekron"]
    return {
        "case": case,
        "ports": ports,
        "exact order": exact.order,
        **costs,
        "error": f"{error:.1e}",
        "µs a step": 1e6 * stepping["sparsekron"] / STEPS,
        "against compiled nodal": Ratio(speed),
    }


def tables() -> Iterator[Table]:
    networks = [(case, seen_from(case, ports)) for case, ports in GRIDS]
    if folder := os.environ.get("OPENDSS_FEEDERS"):
        networks.append((FEEDER, sk.read_case(Path(folder, FEEDER), keep=FEEDER_BUSES, **OPTIONS)))
    warm_up()
    rows = [_row(*each) for each in networks]
    yield Table("Truncation with capacitors", rows)
    large = built(sk.reduce(seen_from(TEN_TIMES, 3)))[1]
    first = {"network": GRIDS[0][0]} | {heading: rows[0][heading] for heading in large}
    rows = [first, {"network": TEN_TIMES} | large]
    yield Table("Building an equivalent, at ten times the buses", [*rows, growth(*rows)])
