"""The circuit that every export of a model starts from."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..base import BoolArray, FloatArray, Sparse
from ..circuit import Network
from ..reduction import Circuit, ReducedModel, eliminated, structure_of, wiring_of
from ..simulation import kilo_scale


class Equations(NamedTuple):
    """``L f' + R f + u = B0ᴴ v0 + B1ᴴ v``, ``u' = S f``, ``B0 f = 0``, ``i = B1 f``.

    They are real, except for the positive sequence of a three-phase circuit.
    """

    inner: Sparse
    """B0."""
    outer: Sparse
    """B1."""
    inductance: Sparse
    resistance: Sparse
    elastance: FloatArray
    """The diagonal of S."""


def of_network(network: Network) -> Equations:
    """Return the equations of a whole network."""
    return Equations(
        sp.csr_array(wiring_of(network, network.interior_index)),
        sp.csr_array(wiring_of(network, network.port_index)),
        network.inductance_matrix,
        network.resistance_matrix,
        1 / network.capacitance,
    )


def of_blocks(model: ReducedModel, chosen: BoolArray) -> Equations:
    """Return the equations of some of the skeleton's blocks. The rows of B0 are independent.

    The skeleton holds a bundle as its modes, whose gains cancel only to rounding. A coupled
    circuit is therefore given by its own conductors, with each floating level at ground.
    """
    skeleton = structure_of(model).skeleton
    edges = chosen[skeleton.circuit.blocks.of_edge]
    if model.network.is_scalar:
        return _of_circuit(skeleton.circuit.subset(edges))
    inner, outer, inductance, resistance, elastance = of_network(model.network)
    at = np.flatnonzero(skeleton.members(edges))
    floating = eliminated(sp.csc_array(inner[:, at]).sorted_indices()).floating
    inner = inner[np.delete(np.arange(inner.shape[0]), floating)]
    return Equations(
        inner[:, at], outer[:, at], inductance[at][:, at], resistance[at][:, at], elastance[at]
    )


def of_truncated(model: ReducedModel) -> Equations:
    """Return the truncated blocks: an edge for each mode, and a capacitor for each charge.

    Each capacitor has the largest gain at its node, so that KCL is solved for its current.
    """
    structure = structure_of(model)
    if not structure.truncated:
        return of_blocks(model, np.zeros_like(structure.exact_blocks))
    own = _of_circuit(structure.port_circuit.subset(structure.port_circuit.truncated))
    at_nodes = sp.coo_array(abs(own.inner))
    largest, gain = np.zeros(own.inner.shape[0]), np.ones(len(own.elastance))
    np.maximum.at(largest, at_nodes.row, at_nodes.data)
    charged = own.elastance[at_nodes.col] > 0
    gain[at_nodes.col[charged]] = largest[at_nodes.row[charged]]
    return own._replace(inner=sp.csr_array(own.inner * gain), elastance=own.elastance * gain**2)


def of_model(model: ReducedModel) -> Equations:
    """Return the skeleton's exact blocks, then the truncated ones."""
    exact, small = of_blocks(model, structure_of(model).exact_blocks), of_truncated(model)
    return Equations(
        sp.block_diag([exact.inner, small.inner], format="csr"),
        sp.hstack([exact.outer, small.outer], format="csr"),
        sp.block_diag([exact.inductance, small.inductance], format="csr"),
        sp.block_diag([exact.resistance, small.resistance], format="csr"),
        np.append(exact.elastance, small.elastance),
    )


def _of_circuit(circuit: Circuit) -> Equations:
    return Equations(
        circuit.interior_incidence,
        circuit.port_incidence,
        sp.diags_array(circuit.inductance, format="csr"),
        sp.diags_array(circuit.resistance, format="csr"),
        circuit.elastance,
    )


class Bases(NamedTuple):
    """What 1 stands for at each port, in the units of an export."""

    volts: FloatArray
    amperes: FloatArray

    @property
    def power(self) -> float:
        """Volts times amperes, which is the same at every port."""
        return float(self.volts[0] * self.amperes[0])


def bases_of(model: ReducedModel, physical: bool) -> Bases:
    """Return the bases that turn a grid into volts and amperes if `physical`, else ones."""
    if not (physical and model.network.per_unit):
        return Bases(*np.ones((2, len(model.ports))))
    return Bases(
        *(1e3 * kilo_scale(model.network, model.ports, name) for name in ("voltages", "currents"))
    )
