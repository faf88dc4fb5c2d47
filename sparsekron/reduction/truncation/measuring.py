"""The size of the exact admittance across the band, and a truncated model's error beside it."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import svds

from ...base import BoolArray, FloatArray
from ..circuit import Circuit
from ..frequency.phasor import port_admittance
from ..frequency.solver import FrequencySolver, impedance_sizes
from ..modal.diagonalisation import PartialFractions
from .projection import spectral_norms
from .resonances import Admittance, between, resolved, resonances_of

_DENSE_PORTS = 200
_FEW_PORTS = 64
_LARGEST_STEP = 0.25
"""In a circuit with resonances, log ‖Y‖ may change by this much from one sample to the next."""
_MOST_SAMPLES = 20_000
_PEAKS = 12


class AdmittanceNorm:
    """‖Y(jω)‖₂ of a whole circuit, from a table of exact samples.

    Attributes:
        solver: Solves the whole circuit.
        has_few_ports: Whether samples are cheap enough for the table to follow every resonance.
    """

    def __init__(self, circuit: Circuit, omega: FloatArray, tick: Callable[[], None]) -> None:
        self.solver = FrequencySolver(circuit, tick)
        self.has_few_ports = circuit.ports <= _FEW_PORTS
        self.omega, self._logs = np.zeros((2, 0))
        self.add(omega)

    def times(self, factor: float, omega: FloatArray) -> FloatArray:
        """Return a multiple of the norm at some angular frequencies."""
        return factor * np.exp(np.interp(np.log(omega), np.log(self.omega), self._logs))

    def add(self, omega: FloatArray) -> None:
        """Take more samples."""
        omega = np.setdiff1d(omega, self.omega)
        logs = np.log(np.maximum(self.solved(omega), 1e-300))
        self.omega, order = np.unique(np.append(self.omega, omega), return_index=True)
        self._logs = np.append(self._logs, logs)[order]

    def follow_dips(self) -> None:
        """Close in on the antiresonances, where a small error is a large part of Y."""
        middle = np.sqrt(self.omega[0] * self.omega[-1])
        rounding = np.log(10 * _rounding(self.solver.circuit, middle) + 1e-300)
        while len(self.omega) < _MOST_SAMPLES:
            logs = np.maximum(self._logs, rounding)
            steps = np.abs(np.diff(logs))
            # Samples on either side of a dip may be level with each other, but not with the next.
            lowest = np.diff(np.sign(np.diff(logs))) > 0
            sharp = np.pad(lowest & (steps[1:] + steps[:-1] > _LARGEST_STEP / 4), 1)
            steep = (steps > _LARGEST_STEP) | sharp[1:] | sharp[:-1]
            middle = between(self.omega, 0.5)
            if not len(middle := middle[steep[np.searchsorted(self.omega, middle) - 1]]):
                return
            self.add(middle)

    def solved(self, omega: FloatArray) -> FloatArray:
        """Solve for the norms. With many ports they come out a little low, which is safe."""
        ports, norms = self.solver.circuit.ports, [np.zeros(0)]
        chunks = 1 + len(omega) * min(ports, _DENSE_PORTS) ** 2 // 10**6
        for s in np.array_split(1j * omega, chunks):
            if ports <= _DENSE_PORTS:
                answers = self.solver.admittance(s)
            else:
                answers = np.random.default_rng(0).normal(size=(ports, 4)).astype(np.complex128)
                for _ in range(10):
                    answers = self.solver.response(s, np.linalg.qr(answers.conj()).Q)
            norms.append(spectral_norms(answers))
        return np.concatenate(norms)


def _rounding(circuit: Circuit, omega: float) -> float:
    """Return the size that rounding alone gives to Y, where the ports see an open circuit."""
    return float(
        1e-13 * (abs(circuit.port_incidence) @ (1 / impedance_sizes(circuit, omega))).max()
    )


def error_peaks(
    models: Sequence[tuple[Admittance, PartialFractions]],
    used: FloatArray,
    fraction: float,
    band: tuple[float, float],
    norm: AdmittanceNorm,
    aim: float,
) -> tuple[FloatArray, FloatArray]:
    """Return the frequencies at which the error of some small blocks peaks, and its size there.

    The search takes none of the frequencies `used` in the build, which follow the exact poles. It
    takes one between each two of them, closes in on the small blocks' own poles, and then on the
    highest peaks. The size is the sum over the blocks, over the relative error that is the `aim`.
    """
    allowed = partial(norm.times, aim)

    def excess(omega: FloatArray) -> FloatArray:
        gaps = (exact(omega) - small.admittance(omega) for exact, small in models)
        errors = np.asarray(sum(map(spectral_norms, gaps)))
        if norm.has_few_ports:  # Where the error is near its limit, the table is not good enough.
            norm.add(omega[errors > 0.7 * allowed(omega)])
        return np.asarray(errors / allowed(omega))

    def fresh(omega: FloatArray) -> FloatArray:
        return np.setdiff1d(omega[(omega >= band[0]) & (omega <= band[1])], used)

    poles = np.concatenate([resonances_of(small).above(allowed) for _, small in models])
    omega = fresh(np.append(resolved(np.union1d(used, between(used, fraction)), poles), band))
    found = excess(omega)
    for zoom in (True, True, False):
        padded = np.pad(found, 1)
        peaks = np.flatnonzero((found >= padded[:-2]) & (found >= padded[2:]))
        peaks = peaks[np.argsort(-found[peaks])[:_PEAKS]]
        if zoom:
            near = [between(omega[max(at - 1, 0) : at + 2], 0.5) for at in peaks]
            closer = fresh(np.concatenate(near))
            omega, order = np.unique(np.append(omega, closer), return_index=True)
            found = np.append(found, excess(closer))[order]
    return omega[peaks], found[peaks]


def largest_error(
    norm: AdmittanceNorm, exact_edges: BoolArray, truncated: Circuit, omega: FloatArray
) -> float:
    """Return the largest relative error of a `truncated` circuit, in which some edges stay exact.

    It and the whole circuit are solved anew, so this checks the finished model, and not the steps
    that built it.
    """
    if exact_edges.all():
        return 0.0
    replaced = norm.solver.circuit.subset(~exact_edges)
    if norm.has_few_ports:
        exact = norm.solver.admittance(1j * omega)
        gaps = FrequencySolver(truncated).admittance(1j * omega) - exact
        distances, norms = spectral_norms(gaps), spectral_norms(exact)
    else:
        small = truncated.subset(truncated.truncated)
        distances = np.array([_distance(replaced, small, each / (2 * np.pi)) for each in omega])
        norms = norm.solved(omega)
    meaningful = norms > [_rounding(replaced, each) for each in omega]
    return float((distances[meaningful] / norms[meaningful]).max(initial=0))


def _distance(first: Circuit, second: Circuit, hz: float) -> float:
    """Return the norm of the difference between two admittances of many ports, which are sparse."""
    gap = sp.csr_array(port_admittance(first, hz) - port_admittance(second, hz))
    used = np.flatnonzero(np.diff(gap.indptr))
    gap = gap[used][:, used]
    if len(used) > _DENSE_PORTS:
        return float(svds(gap, 1, tol=1e-4, return_singular_vectors=False, rng=0)[0])
    return float(np.linalg.norm(gap.toarray(), 2)) if len(used) else 0.0
