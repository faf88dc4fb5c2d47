"""The state at t = 0, made consistent with the drive."""

from typing import Any, NamedTuple

import numpy as np

from ..base import BoolArray, FloatArray, Note, SparseKronError, check_choice, listing
from ..circuit import edge_names, edge_notes
from ..reduction import (
    NoPathError,
    Pipelines,
    ReducedModel,
    SteadyState,
    chords_of,
    currents_from_chords,
)
from .drives.binding import Drive
from .drives.port_values import real_array
from .engine import Start
from .system import BlockGroup, System

KCL_TOLERANCE = 1e-9
"""Of the largest initial current; what is left of KCL below this is taken for rounding."""


class Beginning(NamedTuple):
    """How a run begins. Arrays have one column for each scenario."""

    start: Start
    """On the system's port circuit."""
    response: FloatArray
    offsets: FloatArray | None
    """For each edge of the network, its capacitor's voltage less its share of its chain's."""
    notes: tuple[Note, ...]


def source_values(model: ReducedModel, times: FloatArray, derivative: int = 0) -> FloatArray:
    """Return a model's source currents, (times, ports); a column of zeros if it has none."""
    if model.source_currents is None:
        return np.zeros((len(times), 1))
    s = 2j * np.pi * (model.network.frequency or 0.0)
    return np.asarray((np.exp(s * times)[:, None] * (s**derivative * model.source_currents)).real)


def beginning_of(
    system: System, closed: BoolArray, drive: Drive, initial: Any, capacitors: Any
) -> Beginning:
    """Check the user's initial state, and turn it into the port circuit's."""
    part, model, values = system.whole(closed), system.model, drive.beginning()
    if model.source_currents is not None:
        sources = (
            source_values(model, np.zeros(1), k).T * system.by_current[:, None] for k in range(2)
        )
        values = values[0] - next(sources), values[1] - next(sources)
    given, slope = map(system.padded, values)
    currents, charges = np.zeros((2, part.circuit.size, given.shape[1]))
    start = Start(given, slope, currents, charges, None, given)
    if isinstance(initial, str):
        check_choice("initial", initial, ("zero", "steady"))
    try:
        part.current_ports.check(given)
        for _, phasors in _tones(system, drive) if drive.tones else ():
            part.current_ports.check(phasors)
        if isinstance(initial, str) and initial == "steady":
            found = _steady(system, part, drive, start, capacitors)
        else:
            found = _given(system, part, start, initial, capacitors)
    except NoPathError as error:
        raise error.worded(model.ports) from None
    if part.circuit.feeds is None:
        return found
    voltages = np.where(system.driven_by_current(closed)[:, None], found.response, given)
    return found._replace(
        start=found.start._replace(voltages=voltages),
        notes=found.notes + _floating_notes(system, part),
    )


def _floating_notes(system: System, part: BlockGroup) -> tuple[Note, ...]:
    if part.current_ports.sums is None:
        return ()
    floating = np.flatnonzero(abs(part.current_ports.sums).sum(axis=0)[: len(system.by_current)])
    message = "nothing sets the common voltage of these ports, so one node of their part is at 0 V"
    ports = tuple(system.model.ports[at] for at in floating)
    return (Note("voltage_pinned", message, "port", ports),) * bool(ports)


def _tones(system: System, drive: Drive) -> list[tuple[float, FloatArray]]:
    tones, model = dict(drive.tones or ()), system.model
    if model.source_currents is not None:
        hz = model.network.frequency or 0.0
        tones[hz] = tones.get(hz, 0j) - model.source_currents * system.by_current
    return [(hz, system.padded(phasors[:, None])) for hz, phasors in tones.items() if phasors.any()]


def _steady(
    system: System, part: BlockGroup, drive: Drive, start: Start, capacitors: Any
) -> Beginning:
    if drive.tones is None:
        raise SparseKronError(
            'initial="steady" needs a Sinusoid, a Step, PowerFlow() or a sum of them. For other '
            'voltages give edge currents, or "zero".'
        )
    if capacitors is not None:
        raise SparseKronError('initial="steady" sets the capacitors; leave capacitor_voltages out.')
    circuit, drops, response = (
        part.circuit,
        np.zeros_like(start.currents),
        np.zeros_like(start.drive),
    )
    for hz, phasors in _tones(system, drive):
        s = 2j * np.pi * hz
        currents, charges, answer = SteadyState(circuit, s).state(phasors)
        start.currents[:] += currents.real
        start.capacitors[:] += charges.real
        drops += ((circuit.resistance + s * circuit.inductance)[:, None] * currents + charges).real
        response += answer.real
    return Beginning(start._replace(drops=drops), response, None, ())


