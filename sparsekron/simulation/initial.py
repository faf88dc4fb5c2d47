"""The state at t = 0, made consistent with the voltages."""

from typing import Any

import numpy as np

from ..base import BoolArray, FloatArray, Note, SparseKronError, check_choice, listing
from ..circuit import edge_names, edge_notes
from ..reduction import (
    ReducedModel,
    Structure,
    edge_currents,
    joined,
    structure_of,
    to_modes,
    write_currents,
)
from .drive import Drive
from .engine import Start
from .instant import Instant
from .port_values import real_array
from .recovery import capacitor_shares

KCL_TOLERANCE = 1e-9
"""Of the largest initial current; what is left of KCL below this is taken for rounding."""


def _exact_instant(structure: Structure) -> Instant:
    return Instant(structure.skeleton.circuit.subset(structure.exact_edges))


def starting_state(model: ReducedModel, drive: Drive, initial: Any, capacitors: Any) -> Start:
    """Check the user's initial state, and turn it into the skeleton's."""
    structure = structure_of(model)
    skeleton, (voltages, slope) = structure.skeleton, drive.beginning()
    shape = (skeleton.circuit.size, voltages.shape[1])
    start = Start(voltages, slope, np.zeros(shape), np.zeros(shape), None, ())
    if isinstance(initial, str):
        check_choice("initial", initial, ("zero", "steady"))
        if initial == "steady":
            return _steady(structure, drive, start, capacitors)
    else:
        start.currents[:] = skeleton.gather @ _given_currents(model, initial, shape[1])
    if capacitors is not None:
        given = _given_capacitors(model, capacitors, shape[1])
        start.capacitors[:] = skeleton.spread.T @ given
        start = start._replace(offsets=given - capacitor_shares(structure, start.capacitors))
    notes = _project(structure, start)
    exact = structure.exact_edges
    if (skeleton.circuit.inductance[exact] == 0).any():
        currents, charges = start.currents[exact], start.capacitors[exact]
        structure.kept(_exact_instant).settle(voltages, slope, currents, charges)
        if not isinstance(initial, str):
            message = (
                "replaced the initial current of an edge without inductance by the consistent one"
            )
            notes += _changes(structure, start.currents, currents, "initial_current_set", message)
        message = "charged a capacitor at t = 0 to the voltage that its loop imposes"
        notes += _changes(structure, start.capacitors, charges, "initial_charge_shared", message)
        start.currents[exact], start.capacitors[exact] = currents, charges
    return start._replace(notes=notes)


def _steady(structure: Structure, drive: Drive, start: Start, capacitors: Any) -> Start:
    if drive.tones is None:
        raise SparseKronError(
            'initial="steady" needs a Sinusoid, a Step, PowerFlow() or a sum of them. For other '
            'voltages give edge currents, or "zero".'
        )
    if capacitors is not None:
        raise SparseKronError('initial="steady" sets the capacitors; leave capacitor_voltages out.')
    for frequency, phasors in drive.tones:
        if phasors.any():
            state = structure.steady_state(2j * np.pi * frequency, phasors[:, None])
            start.currents[:] += state[0].real
            start.capacitors[:] += state[1].real
    return start


def _changes(
    structure: Structure, before: FloatArray, after: FloatArray, kind: str, message: str
) -> tuple[Note, ...]:
    moved: BoolArray = np.zeros(len(before), bool)
    difference = np.abs(after - before[structure.exact_edges]).max(axis=1)
    moved[structure.exact_edges] = difference > 1e-9 * max(np.abs(after).max(), 1e-6)
    edges = structure.skeleton.members(moved)
    if kind == "initial_charge_shared":
        edges &= np.isfinite(structure.network.capacitance)
    return edge_notes(structure.network, edges, kind, message)


def _project(structure: Structure, start: Start) -> tuple[Note, ...]:
    """Replace the currents of truncated blocks by what their modes can hold; report the rest."""
    if not structure.truncated:
        return ()
    inductance = joined(structure.truncated, "inductance")
    if inductance.all() and not start.currents.any():
        return ()
    given, weights = start.currents.copy(), structure.skeleton.circuit.inductance
    values = to_modes(structure.truncated, given)
    drive = (structure.truncated_coupling.T @ start.voltages)[inductance == 0]
    values[inductance == 0] = (
        drive / joined(structure.truncated, "resistance")[inductance == 0, None]
    )
    write_currents(structure.truncated, values, start.currents)
    energy = weights @ given**2
    lost = np.max(weights @ (given - start.currents) ** 2 / np.where(energy > 0, energy, np.inf))
    if lost < 1e-18:
        return ()
    outer = structure.skeleton.circuit.port_incidence
    message = (
        f"projected the initial currents onto the truncated model: {100 * lost:.3g}% of their "
        f"magnetic energy is lost, and port currents move by up to "
        f"{np.abs(outer @ (given - start.currents)).max():.3g}"
    )
    return (Note("initial_projected", message),)


def _per_edge(model: ReducedModel, name: str, values: Any, scenarios: int) -> FloatArray:
    """Return (edges, scenarios) from values for the model's edges, or for the network as given."""
    array, count = real_array(name, values), len(model.network.ends)
    if array.ndim in (1, 2) and array.shape[-1] == len(model.kept_edges):
        array = array[..., model.kept_edges]
    if array.shape not in ((count,), (scenarios, count)):
        each = f", or shape ({scenarios}, {count}) for each scenario" if scenarios > 1 else ""
        raise SparseKronError(
            f"{name} has shape {array.shape}; give one value for each of the {count} edges{each}."
        )
    return np.broadcast_to(array, (scenarios, count)).T


def _given_currents(model: ReducedModel, initial: Any, scenarios: int) -> FloatArray:
    currents, structure = _per_edge(model, "initial", initial, scenarios), structure_of(model)
    excess = np.abs(model.network.incidence[model.network.interior_index] @ currents)
    broken = (excess > KCL_TOLERANCE * np.abs(currents).max(axis=0, initial=0)).any(axis=1)
    if broken.any():
        nodes = (
            f"{model.network.interior[at]} (off by {excess[at].max():.3g})"
            for at in np.flatnonzero(broken)
        )
        raise SparseKronError(
            f"The initial currents break KCL at interior node {listing(nodes)}. Currents into an "
            "interior node must sum to 0; model.P @ x does for any x."
        )
    forest = structure.forest
    return np.column_stack([edge_currents(forest, column) for column in currents[forest.chords].T])


def _given_capacitors(model: ReducedModel, values: Any, scenarios: int) -> FloatArray:
    voltages = _per_edge(model, "capacitor_voltages", values, scenarios)
    stray = voltages.any(axis=1) & np.isinf(model.network.capacitance)
    if stray.any():
        raise SparseKronError(
            f"capacitor_voltages must be 0 at {edge_names(model.network, stray)}: no capacitor "
            "is there."
        )
    return voltages
