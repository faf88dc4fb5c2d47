"""A model's circuit as sparse matrices, from which its state spaces and netlists are made."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base import BoolArray, FloatArray, Sparse
from ...circuit import Network
from ...reduction import (
    Circuit,
    NetworkEquations,
    ReducedModel,
    eliminated,
    network_edges_of,
    port_circuit_of,
)


class Equations(NamedTuple):
    """``L f' + R f + u = B0ᴴ v0 + B1ᴴ v``, ``u' = S f``, ``B0 f = 0``, ``i = B1 f``.

    They are real, except for the positive sequence of a three-phase circuit.
    """

    inner: Sparse
    """B0, the incidence at the interior nodes."""
    outer: Sparse
    """B1, the incidence at the ports."""
    inductance: Sparse
    resistance: Sparse
    elastance: FloatArray
    """The diagonal of S."""


def network_equations(network: Network) -> Equations:
    """Return the equations of a whole network."""
    return Equations(
        sp.csr_array(NetworkEquations(network).B0),
        sp.csr_array(NetworkEquations(network).B1),
        network.inductance_matrix,
        network.resistance_matrix,
        1 / network.capacitance,
    )


def exact_equations(model: ReducedModel, edges: BoolArray) -> Equations:
    """Return the equations of some exact blocks, given by their edges in the port circuit.

    That circuit holds a bundle as its modes, whose gains cancel only to rounding. So a coupled
    circuit is given by its own conductors instead, with one node of each floating part at ground.
    The rows of B0 are then independent.
    """
    if model.network.is_scalar:
        return _circuit_equations(port_circuit_of(model).subset(edges))
    inner, outer, inductance, resistance, elastance = network_equations(model.network)
    at = np.flatnonzero(network_edges_of(model, edges))
    floating = eliminated(sp.csc_array(inner[:, at]).sorted_indices()).floating
    inner = inner[np.delete(np.arange(inner.shape[0]), floating)]
    return Equations(
        inner[:, at], outer[:, at], inductance[at][:, at], resistance[at][:, at], elastance[at]
    )


def truncated_equations(model: ReducedModel) -> Equations:
    """Return the truncated blocks: an edge for each mode, and a capacitor for each charge.

    Each capacitor is scaled to have the largest gain at its node. It is then a good pivot, so KCL
    is solved for its current and the modes stay the states.
    """
    circuit = port_circuit_of(model)
    own = _circuit_equations(circuit.subset(circuit.truncated))
    at_nodes = sp.coo_array(abs(own.inner))
    largest, gain = np.zeros(own.inner.shape[0]), np.ones(len(own.elastance))
    np.maximum.at(largest, at_nodes.row, at_nodes.data)
    charged = own.elastance[at_nodes.col] > 0
    gain[at_nodes.col[charged]] = largest[at_nodes.row[charged]]
    return own._replace(inner=sp.csr_array(own.inner * gain), elastance=own.elastance * gain**2)


def model_equations(model: ReducedModel) -> Equations:
    """Return the exact blocks, then the truncated ones."""
    exact = exact_equations(model, ~port_circuit_of(model).truncated)
    small = truncated_equations(model)
    return Equations(
        sp.block_diag([exact.inner, small.inner], format="csr"),
        sp.hstack([exact.outer, small.outer], format="csr"),
        sp.block_diag([exact.inductance, small.inductance], format="csr"),
        sp.block_diag([exact.resistance, small.resistance], format="csr"),
        np.append(exact.elastance, small.elastance),
    )


def _circuit_equations(circuit: Circuit) -> Equations:
    return Equations(
        circuit.interior_incidence,
        circuit.port_incidence,
        sp.diags_array(circuit.inductance, format="csr"),
        sp.diags_array(circuit.resistance, format="csr"),
        circuit.elastance,
    )
