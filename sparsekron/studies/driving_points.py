"""The impedance that a port, or one sequence at a bus, sees with the others open or shorted."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..base import BoolArray, ComplexArray, IntArray, SparseKronError, check_choice
from ..circuit import PQ, SEQUENCES, Network, bus_and_conductor, port_positions, sequence_phasors
from ..reduction import ReducedModel, port_response

ALL_SEQUENCES = ("positive", "negative", "zero")
_PHASES = np.arange(1, 4)


class Probe(NamedTuple):
    """A current of length 1 into some ports: one port, or a bus's phases in a `sequence`."""

    port: Hashable
    sequence: str
    positions: IntArray
    current: ComplexArray


def probes_at(network: Network, positions: IntArray, sequence: Any) -> list[Probe]:
    """Return a probe for each port, or one for each sequence where a bus has all its phases."""
    single = isinstance(sequence, str) or not isinstance(sequence, Iterable)
    wanted = [] if sequence is None else [sequence] if single else list(sequence)
    for name in wanted:
        check_choice("sequence", name, ("all", *ALL_SEQUENCES))
    sequences = ALL_SEQUENCES if "all" in wanted else dict.fromkeys(wanted)
    place = {bus_and_conductor(network.boundary[at]): at for at in positions.tolist()}
    probes = []
    for (bus, conductor), at in place.items():
        phases = [place.get((bus, phase)) for phase in _PHASES.tolist()]
        if not sequences or at not in phases or None in phases:
            probes.append(Probe(network.boundary[at], "", np.array([at]), np.ones(1, complex)))
        elif conductor == 1:
            probes += [_in_sequence(bus, name, np.array(phases)) for name in sequences]
    is_given = wanted == ["positive"] and network.grid is not None and network.grid.phases == 1
    if wanted and "all" not in wanted and not is_given and not any(p.sequence for p in probes):
        raise SparseKronError(
            f"sequence={sequence!r} needs a bus with the ports 'bus.1', 'bus.2' and 'bus.3'. Read "
            "the grid with phases=3, name the whole bus in ports=, or leave sequence out."
        )
    return probes


def _in_sequence(bus: Hashable, sequence: str, positions: IntArray) -> Probe:
    return Probe(bus, sequence, positions, sequence_phasors(sequence, _PHASES) / np.sqrt(3))


def open_mask(network: Network, open_ports: Any) -> BoolArray:
    """Mark the open ports, from their labels or from "loads", "all" or "none"."""
    mask = np.zeros(len(network.port_index), bool)
    if not isinstance(open_ports, str):
        mask[port_positions(network, open_ports, "open_ports")] = True
        return mask
    check_choice("open_ports", open_ports, ("loads", "all", "none"))
    if open_ports != "loads" or network.grid is None:
        return mask | (open_ports == "all")
    equipment, edges = network.grid.equipment, set(network.elements)
    elements = zip(equipment.table.tolist(), equipment.id.tolist(), strict=True)
    # A Thévenin source has an edge of its own name, and its port is the voltage behind that.
    thevenin = ~equipment.is_load & np.array([element in edges for element in elements], bool)
    held = equipment.row[(equipment.kind != PQ) | thevenin]
    return ~np.isin(network.grid.source_row[network.port_index], held)


class DrivingPoints:
    """The impedance of each probe, as a function of frequency.

    A probe's own ports are open while it is measured, which would take a factorisation for each
    shorted port. Those are driven by voltage instead, and their small admittance is inverted.
    """

    def __init__(self, model: ReducedModel, probes: Sequence[Probe], opened: BoolArray, hz: float):
        """Find out at `hz` which probes have a path for their current."""
        self._model, self._probes, self._opened = model, probes, opened
        by_mask: dict[bytes, list[int]] = defaultdict(list)
        for at, probe in enumerate(probes):
            mask = opened.copy()
            mask[probe.positions] = True
            by_mask[mask.tobytes()].append(at)
        self._injected: list[tuple[BoolArray, list[int]]] = []
        self._inverted: list[list[int]] = []
        for key, members in by_mask.items():
            mask, (bus, _, positions, _) = np.frombuffer(key, bool), probes[members[0]]
            whole = [probes[members[0]]]
            if len(positions) > 1:
                whole = [_in_sequence(bus, name, positions) for name in SEQUENCES]
            if not opened[positions].any() and self._can_flow(whole, mask, hz):
                self._inverted.append(members)
            elif self._can_flow([probes[at] for at in members], mask, hz):
                self._injected.append((mask, members))
            elif live := [at for at in members if self._can_flow([probes[at]], mask, hz)]:
                self._injected.append((mask, live))

    def __call__(self, hz: float) -> ComplexArray:
        """Return the impedances; infinite where a probe's current has nowhere to flow."""
        try:
            return self._impedances(hz)
        except (SparseKronError, np.linalg.LinAlgError):  # The very frequency of a lossless mode.
            return self._impedances(hz * (1 + 1e-13))

    def _impedances(self, hz: float) -> ComplexArray:
        found, probes = np.full(len(self._probes), np.inf, complex), self._probes
        for mask, members in self._injected:
            found[members] = self._inject([probes[at] for at in members], mask, hz)
        if self._inverted:
            ports = np.concatenate([probes[members[0]].positions for members in self._inverted])
            drive = 1.0 * (np.arange(len(self._opened))[:, None] == ports)
            admittance = port_response(self._model, 2j * np.pi * hz, drive, self._opened)[ports]
            first = 0
            for members in self._inverted:
                currents = np.column_stack([probes[at].current for at in members])
                own = slice(first, first := first + len(currents))
                voltages = np.linalg.solve(admittance[own, own], currents)
                found[members] = (currents.conj() * voltages).sum(axis=0)
        return found

    def _inject(self, probes: Sequence[Probe], mask: BoolArray, hz: float) -> ComplexArray:
        drive = np.zeros((len(mask), len(probes)), complex)
        for column, probe in enumerate(probes):
            drive[probe.positions, column] = probe.current
        voltages = port_response(self._model, 2j * np.pi * hz, drive, mask)
        return np.asarray((drive.conj() * voltages).sum(axis=0))

    def _can_flow(self, probes: Sequence[Probe], mask: BoolArray, hz: float) -> bool:
        try:
            self._inject(probes, mask, hz)
        except SparseKronError:
            return False
        return True
