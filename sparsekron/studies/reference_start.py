"""The reference's own state at t = 0, from the unreduced equations and nothing of the reduction.

A state is the current of each edge and the voltage of its capacitor. Each step below lets current
flow in some directions only, such as those without inductance. A direction is a sparse column over
the edges: one edge, or a mixture of coupled ones.
"""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..base import Array, ComplexArray, FloatArray, Sparse
from ..circuit import Network
from .reference import EdgeEquations, independent_rows

_ROUNDING = 1e-12


def consistent_state(
    network: Network,
    voltages: FloatArray,
    slopes: FloatArray,
    currents: FloatArray,
    capacitors: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Return the state just after t = 0, given the one before and the ports' v(0) and v'(0)."""
    resistance, elastance = network.resistance_matrix, sp.diags_array(1 / network.capacitance)
    _, instant = _split(network.inductance_matrix, sp.eye_array(len(currents), format="csc"))
    resistive, bare = _split(resistance, instant)
    # Only capacitors with nothing in series can pass a charge in no time.
    capacitors = capacitors + elastance @ _flows(network, elastance, bare, voltages, -capacitors)
    emf = -capacitors - resistance @ currents
    currents = currents + _flows(network, resistance, resistive, voltages, emf, shorts=bare)
    # Round a loop of such capacitors, the voltages must change as fast as the ports' do.
    return currents + _flows(network, elastance, bare, slopes, -elastance @ currents), capacitors


def steady_state(
    network: Network, tones: Iterable[tuple[float, ComplexArray]]
) -> tuple[FloatArray, FloatArray]:
    """Return the state at t = 0 under port voltages with these frequencies and phasors."""
    state = np.zeros((2, len(network.ends)))
    elastance, every = sp.diags_array(1 / network.capacitance), sp.eye_array(len(network.ends))
    for hz, phasors in tones:
        if not phasors.any():
            continue
        if s := 2j * np.pi * hz:
            impedance = network.resistance_matrix + s * network.inductance_matrix + elastance / s
            currents = _flows(network, impedance, every, phasors, np.zeros(len(network.ends)))
            state += np.real([currents, elastance @ currents / s])
        else:
            state += _direct_state(network, phasors.real)
    return state[0], state[1]


def _direct_state(network: Network, voltages: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the state that constant voltages reach from rest."""
    resistance, inductance = network.resistance_matrix, network.inductance_matrix
    elastance, none = sp.diags_array(1 / network.capacitance), np.zeros(len(network.ends))
    blocking, conducting = _split(elastance, sp.eye_array(len(none), format="csc"))
    resistive, lossless = _split(resistance, conducting)
    currents = _flows(network, resistance, resistive, voltages, none, shorts=lossless)
    # A lossless loop has gained no flux, and a piece between capacitors no charge.
    currents += _flows(network, inductance, lossless, 0 * voltages, -inductance @ currents)
    emf = -resistance @ currents
    charges = _flows(network, elastance, blocking, voltages, emf, shorts=conducting)
    return currents, elastance @ charges


def _split(matrix: Sparse, directions: Sparse) -> tuple[Sparse, Sparse]:
    """Split directions into those on which a symmetric matrix acts, and those where it is 0."""
    within = _product(directions.T, _product(matrix, directions))
    sizes, turn = within.diagonal(), sp.lil_array(sp.eye_array(within.shape[0]))
    group = connected_components(within)[1]
    for coupled in np.flatnonzero(np.bincount(group) > 1):
        at = np.flatnonzero(group == coupled)
        scale = 1 / np.sqrt(np.where(sizes[at] == 0, 1, np.abs(sizes[at])))
        values, vectors = np.linalg.eigh(within[at][:, at].toarray() * np.outer(scale, scale))
        sizes[at] = np.abs(values) > _ROUNDING * np.abs(values).max()
        if not sizes[at].all():
            vectors = scale[:, None] * vectors * (np.abs(vectors) > _ROUNDING)
            turn[np.ix_(at, at)] = vectors / np.abs(vectors).max(axis=0)
    turned = sp.csc_array(directions @ turn)
    return turned[:, sizes != 0], turned[:, sizes == 0]


def _flows(
    network: Network,
    impedance: Sparse,
    directions: Sparse,
    ports: Array,
    emf: Array,
    shorts: Sparse | None = None,
) -> Array:
    """Solve ``Z f - Bᵀ v = emf`` and ``B0 f = 0`` along some directions, and along `shorts`.

    A short that closes a loop of shorts carries nothing, since its current is undecided.
    """
    within = directions.T @ impedance @ directions
    if shorts is not None:
        inner = _product(network.incidence[network.interior_index], shorts)
        shorts = shorts[:, independent_rows(inner.T.tocsr())]
        directions = sp.hstack([directions, shorts])
        within = sp.block_diag([within, sp.csr_array((shorts.shape[1],) * 2)])
    if not directions.shape[1]:
        return np.zeros_like(emf)
    incidence = _product(network.incidence, directions)
    outer, inner = incidence[network.port_index], incidence[network.interior_index]
    equations = EdgeEquations(sp.csr_array(within), outer, inner)
    return np.asarray(directions @ equations.flows(ports, directions.T @ emf))


def _product(left: Sparse, right: Sparse) -> Sparse:
    """Multiply, with exact zeros where the terms cancel."""
    product = sp.csr_array(left @ right)
    product = sp.csr_array(product * (abs(product) > _ROUNDING * (abs(left) @ abs(right))))
    product.eliminate_zeros()
    return product
