"""Growth with size: `reduce` and 100 steps on synthetic networks, each in a new process."""

import multiprocessing
import statistics
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import sparsekron as sk
from sparsekron.base.arrays import FloatArray

from .measuring import Table, agreement, growth, peak_mb, status_mb, timed
from .nodal import scipy_nodal
from .workloads import DT, lattice, samples, synthetic_grid

STEPS = 100


def _run(network: sk.Network, voltages: FloatArray) -> FloatArray:
    return sk.simulate(sk.reduce(network), voltages, t_end=STEPS * DT, dt=DT).currents


def _measure(build: Callable[[], sk.Network], repeats: int) -> dict:
    warm = synthetic_grid(20_000)
    _run(warm, samples(warm, STEPS))
    network = build()
    voltages = samples(network, STEPS)
    call = partial(_run, network, voltages)
    added, whole = peak_mb(call), status_mb("VmHWM")
    seconds = statistics.median(timed(call)[1] for _ in range(repeats))
    gap = agreement("scale", call(), scipy_nodal(network, DT)(voltages), 1e-9)
    try:
        basis = f"{sk.reduce(network).P.nnz:,} non-zeros"
    except sk.TooLargeError as error:
        basis = f"refused: {error}"
    return {
        "ports": len(network.boundary),
        "order": sk.reduce(network).order,
        "time (s)": seconds,
        "peak (MB)": added,
        "whole process (MB)": whole,
        "difference": gap,
        "P": basis,
    }


def _apart(name: str, build: Callable[[], sk.Network], repeats: int) -> dict:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return {"network": name} | pool.submit(_measure, build, repeats).result()


def tables() -> Iterator[Table]:
    small, large = (_apart(f"{n:,} buses", partial(synthetic_grid, n), 5) for n in (10**5, 10**6))
    mesh = _apart("1000 by 1000 lattice", partial(lattice, 1000), 1)
    yield Table("Scale", [small, large, growth(small, large), mesh])
