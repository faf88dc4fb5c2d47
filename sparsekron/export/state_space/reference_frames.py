"""A model's system in the frame that the user asks for: fixed, or turning at nominal frequency."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base import FloatArray, IntArray, Sparse, SparseKronError, check_choice, listing
from ...circuit import Network, bus_and_conductor
from ...reduction import ReducedModel, kron, port_circuit_of, product
from ..units import PortBases, bases_of
from .equations import Equations, model_equations, network_equations
from .systems import (
    StateSpace,
    adjoint,
    descriptor,
    fills_in,
    projected,
    regular,
    regular_model,
    unprojected,
)

FRAMES = ("abc", "dq")
_BALANCED = 1e-6
_SAME = 1e-9
_HARMONICS_CHECKED = (0.37, 1.0, 7.3)
_QUARTER_TURN = np.array([[0.0, -1.0], [1.0, 0.0]])


class LabelledSystem(NamedTuple):
    """A real system, and what its inputs and states are."""

    system: StateSpace
    ports: tuple[Hashable, ...]
    """The label of each input, or in the dq frame of each pair."""
    states: str


def state_space_of(
    model: ReducedModel, frame: str, *, invertible: bool, physical: bool = False
) -> LabelledSystem:
    """Return a model's system, either with an `invertible` E or as sparse as it can be."""
    check_choice("frame", frame, FRAMES)
    network, bases = model.network, bases_of(model, physical)
    if frame == "abc":
        system, states = _in_abc(model, invertible)
        return LabelledSystem(system.in_units(bases), model.ports, states)
    if network.frequency is None:
        raise SparseKronError(
            "The dq frame turns at nominal frequency. Give the network one with frequency= "
            "(--frequency)."
        )
    ports = model.ports
    if _is_three_phase(network):
        ports, first, pattern = _balanced_ports(network, network.frequency)
        bases = PortBases(bases.volts[first], bases.amperes[first])
        system, states = _positive_sequence(model, pattern, invertible)
    else:
        system, states = _in_abc(model, invertible)
    turning = _in_dq(system.in_units(bases), 2 * np.pi * network.frequency)
    return LabelledSystem(turning, ports, f"{states}; d and q of each in turn")


def _is_three_phase(network: Network) -> bool:
    """Say whether each conductor is a node of its own."""
    if network.grid:
        return network.grid.phases == 3
    return any(bus_and_conductor(label)[1] for label in network.boundary)


def _in_abc(model: ReducedModel, invertible: bool) -> tuple[StateSpace, str]:
    if invertible:
        return regular_model(model), "loop currents, then capacitor voltages"
    if fills_in(model):
        return unprojected(
            model_equations(model)
        ), "edge currents, capacitor voltages, interior voltages"
    return descriptor(model), "pseudoflows, then capacitor voltages"


def _in_dq(system: StateSpace, speed: float) -> StateSpace:
    """Replace s by s + jω, and write each complex quantity as its d and q parts."""
    E, A, B, C, D, F = system
    shifted = map(sp.csr_array, (E, A - 1j * speed * E, B, C, D + 1j * speed * F, F))
    real = [
        sp.kron(part.real, np.eye(2), "csc") + sp.kron(part.imag, _QUARTER_TURN, "csc")
        for part in shifted
    ]
    return StateSpace(*map(sp.csc_array, real))


def sequence_pattern(labels: tuple[Hashable, ...]) -> tuple[tuple[Hashable, ...], Sparse]:
    """Return the buses that have phases, and a column (1, a², a)/√3 on the nodes of each."""
    pairs = enumerate(map(bus_and_conductor, labels))
    phases = [(at, bus, conductor) for at, (bus, conductor) in pairs if 1 <= conductor <= 3]
    column = {bus: at for at, bus in enumerate(dict.fromkeys(bus for _, bus, _ in phases))}
    values = np.exp(-2j * np.pi / 3 * np.array([phase - 1 for *_, phase in phases])) / np.sqrt(3)
    places = [at for at, *_ in phases], [column[bus] for _, bus, _ in phases]
    return tuple(column), sp.csc_array((values, places), (len(labels), len(column)))


