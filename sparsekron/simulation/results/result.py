"""What a simulation returns."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...base import ComplexArray, FloatArray, Note, SparseKronError, check_choice, listing
from ...circuit import Network, bus_and_conductor
from ..events.kinds import Switching
from .frames import labelled_frame
from .labels import edge_conductors, edge_labels, unique_names
from .measurements import Window

if TYPE_CHECKING:
    import pandas

STATES = (
    "pseudoflows",
    "edge_currents",
    "capacitor_voltages",
    "interior_voltages",
    "fault_currents",
)
QUANTITIES = ("voltages", *STATES)
_OF_EDGES = ("edge_currents", "capacitor_voltages")
_KILO = {
    "currents_ka": "currents",
    "voltages_kv": "voltages",
    "edge_currents_ka": "edge_currents",
    "interior_voltages_kv": "interior_voltages",
    "fault_currents_ka": "fault_currents",
}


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
        faults: The node of each column of `fault_currents`, which flow out of it.
        switchings: When each conductor of an event opened or closed.
        controller_state: A controller's state at the end.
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
    fault_currents: FloatArray | None = None
    faults: tuple[Hashable, ...] = ()
    switchings: tuple[Switching, ...] = ()
    controller_state: FloatArray | None = None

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

    @property
    def fault_currents_ka(self) -> FloatArray:
        """`fault_currents` in kA."""
        return self._converted("fault_currents")

    @property
    def bus_names(self) -> dict[Hashable, str]:
        """The case's name for the bus of each node, by label; empty if the case names none."""
        grid = self.network.grid
        if grid is None or grid.names is None:
            return {}
        pairs = zip(self.network.nodes, grid.names.tolist(), strict=True)
        return {label: name for label, name in pairs if name}

    def to_frame(self, *, names: bool = False, physical: bool = False) -> pandas.DataFrame:
        """Return all that was recorded, indexed by time, with columns (quantity, label).

        Scenarios make the index (scenario, t). ``attrs["units"]`` has each quantity's unit.

        Args:
            names: Label the nodes by their buses' names.
            physical: Give currents and node voltages in kA and kV.
        """
        network, arrays, units = self.network, {}, {}
        labels: dict[str, Sequence[Hashable]] = {}
        known = self.bus_names if names else {}
        for name in self._recorded_names():
            kilo, nodes = physical and name in _KILO.values(), nodes_of(self, name)
            arrays[name] = self._converted(name) if kilo else getattr(self, name)
            units[name] = unit_of(network, name, kilo=kilo)
            if name in ("currents", "voltages", "interior_voltages"):
                labels[name] = unique_names(_node_name(x, known) for x in nodes) if known else nodes
            else:
                labels[name] = column_labels(network, nodes, name, arrays[name].shape[-1])
        frame = labelled_frame("t", self.t, arrays, labels)
        frame.attrs["units"] = units
        return frame

    def phasors(
        self,
        quantity: str = "currents",
        *,
        frequency: float | None = None,
        cycles: int = 1,
        end: ArrayLike | None = None,
    ) -> ComplexArray:
        """Return each column's peak phasor X, such that it is ``Re(X exp(jωt))``.

        Args:
            quantity: Any that was recorded, or its form in kA or kV, such as ``"currents_ka"``.
            frequency: The fundamental (Hz); by default the nominal one.
            cycles: The length of the window, in periods.
            end: When the window ends (s); by default with the run. An array gives a row for each.
        """
        window = self._window(frequency, cycles, end, 1)
        return window.harmonics(self._recorded(quantity))[..., 1, :]

    def harmonics(
        self,
        quantity: str = "currents",
        *,
        highest: int | None = None,
        frequency: float | None = None,
        cycles: int = 1,
        end: ArrayLike | None = None,
    ) -> ComplexArray:
        """Return (orders, columns): row 0 is the mean, and row h harmonic h as in `phasors`.

        `highest` is the last order: by default 50, or the last that the samples resolve.
        """
        return self._window(frequency, cycles, end, highest).harmonics(self._recorded(quantity))

    def rms(
        self,
        quantity: str = "currents",
        *,
        frequency: float | None = None,
        cycles: int = 1,
        end: ArrayLike | None = None,
    ) -> FloatArray:
        """Return each column's true RMS value, over a window as in `phasors`.

        It is in the waveform's own unit, so a cosine of peak 1 per unit gives 0.707.
        """
        return self._window(frequency, cycles, end, None).rms(self._recorded(quantity))

    def power(
        self, *, frequency: float | None = None, cycles: int = 1, end: ArrayLike | None = None
    ) -> ComplexArray:
        """Return the fundamental's P + jQ into the network at each port, as in `phasors`.

        It is in W and var, or in per unit of the grid's `base_mva`. A bus's ports add up to the
        power of all its phases.
        """
        window, grid = self._window(frequency, cycles, end, 1), self.network.grid
        voltages, currents = (
            window.harmonics(self._recorded(name))[..., 1, :] for name in ("voltages", "currents")
        )
        return voltages * currents.conj() / (grid.phases if grid and grid.per_unit else 2)

    def _window(self, hz: float | None, cycles: int, end: Any, highest: int | None) -> Window:
        if hz is None and (hz := self.network.frequency) is None:
            raise SparseKronError("The network has no nominal frequency; pass frequency= in Hz.")
        return Window(self.t, hz, cycles, end, highest)

    def _recorded_names(self) -> list[str]:
        return ["currents", *(name for name in QUANTITIES if getattr(self, name) is not None)]

    def _recorded(self, quantity: str) -> FloatArray:
        check_choice("quantity", quantity, ("currents", *QUANTITIES, *_KILO))
        values: FloatArray | None = getattr(self, quantity)
        if values is None:
            raise SparseKronError(f"{quantity} was not recorded; pass record=[{quantity!r}].")
        return values

    def _converted(self, quantity: str) -> FloatArray:
        values = self._recorded(quantity)
        return values * kilo_scale(self.network, nodes_of(self, quantity), quantity)

    def __repr__(self) -> str:
        scenarios = f"{len(self.currents):,} scenarios, " if self.currents.ndim == 3 else ""
        return (
            f"<Result: {scenarios}{len(self.t):,} times to {self.t[-1]:g} s, "
            f"{len(self.ports):,} ports; {', '.join(self._recorded_names())}>"
        )


