"""A model as one kind of run sees it: with some ports driven by current, and with breakers.

Ports held at a voltage keep the blocks apart. So only the blocks that hold a breaker ever change,
and all others step on one plan from start to end.
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..base import Array, BoolArray, IntArray
from ..circuit import port_positions
from ..reduction import (
    Circuit,
    Fed,
    Instant,
    ReducedModel,
    Structure,
    Tier,
    fed,
    structure_of,
    tiers_of,
)
from .breakers import Breakers, with_breakers
from .engine import Planner

_KEPT_SYSTEMS, _KEPT_TOPOLOGIES = 2, 16


class Part:
    """Some blocks with their feeds, and what is worked out for them on first use."""

    def __init__(self, feeding: Fed, name: Callable[[BoolArray], str]):
        self.feeding, self.circuit = feeding, feeding.circuit
        self.planner = Planner(self.circuit, name)
        self._stages: dict[float, tuple[Circuit, Tier]] = {}

    @cached_property
    def instant(self) -> Instant:
        """The solver for one instant."""
        return Instant(self.circuit)

    def stage(self, length: float, keep: bool) -> tuple[Circuit, Tier]:
        """Return the solver of an implicit stage, and the circuit in its variables."""
        if not (found := self._stages.get(length)):
            levels = [(np.ones(self.circuit.size, bool), self.circuit.impedance(1 / length))]
            rebased, (tier,) = tiers_of(self.circuit, levels)
            found = rebased.circuit, tier
        if keep:
            self._stages = {length: found}
        return found


class System:
    """The circuit of a run. Its ports are the model's, then those that its breakers add.

    Attributes:
        structure: That of the network with its breakers.
        fed: Marks the model's ports that are driven by current.
        fixed: The blocks without a breaker, on the model's ports.
        fixed_edges: Their edges in the port circuit, as `switched_edges` are the others'.
        switched_ports: The ports that the blocks with a breaker touch; the gaps come last.
    """

    def __init__(self, model: ReducedModel, fed_ports: BoolArray, breakers: Breakers) -> None:
        self.model, self.fed, self.breakers = model, fed_ports, breakers
        self.structure = structure = structure_of(model)
        self.gaps = len(breakers.edges) + len(breakers.arms)
        self._topologies: dict[tuple[bool, bytes], Part] = {}
        self.fixed_edges: IntArray | slice = slice(None)
        if not self.gaps:
            self.fixed = self._part(fed(structure.port_circuit, fed_ports), self.fixed_edges)
            return
        self.structure = Structure(
            with_breakers(model.network, breakers), model.basis, structure.shapes
        )
        circuit, ports = self.structure.port_circuit, len(fed_ports)
        free = self.feeding(np.zeros(self.gaps, bool))
        joined = circuit.on_ports(np.argsort(~free, kind="stable"))
        blocks = replace(joined, interior=circuit.interior + int(free.sum())).blocks
        marked = np.isin(blocks.of_edge, blocks.of_node[-self.gaps :])
        self.fixed_edges, self.switched_edges = np.flatnonzero(~marked), np.flatnonzero(marked)
        switched = circuit.subset(marked)
        touched = np.diff(switched.port_incidence.indptr) > 0
        touched[ports:] = True
        self.switched_ports = np.flatnonzero(touched)
        self._switched = switched.on_ports(self.switched_ports)
        fixed = circuit.subset(~marked).on_ports(np.arange(ports))
        self.fixed = self._part(fed(fixed, fed_ports & ~touched[:ports]), self.fixed_edges)

    def __reduce__(self) -> tuple[Any, ...]:
        return system_of, (self.model, self.fed, self.breakers)

    def feeding(self, closed: BoolArray) -> BoolArray:
        """Mark all ports that are driven by current while some breakers are closed."""
        nodes = len(self.structure.network.port_index) - len(self.fed) - self.gaps
        return np.concatenate([self.fed, np.ones(nodes, bool), ~closed])

    def whole(self, closed: BoolArray) -> Part:
        """Return all blocks while some breakers are closed."""
        return self._topology(closed, True) if self.gaps else self.fixed

    def switched(self, closed: BoolArray) -> Part:
        """Return the blocks with a breaker, on the `switched_ports`."""
        return self._topology(closed, False)

    def padded(self, drive: Array) -> Array:
        """Add the drive of the breakers' ports, which is 0, to columns of the model's."""
        more = len(self.structure.network.port_index) - len(drive)
        return np.pad(drive, [(0, more), (0, 0)]) if more else drive

    def _topology(self, closed: BoolArray, whole: bool) -> Part:
        key, kept = (whole, closed.tobytes()), dict(self._topologies)
        if key not in kept:
            mask = self.feeding(closed)
            gaps = np.arange(len(mask)) >= len(mask) - self.gaps
            if whole:
                kept[key] = self._part(fed(self.structure.port_circuit, mask, gaps), slice(None))
            else:
                own = self.switched_ports
                kept[key] = self._part(
                    fed(self._switched, mask[own], gaps[own]), self.switched_edges
                )
            self._topologies = dict(list(kept.items())[-_KEPT_TOPOLOGIES:])
        return kept[key]

    def _part(self, feeding: Fed, edges: IntArray | slice) -> Part:
        structure = self.structure

        def name(some: BoolArray) -> str:
            marked = np.zeros(structure.port_circuit.size, bool)
            marked[edges] = some
            return structure.edge_names(structure.seen.members(marked)) or "the truncated model"

        return Part(feeding, name)


class _Recent:
    """A model's latest systems. They are replaced whole, so threads may share them."""

    def __init__(self, _: Structure) -> None:
        self.systems: dict[object, System] = {}


def system_of(model: ReducedModel, fed_ports: BoolArray, breakers: Breakers) -> System:
    """Return a system, reusing a recent one."""
    recent, key = structure_of(model).kept(_Recent), (fed_ports.tobytes(), breakers)
    kept = dict(recent.systems)
    system = kept.pop(key, None) or System(model, fed_ports, breakers)
    recent.systems = dict([*kept.items(), (key, system)][-_KEPT_SYSTEMS:])
    return system


def fed_ports(model: ReducedModel, current_ports: Iterable[Hashable] | None) -> BoolArray:
    """Mark the ports that are driven by current; by default those that the model names."""
    marked = np.zeros(len(model.network.port_index), bool)
    if current_ports is not None or model.current_ports:
        labels = model.current_ports if current_ports is None else current_ports
        marked[port_positions(model.network, labels, "current_ports")] = True
    return marked


def planner_of(model: ReducedModel) -> Planner:
    """Return the planner of a model's plain runs."""
    return system_of(model, fed_ports(model, None), Breakers()).fixed.planner
