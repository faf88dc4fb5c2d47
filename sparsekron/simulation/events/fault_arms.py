"""From a `Fault` to its arms: the resistors that it puts into the network."""

from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ...base import BoolArray, Sparse, SparseKronError, listing, suggestion
from ...circuit import GROUND_INDEX, Network, label_list, with_conductors
from .breakers import Arm
from .kinds import Fault

_BOLTED = 1e-7
"""A fault of no resistance gets this part of the least impedance at its nodes."""


def fault_nodes(network: Network, index: Mapping[Hashable, int], given: Any) -> dict[Hashable, int]:
    """Look up one node or several in an `index` of labels. A bus stands for all its conductors."""
    aliases = network.grid.aliases if network.grid else {}
    single = isinstance(given, str) or not isinstance(given, Iterable)
    single = single or (isinstance(given, tuple) and given in index)
    labels = label_list("The fault's nodes", [given] if single else given)
    if not all(label in index for label in labels):
        labels = with_conductors(labels, [*index, *aliases])
    if unknown := [label for label in labels if aliases.get(label, label) not in index]:
        hint = suggestion(unknown[0], (label for label in index if isinstance(label, str)))
        raise SparseKronError(
            f"the fault names unknown node {listing(map(repr, unknown))}. The nodes are "
            f"{listing(index)}.{hint}"
        )
    return {label: index[aliases.get(label, label)] for label in labels}


class FaultSites:
    """A network's nodes as places for faults. `by_current` marks its current ports."""

    def __init__(self, network: Network, by_current: BoolArray, omega: float) -> None:
        self._network, self._held, self._omega = network, network.port_index[~by_current], omega
        self._common_points = 0

    @cached_property
    def _index(self) -> dict[Hashable, int]:
        return {label: at for at, label in enumerate(self._network.nodes)}

    @cached_property
    def _incidence(self) -> Sparse:
        return self._network.incidence

    def arms(self, fault: Fault) -> list[Arm]:
        """Check a fault, and return its arms."""
        network = self._network
        nodes = list(dict.fromkeys(fault_nodes(network, self._index, fault.nodes).values()))
        least = 1 if fault.grounded else 2
        if len(nodes) < least:
            raise SparseKronError("a fault needs a node, and one that is not grounded needs two.")
        if not fault.resistance and len(held := np.intersect1d(nodes, self._held)) >= least:
            raise SparseKronError(
                f"a fault of no resistance at port {listing(network.nodes[at] for at in held)} "
                "would short an ideal source. Put sources behind their impedance and take loads "
                'into the circuit (generators="thevenin", loads="impedance"), drive that port by '
                "current (current_ports=), or give the fault a resistance."
            )
        resistance = float(fault.resistance) or _BOLTED * self._least_impedance(nodes)
        if fault.grounded:
            return [Arm(node, GROUND_INDEX, resistance) for node in nodes]
        if len(nodes) == 2:
            return [Arm(nodes[0], nodes[1], resistance)]
        self._common_points += 1
        return [Arm(node, len(network.nodes) + self._common_points, resistance) for node in nodes]

    def _least_impedance(self, nodes: list[int]) -> float:
        """Look past switches, which have no inductance, where there is anything else."""
        network, entries = self._network, self._incidence[nodes]
        edges = entries.indices
        values = (
            network.resistance[edges],
            self._omega * network.inductance[edges],
            1 / network.capacitance[edges] / self._omega,
        )
        sizes = np.abs(values).sum(axis=0) / entries.data**2
        inductive = network.inductance[edges] != 0
        return float((sizes[inductive] if inductive.any() else sizes).min()) if len(edges) else 1.0
