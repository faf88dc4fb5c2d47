"""A model as a sparse first-order system from port voltages to port currents."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..base import Array, FloatArray, Sparse, SparseKronError, TooLargeError
from ..reduction import ReducedModel, null_space, product, structure_of
from .elimination import adjoint, solve
from .equations import Bases, Equations, of_model, of_truncated

_FILL_PER_EDGE = 30
_HARMLESS_FILL = 200_000
_SAMPLED_COLUMNS = 64


class System(NamedTuple):
    """``E x' = A x + B v``, ``i = C x + D v + F v'``."""

    E: Sparse
    A: Sparse
    B: Sparse
    C: Sparse
    D: Sparse
    F: Sparse

    def seen_through(self, inputs: Sparse, outputs: Sparse) -> "System":
        """Return the system for ``v = inputs @ new v`` and ``new i = outputs @ i``."""
        E, A, B, C, D, F = self
        return System(E, A, B @ inputs, outputs @ C, outputs @ D @ inputs, outputs @ F @ inputs)

    def in_units(self, bases: Bases) -> "System":
        """Convert the inputs and outputs; the states stay as they are."""
        return self.seen_through(sp.diags_array(1 / bases.volts), sp.diags_array(bases.amperes))


def descriptor(model: ReducedModel) -> System:
    """Return the form that every model has, with D = F = 0 and an E that may be singular.

    x is the pseudoflows, then the capacitor voltages. Capacitors in series are one.
    """
    structure, small = structure_of(model), of_truncated(model)
    elastance = structure.skeleton.circuit.elastance * structure.exact_edges
    charged, charges = np.flatnonzero(elastance), np.flatnonzero(small.elastance)
    modes = null_space([small.inner], 1.0 * (small.elastance == 0))[0]
    through = [structure.skeleton.gather[charged] @ structure.exact_basis, modes[charges]]
    capacitance = _diagonal(1 / np.append(elastance[charged], small.elastance[charges]))
    return _first_order(model.L, model.R, model.B, sp.block_diag(through), capacitance)


def fills_in(model: ReducedModel) -> bool:
    """Say whether L̂ in the sparse basis is far larger than the circuit, as on a dense graph."""
    if model.basis != "forest":
        return False
    try:
        loops = abs(sp.csc_array(structure_of(model).exact_basis))
    except TooLargeError:
        return True
    stride = max(1, loops.shape[1] // _SAMPLED_COLUMNS)
    count = (loops[:, ::stride].T @ loops).nnz * stride
    return bool(count > max(_HARMLESS_FILL, _FILL_PER_EDGE * loops.shape[0]))


def unprojected(equations: Equations) -> System:
    """Return a form as sparse as the circuit: x is f, the capacitor voltages, then v0."""
    inner, outer, inductance, resistance, elastance = equations
    charged = np.flatnonzero(elastance)
    through = sp.vstack([_rows(charged, len(elastance)), -inner])
    capacitance = _diagonal(np.pad(1 / elastance[charged], (0, inner.shape[0])))
    return _first_order(inductance, resistance, outer, through, capacitance)


def projected(equations: Equations) -> System:
    """Return the form of `descriptor` for any equations."""
    inner, outer, inductance, resistance, elastance = equations
    loops = null_space([inner], inductance.diagonal())[0]
    charged = np.flatnonzero(elastance)
    return _first_order(
        _congruence(loops, inductance),
        _congruence(loops, resistance),
        product(outer, loops),
        loops[charged],
        _diagonal(1 / elastance[charged]),
    )


def regular_model(model: ReducedModel) -> System:
    """Return a form whose E is invertible: that of `descriptor` if every loop has inductance."""
    equations = of_model(model)
    inductance = equations.inductance
    if null_space([inductance, equations.inner], inductance.diagonal())[1].size:
        return regular(equations)
    return descriptor(model)


def regular(equations: Equations) -> System:
    """Return a form whose E is invertible, by solving for the loops that have no inductance.

    A loop of capacitors alone ties their voltages, so it takes one state away; if it passes
    through ports it gives F. The current of a loop with resistance follows from the states and v
    at once, and gives D.
    """
    inner, outer, inductance, resistance, elastance = equations
    size, charged = len(elastance), np.flatnonzero(elastance)
    capacitive, chords = null_space([inductance, resistance, inner], elastance)
    resistive, more = null_space([_rows(chords, size), inductance, inner], resistance.diagonal())
    inductive = null_space([_rows(np.append(chords, more), size), inner], inductance.diagonal())[0]
    loops = sp.hstack([inductive, resistive], format="csr")
    voltages = null_space([adjoint(capacitive[charged])], elastance[charged])[0]

    drops, drawn = adjoint(_diagonal(elastance) @ capacitive), product(outer, capacitive)
    shares = adjoint(_solve(drops @ capacitive, adjoint(drawn)))
    system = _first_order(
        _congruence(loops, inductance),
        _congruence(loops, resistance),
        product(outer, loops) - shares @ (drops @ loops),
        product(adjoint(voltages), loops[charged]),
        _congruence(voltages, _diagonal(1 / elastance[charged])),
    )
    instant = np.arange(inductive.shape[1], loops.shape[1])
    E, A, B, C = map(sp.csr_array, system[:4])
    kept = np.setdiff1d(np.arange(E.shape[0]), instant)
    others = sp.hstack([A[instant][:, kept], B[instant]])
    follows = sp.csc_array(-_solve(A[instant][:, instant], others))
    on_states, on_ports = follows[:, : len(kept)], follows[:, len(kept) :]
    stored = np.abs(E.diagonal()[kept])  # Henries and farads can be many decades apart.
    scale = _diagonal(1 / np.sqrt(np.where(stored > 0, stored, 1)))
    return System(
        scale @ E[kept][:, kept] @ scale,
        scale @ (A[kept][:, kept] + A[kept][:, instant] @ on_states) @ scale,
        scale @ (B[kept] + A[kept][:, instant] @ on_ports),
        (C[:, kept] + C[:, instant] @ on_states) @ scale,
        C[:, instant] @ on_ports,
        shares @ adjoint(drawn),
    )


def _first_order(
    inductance: Sparse, resistance: Sparse, coupling: Sparse, through: Sparse, capacitance: Sparse
) -> System:
    """``L x' + R x + Tᴴ u = Bᴴ v``, ``C u' = T x``, ``i = B x``, with T called `through`."""
    ports = coupling.shape[0]
    output = sp.hstack([coupling, sp.csr_array((ports, through.shape[0]))], format="csc")
    nothing = sp.csc_array(capacitance.shape)
    return System(
        sp.block_diag([inductance, capacitance], format="csc"),
        sp.block_array([[-resistance, -adjoint(through)], [through, nothing]], format="csc"),
        sp.csc_array(adjoint(output)),
        output,
        sp.csc_array((ports, ports)),
        sp.csc_array((ports, ports)),
    )


def _solve(matrix: Sparse, right: Sparse) -> Sparse:
    try:
        return solve(matrix, right)
    except SparseKronError:
        raise SparseKronError(
            "A loop has no impedance at all, so nothing fixes its current. Give its edges some "
            "resistance, or make their coupling less than perfect."
        ) from None


def _congruence(basis: Sparse, matrix: Sparse) -> Sparse:
    return adjoint(basis) @ product(matrix, basis)


def _diagonal(values: FloatArray) -> Sparse:
    return sp.diags_array(values, shape=(len(values),) * 2, format="csr")


def _rows(which: Array, size: int) -> Sparse:
    return _diagonal(np.ones(size))[which]