def _given(
    system: System, part: BlockGroup, start: Start, initial: Any, capacitors: Any
) -> Beginning:
    model, pipelines, circuit = system.model, system.pipelines, part.circuit
    skeleton, scenarios, offsets = pipelines.skeleton, start.drive.shape[1], None
    added = [(0, len(pipelines.network.ends) - len(model.network.ends)), (0, 0)]
    notes: tuple[Note, ...] = ()
    given = np.zeros((2, len(pipelines.network.ends), scenarios))
    if not isinstance(initial, str):
        given[0] = np.pad(_given_currents(model, initial, scenarios), added)
    if capacitors is not None:
        given[1] = np.pad(_given_capacitors(model, capacitors, scenarios), added)
    flows, charges = skeleton.state_after(*given)
    if capacitors is not None:
        offsets = given[1] - skeleton.capacitors_before(charges)
    at_rest = isinstance(initial, str) and capacitors is None
    if not at_rest:
        start.currents[:], start.capacitors[:] = pipelines.ports.state_after(flows, charges)
        notes += _projection_notes(pipelines, (flows, charges), start)
    moved = not at_rest or start.drive.any() or (circuit.feeds is not None and start.slope.any())
    inductive = circuit.feeds is None and circuit.inductance.all()
    if moved and not inductive:
        part.instant.settle(*start[:4])
        notes += _settling_notes(pipelines, (flows, charges), start, isinstance(initial, str))
    elif not inductive and start.slope.any():
        part.instant.share_currents(*start[:3])
    if not moved or (inductive and not circuit.elastance.any()):
        return Beginning(start, circuit.port_incidence @ start.currents, offsets, notes)
    outcome = part.instant.outcome(*start[:4])
    return Beginning(start._replace(drops=outcome.drops), outcome.response, offsets, notes)


def _on_skeleton(pipelines: Pipelines, start: Start) -> tuple[FloatArray, FloatArray]:
    ports = pipelines.ports
    return ports.currents_before(start.currents), ports.capacitors_before(start.capacitors)


def _settling_notes(
    pipelines: Pipelines, given: tuple[FloatArray, FloatArray], start: Start, from_zero: bool
) -> tuple[Note, ...]:
    circuit, exact = pipelines.skeleton.circuit, pipelines.truncation.exact_edges
    currents, charges = (
        exact & (np.abs(after - before).max(axis=1) > 1e-9 * np.abs(after[exact]).max(initial=1e-6))
        for before, after in zip(given, _on_skeleton(pipelines, start), strict=True)
    )
    inductive, network = circuit.inductance != 0, pipelines.network
    changes = (
        (
            currents & ~inductive & (not from_zero),
            "initial_current_set",
            "replaced the initial current of an edge without inductance by the consistent one",
        ),
        (
            currents & inductive,
            "initial_current_set",
            "moved inductor currents at t = 0 to carry what is injected, or to leave what is open",
        ),
        (
            charges,
            "initial_charge_shared",
            "charged a capacitor at t = 0 to the voltage that its loop imposes",
        ),
    )
    notes = tuple[Note, ...]()
    for moved, kind, message in changes:
        if moved.any():
            edges = pipelines.skeleton.edges_before(moved)
            edges &= np.isfinite(network.capacitance) | (moved is not charges)
            notes += edge_notes(network, edges, kind, message)
    return notes


def _projection_notes(
    pipelines: Pipelines, given: tuple[FloatArray, FloatArray], start: Start
) -> tuple[Note, ...]:
    """Report what the modes of truncated blocks cannot hold of a given state."""
    if not pipelines.shapes:
        return ()
    circuit, held = (
        pipelines.skeleton.circuit,
        _on_skeleton(pipelines, start),
    )
    capacitance = np.divide(
        1, circuit.elastance, out=np.zeros(circuit.size), where=circuit.elastance > 0
    )
    flows, charges = (
        ~pipelines.truncation.exact_edges[:, None] * (a - b)
        for a, b in zip(given, held, strict=True)
    )
    energy = circuit.inductance @ given[0] ** 2 + capacitance @ given[1] ** 2
    rest = circuit.inductance @ flows**2 + capacitance @ charges**2
    if (lost := np.max(rest / np.where(energy > 0, energy, np.inf))) < 1e-18:
        return ()
    message = (
        f"projected the initial state onto the truncated model: {100 * lost:.3g}% of its energy is "
        f"lost, and port currents move by up to {np.abs(circuit.port_incidence @ flows).max():.3g}"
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
    currents = _per_edge(model, "initial", initial, scenarios)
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
    return np.column_stack([currents_from_chords(model, x) for x in currents[chords_of(model)].T])


def _given_capacitors(model: ReducedModel, values: Any, scenarios: int) -> FloatArray:
    voltages = _per_edge(model, "capacitor_voltages", values, scenarios)
    stray = voltages.any(axis=1) & np.isinf(model.network.capacitance)
    if stray.any():
        raise SparseKronError(
            f"capacitor_voltages must be 0 at {edge_names(model.network, stray)}: no capacitor "
            "is there."
        )
    return voltages
