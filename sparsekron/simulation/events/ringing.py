"""Find out whether a breaker excites a resonance that the run's step cannot hold.

Closing a breaker is the same as applying a step of voltage at its gap, and opening one at a current
zero the same as injecting a sine of current there. So the poles of the gap's own admittance, or
impedance, are the resonances that it excites, and their residues say how strongly. A few Arnoldi
iterations on a backward Euler step find the poles that matter.
"""

import numpy as np

from ...base import ComplexArray
from ..system import BlockGroup, EulerStep, Moment

_ITERATIONS = 16
_NOTED_LOSS = 0.03
"""The part of the gap's peak that may fall between two steps without a note."""


def missed_resonance(part: BlockGroup, gap: int, closed: bool, dt: float, omega: float) -> float:
    """Return the frequency (Hz) of a resonance whose peak the steps would miss, or else 0.

    `gap` is the port of `part` that has just been `closed` or opened, under a drive near `omega`.
    """
    circuit, sums = part.circuit, part.current_ports.sums
    floats = sums is not None and sums[:, [gap]].nnz
    if floats or not (circuit.elastance.any() and circuit.inductance.any()):
        return 0.0
    if (gap, dt) not in part.resonances:
        with np.errstate(all="ignore"):
            poles, residues, steady = _poles_of(part, gap, dt, omega)
            sizes = np.abs(residues * (1 / poles if closed else omega / (poles**2 + omega**2)))
            turns = np.abs(poles.imag)
            # Each swing has decayed for a quarter of its period by the time of its first peak.
            sizes = np.nan_to_num(sizes * np.exp(np.pi / 2 * poles.real.clip(max=0) / turns))
        missed = sizes * (1 - np.cos(np.minimum(turns * dt, np.pi) / 2))
        noted = missed.sum() > _NOTED_LOSS * (steady + sizes.sum())
        part.resonances[gap, dt] = float(turns[missed.argmax()] / (2 * np.pi)) if noted else 0.0
    return part.resonances[gap, dt]


def _poles_of(
    part: BlockGroup, gap: int, dt: float, omega: float
) -> tuple[ComplexArray, ComplexArray, float]:
    """Return the poles and residues of the response at a port, and its size at `omega`.

    One step is ``x ← G x + b u`` with the response ``c x + d u``, so the response at s is
    ``d + c (z - G)⁻¹ b`` with ``z = 1 / (1 - s dt)``. Lengths are measured by stored energy.
    """
    circuit, step = part.circuit, EulerStep(part.circuit, dt)
    capacitance = np.where(circuit.elastance > 0, 1 / circuit.elastance, 0)
    weights = np.concatenate([np.abs(circuit.inductance), capacitance])
    basis = np.zeros((_ITERATIONS + 1, len(weights)))
    # Column 0 describes b, and column k + 1 what G makes of basis vector k.
    projection, responses = np.zeros((_ITERATIONS + 1,) * 2), np.zeros(_ITERATIONS + 1)
    state, drive = np.zeros(len(weights)), np.zeros((circuit.ports, 1))
    for size in range(_ITERATIONS + 1):
        drive[gap] = size == 0
        currents, capacitors = state.reshape(2, -1, 1)
        after = step(Moment(currents, capacitors, drive), drive)
        state, responses[size] = np.concatenate(after[:2])[:, 0], after.response[gap, 0]
        length = np.sqrt(weights @ state**2)
        for _ in range(2):
            overlap = basis[:size] @ (weights * state)
            projection[:size, size] += overlap
            state = state - overlap @ basis[:size]
        projection[size, size] = np.sqrt(weights @ state**2)
        if not projection[size, size] > 1e-9 * length:
            break
        state = basis[size] = state / projection[size, size]
    multipliers, modes = np.linalg.eig(projection[:size, 1 : size + 1])
    excitation = np.linalg.pinv(modes) @ projection[:size, 0]
    terms = responses[1 : size + 1] @ modes * excitation
    steady = abs(responses[0] + np.sum(terms / (1 / (1 - 1j * omega * dt) - multipliers)))
    return (1 - 1 / multipliers) / dt + 0j, terms / (dt * multipliers**2), float(steady)
