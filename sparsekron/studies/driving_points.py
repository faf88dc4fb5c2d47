"""The impedance that a node, or one sequence at a bus, sees with the ports open or shorted."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..base import (
    BoolArray,
    ComplexArray,
    FloatArray,
    IntArray,
    SparseKronError,
    check_choice,
    listing,
    require_memory,
)
from ..circuit import (
    PQ,
    Network,
    bus_and_conductor,
    changed,
    label_list,
    port_positions,
    sequence_phasors,
    with_conductors,
)
from ..reduction import (
    Circuit,
    CurrentPorts,
    FrequencySolver,
    ReducedModel,
    TruncatedModel,
    port_circuit_of,
)

ALL_SEQUENCES = ("positive", "negative", "zero")
_PHASES = np.arange(1, 4)
_BYTES_PER_SAMPLE = 64.0
"""A scan keeps every value, and copies them to look for resonances."""
_CHUNK_ENTRIES = 1_000_000
"""Frequencies are solved in chunks whose blocks have about this many entries."""


class Probe(NamedTuple):
    """A current of length 1 into some ports: one port, or a bus's phases in a `sequence`."""

    port: Hashable
    sequence: str
    positions: IntArray
    current: ComplexArray


def nodes_named(network: Network, labels: Any) -> IntArray:
    """Return the nodes of some labels. A bus stands for its ports or, if it has none, its nodes."""
    if isinstance(labels, str) and labels == "all":
        return np.arange(len(network.nodes))
    index = {label: at for at, label in enumerate(network.nodes)}
    aliases = network.grid.aliases if network.grid else {}
    index |= {alias: index[label] for alias, label in aliases.items() if label in index}
    ports = set(network.port_index.tolist())
    at_ports = (label for label, at in index.items() if at in ports)
    named = with_conductors(with_conductors(label_list("ports", labels), at_ports), index)
    if unknown := [label for label in named if label not in index]:
        raise SparseKronError(
            f"ports: no port or interior node is at {listing(map(repr, unknown))}. The nodes are "
            f"{listing(network.nodes)}."
        )
    return np.array([index[label] for label in named], np.int64)


def with_ports_at(model: ReducedModel, nodes: IntArray) -> ReducedModel:
    """Return the model with a port at each of some nodes. New ports follow its own, by index."""
    network = model.network
    if not len(added := np.setdiff1d(nodes, network.port_index)):
        return model
    if isinstance(model, TruncatedModel):
        raise SparseKronError(
            "A truncated model is true at its ports only, and no port is at "
            f"{listing(repr(network.nodes[at]) for at in added)}. Use the exact model, or make "
            "these ports with keep= before truncating."
        )
    wider = changed(network, port_index=np.append(network.port_index, added))
    return ReducedModel(wider, model.basis, model.kept_edges)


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
        phases = [place.get((bus, phase)) for phase in (1, 2, 3)]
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
    shorted port. Those stay shorted instead, and their small admittance is inverted. It has no
    inverse where the short is the only ground of some part, so such a probe is solved apart.
    """

    def __init__(self, model: ReducedModel, probes: Sequence[Probe], opened: BoolArray) -> None:
        circuit, width = port_circuit_of(model), max(len(probe.positions) for probe in probes)
        ports, currents = np.full((len(probes), width), -1), np.zeros((len(probes), width), complex)
        for at, (_, _, positions, current) in enumerate(probes):
            ports[at, : len(positions)], currents[at, : len(positions)] = positions, current
        shorted = np.unique(ports[((ports >= 0) & ~opened[ports]).any(axis=1)], axis=0)
        masks, part = [opened], np.zeros(len(probes), int)
        for group in _only_grounds(circuit, opened, shorted, _floating_parts(circuit, opened)):
            part[(ports == group).all(axis=1)] = len(masks)
            masks.append(_also_open(opened, group))
        self._chunk = 16 * (1 + _CHUNK_ENTRIES // (16 * width * ports.size))
        self._count, self._solved = len(probes), 0
        self._parts = [
            _SharedFactor(circuit, masks[at], ports[part == at], currents[part == at])
            for at in np.unique(part)
        ]
        self._place = np.argsort(np.argsort(part, kind="stable"))

    def __call__(self, hz: FloatArray) -> ComplexArray:
        """Return (frequencies, probes); infinite where a probe's current has nowhere to flow."""
        self._solved += len(hz)
        require_memory(
            _BYTES_PER_SAMPLE * self._solved * self._count,
            f"A scan of {self._count:,} curves at {self._solved:,} frequencies",
            "Name fewer nodes with ports= (--ports), or fewer frequencies with refine=False.",
        )
        found = np.empty((len(hz), self._count), complex)
        for first in range(0, len(hz), self._chunk):
            some = slice(first, first + self._chunk)
            by_part = np.hstack([part.impedances(hz[some]) for part in self._parts])
            found[some] = by_part.take(self._place, axis=1)
        return found


