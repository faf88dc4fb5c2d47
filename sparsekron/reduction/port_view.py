"""What other folders need to know of a model, beside its network and its public matrices."""

from typing import NamedTuple

import numpy as np

from ..base import Array, BoolArray, ComplexArray, FloatArray, IntArray, Sparse
from .basis.forest import edge_currents
from .circuit import Circuit
from .frequency.phasor import SteadyState
from .model import ReducedModel, basis_of, pipelines_of
from .rewrites.current_ports import CurrentPorts, NoPathError
from .source_currents import norton_currents


class ExactLoops(NamedTuple):
    """The pseudoflows of the blocks that are not truncated, and the capacitors that they charge."""

    basis: Sparse
    """Their columns of P."""
    charging: Sparse
    """The current in each capacitor for each pseudoflow. Capacitors in series count as one."""
    capacitance: FloatArray


def port_circuit_of(model: ReducedModel) -> Circuit:
    """Return the circuit that the ports see: the exact blocks, then the truncated ones."""
    return pipelines_of(model).ports.circuit


def network_edges_of(model: ReducedModel, edges: BoolArray) -> BoolArray:
    """Mark the network's edges that some exact edges of `port_circuit_of` stand for."""
    pipelines = pipelines_of(model)
    return pipelines.skeleton.edges_before(pipelines.ports.edges_before(edges))


def truncated_edges_of(model: ReducedModel) -> BoolArray:
    """Mark the network's edges that are in a truncated block, its dead ends included."""
    pipelines = pipelines_of(model)
    blocks = pipelines.whole.circuit.blocks.of_edge[: len(model.network.ends)]
    return np.isin(
        blocks, blocks[pipelines.skeleton.edges_before(~pipelines.truncation.exact_edges)]
    )


def exact_loops_of(model: ReducedModel) -> ExactLoops:
    """Return the loops of the exact blocks, or raise `TooLargeError` if P does not fit."""
    pipelines, basis = pipelines_of(model), basis_of(model).exact
    elastance = pipelines.skeleton.circuit.elastance * pipelines.truncation.exact_edges
    charged, gather = np.flatnonzero(elastance), pipelines.skeleton.matrices[1]
    return ExactLoops(basis, gather[charged] @ basis, 1 / elastance[charged])


def chords_of(model: ReducedModel) -> IntArray:
    """Return the network's edges that are outside its spanning forest."""
    return basis_of(model).forest.chords


def currents_from_chords(model: ReducedModel, in_chords: FloatArray) -> FloatArray:
    """Return the edge currents that meet Kirchhoff's current law and have these in the chords."""
    return edge_currents(basis_of(model).forest, in_chords)


def pseudoflows_of(model: ReducedModel, currents: FloatArray) -> FloatArray:
    """Turn columns of the network's edge currents into columns of pseudoflows."""
    return basis_of(model).pseudoflows(currents)


def source_currents_of(model: ReducedModel) -> ComplexArray:
    """Return the source currents with which a model's steady state is its power flow."""
    return norton_currents(pipelines_of(model))


def port_response(
    model: ReducedModel, s: complex, drive: Array, current_ports: BoolArray | None = None
) -> Array:
    """Return the steady current at each port or, at `current_ports`, the voltage.

    Each column of `drive` gives the other quantity, as the amplitude of ``exp(st)``.
    """
    driven = CurrentPorts(port_circuit_of(model), current_ports)
    try:
        driven.check(drive)
        return SteadyState(driven.circuit, s).response(drive)
    except NoPathError as error:
        raise error.worded(model.ports) from None
