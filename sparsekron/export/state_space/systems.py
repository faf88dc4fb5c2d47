"""A model as a sparse first-order system from port voltages to port currents."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base import Array, FloatArray, Sparse, SparseKronError, TooLargeError, solver
from ...reduction import ReducedModel, exact_loops_of, null_space, product
from ..units import PortBases
from .equations import Equations, model_equations, truncated_equations

_FILL_PER_EDGE = 30
_HARMLESS_FILL = 200_000
_SAMPLED_COLUMNS = 64
_VALUES_AT_ONCE = 2**20


class StateSpace(NamedTuple):
    """``E x' = A x + B v``, ``i = C x + D v + F v'``."""

    E: Sparse
    A: Sparse
    B: Sparse
    C: Sparse
    D: Sparse
    F: Sparse

    def seen_through(self, inputs: Sparse, outputs: Sparse) -> "StateSpace":
        """Return the system for ``v = inputs @ new v`` and ``new i = outputs @ i``."""
        E, A, B, C, D, F = self
        return StateSpace(E, A, B @ inputs, outputs @ C, outputs @ D @ inputs, outputs @ F @ inputs)

    def in_units(self, bases: PortBases) -> "StateSpace":
        """Convert the inputs and outputs; the states stay as they are."""
        return self.seen_through(sp.diags_array(1 / bases.volts), sp.diags_array(bases.amperes))


def descriptor(model: ReducedModel) -> StateSpace:
    """Return the form that every model has, with D = F = 0 and an E that may be singular.

    x is the pseudoflows, then the capacitor voltages. Capacitors in series are one.
    """
    exact, small = exact_loops_of(model), truncated_equations(model)
    charged = np.flatnonzero(small.elastance)
    modes = null_space([small.inner], 1.0 * (small.elastance == 0))[0]
    charging = sp.block_diag([exact.charging, modes[charged]])
    capacitance = _diagonal(np.append(exact.capacitance, 1 / small.elastance[charged]))
    return _first_order(model.L, model.R, model.B, charging, capacitance)


def fills_in(model: ReducedModel) -> bool:
    """Say whether L̂ in the sparse basis is far larger than the circuit, as on a dense graph."""
    if model.basis != "forest":
        return False
    try:
        loops = abs(sp.csc_array(exact_loops_of(model).basis))
    except TooLargeError:
        return True
    stride = max(1, loops.shape[1] // _SAMPLED_COLUMNS)
    count = (loops[:, ::stride].T @ loops).nnz * stride
    return bool(count > max(_HARMLESS_FILL, _FILL_PER_EDGE * loops.shape[0]))


def unprojected(equations: Equations) -> StateSpace:
    """Return a form as sparse as the circuit: x is edge currents, capacitor and node voltages."""
    inner, outer, inductance, resistance, elastance = equations
    charged = np.flatnonzero(elastance)
    charging = sp.vstack([_rows(charged, len(elastance)), -inner])
    capacitance = _diagonal(np.pad(1 / elastance[charged], (0, inner.shape[0])))
    return _first_order(inductance, resistance, outer, charging, capacitance)


def projected(equations: Equations) -> StateSpace:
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


def regular_model(model: ReducedModel) -> StateSpace:
    """Return a form whose E is invertible: that of `descriptor` if every loop has inductance."""
    equations = model_equations(model)
    inner, inductance = equations.inner, equations.inductance
    # The port circuit merges parallel capacitors or resistors, which hides the loop between them.
    merged = inner.shape[1] - inner.shape[0] < model.order
    if merged or null_space([inductance, inner], inductance.diagonal())[1].size:
        return regular(equations)
    return descriptor(model)


def regular(equations: Equations) -> StateSpace:
    """Return a form whose E is invertible, by solving for the loops that have no inductance.

    In a loop of capacitors alone, one voltage follows from the others, so there is one state fewer.
    If that loop passes through ports, it gives F. The current in a loop with resistance follows at
    once from the states and v, and gives D.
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
    return StateSpace(
        scale @ E[kept][:, kept] @ scale,
        scale @ (A[kept][:, kept] + A[kept][:, instant] @ on_states) @ scale,
        scale @ (B[kept] + A[kept][:, instant] @ on_ports),
        (C[:, kept] + C[:, instant] @ on_states) @ scale,
        C[:, instant] @ on_ports,
        shares @ adjoint(drawn),
    )


def _first_order(
    inductance: Sparse, resistance: Sparse, coupling: Sparse, charging: Sparse, capacitance: Sparse
) -> StateSpace:
    """``L x' + R x + Tᴴ u = Bᴴ v``, ``C u' = T x``, ``i = B x``, with T called `charging`."""
    ports = coupling.shape[0]
    output = sp.hstack([coupling, sp.csr_array((ports, charging.shape[0]))], format="csc")
    nothing = sp.csc_array(capacitance.shape)
    return StateSpace(
        sp.block_diag([inductance, capacitance], format="csc"),
        sp.block_array([[-resistance, -adjoint(charging)], [charging, nothing]], format="csc"),
        sp.csc_array(adjoint(output)),
        output,
        sp.csc_array((ports, ports)),
        sp.csc_array((ports, ports)),
    )


def _solve(matrix: Sparse, right: Sparse) -> Sparse:
    """Return ``matrix⁻¹ right``, which is sparse where the matrix falls into small blocks."""
    right = sp.csc_array(right, dtype=np.result_type(matrix.dtype, right.dtype))
    used = np.flatnonzero(np.diff(right.indptr))
    if not len(used):
        return right
    try:
        solve = solver(matrix.astype(right.dtype))
    except SparseKronError:
        raise SparseKronError(
            "A loop has no impedance at all, so nothing fixes its current. Give its edges some "
            "resistance, or make their coupling less than perfect."
        ) from None
    pieces = np.array_split(used, min(len(used), 1 + len(used) * right.shape[0] // _VALUES_AT_ONCE))
    found = sp.hstack([sp.csc_array(solve(right[:, at].toarray())) for at in pieces])
    return found @ sp.eye_array(right.shape[1], format="csr")[used]


def adjoint(matrix: Sparse) -> Sparse:
    """Return the conjugate transpose."""
    return matrix.T.conj()


def _congruence(basis: Sparse, matrix: Sparse) -> Sparse:
    return adjoint(basis) @ product(matrix, basis)


def _diagonal(values: FloatArray) -> Sparse:
    return sp.diags_array(values, shape=(len(values),) * 2, format="csr")


def _rows(which: Array, size: int) -> Sparse:
    return _diagonal(np.ones(size))[which]
