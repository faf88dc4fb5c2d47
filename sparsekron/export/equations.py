"""The circuit that every export of a model starts from."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..base import BoolArray, FloatArray, Sparse
from ..circuit import Network
from ..reduction import ReducedModel, eliminated, joined, structure_of, wiring_of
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
        circuit = skeleton.circuit.subset(edges)
        return Equations(
            circuit.interior_incidence,
            circuit.port_incidence,
            sp.diags_array(circuit.inductance, format="csr"),
            sp.diags_array(circuit.resistance, format="csr"),
            circuit.elastance,
        )
    inner, outer, inductance, resistance, elastance = of_network(model.network)
    at = np.flatnonzero(skeleton.members(edges))
    floating = eliminated(sp.csc_array(inner[:, at]).sorted_indices()).floating
    inner = inner[np.delete(np.arange(inner.shape[0]), floating)]
    return Equations(
        inner[:, at], outer[:, at], inductance[at][:, at], resistance[at][:, at], elastance[at]
    )


def of_model(model: ReducedModel) -> Equations:
    """Return the skeleton's exact blocks, and each truncated mode as an edge between ports."""
    structure = structure_of(model)
    exact = of_blocks(model, structure.exact_blocks)
    if not structure.truncated:
        return exact
    coupling = structure.truncated_coupling
    inductance, resistance = (
        sp.block_diag([getattr(exact, name), sp.diags_array(joined(structure.truncated, name))])
        for name in ("inductance", "resistance")
    )
    return Equations(
        sp.hstack([exact.inner, sp.csr_array((exact.inner.shape[0], coupling.shape[1]))]),
        sp.hstack([exact.outer, coupling]),
        inductance,
        resistance,
        np.pad(exact.elastance, (0, coupling.shape[1])),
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
