"""From the port circuit's state back to the quantities of the whole network."""

from collections.abc import Sequence

import numpy as np

from ...base import FloatArray, SparseKronError
from ...reduction import pseudoflows_of
from ..system import System


def width_of(system: System, quantity: str) -> int:
    """Return the number of columns of a recorded quantity that is not at the ports."""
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
    """Turn columns of the port circuit's state and the ports' voltages into what is `wanted`.

    `offsets` are the constant voltages by which a run's capacitors in series differ from the
    shares of one charge, because they began so.
    """
    pipelines, voltages, edges = system.pipelines, state[2], len(system.network.ends)
    currents = pipelines.skeleton.currents_before(pipelines.ports.currents_before(state[0]))
    found = {"edge_currents": currents[:edges], "fault_currents": currents[edges:]}
    if "pseudoflows" in wanted:
        found["pseudoflows"] = pseudoflows_of(system.model, currents)
    if "capacitor_voltages" in wanted or "interior_voltages" in wanted:
        capacitors = pipelines.skeleton.capacitors_before(
            pipelines.ports.capacitors_before(state[1])
        )
        if offsets is not None:
            capacitors = capacitors + np.repeat(offsets, voltages.shape[1] // offsets.shape[1], 1)
        found["capacitor_voltages"] = capacitors[:edges]
        if "interior_voltages" in wanted:
            interior = pipelines.interior_voltages(voltages, currents, capacitors)
            found["interior_voltages"] = _on_own_nodes(system, interior, voltages)
    return {name: found[name] for name in wanted}


def _on_own_nodes(system: System, interior: FloatArray, ports: FloatArray) -> FloatArray:
    """Return the interior voltages of the network without its breakers, from those with them."""
    if not system.gaps:
        return interior
    switched = system.pipelines.network
    voltages = np.zeros((len(switched.nodes) + 1, ports.shape[1]))
    voltages[switched.interior_index], voltages[switched.port_index] = interior, ports
    for gap in system.breakers.gaps:
        if gap.bus is not None:  # An open end's voltage was measured from its bus.
            voltages[gap.node] += voltages[gap.bus]
    return voltages[system.network.interior_index]
