"""Grids with their shunts, seen from a few buses: truncation beside vector fitting and pyMOR.

Every error is the largest ‖Y - Y_r‖₂ / ‖Y‖₂ at the same 2,000 random frequencies in the band.
The feeder needs OPENDSS_FEEDERS, as in `feeders`.
"""

import os
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import skrf
from pymor.core.logger import set_log_levels
from pymor.reductors.loewner import LoewnerReductor
from skrf.vectorFitting import VectorFitting

import sparsekron as sk

from .measuring import Table, agreement, medians, peak_mb, ratio, timed
from .nodal import best_compiled_nodal
from .workloads import DT

TOL, BAND, STEPS, SAMPLES = 1e-2, (1, 2500), 20_000, 1000
OPTIONS = {"loads": "impedance", "generators": "drop", "shunts": "keep"}
GRIDS = [("case1354pegase", 3), ("GBnetwork", 3), ("case9241pegase", 3), ("case9241pegase", 10)]
FEEDER, FEEDER_BUSES = "8500-Node/Master.dss", ["_hvmv_sub_lsb", "r42246", "r18242"]
SPEED_TARGETS = {("case9241pegase", 3): 50, (FEEDER, 9): 30}
_RANDOM = np.random.default_rng(1)
HZ = np.append(_RANDOM.uniform(*BAND, 1500), np.exp(_RANDOM.uniform(*np.log(BAND), 500)))
WIDE_HZ = np.append(np.geomspace(1e-2, 1e6, 4000), np.linspace(1, 4 * BAND[1], 10_000))


class Fit(NamedTuple):
    """A contender's model: its states, and its admittance at some frequencies (Hz)."""

    states: int
    admittance: Callable[[Any], Any]
    poles: Any = np.zeros(0)
    """Those that its form does not keep stable."""


def _network(case: str, ports: int) -> sk.Network:
    buses = [label for label in sk.read_case(case).nodes if isinstance(label, int)]
    keep = np.random.default_rng(0).choice(buses, ports, replace=False).tolist()
    return sk.read_case(case, keep=keep, **OPTIONS)


def _truncated(network: sk.Network) -> sk.TruncatedModel:
    return sk.truncate(sk.reduce(network), tol=TOL, band=BAND)


def _error(found: Any, exact: Any) -> float:
    difference, size = (np.linalg.norm(x, 2, axis=(1, 2)) for x in (found - exact, exact))
    return float((difference / size).max())


def _is_passive(fit: Fit) -> bool:
    """A search that can only find a violation: from 0.01 Hz to 1 MHz, and at each pole."""
    admittance = fit.admittance(np.append(WIDE_HZ, np.abs(fit.poles) / (2 * np.pi)))
    least = np.linalg.eigvalsh(admittance + admittance.conj().mT)[:, 0]
    rounding = 1e-9 * np.linalg.norm(admittance, axis=(1, 2))
    return bool((least >= -rounding).all() and (fit.poles.real <= 0).all())


def _row(case: str, network: sk.Network) -> dict:
    built = []
    peak = peak_mb(lambda: built.extend(timed(partial(_truncated, network))))
    (small, seconds), exact, ports = built, sk.reduce(network), len(network.boundary)
    tones = np.geomspace(50, 2e3, ports)
    t = DT * np.arange(STEPS + 1)[:, None]
    voltages = np.sin(2 * np.pi * tones * t) * (1 - np.exp(-((t / 5e-3) ** 2))) ** 2
    calls = {
        "sparsekron": lambda: sk.simulate(small, voltages, t_end=STEPS * DT, dt=DT).currents,
        "nodal": partial(best_compiled_nodal(small.network, DT, voltages)(), voltages),
    }
    agreement(case, *(call() for call in calls.values()), 5 * TOL)
    stepping = medians(calls, rounds=2)
    speed = stepping["nodal"] / stepping["sparsekron"]
    return {
        "case": case,
        "ports": ports,
        "exact order": exact.order,
        "order": small.order,
        "states": small.states,
        "`error`": f"{small.error:.1e}",
        "error": f"{_error(small.admittance(HZ), exact.admittance(HZ)):.1e}",
        "build (s)": seconds,
        "peak (MB)": peak,
        "µs a step": 1e6 * stepping["sparsekron"] / STEPS,
        "against compiled nodal": ratio(speed, SPEED_TARGETS.get((case, ports))),
    }


