"""What a simulation returns, and how a state becomes the quantities that were asked for."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ..base import FloatArray, IntArray, Note, SparseKronError, listing
from ..circuit import Network, port_positions
from ..reduction import ReducedModel, structure_of
from .initial import capacitor_shares, whole_instant
from .labels import edge_labels, unique_names

STATES = ("pseudoflows", "edge_currents", "capacitor_voltages", "interior_voltages")
QUANTITIES = ("voltages", *STATES)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Waveforms: arrays of (times, columns), with scenarios as a leading axis if there were any.

    What `record=` did not ask for is None. Units are V and A, or per unit for a grid.

    Attributes:
        t: The recorded times (s).
        currents: The current into the network at each of `ports`.
        ports: Labels of the recorded ports.
        network: The network that was simulated; its edges and interior name the other columns.
        notes: The model's notes, and any change that the simulation made to its input.
    """

    t: FloatArray
    currents: FloatArray
    ports: tuple[Hashable, ...]
    network: Network
    notes: tuple[Note, ...]
    voltages: FloatArray | None = None
    pseudoflows: FloatArray | None = None
    edge_currents: FloatArray | None = None
    capacitor_voltages: FloatArray | None = None
    interior_voltages: FloatArray | None = None

    @property
    def currents_ka(self) -> FloatArray:
        """`currents` as instantaneous line currents in kA."""
        return self._converted("currents")

    @property
    def voltages_kv(self) -> FloatArray:
        """`voltages` as instantaneous phase-to-ground voltages in kV."""
        return self._converted("voltages")

    @property
    def interior_voltages_kv(self) -> FloatArray:
        """`interior_voltages` in kV."""
        return self._converted("interior_voltages")

    @property
    def edge_currents_ka(self) -> FloatArray:
        """`edge_currents` in kA, on the side of each edge's to end."""
        return self._converted("edge_currents")

    def _converted(self, quantity: str) -> FloatArray:
        values: FloatArray | None = getattr(self, quantity)
        if values is None:
            raise SparseKronError(f"{quantity} was not recorded; pass record=[{quantity!r}].")
        return values * kilo_scale(self.network, self.ports, quantity)

    def __repr__(self) -> str:
        scenarios = f"{len(self.currents):,} scenarios, " if self.currents.ndim == 3 else ""
        held = ["currents", *(name for name in QUANTITIES if getattr(self, name) is not None)]
        return (
            f"<Result: {scenarios}{len(self.t):,} times to {self.t[-1]:g} s, "
            f"{len(self.ports):,} ports; {', '.join(held)}>"
        )


def check_result(result: object) -> None:
    """Refuse what is not a result."""
    if not isinstance(result, Result):
        raise SparseKronError(
            f"Expected a Result, not {type(result).__name__}; simulate makes one."
        )


def kilo_scale(network: Network, ports: tuple[Hashable, ...], quantity: str) -> FloatArray:
    """Return the kV or kA that 1 stands for in each column of a quantity.

    In a grid, a cosine of peak 1 is a rated waveform: √(2/3) of the line-to-line base voltage.
    """
    nodes: IntArray
    if quantity in ("currents", "voltages"):
        nodes = network.port_index[port_positions(network, ports)]
    elif quantity == "interior_voltages":
        nodes = network.interior_index
    else:
        nodes = np.where(network.ends[:, 1] >= 0, network.ends[:, 1], network.ends[:, 0])
    if network.grid is None or not network.per_unit:
        return np.full(len(nodes), 1e-3)
    base_kv = network.grid.base_kv[nodes]
    if not (base_kv > 0).all():
        buses = listing(network.nodes[at] for at in np.unique(nodes[~(base_kv > 0)]))
        raise SparseKronError(f"The case states no base voltage for bus {buses}; stay in per unit.")
    return math.sqrt(2 / 3) * (
        network.grid.base_mva / base_kv if "current" in quantity else base_kv
    )


def unit_of(network: Network, quantity: str) -> str:
    """Return the unit of a quantity."""
    return "pu" if network.per_unit else "V" if "voltage" in quantity else "A"


def column_labels(
    network: Network, ports: tuple[Hashable, ...], quantity: str, width: int
) -> list[str]:
    """Name the columns of a quantity, each differently."""
    if quantity in ("currents", "voltages"):
        return unique_names(map(str, ports))
    if quantity == "interior_voltages":
        return unique_names(map(str, network.interior))
    if quantity == "pseudoflows":
        return [str(number) for number in range(width)]
    return unique_names(edge_labels(network))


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
            instant = structure.kept(whole_instant)
            found["interior_voltages"] = instant.interior_voltages(voltages, currents, capacitors)
    return {name: found[name] for name in wanted}
