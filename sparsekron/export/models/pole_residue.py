"""A model's admittance as poles and residues, the form of EMT programs' network equivalents."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...base import Array, ComplexArray, FloatArray, SparseKronError, require_memory
from ...reduction import ReducedModel, check_model
from ..output_files import write_lines
from ..state_space.pole_terms import terms_of_system, typical_rate
from ..state_space.systems import regular_model
from ..units import bases_of, preamble

_LARGEST_ERROR = 1e-6
_CHECKED_FREQUENCIES = 5


class PoleResidue(NamedTuple):
    """``Y(s) = Σ residues[k] / (s - poles[k]) + D + s E``, with s in rad/s.

    Poles come in order of size, and a complex one is followed by its conjugate.
    """

    poles: ComplexArray
    residues: ComplexArray
    """(poles, ports, ports), each symmetric."""
    D: FloatArray
    E: FloatArray


def to_poles(model: ReducedModel, *, physical: bool = False) -> PoleResidue:
    """Return the model's own poles and residues; nothing is fitted, so they are as passive as it.

    With `physical`, a grid's admittance is in siemens.
    """
    check_model(model)
    system, width = regular_model(model), len(model.ports)
    size = 48.0 * (system.A.shape[0] + 2) * width**2
    require_memory(size, "The residues", "Keep fewer ports, or truncate the model first.")
    rate = typical_rate(system, model.network.frequency)
    poles, residues, direct = [], [], system.D.toarray()
    terms = sorted(terms_of_system(system, rate), key=lambda term: abs(term.pole))
    for pole, ports, inputs, outputs in terms:
        residue = np.zeros((width, width), complex)
        residue[np.ix_(ports, ports)] = np.outer(outputs, inputs)
        if np.isinf(pole):
            direct += residue.real
        else:
            poles += [pole, pole.conjugate()] if pole.imag else [pole]
            residues += [residue, residue.conj()] if pole.imag else [residue.real]
    stacked = np.array(residues, complex).reshape(-1, width, width)
    form = PoleResidue(np.array(poles, complex), stacked, direct, system.F.toarray())
    _check(form, model, rate)
    volts, amperes = bases_of(model, physical)
    scaled: list[Array] = [part * amperes[:, None] / volts for part in form[1:]]
    return PoleResidue(form.poles, *((part + part.mT) / 2 for part in scaled))


def write_poles(model: ReducedModel, path: Path, physical: bool) -> None:
    """Write a table with a row for each non-zero entry of each residue, of D and of E."""
    poles, residues, D, E = to_poles(model, physical=physical)
    terms = [("R", at + 1, pole, residues[at]) for at, pole in enumerate(poles.tolist())]

    def lines() -> Iterator[str]:
        yield "# Y(s) = sum of R_k / (s - p_k) + D + s E, with s in rad/s. Entries left out are 0."
        yield from (f"# {line}" for line in preamble(model, physical))
        yield "term k pole_real pole_imag row column real imag"
        for name, k, pole, matrix in [*terms, ("D", 0, 0j, D), ("E", 0, 0j, E)]:
            for row, column in np.argwhere(matrix).tolist():
                value = complex(matrix[row, column])
                numbers = k, pole.real, pole.imag, row + 1, column + 1, value.real, value.imag
                yield f"{name} {' '.join(map(repr, numbers))}"

    write_lines(path, lines())


def _check(form: PoleResidue, model: ReducedModel, rate: float) -> None:
    """Refuse a sum that misses the admittance. An entry is measured against its two diagonals."""
    network = model.network
    for s in 1j * rate * np.geomspace(0.013, 4.7, _CHECKED_FREQUENCIES):
        hz = float(s.imag / (2 * np.pi))
        expected = model.admittance(hz).toarray()
        found = np.tensordot(1 / (s - form.poles), form.residues, 1) + form.D + s * form.E
        edges = np.abs(network.resistance + s * network.inductance + 1 / network.capacitance / s)
        own = np.sqrt(np.abs(expected.diagonal()) + _LARGEST_ERROR / np.median([*edges] or [1]))
        if not (np.abs(found - expected) <= _LARGEST_ERROR * np.outer(own, own)).all():
            raise SparseKronError(
                f"Simple poles miss the model's admittance at {hz:.3g} Hz by more than "
                f"{_LARGEST_ERROR:g}: a pole is repeated, or the time constants are too far apart. "
                "Truncate the model first, or write a .mat or .cir file, which holds it as it is."
            )
