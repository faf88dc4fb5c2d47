"""The peers to beat: the EMTP trapezoidal loop on the unreduced network.

Each edge is ``f = g w + h`` with ``g = 1/(2ℓ/dt + r)``, and its history moves on as
``h ← (4gℓ/dt) f - h``. Both start from rest, with no voltage at t = 0.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numba
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import sparsekron as sk
from sparsekron.base.arrays import Array, FloatArray, Sparse
from sparsekron.base.linalg import ldl

from .measuring import medians

Simulator = Callable[[FloatArray], FloatArray]


def _companion(network: sk.Network, dt: float) -> tuple[FloatArray, FloatArray, Sparse, Sparse]:
    impedance = 2 * network.inductance / dt + network.resistance + dt / 2 / network.capacitance
    conductance = 1 / impedance
    incidence = network.incidence
    inner, outer = incidence[network.interior_index], incidence[network.port_index]
    return conductance, 4 * conductance * network.inductance / dt, inner, outer


def scipy_nodal(network: sk.Network, dt: float) -> Simulator:
    """Factor once with `splu`, and step with sparse products."""
    conductance, memory, inner, outer = _companion(network, dt)
    if np.isfinite(network.capacitance).any():
        raise ValueError("The SciPy peer has no capacitors.")
    from_inner, from_ports = (sp.csr_array((part * conductance).T) for part in (inner, outer))
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "panel_size": 1, "relax": 1}
    solve = splu(sp.csc_array(inner @ from_inner), options={"SymmetricMode": True}, **options).solve

    def run(voltages: FloatArray) -> FloatArray:
        currents, history = np.zeros(voltages.shape), np.zeros(len(memory))
        for step in range(1, len(voltages)):
            flow = from_ports @ voltages[step]
            flow += history
            flow -= from_inner @ solve(inner @ flow)
            currents[step] = outer @ flow
            flow *= memory
            np.subtract(flow, history, out=history)
        return currents

    return run


class _Edges(NamedTuple):
    """Edges of one kind, scaled so that ``w = v[first] + gain v[second]``."""

    first: Array
    second: Array
    gain: FloatArray
    conductance: FloatArray
    memory: FloatArray
    history: FloatArray


class _Capacitors(NamedTuple):
    """Edges with a series capacitor. Their ends count interior nodes first, then ports."""

    edges: _Edges
    charging: FloatArray
    charge: FloatArray


class _Factor(NamedTuple):
    start: Array
    row: Array
    value: FloatArray
    inverse_pivot: FloatArray


def compiled_nodal(network: sk.Network, dt: float, *, by_level: bool = True) -> Simulator:
    """Factor once as sparse LDLᵀ, and step wholly in numba, on one thread.

    Nodes are renumbered in elimination order, indices have 32 bits, and one pass over the edges
    updates them, sums the port currents and gathers the next right side. With `by_level`,
    independent columns of equal length are taken together, which suits the branch predictor.
    """
    conductance, memory, inner, _ = _companion(network, dt)
    if (network.ends < 0).any():
        raise ValueError("The compiled peer has no edges to ground.")
    factor, size = ldl(inner * conductance @ inner.T), inner.shape[0]
    lower, order = factor.lower, np.arange(size)
    if by_level:
        order = np.lexsort((np.diff(lower.indptr), _levels(lower.indptr, lower.indices)))
        lower = sp.csc_array(lower[order][:, order])
    indices = (part.astype(np.uint32) for part in (lower.indptr, lower.indices))
    triangle = _Factor(*indices, lower.data, 1 / factor.pivots[order])
    number = np.empty(len(network.nodes), np.int64)
    number[network.interior_index[factor.order[order]]] = np.arange(size)
    number[network.port_index] = size + np.arange(len(network.port_index))
    ends = number[network.ends]
    swap = ends[:, 0] > ends[:, 1]
    first, second = np.sort(ends, axis=1).T
    gain = -np.where(swap, 1 / network.ratio, network.ratio)
    square, charged = np.where(swap, 1, network.ratio**2), np.isfinite(network.capacitance)
    conductance, kinds = conductance / square, []
    for chosen in ((first < size) & (second >= size), second < size, first >= size):
        at = np.flatnonzero(chosen & ~charged)
        at = at[np.argsort(first[at], kind="stable")]
        local = (
            np.where(end < size, end, end - size)[at].astype(np.uint32) for end in (first, second)
        )
        kinds.append(_Edges(*local, gain[at], conductance[at], memory[at], np.zeros(len(at))))
    columns = (first, second, gain, conductance, memory, 0 * memory)
    charging = (dt / 2 * square / network.capacitance)[charged]
    capacitors = _Capacitors(_Edges(*(x[charged] for x in columns)), charging, 0 * charging)

    def run(voltages: FloatArray) -> FloatArray:
        currents = np.empty(voltages.shape)
        for case in np.ndindex(voltages.shape[:-2]):
            for state in (capacitors.charge, *(e.history for e in (*kinds, capacitors.edges))):
                state[:] = 0
            _step(*kinds, capacitors, triangle, np.zeros((2, size)), voltages[case], currents[case])
        return currents

    return run


def best_compiled_nodal(
    network: sk.Network, dt: float, voltages: FloatArray
) -> Callable[[], Simulator]:
    """Return what sets up `compiled_nodal` in the order that is faster on this network."""
    makers = {str(x): partial(compiled_nodal, network, dt, by_level=x) for x in (True, False)}
    trial = voltages[..., : voltages.shape[-2] // 8 + 2, :].copy()
    seconds = medians({name: partial(make(), trial) for name, make in makers.items()}, rounds=2)
    return makers[min(seconds, key=seconds.get)]


@numba.njit(cache=True)
def _levels(start: Array, row: Array) -> Array:
    level = np.zeros(len(start) - 1, np.int64)
    for column in range(len(level)):
        for at in range(start[column], start[column + 1]):
            level[row[at]] = max(level[row[at]], level[column] + 1)
    return level


@numba.njit(inline="always")
def _advance(edges: _Edges, edge: int, drop: float) -> tuple[float, float]:
    flow = edges.conductance[edge] * drop + edges.history[edge]
    history = edges.history[edge] = edges.memory[edge] * flow - edges.history[edge]
    return flow, history


@numba.njit(cache=True, fastmath=True, error_model="numpy", _nrt=False)
def _step(
    contacts: _Edges,
    inner: _Edges,
    outer: _Edges,
    capacitors: _Capacitors,
    factor: _Factor,
    work: FloatArray,
    voltages: FloatArray,
    currents: FloatArray,
) -> None:
    right, potential = work[0], work[1]
    charged, size = capacitors.edges, len(right)
    currents[0] = 0
    for step in range(1, len(voltages)):
        given, out = voltages[step], currents[step]
        out[:] = 0
        for edge in range(len(contacts.gain)):
            drive = contacts.gain[edge] * given[contacts.second[edge]]
            right[contacts.first[edge]] -= contacts.conductance[edge] * drive
        for edge in range(len(charged.gain)):
            if charged.first[edge] < size <= charged.second[edge]:
                drive = charged.gain[edge] * given[charged.second[edge] - size]
                right[charged.first[edge]] -= charged.conductance[edge] * drive
        for column in range(len(right)):
            value, right[column] = right[column], 0.0
            potential[column] = value * factor.inverse_pivot[column]
            for at in range(factor.start[column], factor.start[column + 1]):
                right[factor.row[at]] -= factor.value[at] * value
        for back in range(len(right)):
            column = np.uint64(len(right) - 1 - back)
            value = potential[column]
            for at in range(factor.start[column], factor.start[column + np.uint64(1)]):
                value -= factor.value[at] * potential[factor.row[at]]
            potential[column] = value
        for edge in range(len(contacts.gain)):
            one, other, gain = contacts.first[edge], contacts.second[edge], contacts.gain[edge]
            flow, history = _advance(contacts, edge, potential[one] + gain * given[other])
            right[one] -= history
            out[other] += gain * flow
        for edge in range(len(inner.gain)):
            one, other, gain = inner.first[edge], inner.second[edge], inner.gain[edge]
            flow, history = _advance(inner, edge, potential[one] + gain * potential[other])
            right[one] -= history
            right[other] -= gain * history
        for edge in range(len(outer.gain)):
            one, other, gain = outer.first[edge], outer.second[edge], outer.gain[edge]
            flow, history = _advance(outer, edge, given[one] + gain * given[other])
            out[one] += flow
            out[other] += gain * flow
        for edge in range(len(charged.gain)):
            ends, drop = (
                ((charged.first[edge], 1.0), (charged.second[edge], charged.gain[edge])),
                0.0,
            )
            for node, gain in ends:
                drop += gain * (potential[node] if node < size else given[node - size])
            flow, history = _advance(charged, edge, drop)
            voltage = capacitors.charge[edge] + capacitors.charging[edge] * flow
            capacitors.charge[edge] = voltage + capacitors.charging[edge] * flow
            history = charged.history[edge] = history - 2 * charged.conductance[edge] * voltage
            for node, gain in ends:
                if node < size:
                    right[node] -= gain * history
                else:
                    out[node - size] += gain * flow