def _samples(count: int) -> Any:
    """Mostly even, since resonances are of like width, but with some in the lowest decades."""
    return np.union1d(np.linspace(*BAND, count), np.geomspace(BAND[0], BAND[1] / 20, count // 20))


def _by_truncation(network: sk.Network) -> Fit:
    small = _truncated(network)
    return Fit(small.states, small.admittance)


def _from_matrices(A: Any, B: Any, C: Any, D: Any = None, E: Any = None) -> Fit:
    poles, vectors = scipy.linalg.eig(A, E)
    left, right = C @ vectors, np.linalg.solve(vectors if E is None else E @ vectors, B)

    def admittance(hz: Any) -> Any:
        response = 1 / (2j * np.pi * hz[:, None] - poles)
        return np.einsum("ak,fk,kb->fab", left, response, right, optimize=True) + (
            0 if D is None else D
        )

    return Fit(len(A), admittance, poles)


def _by_vector_fitting(network: sk.Network, pairs: int, enforce: bool) -> Fit:
    """Fit S, since only that can be made passive, against the geometric mean of the impedance."""
    hz = _samples(SAMPLES)
    sampled = sk.reduce(network).admittance(hz)
    unit = np.eye(sampled.shape[1])
    size = np.exp(np.log(np.linalg.norm(sampled, 2, axis=(1, 2))).mean())
    scattering = np.linalg.solve(size * unit + sampled, size * unit - sampled)
    fitting = VectorFitting(skrf.Network(frequency=skrf.Frequency.from_f(hz, "Hz"), s=scattering))
    fitting.max_iterations = 30
    with warnings.catch_warnings(action="ignore"):
        fitting.vector_fit(n_poles_real=2, n_poles_cmplx=pairs)
        if enforce and not fitting.is_passive():
            fitting.passivity_enforce()

    def admittance(at: Any) -> Any:
        ports = range(len(unit))
        fitted = np.array([[fitting.get_model_response(i, j, at) for j in ports] for i in ports])
        fitted = fitted.transpose(2, 0, 1)
        return size * np.linalg.solve(unit + fitted, unit - fitted)

    return Fit(len(unit) * fitting.get_model_order(fitting.poles), admittance, fitting.poles)


def _by_loewner(network: sk.Network, states: int) -> Fit:
    hz = _samples(SAMPLES // 2)
    sampled = sk.reduce(network).admittance(hz)
    model = LoewnerReductor(2j * np.pi * hz, sampled).reduce(r=states)
    return _from_matrices(*model.to_matrices())


def _least(make: Callable[[int], Fit], sizes: range, exact: Any) -> int:
    """Return the first size that meets `TOL`, or else the last."""
    return next((n for n in sizes if _error(make(n).admittance(HZ), exact) <= TOL), sizes[-1])


def _against_others(case: str, network: sk.Network) -> Table:
    """The others are told the least size that meets `tol`, and pay for their sampling."""
    set_log_levels({"pymor": "ERROR"})
    exact = sk.reduce(network).admittance(HZ)
    fitted, loewner = partial(_by_vector_fitting, network), partial(_by_loewner, network)
    pairs = _least(partial(fitted, enforce=False), range(10, 201, 10), exact)
    calls = {
        "sparsekron": partial(_by_truncation, network),
        "scikit-rf vector fitting": partial(fitted, pairs, False),
        "scikit-rf, with passivity enforcement": partial(fitted, pairs, True),
        "pyMOR Loewner": partial(loewner, _least(loewner, range(20, 601, 20), exact)),
    }
    built = {name: timed(call) for name, call in calls.items()}
    rows = [
        {
            "contender": name,
            "states": fit.states,
            "error": f"{_error(fit.admittance(HZ), exact):.1e}",
            "passive": "yes" if _is_passive(fit) else "no",
            "build (s)": seconds,
            "time ratio": ratio(seconds / built["sparsekron"][1], 1 if "enforce" in name else None),
        }
        for name, (fit, seconds) in built.items()
    ]
    return Table(f"An equivalent of {case}, with its shunts", rows)


def tables() -> Iterator[Table]:
    networks = [(case, _network(case, ports)) for case, ports in GRIDS]
    if folder := os.environ.get("OPENDSS_FEEDERS"):
        networks.append((FEEDER, sk.read_case(Path(folder, FEEDER), keep=FEEDER_BUSES, **OPTIONS)))
    _truncated(_network("case30", 3))  # Compiles the kernels.
    yield Table("Truncation with capacitors", [_row(*each) for each in networks])
    yield _against_others(*networks[0])