def _node_name(label: Hashable, names: dict[Hashable, str]) -> str:
    """Put a bus's name in the place of its id, as in "North.2" for "17.2"."""
    if label not in names:
        return str(label)
    conductor = bus_and_conductor(label)[1]
    return f"{names[label]}.{conductor}" if conductor else names[label]


def check_result(result: object) -> None:
    """Refuse what is not a result."""
    if not isinstance(result, Result):
        raise SparseKronError(
            f"Expected a Result, not {type(result).__name__}; simulate makes one."
        )


def nodes_of(run: Any, quantity: str) -> tuple[Hashable, ...]:
    """Return the node of each column, in a result or a recorder; none if they are not nodes."""
    if quantity == "interior_voltages":
        return tuple(run.network.interior)
    if quantity == "fault_currents":
        return tuple(run.faults)
    return tuple(run.ports) if quantity in ("currents", "voltages") else ()


def kilo_scale(network: Network, labels: tuple[Hashable, ...], quantity: str) -> FloatArray:
    """Return the kV or kA that 1 stands for in each column. `labels` are those of `nodes_of`.

    In a grid, a cosine of peak 1 is a rated waveform: √(2/3) of the line-to-line base voltage.
    """
    if quantity in _OF_EDGES:
        nodes = np.where(network.ends[:, 1] >= 0, network.ends[:, 1], network.ends[:, 0])
    else:
        position = {label: at for at, label in enumerate(network.nodes)}
        nodes = np.array([position[label] for label in labels], np.int64)
    if network.grid is None or not network.per_unit:
        return np.full(len(nodes), 1e-3)
    base_kv = network.grid.base_kv[nodes]
    if not (base_kv > 0).all():
        buses = listing(network.nodes[at] for at in np.unique(nodes[~(base_kv > 0)]))
        raise SparseKronError(f"The case states no base voltage for bus {buses}; stay in per unit.")
    base = network.grid.base_mva / base_kv if "current" in quantity else base_kv
    return math.sqrt(2 / 3) * base


def unit_of(network: Network, quantity: str, *, kilo: bool = False) -> str:
    """Return the unit of a quantity as it is recorded, or after `kilo_scale`."""
    unit = "V" if "voltage" in quantity else "A"
    return f"k{unit}" if kilo else "pu" if network.per_unit else unit


def column_labels(
    network: Network, nodes: tuple[Hashable, ...], quantity: str, width: int
) -> list[str]:
    """Name the columns of a quantity, each differently. `nodes` are those of `nodes_of`."""
    if quantity == "pseudoflows":
        return [str(number) for number in range(width)]
    return unique_names(edge_labels(network) if quantity in _OF_EDGES else map(str, nodes))


def column_places(result: Result, quantity: str) -> list[tuple[str, tuple[int, ...]]]:
    """Return the bus or element of each column of a quantity, and its conductors if it has any."""
    if quantity == "pseudoflows":
        return [("", ())] * getattr(result, quantity).shape[-1]
    if quantity in _OF_EDGES:
        edges = zip(result.network.elements, result.network.edges, strict=True)
        return [(f"{table} {number}", edge_conductors(ends)) for (table, number), ends in edges]
    pairs = map(bus_and_conductor, nodes_of(result, quantity))
    return [(str(bus), (conductor,) if conductor else ()) for bus, conductor in pairs]
