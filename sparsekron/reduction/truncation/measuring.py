"""The size of the exact admittance across the band, and a truncated model's error beside it."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import svds

from ...base import Array, BoolArray, FloatArray, Sparse
from ..circuit import Circuit
from ..frequency.phasor import SteadyState, port_admittance
from ..frequency.sweep import Sweep, impedance_sizes
from ..modal.diagonalisation import PartialFractions
from .candidates import Candidate, marked
from .projection import spectral_norms
from .resonances import AllowedError, between, resolved, resonances_of

_DENSE_PORTS = 200
_FEW_PORTS = 64
_LARGEST_STEP = 0.25
"""In a circuit with resonances, log ‖Y‖ may change by this much from one sample to the next."""
_MOST_SAMPLES = 20_000
_PEAKS = 12


class AdmittanceNorm:
    """‖Y(jω)‖₂ of a whole circuit, from a table of exact samples.

    Attributes:
        has_few_ports: Whether samples are cheap enough for the table to follow every resonance.
    """

    def __init__(self, circuit: Circuit, blocks: Sequence[Candidate], omega: FloatArray) -> None:
        self._circuit, self._blocks = circuit, blocks
        self._rest = Sweep(circuit.subset(~marked(circuit, [block.edges for block in blocks])))
        self.has_few_ports = circuit.ports <= _FEW_PORTS
        self.omega, self._logs = np.zeros((2, 0))
        self.add(omega)

    def __call__(self, omega: FloatArray) -> FloatArray:
        """Return the norm at some angular frequencies."""
        return np.asarray(np.exp(np.interp(np.log(omega), np.log(self.omega), self._logs)))

    def add(self, omega: FloatArray) -> None:
        """Take more samples."""
        omega = np.setdiff1d(omega, self.omega)
        logs = np.log(np.maximum(self._norms(omega), 1e-300))
        self.omega, order = np.unique(np.append(self.omega, omega), return_index=True)
        self._logs = np.append(self._logs, logs)[order]

    def follow_dips(self) -> None:
        """Close in on the antiresonances, where a small error is a large part of Y."""
        # Where the ports see an open circuit, Y is itself only rounding.
        sizes = impedance_sizes(self._circuit, np.sqrt(self.omega[0] * self.omega[-1]))
        rounding = np.log(1e-12 * (abs(self._circuit.port_incidence) @ (1 / sizes)).max() + 1e-300)
        while len(self.omega) < _MOST_SAMPLES:
            logs = np.maximum(self._logs, rounding)
            steep = np.abs(np.diff(logs)) > _LARGEST_STEP
            # Samples on either side of a dip may be level with each other, but not with the next.
            bent = np.pad(np.diff(np.sign(np.diff(logs))) > 0, 1)
            steep |= (bent[1:] & np.append(steep[1:], False)) | (
                bent[:-1] & np.append(False, steep[:-1])
            )
            middle = between(self.omega, 0.5)
            if not len(middle := middle[steep[np.searchsorted(self.omega, middle) - 1]]):
                return
            self.add(middle)

    def _norms(self, omega: FloatArray) -> FloatArray:
        samples = [block.exact.admittance(omega) for block in self._blocks]
        if self.has_few_ports:
            total = self._rest.admittance(omega)
            for block, own in zip(self._blocks, samples, strict=True):
                total[:, block.ports[:, None], block.ports] += own
            return spectral_norms(total)
        none, ports = np.zeros(0, np.int64), [block.ports for block in self._blocks]
        rows = np.concatenate([none, *(np.repeat(each, len(each)) for each in ports)])
        columns = np.concatenate([none, *(np.tile(each, len(each)) for each in ports)])
        norms = np.empty(len(omega))
        for at, value in enumerate(omega):
            values = np.concatenate([none + 0j, *(own[at].ravel() for own in samples)])
            known = sp.csr_array((values, (rows, columns)), shape=(self._circuit.ports,) * 2)
            norms[at] = _norm(known, self._rest.circuit, value)
        return norms


def _norm(known: Sparse, rest: Circuit, omega: float) -> float:
    """Return ‖known + Y_rest‖₂. With many ports it is found from below, which is the safe side."""
    steady = SteadyState(rest, 1j * omega)
    probes: Array
    if rest.ports <= _DENSE_PORTS:
        probes, rounds = np.eye(rest.ports), 1
    else:
        probes, rounds = np.random.default_rng(0).normal(size=(rest.ports, 4)), 10
    for _ in range(rounds):
        probes = np.linalg.qr(probes.conj()).Q
        probes = known @ probes + rest.port_incidence @ steady.currents(probes)
    return float(np.linalg.norm(probes, 2))


def error_peaks(
    models: Sequence[tuple[Candidate, PartialFractions]],
    used: FloatArray,
    fraction: float,
    band: tuple[float, float],
    allowed: AllowedError,
) -> tuple[FloatArray, FloatArray]:
    """Return the frequencies at which the error of some small blocks peaks, and its size there.

    The search takes none of the frequencies `used` in the build, which follow the exact poles. It
    takes one between each two of them, closes in on the small blocks' own poles, and then on the
    highest peaks. The size is the sum over the blocks, relative to what is `allowed`.
    """

    def excess(omega: FloatArray) -> FloatArray:
        gaps = (block.exact.admittance(omega) - small.admittance(omega) for block, small in models)
        return np.asarray(sum(map(spectral_norms, gaps)) / allowed(omega))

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
    whole: Circuit,
    exact_edges: BoolArray,
    truncated: Circuit,
    frequencies: FloatArray,
    tick: Callable[[], None],
) -> float:
    """Return the largest relative error of a `truncated` circuit, by solving the `whole` anew."""
    replaced, rest = whole.subset(~exact_edges), whole.subset(exact_edges)
    small, worst = truncated.subset(truncated.truncated), 0.0
    for omega in frequencies if replaced.size else ():
        exact = port_admittance(replaced, omega / (2 * np.pi))
        gap = sp.csr_array(exact - port_admittance(small, omega / (2 * np.pi)))
        used = np.flatnonzero(np.diff(gap.indptr))
        gap = gap[used][:, used]
        if len(used) > _DENSE_PORTS:
            distance = svds(gap, 1, tol=1e-4, return_singular_vectors=False, rng=0)[0]
        else:
            distance = np.linalg.norm(gap.toarray(), 2) if len(used) else 0.0
        # Where the ports see an open circuit, Y is itself only rounding.
        shorted = abs(replaced.port_incidence) @ np.abs(1 / replaced.impedance(1j * omega))
        norm = _norm(exact, rest, omega)
        if norm > 1e-13 * shorted.max():
            worst = max(worst, float(distance / norm))
        tick()
    return worst
