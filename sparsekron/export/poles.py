"""A model's admittance as poles and residues, the form of EMT programs' network equivalents."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..base import Array, ComplexArray, FloatArray, SparseKronError, atomic, require_memory
from ..reduction import ReducedModel, check_model
from .equations import admittance_noise, bases_of
from .options import Options
from .systems import System, dense_solve, regular_model
from .text import preamble

_ROUNDING = 1e-13
_LARGEST_ERROR = 1e-6
_CHECKED_FREQUENCIES = 5
_REMEDY = "Truncate the model first."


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
    require_memory(size, "The residues", f"Keep fewer ports. {_REMEDY}")
    poles, residues = [], []
    for pole, residue in sorted(_terms(system), key=lambda term: abs(term[0])):
        poles += [pole, pole.conjugate()] if pole.imag else [pole]
        residues += [residue, residue.conj()] if pole.imag else [residue.real]
    stacked = np.array(residues, complex).reshape(-1, width, width)
    form = PoleResidue(np.array(poles, complex), stacked, system.D.toarray(), system.F.toarray())
    _check(form, model)
    volts, amperes = bases_of(model, physical)
    scaled: list[Array] = [part * amperes[:, None] / volts for part in form[1:]]
    return PoleResidue(form.poles, *((part + part.mT) / 2 for part in scaled))


def write_poles(model: ReducedModel, path: Path, options: Options) -> list[Path]:
    """Write a table with a row for each non-zero entry of each residue, of D and of E."""
    poles, residues, D, E = to_poles(model, physical=options.physical)
    comments = [
        "Y(s) = sum of R_k / (s - p_k) + D + s E, with s in rad/s. Entries left out are 0.",
        *preamble(model, options.physical),
    ]
    terms = [
        *(("R", k, *term) for k, term in enumerate(zip(poles.tolist(), residues, strict=True), 1)),
        ("D", 0, 0j, D),
        ("E", 0, 0j, E),
    ]
    with atomic(path) as scratch, open(scratch, "w", encoding="ascii", newline="\n") as stream:
        stream.writelines(f"# {line}\n" for line in comments)
        stream.write("term k pole_real pole_imag row column real imag\n")
        for name, k, pole, matrix in terms:
            for row, column in np.argwhere(matrix).tolist():
                value = complex(matrix[row, column])
                numbers = k, pole.real, pole.imag, row + 1, column + 1, value.real, value.imag
                stream.write(f"{name} {' '.join(map(repr, numbers))}\n")
    return [path]


def _terms(system: System) -> Iterator[tuple[complex, Array]]:
    """Yield the poles with no negative imaginary part that the ports see, block by block."""
    E, A, B, C = map(sp.csr_array, system[:4])
    block = connected_components(abs(E) + abs(A), directed=False)[1]
    sizes = np.bincount(block)
    largest = int(sizes.max(initial=0))
    require_memory(128.0 * largest**2, f"The poles of a block of {largest:,} states", _REMEDY)
    for at in np.split(np.argsort(block, kind="stable"), np.cumsum(sizes))[:-1]:
        parts = (part.toarray() for part in (E[at][:, at], A[at][:, at], B[at], C[:, at]))
        poles, inputs, outputs = _modes(*parts)
        strength = np.abs(inputs).max(axis=1) * np.abs(outputs).max(axis=0)
        for k in np.flatnonzero((poles.imag >= 0) & (strength > _ROUNDING**2 * strength.max())):
            yield complex(poles[k]), np.outer(outputs[:, k], inputs[k])


def _modes(E: Array, A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """Diagonalise a block in states whose squares sum to its energy, where it has such."""
    try:
        root = np.linalg.cholesky(E)
    except np.linalg.LinAlgError:
        A, B = dense_solve(E, A), dense_solve(E, B)
        symmetric = False
    else:
        symmetric = np.allclose(A, A.T, rtol=1e3 * _ROUNDING, atol=0)
        inverse = scipy.linalg.solve_triangular(root, np.eye(len(E)), lower=True)
        A, B, C = inverse @ A @ inverse.T, inverse @ B, C @ inverse.T
    poles, shapes = np.linalg.eigh(A) if symmetric else np.linalg.eig(A)
    # Rounding must not make a lossless mode grow.
    growth = np.where(poles.real < _ROUNDING * np.abs(poles).max(), np.maximum(poles.real, 0), 0)
    return poles - growth, np.linalg.lstsq(shapes, B, rcond=_ROUNDING)[0], C @ shapes


def _check(form: PoleResidue, model: ReducedModel) -> None:
    """Refuse a sum that misses the admittance, as at a repeated pole or with very stiff edges."""
    speeds = np.abs(form.poles[form.poles != 0])
    typical = float(np.median(speeds)) if len(speeds) else 1.0
    nominal = model.network.frequency or typical / (2 * np.pi)
    for hz in nominal * np.geomspace(0.13, 47, _CHECKED_FREQUENCIES):
        s, expected = 2j * np.pi * hz, model.admittance(float(hz)).toarray()
        found = np.tensordot(1 / (s - form.poles), form.residues, 1) + form.D + s * form.E
        noise = admittance_noise(model.network, hz)
        if not np.abs(found - expected).max() <= _LARGEST_ERROR * np.abs(expected).max() + noise:
            raise SparseKronError(
                f"Simple poles miss the model's admittance at {hz:.3g} Hz by more than "
                f"{_LARGEST_ERROR:g}: a pole is repeated, or the time constants are too far apart. "
                f"{_REMEDY} A .mat or .cir file holds it as it is."
            )
