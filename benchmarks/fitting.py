"""An equivalent of a grid with its shunts: truncation beside vector fitting and pyMOR."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import skrf
from pymor.core.logger import set_log_levels
from pymor.reductors.loewner import LoewnerReductor
from skrf.vectorFitting import VectorFitting
from threadpoolctl import threadpool_limits

import sparsekron as sk

from .equivalents import (
    BAND,
    HZ,
    TOL,
    exact_admittance,
    relative_error,
    seen_from,
    truncated,
    warm_up,
)
from .measuring import Ratio, Table, remembered, timed_with_peak

CASE, SAMPLES = "case1354pegase", 1000
WIDE_HZ = np.append(np.geomspace(1e-2, 1e6, 4000), np.linspace(1, 4 * BAND[1], 10_000))


class Fit(NamedTuple):
    """A contender's model: its states, and its admittance at some frequencies (Hz)."""

    states: int
    admittance: Callable[[Any], Any]
    poles: Any = np.zeros(0)
    """Those that its form does not keep stable."""


def _is_passive(fit: Fit) -> bool:
    """A search that can only find a violation: from 0.01 Hz to 1 MHz, and at each pole."""
    admittance = fit.admittance(np.append(WIDE_HZ, np.abs(fit.poles) / (2 * np.pi)))
    least = np.linalg.eigvalsh(admittance + admittance.conj().mT)[:, 0]
    rounding = 1e-9 * np.linalg.norm(admittance, axis=(1, 2))
    return bool((least >= -rounding).all() and (fit.poles.real <= 0).all())


def _samples(count: int) -> Any:
    """Mostly even, since resonances are of like width, but with some in the lowest decades."""
    return np.union1d(np.linspace(*BAND, count), np.geomspace(BAND[0], BAND[1] / 20, count // 20))


def _by_truncation(network: sk.Network) -> Fit:
    small = truncated(network)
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
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):  # Faster than several.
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


def _least(make: Callable[[int], Fit], size: int, step: int, exact: Any) -> int:
    """Return the least size that meets `TOL`, by at most ten steps either way from a guess."""

    def meets(size: int) -> bool:
        return size > 0 and relative_error(make(size).admittance(HZ), exact) <= TOL

    first = meets(size)
    for _ in range(10):
        other = size - step if first else size + step
        if meets(other) != first:
            return max(size, other)
        size = other
    return size


def _against_others(case: str, network: sk.Network) -> Table:
    """The others are told the least size that meets `tol`, and pay for their sampling."""
    set_log_levels({"pymor": "ERROR"})
    exact = exact_admittance(case, network)
    fitted, loewner = partial(_by_vector_fitting, network), partial(_by_loewner, network)
    pairs = remembered("pairs", partial(_least, partial(fitted, enforce=False), 60, 10, exact))
    states = remembered("Loewner", partial(_least, loewner, 180, 20, exact))
    calls = {
        "sparsekron": partial(_by_truncation, network),
        "scikit-rf vector fitting": partial(fitted, pairs, False),
        "scikit-rf, with passivity enforcement": partial(fitted, pairs, True),
        "pyMOR Loewner": partial(loewner, states),
    }
    built = {name: timed_with_peak(call) for name, call in calls.items()}
    rows = [
        {
            "contender": name,
            "states": fit.states,
            "error": f"{relative_error(fit.admittance(HZ), exact):.1e}",
            "passive": "yes" if _is_passive(fit) else "no",
            "build (s)": seconds,
            "time ratio": Ratio(seconds / built["sparsekron"][1]),
            "peak (MB)": peak,
        }
        for name, (fit, seconds, peak) in built.items()
    ]
    return Table(f"An equivalent of {case}, with its shunts", rows)


def tables() -> Iterator[Table]:
    warm_up()
    yield _against_others(CASE, seen_from(CASE, 3))
