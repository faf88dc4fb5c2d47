"""Equivalent networks on the ports alone: the exact homogeneous one, and the heuristic."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..base import Array, FloatArray, IntArray, Note, Sparse, SparseKronError, check_number, solver
from ..circuit import Network, assemble, changed, edge_names, without_islands
from .frequency.admittance import check_network, kron

_ROUNDING = 1e-11


def homogeneous_equivalent(network: Network) -> Network:
    """Return the network on the ports that is exact in time when all edges share one r/ℓ.

    Then ``i' = -(r/ℓ) i + (B L⁻¹ Bᵀ \\ interior) v``, a Kron reduction of the inductances.
    Purely resistive and purely inductive networks are included.
    """
    check_network(network)
    network = without_islands(network)[0]
    resistance, inductance = network.resistance, network.inductance
    if np.isfinite(network.capacitance).any():
        names = edge_names(network, np.isfinite(network.capacitance))
        raise SparseKronError(
            f"The network is not homogeneous: {names} has a capacitor. Use reduce."
        )
    size = inductance if inductance.any() else resistance
    typical = int(np.argsort(resistance / np.where(size, size, np.inf))[len(size) // 2])
    unit_r, unit_l = (value[typical] / (size[typical] or 1) for value in (resistance, inductance))
    odd = ~np.isclose(resistance, unit_r * size, rtol=1e-9, atol=0) | (size == 0)
    mutual = network.mutual_inductance if inductance.any() else network.mutual_resistance
    gap = abs(network.mutual_resistance - unit_r * mutual) > 1e-9 * abs(unit_r * mutual)
    odd[gap.nonzero()[0]] = True
    odd[(network.mutual_inductance != unit_l * mutual).nonzero()[0]] = True
    if odd.any():
        raise SparseKronError(
            f"The network is not homogeneous: R/L varies. It is {unit_r:.9g} 1/s at "
            f"{edge_names(network, np.array([typical]))}, but not at {edge_names(network, odd)}. "
            "Use reduce, which is exact for any R/L."
        )
    resistive = {"resistance": size, "mutual_resistance": mutual, "inductance": 0 * size}
    matrix = kron(
        changed(network, mutual_inductance=sp.coo_array(mutual.shape), **resistive), 0
    ).real
    ends, ratio, impedance = _branches(matrix, _natural_levels(matrix))
    return _on_ports(network, ends, ratio, unit_r * impedance, unit_l * impedance, ())


def single_frequency_equivalent(network: Network, hz: float | None = None) -> Network:
    """Return the heuristic: the Kron reduction at `hz`, with each impedance read as ``r + jωℓ``.

    It is right only in steady state at that frequency, by default the nominal one, and its
    values may be negative.
    """
    check_network(network)
    hz = check_number("hz", network.frequency if hz is None else hz)
    ends, ratio, impedance = _branches(kron(network, hz), np.ones(len(network.port_index)))
    lossless = np.abs(impedance.real) <= _ROUNDING * np.abs(impedance)
    note = Note(
        "single_frequency", f"heuristic equivalent, right only in steady state at {hz:g} Hz"
    )
    resistance, inductance = (
        np.where(lossless, 0, impedance.real),
        impedance.imag / (2 * np.pi * hz),
    )
    return _on_ports(without_islands(network)[0], ends, ratio, resistance, inductance, (note,))


def _natural_levels(matrix: Sparse) -> FloatArray:
    """Return port voltages d for which ``matrix @ d >= 0``, so that no edge to ground is negative.

    Without ratios, ones will do. Otherwise inverse iteration finds them; the matrix has no positive
    entry off its diagonal, so they stay positive.
    """
    levels, diagonal = np.ones(matrix.shape[0]), matrix.diagonal()
    if (matrix @ levels >= -_ROUNDING * diagonal).all() or sp.triu(matrix, 1).max() > 0:
        return levels
    diagonal = np.where(diagonal > 0, diagonal, 1)
    solve = solver(matrix + sp.diags_array(0.1 * _ROUNDING * diagonal))
    return np.asarray(solve(diagonal), np.float64)


def _branches(matrix: Sparse, levels: FloatArray) -> tuple[IntArray, FloatArray, Array]:
    """Return the ends, ratios and impedances of edges whose admittance matrix is `matrix`."""
    upper = sp.triu(matrix, 1, format="coo")
    upper.eliminate_zeros()
    ratio = levels[upper.row] / levels[upper.col]
    shunt = matrix @ levels / levels
    grounded = np.flatnonzero(np.abs(shunt) > _ROUNDING * np.abs(matrix.diagonal()))
    tails = np.concatenate([upper.row, grounded])
    heads = np.concatenate([upper.col, np.full(len(grounded), -1)])
    impedance = 1 / np.concatenate([-upper.data * ratio, shunt[grounded]])
    return np.column_stack([tails, heads]), np.append(ratio, np.ones(len(grounded))), impedance


def _on_ports(
    network: Network,
    ends: IntArray,
    ratio: FloatArray,
    resistance: FloatArray,
    inductance: FloatArray,
    notes: tuple[Note, ...],
) -> Network:
    return assemble(
        nodes=network.boundary,
        ends=ends.astype(np.int64),
        port_index=np.arange(len(network.port_index)),
        resistance=resistance,
        inductance=inductance,
        capacitance=np.full(len(ends), np.inf),
        ratio=ratio,
        frequency=network.frequency,
        notes=network.notes + notes,
        grid=network.grid and network.grid.on_nodes(network.port_index),
    )
