"""How far a model's steady port currents lie from its power flow's own, and notes that say so."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...base import ComplexArray, Note, SparseKronError
from ...circuit import Network, changed
from ...reduction import ReducedModel, kept_with_model, port_response
from .binding import Drive
from .injection_causes import CAUSES, Cause, gap_by_cause

NOTED_ERROR = 0.01
"""A larger injection error gets a note."""
_NO_CURRENT = 1e-7
"""What the tolerance of a power flow leaves at the ports of a grid that carries nothing."""
_SOURCE_CURRENTS = Cause(
    "the model's source_currents", "match_power_flow=True sets them to the power flow's"
)


class _Comparison(NamedTuple):
    error: float
    gap: ComplexArray
    """The model's current less the power flow's, at each port, without its source currents."""
    largest: float
    solved: Network
    """The network with its solution stored, so that Newton's method need not run again."""


def injection_error(model: ReducedModel) -> float | None:
    """Return the largest gap between the steady port currents and the power flow's own.

    It is relative to the largest of the latter, and None without a power flow or a steady state.
    """
    found = _compare(model)
    if found is None or model.source_currents is None:
        return found.error if found else None
    return _relative(found.gap + model.source_currents, found.largest)


def injection_notes(model: ReducedModel, has_events: bool = False) -> tuple[Note, ...]:
    """Return a note with the injection error, its largest cause and the remedy, if it is large."""
    if (error := injection_error(model) or 0.0) <= NOTED_ERROR:
        return ()
    cause = _SOURCE_CURRENTS
    if model.source_currents is None:
        cause = _largest_cause(model)
    percent = f"{100 * error:,.{int(error < 0.0995)}f}%"
    message = (
        f"injection error {percent}: the steady port currents are that far from the power "
        f"flow's. The largest cause is {cause.what}; "
        f"{(has_events and cause.remedy_with_events) or cause.remedy}"
    )
    return (Note("injection_error", message),)


def power_flow_notes(
    model: ReducedModel, drive: Drive, initial: Any, has_events: bool
) -> tuple[Note, ...]:
    """Say why a run under `PowerFlow` does not show the currents of the power flow."""
    if not drive.power_flow:
        return ()
    message = (
        'the run starts from zero, so its peaks are switch-on transients; initial="steady" '
        "(--initial steady) starts at the operating point"
    )
    from_zero = initial == "zero" if isinstance(initial, str) else not np.any(initial)
    return injection_notes(model, has_events) + (Note("switch_on", message),) * from_zero


@kept_with_model
@np.errstate(all="ignore")
def _compare(model: ReducedModel) -> _Comparison | None:
    network = model.network
    if network.grid is None:
        return None
    from ...grids import bus_voltages, port_currents, port_voltages

    try:
        source = replace(network.grid.source, voltage=bus_voltages(network))
        network = changed(network, grid=replace(network.grid, source=source))
        wanted, s = port_currents(network), 2j * np.pi * (network.frequency or 0.0)
        gap = port_response(model, s, port_voltages(network)[:, None])[:, 0] - wanted
    except (SparseKronError, MemoryError):
        return None
    largest = float(np.abs(wanted).max())
    found = _Comparison(_relative(gap, largest), gap, largest, network)
    return found if np.isfinite(gap).all() else None


def _relative(gap: ComplexArray, largest: float) -> float:
    worst = float(np.abs(gap).max())
    return worst / largest if largest > _NO_CURRENT else float(worst > _NO_CURRENT)


@kept_with_model
@np.errstate(all="ignore")
def _largest_cause(model: ReducedModel) -> Cause:
    found = _compare(model)
    assert found is not None
    try:
        shares = gap_by_cause(found.solved, found.gap)
    except (SparseKronError, MemoryError):
        return CAUSES["other"]
    return CAUSES[max(shares, key=lambda name: np.nan_to_num(np.abs(shares[name])).max())]
