"""A small passive model of all that lies outside a study area, and the area joined to it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import grids
from ..base import Note, SparseKronError, check_choice, frozen
from ..circuit import changed
from ..reduction import (
    DEFAULT_BAND,
    POLICIES,
    ReducedModel,
    TruncatedModel,
    check_band,
    check_model,
    check_target,
    reduce,
    source_currents_of,
    truncate,
)

_KIND = "area_equivalent"
_MESSAGE = (
    "stands for all outside these buses; its sources act at its ports, so values recovered within "
    "it are the response to the ports alone"
)


def area_equivalent(
    case: Any,
    area: Any,
    *,
    tol: float | None = None,
    band: Sequence[float] = DEFAULT_BAND,
    within: int = 0,
    phases: int | None = None,
    frequency: float | None = None,
    nonpassive: str = "repair",
    match_power_flow: bool = True,
    progress: Callable[[int, int], object] | None = None,
) -> ReducedModel:
    """Return a model of all that lies outside an area, tie branches included, with its sources.

    Its ports are the area's buses that have a tie. Outside, shunts are kept, loads are impedances,
    and generators are sources behind their subtransient impedance. `source_currents` makes the
    steady tie flows the power flow's.

    Args:
        case: A name or file, as for `read_case`, or a pandapower net.
        area: A list of buses, a file of them, or the case's own ``"area:3"`` or ``"zone:3"``.
        tol: The limit on the relative error in admittance, as for `truncate`; None keeps it exact.
        band: The lowest and highest frequency (Hz) at which `tol` holds.
        within: Also take every bus within this many branches of those into the area.
        phases: As for `read_case`.
        frequency: As for `read_case`.
        nonpassive: As for `reduce`.
        match_power_flow: False leaves the sources out, for a case that has no power flow.
        progress: As for `truncate`.
    """
    band = check_band(DEFAULT_BAND if band is None else band)
    if tol is not None:
        check_target(tol, band)
    check_choice("nonpassive", nonpassive, POLICIES)
    cut = grids.cut_at(_load(case, frequency), area, within=within, phases=phases)
    if match_power_flow and (failure := cut.grid.source.failure):
        raise SparseKronError(
            f"The equivalent's sources come from the power flow, and there is none: {failure}. "
            "match_power_flow=False gives its passive part alone."
        )
    network = grids.outside_of(cut)
    network = changed(network, notes=(Note(_KIND, _MESSAGE, "bus", cut.buses), *network.notes))
    model = reduce(network, nonpassive=nonpassive, match_power_flow=match_power_flow)
    return model if tol is None else truncate(model, tol=tol, band=band, progress=progress)


def join_area(
    case: Any,
    equivalent: ReducedModel,
    *,
    keep: Iterable[Hashable] = (),
    nonpassive: str = "repair",
) -> ReducedModel:
    """Return one model of an area's own circuit and its equivalent, for `simulate`.

    The area stays exact, with its loads as impedances. Each of its buses is a port among
    `current_ports`, the ties first, so a run gives its voltage. The ports that are driven by
    voltage are its sources' internal nodes. Under `PowerFlow`, the steady state is the power flow.

    Args:
        case: The case that the equivalent was made from.
        equivalent: From `area_equivalent`, which it may have been saved and loaded since.
        keep: Buses of the area whose loads and sources stay outside the model, for you to drive.
        nonpassive: As for `reduce`, in the area.
    """
    check_model(equivalent)
    outside, grid = equivalent.network, equivalent.network.grid
    area = next((note.elements for note in outside.notes if note.kind == _KIND), None)
    if area is None or grid is None:
        raise SparseKronError("join_area needs a model that area_equivalent made.")
    loaded = _load(case, outside.frequency)
    cut = grids.cut_at(loaded, area, phases=grid.phases, keep=keep)
    _check_match(cut, equivalent)
    network, opened = grids.beside(cut, outside)
    notes = [replace(n, kind="area_joined") if n.kind == _KIND else n for n in network.notes]
    network, matched = changed(network, notes=tuple(notes)), equivalent.source_currents is not None
    model = reduce(network, equivalent.basis, nonpassive, match_power_flow=matched)
    if isinstance(equivalent, TruncatedModel):
        # The outside's edges come first, and were passive already, so the shapes still fit them.
        truncation = equivalent.shapes, equivalent.error, equivalent.tol, equivalent.band
        model = TruncatedModel(model.network, model.basis, model.kept_edges, *truncation)
        if matched:
            model = replace(model, source_currents=frozen(source_currents_of(model)))
    return replace(model, current_ports=opened)


def _load(case: Any, frequency: float | None) -> grids.Loaded:
    if isinstance(case, dict):  # A pandapower net is a dictionary of tables.
        return grids.read_net(case, frequency)
    return grids.load_case(case, frequency=frequency)


def _check_match(cut: grids.Cut, equivalent: ReducedModel) -> None:
    whole, outside = cut.whole, equivalent.network
    ties = tuple(whole.nodes[at] for at in cut.ties)
    same = ties == equivalent.ports and set(outside.nodes) <= set(whole.nodes)
    if same and equivalent.source_currents is not None:
        assert outside.grid is not None
        theirs = grids.bus_voltages(outside)[outside.grid.source_row[outside.port_index]]
        ours = grids.bus_voltages(whole)[cut.grid.source_row[cut.ties]]
        same = bool(np.abs(ours - theirs).max() <= 1e-6 * np.abs(theirs).max())
    if not same:
        raise SparseKronError(
            "The equivalent was made from another case, or at another operating point: its ties or "
            "their voltages differ. Make it again from this case with area_equivalent."
        )
