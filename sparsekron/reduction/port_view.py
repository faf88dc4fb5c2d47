"""What the exports need to know of a model, beside its network and its matrices L, R and B."""

from typing import NamedTuple

import numpy as np

from ..base import BoolArray, FloatArray, Sparse
from .circuit import Circuit
from .model import ReducedModel, structure_of


class ExactLoops(NamedTuple):
    """The pseudoflows of the blocks that are not truncated, and the capacitors that they charge."""

    basis: Sparse
    """Their columns of P."""
    charging: Sparse
    """The current in each capacitor for each pseudoflow. Capacitors in series count as one."""
    capacitance: FloatArray


def port_circuit_of(model: ReducedModel) -> Circuit:
    """Return the circuit that the ports see: the exact blocks, then the truncated ones."""
    return structure_of(model).port_circuit


def network_edges_of(model: ReducedModel, edges: BoolArray) -> BoolArray:
    """Mark the network's edges that some exact edges of `port_circuit_of` stand for."""
    structure = structure_of(model)
    return structure.skeleton.members(structure.seen.members(edges))


def exact_loops_of(model: ReducedModel) -> ExactLoops:
    """Return the loops of the exact blocks, or raise `TooLargeError` if P does not fit."""
    structure = structure_of(model)
    skeleton, basis = structure.skeleton, structure.exact_basis
    elastance = skeleton.circuit.elastance * structure.exact_edges
    charged = np.flatnonzero(elastance)
    return ExactLoops(basis, skeleton.gather[charged] @ basis, 1 / elastance[charged])
