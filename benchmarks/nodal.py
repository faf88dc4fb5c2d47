"""The peers to beat: the EMTP trapezoidal loop on the unreduced network.

Each edge is ``f = g w + h``, and its history moves on as ``h ← a w + b h``; in a bundle g, a and b
are matrices. Both peers start from rest, with no voltage at t = 0. Of sparsekron they use only the
sparse factorisation.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numba
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

import sparsekron as sk
from sparsekron.base import Array, FloatArray, Sparse, ldl

from .measuring import medians
from .nodal_loop import Circuit, Entries, Factor, Group, levels, step_all

Simulator = Callable[[FloatArray], FloatArray]
_LEAK = 1e-12
"""Of a node's own conductance, to ground: it holds a floating winding, as in any EMT program."""


class _Stack(NamedTuple):
    """Bundles of one size: their edges, and g, a and b for each."""

    edges: Array
    conductance: FloatArray
    weight: FloatArray
    memory: FloatArray


def _companions(network: sk.Network, dt: float) -> tuple[Sparse, list[_Stack]]:
    """Return B and the bundles. A capacitor in series with an inductor gets a node of its own."""
    incidence, elastance = sp.csc_array(network.incidence), 1 / network.capacitance
    resistance, inductance = network.resistance_matrix, network.inductance_matrix
    coupled = np.diff(sp.csr_array(network.mutual_resistance).indptr) > 0
    if len(both := np.flatnonzero((elastance > 0) & ((network.inductance != 0) | coupled))):
        joints, none = (
            sp.eye_array(len(elastance), format="csr")[both],
            sp.csr_array((len(both),) * 2),
        )
        incidence = sp.block_array(
            [[incidence, None], [-joints, sp.eye_array(len(both))]], format="csc"
        )
        resistance, inductance = (
            sp.block_diag([x, none], format="csr") for x in (resistance, inductance)
        )
        elastance = np.append(elastance, elastance[both])
        elastance[both] = 0
    label = connected_components(abs(resistance) + abs(inductance), directed=False)[1]
    order, sizes, stacks = np.argsort(label, kind="stable"), np.bincount(label), []
    for size in np.unique(sizes):
        edges = order[(np.cumsum(sizes) - sizes)[sizes == size, None] + np.arange(size)]
        places, unit = (np.repeat(edges, size), np.tile(edges, size).ravel()), np.eye(size)
        r, l = (  # noqa: E741
            (x[places] if size > 1 else x.diagonal()[edges]).reshape(-1, size, size)
            for x in (resistance, 2 / dt * inductance)
        )
        s = elastance[edges, None] * dt / 2 * unit
        conductance = np.linalg.inv(r + l + s) if size > 1 else 1 / (r + l + s)
        sign = np.where(s.any(axis=(1, 2), keepdims=True), -1, 1)
        memory = (
            conductance @ (sign * (l - r) - s) if size > 1 else (sign * (l - r) - s) / (r + l + s)
        )
        stacks.append(_Stack(edges, conductance, (memory + sign * unit) @ conductance, memory))
    return incidence, stacks


def _matrix(stacks: list[_Stack], field: str) -> Sparse:
    parts = [
        (getattr(x, field).ravel(), np.repeat(x.edges, size), np.tile(x.edges, size).ravel())
        for x in stacks
        for size in [x.edges.shape[1]]
    ]
    values, *places = map(np.concatenate, zip(*parts, strict=True))
    return sp.csr_array((values, places))


def _solved_nodes(network: sk.Network, nodes: int, fed: Array) -> Array:
    free = np.ones(nodes, bool)
    free[np.delete(network.port_index, fed)] = False
    return np.flatnonzero(free)


def _leaky(network: sk.Network, nodal: Sparse) -> Sparse:
    floats = any(note.kind == "voltage_pinned" for note in network.notes)
    return nodal + _LEAK * sp.diags_array(nodal.diagonal()) if floats else nodal


