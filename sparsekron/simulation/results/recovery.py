"""From the port circuit's state back to the quantities of the whole network."""

from collections.abc import Sequence

import numpy as np

from ...base import FloatArray, SparseKronError, solver
from ...reduction import Instant, Structure, eliminated, null_patterns, structure_of, wiring_of
from ..system import System


class _InteriorVoltages:
    """Solves the whole network for its interior voltages. A level that floats has a mean of 0."""

    def __init__(self, structure: Structure) -> None:
        network, self._whole = structure.network, structure.whole
        self._instant, self._size = Instant(self._whole.circuit), len(network.interior_index)
        self._solved = np.delete(np.arange(self._size), structure.pinned)
        if len(structure.pinned):
            self._levels = null_patterns(eliminated(wiring_of(network, network.interior_index)))
            self._overlap = solver(self._levels.T @ self._levels)

    def __call__(
        self, ports: FloatArray, currents: FloatArray, capacitors: FloatArray
    ) -> FloatArray:
        _, spread, gather = self._whole
        found = self._instant.interior_voltages(ports, gather @ currents, spread.T @ capacitors)
        if len(self._solved) == self._size:
            return found[: self._size]
        voltages = np.zeros((self._size, ports.shape[1]))
        voltages[self._solved] = found[: len(self._solved)]
        return np.asarray(voltages - self._levels @ self._overlap(self._levels.T @ voltages))


def capacitor_shares(structure: Structure, capacitors: FloatArray) -> FloatArray:
    """Split each chain's voltage between its capacitors, as one current from rest would."""
    skeleton = structure.skeleton
    elastance = skeleton.circuit.elastance
    charge = capacitors / np.where(elastance > 0, elastance, np.inf)[:, None]
    return np.asarray(skeleton.spread @ charge / structure.network.capacitance[:, None])


def width_of(system: System, quantity: str) -> int:
    """Return the number of columns of one of `STATES`."""
    network, (gaps, arms, standby) = system.network, system.breakers
    if quantity == "pseudoflows":
        if arms or standby or any(gap.bus is not None for gap in gaps):
            raise SparseKronError(
                "A fault or a closed tie draws current from a node that the pseudoflows hold to "
                'KCL; record "edge_currents" instead.'
            )
        return system.model.order
    if quantity == "fault_currents":
        return len(arms)
    return len(network.interior_index if quantity == "interior_voltages" else network.ends)


def reconstruct(
    system: System,
    wanted: Sequence[str],
    state: tuple[FloatArray, FloatArray, FloatArray],
    offsets: FloatArray | None,
) -> dict[str, FloatArray]:
    """Turn columns of the port circuit's state and the ports' voltages into `STATES`."""
    structure, own, voltages = system.structure, structure_of(system.model), state[2]
    (flows, charges), edges = structure.seen.lift(*state[:2]), len(system.network.ends)
    currents = structure.skeleton.spread @ flows
    found = {"edge_currents": currents[:edges], "fault_currents": currents[edges:]}
    if "pseudoflows" in wanted:
        flows = own.skeleton.gather @ currents if system.gaps else flows
        found["pseudoflows"] = own.pseudoflows(flows)
    if "capacitor_voltages" in wanted or "interior_voltages" in wanted:
        capacitors = capacitor_shares(structure, charges)
        if offsets is not None:
            capacitors += np.repeat(offsets, voltages.shape[1] // offsets.shape[1], axis=1)
        found["capacitor_voltages"] = capacitors[:edges]
        if "interior_voltages" in wanted:
            interior = structure.kept(_InteriorVoltages)(voltages, currents, capacitors)
            found["interior_voltages"] = _on_own_nodes(system, interior, voltages)
    return {name: found[name] for name in wanted}


def _on_own_nodes(system: System, interior: FloatArray, ports: FloatArray) -> FloatArray:
    """Return the interior voltages of the network without its breakers, from those with them."""
    if not system.gaps:
        return interior
    switched = system.structure.network
    voltages = np.zeros((len(switched.nodes) + 1, ports.shape[1]))
    voltages[switched.interior_index], voltages[switched.port_index] = interior, ports
    for gap in system.breakers.gaps:
        if gap.bus is not None:  # An open end's voltage was measured from its bus.
            voltages[gap.node] += voltages[gap.bus]
    return voltages[system.network.interior_index]
