"""A model as one kind of run sees it: with some ports driven by current, and with breakers.

Ports held at a voltage keep the blocks apart. So only the blocks that hold a breaker ever change,
and all others step on one plan from start to end.
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..base import Array, BoolArray, FloatArray, IntArray
from ..circuit import port_positions, with_standby
from ..reduction import (
    Circuit,
    CurrentPorts,
    Instant,
    Pipelines,
    ReducedModel,
    active_edges,
    kept_with_model,
    pipelines_of,
    tiers_of,
)
from .engine import StepPlanner
from .events.breakers import Breakers, with_breakers

_KEPT_SYSTEMS, _KEPT_TOPOLOGIES = 2, 16


class Moment(NamedTuple):
    """The state at one time, and the response at each port, as columns."""

    currents: FloatArray
    capacitors: FloatArray
    response: FloatArray

    def towards(self, other: "Moment", part: float) -> "Moment":
        """Return the point on the line to another."""
        return Moment(*(a + part * (b - a) for a, b in zip(self, other, strict=True)))


class EulerStep:
    """A backward Euler step of some length, factored once. Implicit rules are made of these."""

    def __init__(self, circuit: Circuit, length: float) -> None:
        levels = [(np.ones(circuit.size, bool), circuit.impedance(1 / length))]
        rebased, (self._tier,) = tiers_of(circuit, levels)
        self._circuit, self.length = rebased.circuit, length
        self._inertia = circuit.inductance[:, None] / length
        self._charging = length * circuit.elastance[:, None]

    def __call__(self, before: Moment, drive: FloatArray) -> Moment:
        """Return the moment after the step, at whose end the ports have this `drive`."""
        circuit, variables = self._circuit, np.zeros((self._circuit.interior, 1))
        emf = before.capacitors - self._inertia * before.currents
        currents = self._tier.settle(variables, drive, emf, variables - circuit.injected(drive), 1)
        capacitors = before.capacitors + self._charging * currents
        return Moment(currents, capacitors, circuit.response(currents, variables, drive))


class BlockGroup:
    """Some blocks with their current ports, and what is worked out for them on first use."""

    def __init__(self, current_ports: CurrentPorts, name: Callable[[BoolArray], str]):
        self.current_ports, self.circuit = current_ports, current_ports.circuit
        self.planner, self._name = StepPlanner(self.circuit, name), name
        self.resonances: dict[tuple[int, float], float] = {}
        self._euler_step: EulerStep | None = None

    @cached_property
    def instant(self) -> Instant:
        """The solver for one instant."""
        return Instant(self.circuit)

    @cached_property
    def negative_values(self) -> list[str]:
        """Name the negative resistances, and then the inductances, that make a mode grow."""
        return [self._name(edges) if edges.any() else "" for edges in active_edges(self.circuit)]

    def euler_step(self, length: float, keep: bool) -> EulerStep:
        """Return a backward Euler step, and `keep` it if the next call will want the same."""
        step = self._euler_step
        if step is None or step.length != length:
            step = EulerStep(self.circuit, length)
        if keep:
            self._euler_step = step
        return step


class System:
    """The circuit of a run. Its ports are the model's, then those that its breakers add.

    Attributes:
        network: The model's, with the standby edges that the run closes.
        pipelines: Those of this network with its breakers.
        by_current: Marks the model's ports that are driven by current.
        fixed: The blocks without a breaker, on the model's ports.
        fixed_edges: Their edges in the port circuit, as `switched_edges` are the others'.
        switched_ports: The ports that the blocks with a breaker touch; the gaps come last.
    """

    def __init__(self, model: ReducedModel, by_current: BoolArray, breakers: Breakers) -> None:
        self.model, self.by_current, self.breakers = model, by_current, breakers
        self.pipelines = pipelines = pipelines_of(model)
        self.network = with_standby(model.network, breakers.standby)
        self.gaps = len(breakers.gaps) + len(breakers.arms)
        self._topologies: dict[tuple[bool, bytes], BlockGroup] = {}
        self.fixed_edges: IntArray | slice = slice(None)
        if not self.gaps:
            self.fixed = self._part(
                CurrentPorts(pipelines.ports.circuit, by_current), self.fixed_edges
            )
            return
        self.pipelines = Pipelines(with_breakers(self.network, breakers), pipelines.shapes)
        circuit, ports = self.pipelines.ports.circuit, len(by_current)
        free = self.driven_by_current(np.zeros(self.gaps, bool))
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
        self.fixed = self._part(
            CurrentPorts(fixed, by_current & ~touched[:ports]), self.fixed_edges
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return system_of, (self.model, self.by_current, self.breakers)

    def driven_by_current(self, closed: BoolArray) -> BoolArray:
        """Mark all ports that are driven by current while some breakers are closed."""
        nodes = len(self.pipelines.network.port_index) - len(self.by_current) - self.gaps
        return np.concatenate([self.by_current, np.ones(nodes, bool), ~closed])

    def whole(self, closed: BoolArray) -> BlockGroup:
        """Return all blocks while some breakers are closed."""
        return self._topology(closed, True) if self.gaps else self.fixed

    def switched(self, closed: BoolArray) -> BlockGroup:
        """Return the blocks with a breaker, on the `switched_ports`."""
        return self._topology(closed, False)

    def padded(self, drive: Array) -> Array:
        """Add the drive of the breakers' ports, which is 0, to columns of the model's."""
        more = len(self.pipelines.network.port_index) - len(drive)
        return np.pad(drive, [(0, more), (0, 0)]) if more else drive

    def _topology(self, closed: BoolArray, whole: bool) -> BlockGroup:
        key, kept = (whole, closed.tobytes()), dict(self._topologies)
        if key not in kept:
            mask = self.driven_by_current(closed)
            gaps = np.arange(len(mask)) >= len(mask) - self.gaps
            if whole:
                kept[key] = self._part(
                    CurrentPorts(self.pipelines.ports.circuit, mask, gaps), slice(None)
                )
            else:
                own = self.switched_ports
                kept[key] = self._part(
                    CurrentPorts(self._switched, mask[own], gaps[own]), self.switched_edges
                )
            self._topologies = dict(list(kept.items())[-_KEPT_TOPOLOGIES:])
        return kept[key]

    def _part(self, current_ports: CurrentPorts, edges: IntArray | slice) -> BlockGroup:
        pipelines = self.pipelines

        def name(some: BoolArray) -> str:
            marked = np.zeros(pipelines.ports.circuit.size, bool)
            marked[edges] = some
            return (
                pipelines.edge_names(pipelines.ports.edges_before(marked)) or "the truncated model"
            )

        return BlockGroup(current_ports, name)


@kept_with_model
def _recent_systems(_: ReducedModel) -> list[dict[object, System]]:
    """Hold a model's latest systems. They are replaced whole, so threads may share them."""
    return [{}]


def system_of(model: ReducedModel, by_current: BoolArray, breakers: Breakers) -> System:
    """Return a system, reusing a recent one."""
    recent, key = _recent_systems(model), (by_current.tobytes(), breakers)
    kept = dict(recent[0])
    system = kept.pop(key, None) or System(model, by_current, breakers)
    recent[0] = dict([*kept.items(), (key, system)][-_KEPT_SYSTEMS:])
    return system


def ports_by_current(model: ReducedModel, current_ports: Iterable[Hashable] | None) -> BoolArray:
    """Mark the ports that are driven by current; by default those that the model names."""
    marked = np.zeros(len(model.network.port_index), bool)
    if current_ports is not None or model.current_ports:
        labels = model.current_ports if current_ports is None else current_ports
        marked[port_positions(model.network, labels, "current_ports")] = True
    return marked


def planner_of(model: ReducedModel) -> StepPlanner:
    """Return the planner of a model's plain runs."""
    return system_of(model, ports_by_current(model, None), Breakers()).fixed.planner