def scipy_nodal(network: sk.Network, dt: float) -> Simulator:
    """Factor once with `splu`, and step with sparse products."""
    incidence, stacks = _companions(network, dt)
    rows, conductance = incidence.tocsr(), _matrix(stacks, "conductance")
    inner, outer = rows[_solved_nodes(network, rows.shape[0], [])], rows[network.port_index]
    # h ← a w + b h = (a/g) f + (b - a/g) h, and the last factor is -1 or, with a capacitor, 1.
    sign = np.ones(rows.shape[1])
    for stack in stacks:
        kept = stack.weight @ np.linalg.inv(stack.conductance) - stack.memory
        sign[stack.edges] = np.round(kept.diagonal(axis1=1, axis2=2))
    memory = _matrix(stacks, "memory") + sp.diags_array(sign)
    scale = memory.diagonal() if len(stacks) == 1 and stacks[0].edges.shape[1] == 1 else None
    from_inner, from_ports = (sp.csr_array(conductance @ part.T) for part in (inner, outer))
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "panel_size": 1, "relax": 1}
    nodal = sp.csc_array(_leaky(network, inner @ from_inner))
    solve, plain = splu(nodal, options={"SymmetricMode": True}, **options).solve, (sign == 1).all()

    def run(voltages: FloatArray) -> FloatArray:
        currents, history = np.zeros(voltages.shape), np.zeros(len(sign))
        for step in range(1, len(voltages)):
            flow = from_ports @ voltages[step]
            flow += history
            flow -= from_inner @ solve(inner @ flow)
            currents[step] = outer @ flow
            flow = memory @ flow if scale is None else np.multiply(flow, scale, out=flow)
            np.subtract(flow, history if plain else sign * history, out=history)
        return currents

    return run


class CompiledNodal:
    """Factor once as sparse LDLᵀ, and step wholly in numba, on one thread.

    Nodes are renumbered in elimination order, and indices have 32 bits. Like shunts at a node are
    one term: a resistor has no history, and capacitors and inductors each take one vector pass. One
    pass over the other edges updates them, sums the port currents and gathers the next right side;
    bundles are unrolled for their size. With `by_level`, independent columns of equal length are
    taken together, which suits the branch predictor.

    Args:
        fed: The places of ports that are driven by current. A call then gives the voltages too.
    """

    def __init__(self, network: sk.Network, dt: float, *, by_level: bool = True, fed: Array = ()):
        incidence, stacks = _companions(network, dt)
        self._fed = fed = np.array(fed, int)
        free, conductance = (
            _solved_nodes(network, incidence.shape[0], fed),
            _matrix(stacks, "conductance"),
        )
        inner, size = incidence.tocsr()[free], len(free)
        factor = ldl(_leaky(network, inner @ conductance @ inner.T))
        lower, order = factor.lower, np.arange(size)
        if by_level:
            order = np.lexsort((np.diff(lower.indptr), levels(lower.indptr, lower.indices)))
            lower = sp.csc_array(lower[order][:, order])
        number, ports = np.empty(incidence.shape[0], np.int64), len(network.port_index)
        number[network.port_index] = size + np.arange(ports)
        number[free[factor.order[order]]] = np.arange(size)
        shape = (size + ports, incidence.shape[1])
        incidence = sp.csc_array(
            (incidence.data, number[incidence.indices], incidence.indptr), shape
        )
        incidence = incidence.sorted_indices()

        shunts, groups, own = _sorted_edges(incidence, stacks, size)
        rows = incidence.tocsr()
        inward = sp.coo_array(rows[:size] @ conductance @ rows[size:].T)
        outward = sp.coo_array((rows[size:] * ~own).tocsr() @ conductance @ rows.T)
        diagonal = outward.col == outward.row + size
        others = ~diagonal & (outward.data != 0)
        self._circuit = Circuit(
            Factor(
                _narrow(lower.indptr), _narrow(lower.indices), lower.data, 1 / factor.pivots[order]
            ),
            Entries(_narrow(inward.row), _narrow(inward.col + size), inward.data),
            Entries(
                _narrow(outward.row[others]), _narrow(outward.col[others]), outward.data[others]
            ),
            np.bincount(outward.row[diagonal], outward.data[diagonal], ports).astype(float),
            _narrow(fed),
            _narrow(number[network.port_index[fed]]),
            *shunts,
            *groups,
            *np.zeros((2, size + ports)),
        )
        self._loop = step_all.compile(
            tuple(map(numba.typeof, (self._circuit, *np.zeros((2, 1, 1)))))
        )

    def __call__(self, drive: FloatArray) -> FloatArray:
        """Return the currents under a drive from rest; with fed ports, the voltages beside them."""
        response = np.empty(drive.shape)
        for case in np.ndindex(drive.shape[:-2]):
            self.rest()
            response[case][0] = 0
            self._loop(self._circuit, drive[case][1:], response[case][1:])
        if not len(self._fed):
            return response
        voltages = drive.copy()
        voltages[..., self._fed] = response[..., self._fed]
        response[..., self._fed] = drive[..., self._fed]
        return response, voltages

    def rest(self) -> None:
        """Go back to rest."""
        for state in (
            self._circuit.right,
            *(x.history for x in self._circuit if isinstance(x, Group)),
        ):
            state[:] = 0

    def step(self, drive: FloatArray) -> FloatArray:
        """Take one step, and return the currents in a new array, as a `Stepper` does."""
        response = np.empty((1, len(drive)))
        self._loop(self._circuit, drive[None], response)
        return response[0]


