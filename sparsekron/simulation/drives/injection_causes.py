"""Split the gap between a model's port currents and the power flow's among its causes.

At the power flow's voltages V, the model's nodal matrix Y leaves each node a residual current
``r = Y V - I``, and the gap at the ports is ``r1 - Y10 Y00⁻¹ r0``. That is linear in r, and r is
a sum with one term for each way in which the model differs from its source.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base import ComplexArray, IntArray, Sparse, block_inverse, solver
from ...circuit import PQ, GridData, Network, bus_and_conductor


class Cause(NamedTuple):
    """One way in which a model's currents differ from the power flow's."""

    what: str
    remedy: str
    remedy_with_events: str | None = None
    """Where `remedy` would make ideal sources, which feed a fault and keep an island alive."""


CAUSES = {
    "shunts": Cause("the shunts left out", 'shunts="keep" (--shunts keep) removes it'),
    "loads": Cause(
        "the loads left out or made impedances",
        'loads="port" (--loads port) removes it',
        "an impedance, which a study of events needs, draws its rated power only at rated voltage",
    ),
    "generators": Cause(
        "the generators left out",
        'generators="port" (--generators port) removes it',
        'generators="thevenin" (--generators thevenin) removes it',
    ),
    "shifts": Cause("the phase shifts left out", "phases=3 (--phases 3) removes it"),
    "repairs": Cause(
        "the repairs of negative values",
        'nonpassive="keep" (--nonpassive keep) removes it, but the run may then grow',
    ),
    "other": Cause("one that no option removes", "the model's notes list what it leaves out"),
}
_LEAK = 1e-13
"""To ground, relative to a node's own admittance. It pins the voltage of a floating winding."""


def gap_by_cause(network: Network, gap: ComplexArray) -> dict[str, ComplexArray]:
    """Return the part of `gap` that each of the `CAUSES` makes. The parts add up to it."""
    assert network.grid is not None
    s, incidence = 2j * np.pi * (network.frequency or 0.0), network.incidence
    impedance = network.resistance_matrix + s * network.inductance_matrix
    impedance += sp.diags_array(1 / network.capacitance / s)
    nodal = sp.csr_array(incidence @ block_inverse(impedance)[0] @ incidence.T)
    ports, interior = network.port_index, network.interior_index
    inner = nodal[interior][:, interior]
    solve = solver(inner + _LEAK * sp.diags_array(np.abs(inner.diagonal())))
    shares: dict[str, ComplexArray] = defaultdict(lambda: np.zeros_like(gap))
    for cause, residual in _residuals(network, network.grid, nodal):
        shares[cause] += residual[ports] - nodal[ports][:, interior] @ solve(residual[interior])
    shares["other"] += gap - sum(shares.values())
    return shares


def _residuals(
    network: Network, grid: GridData, nodal: Sparse
) -> Iterator[tuple[str, ComplexArray]]:
    """Yield the terms of r. The notes say which cause a term can have; the matrices, its size."""
    from ...grids import bus_voltages, port_currents

    kinds = {note.kind for note in network.notes}
    source, rows = grid.source, grid.source_row
    turn = np.exp(1j * np.radians(grid.angle_offset_deg))
    solved = bus_voltages(network)
    voltages = solved[rows] / turn
    ybus = sp.csr_array(source.ybus + sp.diags_array(source.load_admittance))

    injected = (ybus @ solved)[rows] / turn
    injected[network.port_index] -= port_currents(network)
    feeds = ((voltages * injected.conj()).real > 0) | (source.kind[rows] != PQ)
    loads_changed = bool(kinds & {"load_dropped", "load_as_impedance"})
    of_sources = (feeds | (not loads_changed)) & ("generator_dropped" in kinds)
    yield "generators", injected * of_sources
    yield "loads" if loads_changed else "other", injected * ~of_sources

    excess = nodal - sp.diags_array(1 / turn) @ ybus[rows][:, rows] @ sp.diags_array(turn)
    names = [str(bus_and_conductor(label)[0]) for label in network.nodes]
    bus = np.unique(names, return_inverse=True)[1]
    repairs = _repairs(network, sp.csr_array(excess), bus)
    yield "repairs", repairs @ voltages

    rest = sp.coo_array(excess - repairs)
    local = bus[rest.row] == bus[rest.col]
    within = sp.coo_array((rest.data * local, rest.coords), rest.shape) @ voltages
    to_ground = "repairs" if "negative_conductance_dropped" in kinds else "other"
    to_ground = "shunts" if "shunt_dropped" in kinds else to_ground
    yield to_ground, within
    # Magnetising, seen through a transformer's windings, also joins the nodes of two buses.
    between = to_ground if grid.phases == 3 else "other"
    yield "shifts" if "phase_shift_dropped" in kinds else between, rest @ voltages - within


def _repairs(network: Network, excess: Sparse, bus: IntArray) -> Sparse:
    """Return what zeroed resistances add to the nodal matrix, ``B ΔY Bᵀ``.

    A model does not keep the old values. They follow from the entries of `excess` between two
    buses, which no shunt touches, and from their symmetric part, which a shift hardly does.
    """
    from scipy.sparse.linalg import lsqr

    owners = [
        (note.table, number)
        for note in network.notes
        if note.kind == "negative_resistance_zeroed"
        for number in note.elements
    ]
    owner = {element: at for at, element in enumerate(owners)}
    edges = [at for at, element in enumerate(network.elements if owner else ()) if element in owner]
    if not edges:
        return sp.csr_array(excess.shape)
    own = sp.eye_array(len(owners), format="csr")[[owner[network.elements[at]] for at in edges]]
    coupled, incidence = sp.coo_array(own @ own.T), network.incidence[:, edges]
    rows, columns = sp.coo_array(abs(incidence) @ coupled @ abs(incidence).T).coords
    across = bus[rows] != bus[columns]
    if not across.any():
        return sp.csr_array(excess.shape)
    rows, columns = rows[across], columns[across]
    stamps = incidence[rows][:, coupled.row] * incidence[columns][:, coupled.col]
    entries = (excess[rows, columns] + excess[columns, rows]) / 2
    change = lsqr(stamps.astype(complex), entries, atol=1e-12, btol=1e-12)[0]
    return incidence @ sp.csr_array((change, coupled.coords), coupled.shape) @ incidence.T
