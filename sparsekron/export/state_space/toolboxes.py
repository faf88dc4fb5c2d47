"""A model as a linear system of python-control or pyMOR."""

from __future__ import annotations

import warnings
from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...base import SparseKronError, listing, require_memory
from ...reduction import ReducedModel, check_model
from .reference_frames import LabelledSystem, state_space_of


def to_pymor(model: ReducedModel, *, frame: str = "abc", derivatives: bool = False) -> Any:
    """Return a sparse pyMOR ``LTIModel`` from port voltages to port currents.

    The arguments are those of `to_control`. E is invertible, as most of pyMOR needs, unless
    capacitors alone load a port and `derivatives` is False; there is then a warning.
    """
    check_model(model)
    _extra("pymor.models.iosys", "pymor")
    from .pymor_model import lti_model

    form = state_space_of(model, frame, invertible=True)
    if not derivatives and (cause := _needs_derivatives(form)):
        warnings.warn(
            f"{cause}, and E is singular: the transfer function is right, but poles, Gramians and "
            "norms are not defined. derivatives=True gives an invertible E.",
            stacklevel=2,
        )
        form = state_space_of(model, frame, invertible=False)
    return lti_model(*_matrices(form, derivatives))


def to_control(model: ReducedModel, *, frame: str = "abc", derivatives: bool = False) -> Any:
    """Return a python-control ``StateSpace``, which is dense, from port voltages to currents.

    Args:
        model: The model. The sources of an equivalent are no part of a linear system: add its
            `source_currents` to the outputs.
        frame: ``"abc"`` for waveforms, or ``"dq"`` for a balanced model in the frame that turns at
            nominal frequency. Each port, or three-phase bus, then has the inputs v_d, v_q and the
            outputs i_d, i_q, where x = Re((x_d + j x_q) exp(jωt)).
        derivatives: Add the time derivative of each input as a further input. A port that
            capacitors alone load needs that, as most do with ``shunts="keep"``.
    """
    check_model(model)
    control = _extra("control", "control")
    form = state_space_of(model, frame, invertible=True)
    if not derivatives and (cause := _needs_derivatives(form)):
        raise SparseKronError(
            f"{cause}, which a StateSpace cannot. Pass derivatives=True to make it an input, or "
            'read the grid with shunts="drop".'
        )
    remedy = "Truncate the model first, or use to_pymor, which is sparse."
    require_memory(64.0 * float(sum(form.system.B.shape)) ** 2, "A dense state-space model", remedy)
    E, A, B, C, D = (matrix.toarray() for matrix in _matrices(form, derivatives))
    try:
        A, B = np.hsplit(np.linalg.solve(E, np.hstack([A, B])), [len(A)])
    except np.linalg.LinAlgError:
        raise SparseKronError(
            "Inductances cancel round a loop, so there is no explicit form. Write a .mat file."
        ) from None
    # python-control refuses a dot in a signal's name.
    labels = [str(label).replace(".", "_") for label in form.ports]
    if len(set(labels)) < len(labels):
        labels = [str(at) for at in range(len(labels))]
    if frame == "dq":
        labels = [f"{axis}_{label}" for label in labels for axis in "dq"]
    inputs = [f"{kind}_{label}" for kind in ("v", "dv")[: 1 + derivatives] for label in labels]
    return control.ss(A, B, C, D, inputs=inputs, outputs=[f"i_{label}" for label in labels])


def _needs_derivatives(form: LabelledSystem) -> str:
    """Say which ports draw a current F v', if any."""
    loaded = np.abs(form.system.F.diagonal()).reshape(len(form.ports), -1).any(axis=1)
    ports = listing(form.ports[at] for at in np.flatnonzero(loaded))
    cause = f"Capacitors alone load port {ports}, so its current holds the voltage's derivative"
    return cause if loaded.any() else ""


def _matrices(form: LabelledSystem, derivatives: bool) -> tuple[Any, ...]:
    E, A, B, C, D, F = form.system
    if derivatives:
        B, D = sp.hstack([B, sp.csc_array(B.shape)]), sp.hstack([D, F])
    return E, A, B, C, D


def _extra(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise SparseKronError(
            f'This export needs the extra "{extra}". Install it with: pip install {extra}'
        ) from None