def _balanced_ports(network: Network, hz: float) -> tuple[tuple[Hashable, ...], IntArray, Sparse]:
    """Return the ports' buses, a port of each, and their pattern; refuse an unbalanced circuit."""
    buses, pattern = sequence_pattern(network.boundary)
    advice = 'The dq frame needs a balanced model. Use frame="abc", which holds any.'
    short = [bus for bus, count in zip(buses, np.diff(pattern.indptr), strict=True) if count != 3]
    short += [label for label in network.boundary if not (buses and bus_and_conductor(label)[1])]
    if short:
        raise SparseKronError(
            f"The model is unbalanced: bus {listing(short)} lacks a port for a phase. {advice}"
        )
    for harmonic in _HARMONICS_CHECKED:
        currents = kron(network, harmonic * hz) @ pattern
        size = _column_sizes(currents)
        stray = _column_sizes(currents - pattern @ (adjoint(pattern) @ currents))
        share = stray / np.maximum(size, _BALANCED * size.max() or 1)
        if share.max() > _BALANCED:
            raise SparseKronError(
                f"The model is unbalanced: under balanced voltages at bus {buses[share.argmax()]}, "
                f"{100 * share.max():.2g}% of the current is of another sequence. {advice}"
            )
    return buses, pattern.indices[pattern.indptr[:-1]], pattern


def _positive_sequence(
    model: ReducedModel, ports: Sparse, invertible: bool
) -> tuple[StateSpace, str]:
    """Return the complex system of the space vectors.

    It has a third of the states where the circuit is symmetric edge by edge. Otherwise the other
    sequences keep their states, which no input reaches.
    """
    network = model.network
    if not port_circuit_of(model).truncated.any():
        interior = sequence_pattern(network.interior)[1]
        if equations := _merged_phases(network_equations(network), interior, ports):
            system = regular(equations) if invertible else projected(equations)
            return system, "loop currents, then capacitor voltages, of the positive sequence"
    system, states = _in_abc(model, invertible)
    return system.seen_through(ports, adjoint(ports)), states


def _merged_phases(equations: Equations, interior: Sparse, ports: Sparse) -> Equations | None:
    """Return the equations of the positive sequence, or None if the circuit is not symmetric.

    Edges whose currents under balanced voltages differ only by an angle are merged into one.
    """
    inner, outer, inductance, resistance, elastance = equations
    incidence, nodes = sp.vstack([inner, outer]), sp.block_diag([interior, ports], format="csr")
    drives = product(incidence.T, nodes)
    # Under one set of arbitrary bus voltages, only such edges have drops of the same size.
    real, imaginary = np.random.default_rng(0).normal(size=(2, nodes.shape[1]))
    drops = drives @ (real + 1j * imaginary)
    live = np.flatnonzero(drops)
    traits = np.abs(drops), inductance.diagonal(), resistance.diagonal(), elastance
    keys = np.column_stack([_alike(trait) for trait in traits])
    _, first, group, count = np.unique(
        keys[live], axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    turns = drops[live] / np.abs(drops[live]) / np.sqrt(count[group])
    edges = sp.csr_array((turns, (live, group)), (len(drops), len(count)))
    merged = []
    for image, space in (
        (product(incidence, edges), nodes),
        (product(inductance, edges), edges),
        (product(resistance, edges), edges),
        (sp.diags_array(elastance) @ edges, edges),
        (drives, edges),
    ):
        merged.append(product(adjoint(space), image))
        if (_column_sizes(image - space @ merged[-1]) > _SAME * _column_sizes(image)).any():
            return None
    split = interior.shape[1]
    return Equations(
        merged[0][:split], merged[0][split:], merged[1], merged[2], elastance[live[first]]
    )


def _alike(values: FloatArray) -> IntArray:
    """Label the values, with the same label for those that differ by rounding alone."""
    distinct, which = np.unique(values, return_inverse=True)
    apart = np.diff(distinct, prepend=distinct[:1]) > _SAME * np.abs(distinct)
    return np.cumsum(apart, dtype=np.int64)[which]


def _column_sizes(matrix: Sparse) -> FloatArray:
    return np.asarray(abs(matrix).sum(axis=0))
