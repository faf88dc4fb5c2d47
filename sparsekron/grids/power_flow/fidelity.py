"""How far a model's port admittance lies from the Kron reduction of its source's own Ybus."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...base import ComplexArray, Sparse, SparseKronError, solver
from ...circuit import Network

EXACT_PORTS = 512
"""Up to this many ports, every column is compared."""
PROBES = 64
_BATCH = 16
_LEAK, _REFINEMENTS = 1e-14, 2


def admittance_gap(network: Network, apply: Callable[[ComplexArray], ComplexArray]) -> float:
    """Return ``‖Y_model - Y_source‖ / ‖Y_source‖`` at nominal frequency, in the Frobenius norm.

    Up to `EXACT_PORTS` ports the figure is exact. Above that it is estimated from `PROBES` seeded
    voltage vectors of random phase, whose mean ``‖Y v‖²`` is ``‖Y‖²``. No dense matrix is formed.
    Where the source draws no current at all (one port, no shunts), the distance is relative to
    the ports' self-admittances instead.

    Args:
        apply: Maps port voltages to the model's port currents, both complex (ports, k) arrays.
    """
    source_currents, own_scale = _source_admittance(network)
    count = len(network.port_index)
    exact = count <= EXACT_PORTS
    columns, random = count if exact else PROBES, np.random.default_rng(0)
    difference = size = 0.0
    for start in range(0, columns, _BATCH):
        width = min(_BATCH, columns - start)
        if exact:
            voltages = np.eye(count, width, -start, dtype=complex)
        else:
            voltages = np.exp(2j * np.pi * random.random((count, width))) / np.sqrt(PROBES)
        currents = source_currents(voltages)
        size += float(np.linalg.norm(currents)) ** 2
        difference += float(np.linalg.norm(np.asarray(apply(voltages)) - currents)) ** 2
    scale = size**0.5 if size**0.5 > 1e-10 * own_scale else own_scale
    return float(difference**0.5 / (scale or 1.0))


def _source_admittance(network: Network) -> tuple[Callable[[ComplexArray], ComplexArray], float]:
    """Return the map from port voltages to the source's port currents, in the model's angles."""
    grid = network.grid
    if grid is None:
        raise SparseKronError("Only a grid has a Ybus of its own; this network is a plain circuit.")
    ybus = sp.csr_array(grid.source.ybus + sp.diags_array(grid.source.load_admittance))
    ports = grid.source_row[network.port_index]
    island = connected_components(abs(ybus), directed=False)[1]
    interior = np.setdiff1d(np.flatnonzero(np.isin(island, island[ports])), ports)
    rotation = np.exp(1j * np.radians(grid.angle_offset_deg[network.port_index]))[:, None]
    upper, lower = ybus[ports], ybus[interior]
    direct, inward, outward = upper[:, ports], lower[:, ports], upper[:, interior]
    try:
        solve = _solver(lower[:, interior], may_float=grid.phases == 3) if len(interior) else None
    except SparseKronError:
        raise SparseKronError(
            "The source's Ybus has no Kron reduction on these ports: its interior resonates at "
            "the nominal frequency. Keep a bus of the resonant part as a port."
        ) from None

    def currents(voltages: ComplexArray) -> ComplexArray:
        true = rotation * voltages
        drawn = direct @ true - (outward @ solve(inward @ true) if solve else 0)
        return np.asarray(drawn / rotation, complex)

    return currents, float(np.linalg.norm(direct.diagonal()))


def _solver(matrix: Sparse, may_float: bool) -> Callable[[ComplexArray], ComplexArray]:
    """Factor the interior of a Ybus.

    Behind a delta winding the common voltage is free, and no current depends on it. A tiny leak to
    ground settles it, and refinement takes the leak's current out again.
    """
    leak = sp.diags_array(_LEAK * may_float * np.abs(matrix.diagonal()))
    with_leak = solver(sp.csc_array(matrix + leak, dtype=complex))

    def solve(right: ComplexArray) -> ComplexArray:
        voltages = np.asarray(with_leak(right), complex)
        for _ in range(_REFINEMENTS * may_float):
            voltages += with_leak(right - matrix @ voltages)
        return voltages

    return solve
