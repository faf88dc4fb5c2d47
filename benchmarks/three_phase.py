"""Growth in three phases: `reduce` and 100 steps of a synthetic grid, each in a new process."""

import multiprocessing
import statistics
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from scipy.io import savemat

import sparsekron as sk

from .measuring import Table, agreement, growth, peak_mb, timed
from .workloads import DT, samples, synthetic_grid

STEPS = 100
FEEDER = 9
"""Buses behind each transformer."""


def three_phase_grid(buses: int) -> sk.Network:
    """Return a meshed grid with a delta-wye transformer and a radial feeder at each of its buses.

    A tenth of all buses are in the mesh, and a fifth of those have a generator. 55% of the
    feeders' buses have a load. Every line has mutual R and L.
    """
    random, stations = np.random.default_rng(0), buses // (FEEDER + 1)
    low = stations + np.arange(stations * FEEDER).reshape(stations, FEEDER)
    parents = np.take_along_axis(
        low, random.integers(np.arange(1, FEEDER), size=low[:, 1:].shape), 1
    )
    transformers = np.column_stack([np.arange(stations), low[:, 0]])
    feeders = np.column_stack([parents.ravel(), low[:, 1:].ravel()])
    ends = np.concatenate([transformers, synthetic_grid(stations).ends, feeders])

    # MATPOWER's tables, whose columns count from 0 here.
    bus, branch = np.zeros((stations + low.size, 13)), np.zeros((len(ends), 13))
    fed = np.arange(0, stations, 5)
    bus[:, 0], bus[:, 1], bus[:, 7], bus[:, 9] = 1 + np.arange(len(bus)), 1, 1, 20
    bus[fed, 1], bus[:stations, 9] = 3, 110
    bus[stations:, 2] = 0.5 * (random.random(low.size) < 0.55)
    branch[:, :2], branch[:, 10] = 1 + ends, 1
    branch[:, 2:4] = random.uniform([0.002, 0.01], [0.02, 0.1], (len(ends), 2))
    branch[:stations, 8:10] = 1, 30
    gen = np.zeros((len(fed), 10))
    gen[:, 0], gen[:, 5:8] = 1 + fed, (1, 100, 1)
    case = {"version": "2", "baseMVA": 100.0, "bus": bus, "gen": gen, "branch": branch}
    with tempfile.TemporaryDirectory() as folder:
        savemat(path := Path(folder, "grid.mat"), {"mpc": case})
        return sk.read_case(path, phases=3, frequency=50)


def _run(network: sk.Network, voltages: np.ndarray) -> None:
    sk.simulate(sk.reduce(network), voltages, t_end=STEPS * DT, dt=DT)


def measure(buses: int, repeats: int = 5) -> dict:
    """Return one row of the table."""
    warm = three_phase_grid(min(buses, 5_000))
    _run(warm, samples(warm, STEPS))
    network = three_phase_grid(buses)
    call = partial(_run, network, samples(network, STEPS))
    added = peak_mb(call)
    seconds = statistics.median(timed(call)[1] for _ in range(repeats))
    model = sk.reduce(network)
    checked = sk.verify(model, samples(network, 10), t_end=10 * DT, dt=DT, initial="zero")
    gap = agreement("three phases", checked.reduced.currents, checked.reference.currents, 1e-9)
    return {
        "network": f"{buses:,} buses",
        "ports": len(model.ports),
        "order": model.order,
        "time (s)": seconds,
        "peak (MB)": added,
        "difference": gap,
    }


def tables() -> Iterator[Table]:
    rows = []
    for buses in (10**4, 10**5):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows.append(pool.submit(measure, buses).result())
    yield Table("Scale in three phases", [*rows, growth(*rows)])
