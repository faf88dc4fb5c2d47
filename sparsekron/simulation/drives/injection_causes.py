"""Split the gap between a model's port currents and the power flow's among its causes.

At the power flow's voltages V, the model's nodal matrix Y leaves each node a residual current
``r = Y V - I``, and the gap at the ports is ``r1 - Y10 Y00⁻¹ r0``. That is linear in r, and r is
a sum with one term for each way in which the model differs from its source.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base import ComplexArray
from ...circuit import PQ, GridData, Network, bus_and_conductor, changed, nodal_admittance
from ...reduction import CurrentPorts, Pipelines, SteadyState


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


def gap_by_cause(network: Network, gap: ComplexArray) -> dict[str, ComplexArray]:
    """Return the part of `gap` that each of the `CAUSES` makes. The parts add up to it."""
    assert network.grid is not None
    size, ports = len(network.nodes), network.port_index
    residuals = np.zeros((size, len(CAUSES)), complex)
    for cause, residual in _residuals(network, network.grid):
        residuals[:, list(CAUSES).index(cause)] += residual
    # Inject the interior residuals, with the ports at 0 V, and see what reaches the ports.
    interior = ~np.isin(np.arange(size), ports)
    circuit = Pipelines(changed(network, port_index=np.arange(size))).skeleton.circuit
    steady = SteadyState(
        CurrentPorts(circuit, interior).circuit, 2j * np.pi * (network.frequency or 0)
    )
    parts = (residuals - steady.response(residuals * interior[:, None]))[ports]
    shares = dict(zip(CAUSES, parts.T, strict=True))
    shares["other"] += gap - parts.sum(axis=1)
    return shares


def _residuals(network: Network, grid: GridData) -> Iterator[tuple[str, ComplexArray]]:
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

    excess = nodal_admittance(network) - sp.diags_array(1 / turn) @ ybus[rows][:, rows] * turn
    to_ground = "shunts" if "shunt_dropped" in kinds else "other"
    if source.repairs is not None:
        repairs = source.repairs[rows][:, rows]
        excess -= repairs
        yield "repairs", repairs @ voltages
    elif kinds & {"negative_resistance_zeroed", "negative_conductance_dropped"}:
        # An earlier release saved the model without its repairs, so they cannot be told apart.
        yield "repairs" if to_ground == "other" else to_ground, excess @ voltages
        return

    names = [str(bus_and_conductor(label)[0]) for label in network.nodes]
    bus, rest = np.unique(names, return_inverse=True)[1], sp.coo_array(excess)
    local = bus[rest.row] == bus[rest.col]
    within = sp.coo_array((rest.data * local, rest.coords), rest.shape) @ voltages
    yield to_ground, within
    # Magnetising, seen through a transformer's windings, also joins the nodes of two buses.
    between = to_ground if grid.phases == 3 else "other"
    yield "shifts" if "phase_shift_dropped" in kinds else between, rest @ voltages - within
