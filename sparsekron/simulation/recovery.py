"""From the skeleton's state back to the quantities of the whole network."""

import numpy as np

from ..base import FloatArray, solver
from ..reduction import ReducedModel, Structure, eliminated, null_patterns, structure_of, wiring_of
from .instant import Instant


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


def width_of(model: ReducedModel, quantity: str) -> int:
    """Return the number of columns of one of `STATES`."""
    if quantity == "pseudoflows":
        return model.order
    network = model.network
    return len(network.interior_index if quantity == "interior_voltages" else network.ends)


def reconstruct(
    model: ReducedModel,
    wanted: tuple[str, ...],
    voltages: FloatArray,
    state: tuple[FloatArray, FloatArray],
    offsets: FloatArray | None,
) -> dict[str, FloatArray]:
    """Turn columns of port voltages and of the skeleton's state into columns of `STATES`."""
    structure = structure_of(model)
    found = {"pseudoflows": structure.pseudoflows(state[0])} if "pseudoflows" in wanted else {}
    currents = found["edge_currents"] = structure.skeleton.spread @ state[0]
    if "capacitor_voltages" in wanted or "interior_voltages" in wanted:
        capacitors = found["capacitor_voltages"] = capacitor_shares(structure, state[1])
        if offsets is not None:
            capacitors += np.repeat(offsets, voltages.shape[1] // offsets.shape[1], axis=1)
        if "interior_voltages" in wanted:
            solve = structure.kept(_InteriorVoltages)
            found["interior_voltages"] = solve(voltages, currents, capacitors)
    return {name: found[name] for name in wanted}
