"""The networks and inputs of the benchmarks. All are seeded."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import sparsekron as sk
from sparsekron.base.arrays import FloatArray

DT = 50e-6


def random_buses(network: sk.Network) -> list[int]:
    """Return the ids of 20 buses."""
    buses = [label for label in network.nodes if isinstance(label, int)]
    return np.random.default_rng(0).choice(buses, 20, replace=False).tolist()


def with_shunts(case: str, **options: object) -> Callable[[], sk.Network]:
    """Return what reads a case with its shunts."""
    return partial(sk.read_case, case, shunts="keep", **options)


def feeder_8500() -> sk.Network:
    """Return the IEEE 8500-node feeder, from the folder that OPENDSS_FEEDERS names."""
    if "OPENDSS_FEEDERS" not in os.environ:
        raise SystemExit("Set OPENDSS_FEEDERS to the folder of OpenDSS's IEEE test cases.")
    folder = Path(os.environ["OPENDSS_FEEDERS"], "8500-Node")
    return sk.read_case(folder / "Master.dss", shunts="keep")


european_lv = with_shunts("ieee_european_lv_asymmetric", phases=3)


def few_ports(case: str) -> sk.Network:
    """Return a grid as seen from 20 random buses."""
    keep = random_buses(sk.read_case(case))
    return sk.read_case(case, keep=keep, loads="drop", generators="drop")


def samples(network: sk.Network, steps: int, scenarios: int | None = None) -> FloatArray:
    """Return random voltages, which no contender can predict, starting from rest."""
    shape = (*[scenarios] * bool(scenarios), steps + 1, len(network.boundary))
    voltages = np.random.default_rng(0).random(shape)
    voltages[..., : min(steps, 3), :] = 0
    return voltages


def synthetic_grid(buses: int) -> sk.Network:
    """Return a grid-like graph: 1.3 short branches a bus, with 55% of the buses as ports.

    Buses lie on a square. Each is tied to its left or upper neighbour, and some to both.
    """
    random, width = np.random.default_rng(0), round(buses**0.5)
    bus = np.arange(1, buses)
    left, up = bus % width > 0, bus >= width
    leftwards = left & (~up | (random.random(len(bus)) < 0.5))
    both = left & up & (random.random(len(bus)) < 0.3)
    edges = np.concatenate(
        [
            np.column_stack([bus, bus - step])[chosen]
            for step, chosen in ((1, leftwards | both), (width, ~leftwards | both))
        ]
    )
    return _with_values(edges, np.flatnonzero(random.random(buses) < 0.55))


def lattice(side: int) -> sk.Network:
    """Return a square lattice with a port at each corner."""
    node = np.arange(side * side).reshape(side, side)
    pairs = ((node[:, :-1], node[:, 1:]), (node[:-1], node[1:]))
    edges = np.concatenate([np.stack(pair, axis=-1).reshape(-1, 2) for pair in pairs])
    return _with_values(edges, node[:: side - 1, :: side - 1].ravel())


def _with_values(edges: np.ndarray, ports: np.ndarray) -> sk.Network:
    random = np.random.default_rng(1)
    resistance, inductance = random.uniform([0.05, 1e-3], [1, 1e-2], (len(edges), 2)).T
    return sk.Network(edges, resistance, inductance, ports, frequency=50)
