"""The resonances of a large block that its ports can see, however narrow, and grids that show them.

No grid of samples can be trusted to find a resonance that is narrower than its spacing. Arnoldi's
method, shifted to jω, does: its residual at any other frequency holds all that it has not found.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...base import ComplexArray, FloatArray
from ..frequency.sweep import Sweep
from ..modal.diagonalisation import PartialFractions

NARROWEST = 1e-6
"""The least relative spacing of samples. It ends the search at a lossless pole."""
_STEPS = 30
_RESIDUAL = 1e-4
"""The part of the state that a fit may miss. A missed mode's part in Y is the square of this."""
_FAINT = 0.1
"""A resonance whose peak is below this fraction of the error allowed needs no samples."""
_REACH = np.geomspace(1e-7, 1, 200)

AllowedError = Callable[[FloatArray], FloatArray]
"""The error that is allowed in Y, at some angular frequencies."""


class Resonances(NamedTuple):
    """Poles above the real axis, and the norm of each one's residue in Y."""

    places: ComplexArray
    residues: FloatArray

    def above(self, allowed: AllowedError) -> ComplexArray:
        """Return the places of those whose peak matters beside the error allowed."""
        omega = self.places.imag
        width = np.maximum(np.abs(self.places.real), NARROWEST * omega)
        return self.places[self.residues > _FAINT * width * allowed(omega)]


def resonances_of(fractions: PartialFractions) -> Resonances:
    """Return all the resonances of a circuit that has been diagonalised."""
    upper = fractions.slope.imag > 0
    sizes = np.linalg.norm(fractions.left, axis=0) * np.linalg.norm(fractions.right, axis=1)
    slope = fractions.slope[upper].astype(complex)
    return Resonances(-fractions.constant[upper] / slope, sizes[upper] / np.abs(slope))


def resolved(omega: FloatArray, poles: ComplexArray) -> FloatArray:
    """Halve the intervals of a rising grid until none is wider than its distance from a pole."""
    if not len(poles):
        return omega
    tree = KDTree(np.column_stack([poles.real, poles.imag]))
    while True:
        middle, width = (omega[1:] + omega[:-1]) / 2, np.diff(omega)
        distance = tree.query(np.column_stack([0 * middle, middle]))[0]
        coarse = (width > distance) & (width > 2 * NARROWEST * middle)
        if not coarse.any():
            return omega
        omega = np.union1d(omega, middle[coarse])


def between(omega: FloatArray, fraction: float) -> FloatArray:
    """Return a frequency within each interval of a rising grid, except the very narrowest."""
    inside = omega[:-1] * (omega[1:] / omega[:-1]) ** fraction
    return np.asarray(inside[np.diff(omega) > 2 * NARROWEST * inside])


def search_resonances(sweep: Sweep, low: float, high: float) -> Resonances:
    """Cover a band of angular frequencies with local fits, and collect the poles of each."""
    random, found = np.random.default_rng(0), []
    pending, reach = [(low, high)], low
    while pending:
        start, stop = pending.pop()
        centre = min(start + reach, (start + stop) / 2)
        drive = np.exp(2j * np.pi * random.random((sweep.circuit.ports, 1)))
        poles, below, above = _local_fit(sweep, centre, drive)
        reach, omega = 0.8 * min(below, above), poles.places.imag
        first, last = max(start, centre - below), min(stop, centre + above)
        # A pole just beyond the band shows within it.
        own = (omega >= (first if first > low else 0.9 * low)) & (omega <= last + reach / 4)
        found.append(Resonances(poles.places[own], poles.residues[own]))
        pending += [(a, b) for a, b in ((last, stop), (start, first)) if b - a > NARROWEST * b]
    return Resonances(*map(np.concatenate, zip(*found, strict=True)))


def _local_fit(sweep: Sweep, omega: float, drive: ComplexArray) -> tuple[Resonances, float, float]:
    """Return the poles near jω, and how far below and above ω none is missing.

    In the variables ``(√ℓ f, √C u)`` the state is ``(I + (s - jω) T)⁻¹`` times that at jω, and
    applying T is one solve, with the old state as sources in the edges.
    """
    circuit, s = sweep.circuit, 1j * omega
    factored = sweep.at(s)
    coils, capacitors = np.flatnonzero(circuit.inductance), np.flatnonzero(circuit.elastance)
    inductance = circuit.inductance[coils]
    root, stiffness = np.sqrt(np.abs(inductance)), np.sqrt(circuit.elastance[capacitors])
    basis = np.empty((_STEPS + 1, len(coils) + len(capacitors)), complex)
    hessenberg = np.zeros((_STEPS + 1, _STEPS + 1), complex)  # Column 0 is the start.
    outputs = np.empty((circuit.ports, _STEPS + 1), complex)
    emf, charge = (factored.port_incidence.T @ drive)[:, 0], np.zeros(len(capacitors))
    for step in range(_STEPS + 1):
        currents = factored.from_edges(emf[:, None])[:, 0]
        outputs[:, step] = factored.port_incidence @ currents
        fresh = np.append(root * currents[coils], (stiffness * currents[capacitors] + charge) / s)
        size = np.linalg.norm(fresh)
        for _ in range(2):
            overlap = (basis[:step] @ fresh.conj()).conj()
            fresh -= overlap @ basis[:step]
            hessenberg[:step, step] += overlap
            if (left := np.linalg.norm(fresh)) > 0.1 * size:
                break
        if left <= 1e-13 * size:
            break
        hessenberg[step, step], basis[step] = left, fresh / left
        charge, emf = basis[step, len(coils) :], np.zeros(circuit.size, complex)
        emf[coils] = inductance / root * basis[step, : len(coils)]
        emf[capacitors] -= stiffness * charge / s
    if not step:
        return Resonances(np.zeros(0, complex), np.zeros(0)), np.inf, np.inf
    values, vectors = np.linalg.eig(hessenberg[:step, 1 : step + 1])
    amounts = np.linalg.solve(vectors, hessenberg[:step, 0])
    sizes = np.linalg.norm(outputs[:, 1 : step + 1] @ vectors, axis=0) * np.abs(amounts)
    finite = values != 0
    poles = Resonances(s - 1 / values[finite], sizes[finite] / np.abs(values[finite]) ** 2)
    reach = []
    for offsets in (-omega * _REACH, 9 * omega * _REACH):
        factors = offsets[:, None] * hessenberg.diagonal()[1 : step + 1]
        residual = np.abs(factors / (1 + 1j * offsets[:, None] * values)).prod(axis=1)
        held = np.logical_and.accumulate(residual < _RESIDUAL)
        reach.append(np.abs(offsets[held]).max(initial=NARROWEST * omega))
    return poles, reach[0], reach[1]
