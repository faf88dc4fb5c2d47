"""A model as a linear system from port voltages to port currents."""

from __future__ import annotations

from dataclasses import replace
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..base import FloatArray, Sparse, SparseKronError, listing, require_memory
from ..reduction import ReducedModel, check_model, structure_of

_ROUNDING = 1e-9


class Descriptor(NamedTuple):
    """``E x' = A x + B v``, ``i = C x``; x is the pseudoflows, then the capacitor voltages."""

    E: Sparse
    A: Sparse
    B: Sparse
    C: Sparse


def descriptor(model: ReducedModel) -> Descriptor:
    """Return the sparse descriptor form, which every model has. Capacitors in series are one."""
    structure = structure_of(model)
    skeleton = structure.skeleton
    charged = np.flatnonzero(skeleton.circuit.elastance > 0)
    through = skeleton.gather[charged] @ model.P if len(charged) else sp.csr_array((0, model.order))
    capacitance = sp.diags_array(1 / skeleton.circuit.elastance[charged], shape=(len(charged),) * 2)
    output = sp.hstack([model.B, sp.csr_array((len(model.ports), len(charged)))], format="csc")
    return Descriptor(
        sp.block_diag([model.L, capacitance], format="csc"),
        sp.block_array([[-model.R, -through.T], [through, 0 * capacitance]], format="csc"),
        sp.csc_array(output.T),
        output,
    )


def to_pymor(model: ReducedModel) -> Any:
    """Return a pyMOR ``LTIModel`` in sparse descriptor form."""
    check_model(model)
    models = _extra("pymor.models.iosys", "pymor")
    E, A, B, C = map(sp.csc_matrix, descriptor(model))
    return models.LTIModel.from_matrices(A, B, C, E=E, name="reduced")


def to_control(model: ReducedModel) -> Any:
    """Return a python-control ``StateSpace``, which is dense.

    The states are those of `descriptor`. If an edge has no inductance they are modal, and the
    algebraic ones are eliminated, which gives D.
    """
    check_model(model)
    control = _extra("control", "control")
    size = model.order + np.isfinite(model.network.capacitance).sum() + len(model.ports)
    remedy = "Truncate the model first, or use to_pymor, which is sparse."
    require_memory(64.0 * float(size) ** 2, "A dense state-space model", remedy)
    parts: tuple[FloatArray, ...]
    if structure_of(model).skeleton.circuit.inductance.all():
        E, A, B, C = (matrix.toarray() for matrix in descriptor(model))
        parts = *_explicit(E, A, B), C, np.zeros((len(C), len(C)))
    else:
        parts = _without_algebraic(replace(model, basis="modal"))
    # python-control refuses a dot in a signal's name.
    labels = [str(label).replace(".", "_") for label in model.ports]
    if len(set(labels)) < len(labels):
        labels = [str(at) for at in range(len(labels))]
    names = {"inputs": [f"v_{x}" for x in labels], "outputs": [f"i_{x}" for x in labels]}
    return control.ss(*parts, **names)


def _explicit(E: FloatArray, A: FloatArray, B: FloatArray) -> tuple[FloatArray, FloatArray]:
    try:
        both = np.linalg.solve(E, np.hstack([A, B])).astype(np.float64)
    except np.linalg.LinAlgError:
        raise SparseKronError(
            "Inductances cancel round a loop, so there is no explicit form. Use to_pymor."
        ) from None
    return both[:, : len(A)], both[:, len(A) :]


def _without_algebraic(modal: ReducedModel) -> tuple[FloatArray, ...]:
    """Solve for the resistive modes, and keep to the voltages that capacitor loops allow."""
    E, A, B, C = (matrix.toarray() for matrix in descriptor(modal))
    dynamic = E.diagonal() != 0
    resistive = ~dynamic & (A.diagonal() != 0)
    loops = ~dynamic & ~resistive
    size = np.abs(A[loops]).max(axis=1, initial=0)[:, None]
    if (driven := (np.abs(B[loops]) > _ROUNDING * size).any(axis=0)).any():
        ports = listing(port for port, bad in zip(modal.ports, driven, strict=True) if bad)
        raise SparseKronError(
            f"Capacitors alone load port {ports}, so its current holds the voltage's derivative, "
            'which a StateSpace cannot. Use to_pymor, or read the grid with shunts="drop".'
        )
    free = np.eye(dynamic.sum())
    if loops.any():
        free = scipy.linalg.null_space(A[loops][:, dynamic] / size, _ROUNDING)
    resistance = -A.diagonal()[resistive, None]
    states = np.zeros((len(A), free.shape[1]))
    states[dynamic], states[resistive] = free, A[resistive][:, dynamic] @ free / resistance
    direct = np.zeros(B.shape)
    direct[resistive] = B[resistive] / resistance
    parts = (free.T @ part[dynamic] for part in (E @ states, A @ states, B + A @ direct))
    return *_explicit(*parts), C @ states, C @ direct


def _extra(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise SparseKronError(
            f'This export needs the extra "{extra}". Install it with: pip install {extra}'
        ) from None