def _also_open(opened: BoolArray, ports: IntArray) -> BoolArray:
    return np.asarray(opened | np.isin(np.arange(len(opened)), ports))


def _floating_parts(circuit: Circuit, opened: BoolArray) -> int:
    sums = CurrentPorts(circuit, opened).sums
    return 0 if sums is None else int(sums.shape[0])


def _only_grounds(
    circuit: Circuit, opened: BoolArray, groups: IntArray, floating: int
) -> list[IntArray]:
    """Find, by halving, the groups of shorted ports that would leave another part floating."""
    if not len(groups) or _floating_parts(circuit, _also_open(opened, groups)) == floating:
        return []
    if len(groups) == 1:
        return list(groups)
    halves = np.array_split(groups, 2)
    return [group for half in halves for group in _only_grounds(circuit, opened, half, floating)]


class _SharedFactor:
    """Probes that share a factorisation. Each has a row of ports, padded with -1, and currents."""

    def __init__(
        self, circuit: Circuit, opened: BoolArray, ports: IntArray, currents: ComplexArray
    ) -> None:
        driven = CurrentPorts(circuit, opened)
        self._solver, self._currents = FrequencySolver(driven.circuit), currents
        self._groups, self._group_of = np.unique(ports, axis=0, return_inverse=True)
        self._shorted = (self._groups >= 0) & ~opened[self._groups]
        self._stuck = np.zeros(len(ports), bool)
        if (sums := driven.sums) is not None:
            used = ports >= 0
            places, shape = (ports[used], np.nonzero(used)[0]), (len(opened), len(ports))
            drive = sp.csc_array((currents[used], places), shape)
            self._stuck = abs(sums @ drive).sum(axis=0) > 1e-9 * (abs(sums) @ abs(drive)).sum(
                axis=0
            )

    def impedances(self, hz: FloatArray) -> ComplexArray:
        """Return (frequencies, probes)."""
        try:
            blocks = self._blocks(hz)
        except (SparseKronError, np.linalg.LinAlgError):  # The very frequency of a lossless mode.
            blocks = self._blocks(hz * (1 + 1e-13))
        weights = self._currents.conj()[:, :, None] * self._currents[:, None, :]
        found = np.einsum("fpij,pij->fp", blocks.take(self._group_of, axis=1), weights)
        found[:, self._stuck] = np.inf
        return np.asarray(found)

    def _blocks(self, hz: FloatArray) -> ComplexArray:
        """Return each group's impedance matrix, with all of its own ports open.

        The solver's block answers an open port's current with its voltage, and a shorted port's
        voltage with its current. Sorted into all voltages and all currents, Z = V I⁻¹.
        """
        blocks = self._solver.blocks(2j * np.pi * hz, self._groups)
        some = np.flatnonzero(self._shorted.any(axis=1))
        answers, drives = blocks[:, some], np.eye(self._groups.shape[1])
        voltages = np.where(self._shorted[some, :, None], drives, answers)
        currents = np.where(self._shorted[some, :, None], answers, drives)
        blocks[:, some] = voltages @ np.linalg.inv(currents)
        return blocks