def _narrow(indices: Array) -> Array:
    return indices.astype(np.uint32)


def _sorted_edges(incidence: Sparse, stacks: list[_Stack], size: int) -> tuple[list, list, Array]:
    """Return the vector passes, the other groups, and the edges that add their port currents."""
    start, length = incidence.indptr[:-1], np.diff(incidence.indptr)
    rows, gains = np.append(incidence.indices, 0), np.append(incidence.data, 0)
    first, second, lead = rows[start], rows[start + (length == 2)], gains[start] + (length == 0)
    ratio, own = gains[start + (length == 2)] * (length == 2) / lead, np.zeros(len(length), bool)

    def group(stack: _Stack, chosen: Array, wide: bool = False) -> Group:
        chosen = np.flatnonzero(chosen)
        chosen = chosen[np.argsort(first[stack.edges[chosen, 0]], kind="stable")]
        edges = stack.edges[chosen]
        scale = np.ones((*edges.shape, 1)) if wide else lead[edges, None]
        conductance, weight = (
            scale * x[chosen] * scale.mT for x in (stack.conductance, stack.weight)
        )
        values = (
            conductance.ravel(),
            weight.ravel(),
            (scale * stack.memory[chosen] / scale.mT).ravel(),
        )
        columns = incidence[:, edges.ravel()]
        ends = (columns.indptr, columns.indices) if wide else (first[edges], second[edges])
        gain = columns.data if wide else ratio[edges].ravel()
        widths = np.full(len(edges) * wide, edges.shape[1], np.uint32)
        return Group(
            *(_narrow(x.ravel()) for x in ends), gain, *values, np.zeros(edges.size), widths
        )

    by_size = {n: _Stack(np.zeros((0, n), int), *np.zeros((3, 0, n, n))) for n in (1, 2, 3)}
    by_size |= {stack.edges.shape[1]: stack for stack in stacks}
    single, narrow = by_size[1], (length > 0) & (length <= 2)
    edge, weight, memory = single.edges[:, 0], single.weight.ravel(), single.memory.ravel()
    layers, left = [], weight != 0
    for like in (-1, 1):  # Capacitors, then inductors.
        chosen = left & (length[edge] == 1) & (memory == like)
        worth = len(np.unique(first[edge[chosen]])) > 0.1 * incidence.shape[0]
        left &= ~(chosen & worth)
        sums = np.bincount(
            first[edge[chosen]], (weight * lead[edge] ** 2)[chosen], incidence.shape[0]
        )
        layers.append(
            group(single, left & False)._replace(
                weight=sums.astype(float) if worth else np.zeros(0),
                history=np.zeros(len(sums) * worth),
            )
        )
    kind = (first[edge] >= size).astype(int) + (second[edge] >= size)
    left |= (length[edge] == 2) & (kind > 0)
    groups = [group(single, left & narrow[edge] & (kind == at)) for at in range(3)]
    own[edge[left & narrow[edge] & (kind > 0)]] = True
    groups += [group(by_size[n], narrow[by_size[n].edges].all(axis=1)) for n in (2, 3)]
    wide = [group(x, ~narrow[x.edges].all(axis=1) | (n > 3), True) for n, x in by_size.items()]
    starts = np.cumsum([0, *(len(x.gain) for x in wide)])
    joined = Group(*map(np.concatenate, zip(*wide, strict=True)))
    offsets = [x.first[:-1] + at for x, at in zip(wide, starts, strict=False)]
    return (
        layers,
        [*groups, joined._replace(first=_narrow(np.concatenate([*offsets, starts[-1:]])))],
        own,
    )


def best_compiled_nodal(
    network: sk.Network, dt: float, voltages: FloatArray, fed: Array = ()
) -> Callable[[], CompiledNodal]:
    """Return what sets up `CompiledNodal` in the order that is faster on this network."""
    makers = {
        str(x): partial(CompiledNodal, network, dt, by_level=x, fed=fed) for x in (True, False)
    }
    trial = voltages[..., : voltages.shape[-2] // 8 + 2, :].copy()
    seconds = medians({name: partial(make(), trial) for name, make in makers.items()}, rounds=2)
    return makers[min(seconds, key=seconds.get)]
