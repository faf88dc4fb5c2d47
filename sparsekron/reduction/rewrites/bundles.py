"""Coupled conductors as independent edges, exactly.

Most bundles have as many modes as conductors: one congruence makes R and L both diagonal. That
fails, or loses digits, where a matrix is nearly singular or indefinite, or a conductor has a
capacitor. There each term of R, of L and of the elastance becomes an edge of its own, and further
interior nodes hold the currents of these edges to those that the conductors can give them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr

from ...base import Array, BoolArray, FloatArray, IntArray, Sparse, SparseKronError
from ...circuit import components
from ..basis.columns import CANCELLED, product
from ..basis.elimination import STIFF
from ..circuit import Circuit, Coupling, uncoupled
from .rewrite import EdgeRewrite, Rewrite

_SPREAD = 1e6
"""The modes of a bundle may differ this much in r/ℓ, before the least loses too many digits."""
_Entries = tuple[IntArray, IntArray, FloatArray]


class NoImpedanceError(SparseKronError):
    """Some currents in the marked `edges` meet no impedance. The caller knows their names."""

    def __init__(self, edges: BoolArray) -> None:
        super().__init__(edges)
        self.edges = edges


class _AsModes(EdgeRewrite):
    def voltages_before(self, interior: Array, ports: Array) -> Array:
        """Leave out the further nodes. There is one for each further edge."""
        return interior[: len(interior) + self.spread.shape[0] - self.circuit.size]


class _Terms(NamedTuple):
    """One bundle as an edge for each term: its currents are ``gather @`` the conductors'."""

    gather: FloatArray
    values: FloatArray
    """r, ℓ and the elastance of each."""
    spread: FloatArray
    """From the currents of the first edges, one for each conductor, back to the conductors'."""


def bundle_labels(resistance: Sparse, inductance: Sparse) -> IntArray:
    """Label the sets of edges that two mutual matrices couple."""
    pairs = [np.column_stack(mutual.nonzero()) for mutual in (resistance, inductance)]
    return components(np.concatenate(pairs), resistance.shape[0])


def stacked_bundles(labels: IntArray) -> Iterator[IntArray]:
    """Yield the edges of all bundles of several, as one (bundles, edges) array for each size."""
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    first = np.cumsum(sizes) - sizes
    for size in np.unique(sizes[sizes > 1]):
        yield order[first[sizes == size, None] + np.arange(size)]


def dense_stack(diagonal: FloatArray, mutual: Sparse, edges: IntArray) -> FloatArray:
    """Return R or L on each of a stack of bundles."""
    size = edges.shape[1]
    place = np.empty(len(diagonal), np.int64)
    place[edges] = np.arange(size)
    entries, stack = sp.csr_array(mutual)[edges.ravel()].tocoo(), np.zeros((edges.size, size))
    stack[entries.row, place[entries.col]] = entries.data
    stack[np.arange(edges.size), place[edges.ravel()]] = diagonal[edges.ravel()]
    return stack.reshape(-1, size, size)


def stack_entries(edges: IntArray, stack: FloatArray) -> _Entries:
    """Return the rows, columns and values of a stack of matrices on some bundles."""
    bundle, row, column = np.nonzero(stack)
    return edges[bundle, row], edges[bundle, column], stack[bundle, row, column]


def scaled_modes(stack: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return s, w and V with ``stack = s V w Vᵀ s``, where s brings each diagonal to size 1."""
    size = np.abs(stack.diagonal(axis1=-2, axis2=-1))
    size = np.where(size > 0, size, np.abs(stack).max(axis=-1))
    scale = np.sqrt(np.where(size > 0, size, 1))[..., None]
    values, vectors = np.linalg.eigh(stack / scale / scale.mT)
    values[np.abs(values) <= CANCELLED] = 0
    return scale, values, vectors


def bundles_as_modes(before: Circuit) -> Rewrite:
    """Return a circuit in which no edge is coupled to another."""
    if (mutuals := before.mutuals) is None:
        return Rewrite(before)
    resistance, inductance, elastance = before.resistance, before.inductance, before.elastance
    count = before.size
    values, bundle = np.array([resistance, inductance, elastance]), np.arange(count)
    alone, mixing, unmixing, odd = np.ones(count, bool), [], [], []
    for edges in stacked_bundles(bundle_labels(*mutuals)):
        bundle[edges] = edges[:, :1]
        pair = (
            dense_stack(resistance, mutuals[0], edges),
            dense_stack(inductance, mutuals[1], edges),
        )
        fit, shapes, inverse = _congruence(*pair)
        fit &= ~elastance[edges].any(axis=1)
        for row, stack in enumerate(pair):
            values[row, edges[fit]] = ((stack @ shapes) * shapes).sum(axis=1)[fit]
        alone[edges[fit]] = False
        mixing.append(stack_entries(edges[fit], shapes[fit]))
        unmixing.append(stack_entries(edges[fit], inverse[fit]))
        for at in np.flatnonzero(~fit):
            terms = _terms(pair[0][at], pair[1][at], elastance[edges[at]])
            if terms is None:
                raise NoImpedanceError(np.isin(np.arange(count), edges[at]))
            odd.append((edges[at], terms))
    own = np.flatnonzero(alone)
    spread, gather = (
        _matrix([*parts, (own, own, np.ones(len(own)))], count) for parts in (mixing, unmixing)
    )
    coupling = Coupling(bundle, spread.tocsc(), np.zeros(count, bool))
    circuit = Circuit(before.wiring, values[0], values[1], values[2], before.interior, coupling)
    if odd:
        circuit, outward, inward = _with_terms(circuit, odd)
        spread, gather = sp.csr_array(spread @ outward), sp.csr_array(inward @ gather)
    return _AsModes(before, circuit, spread, gather)


def _matrix(parts: list[_Entries], *shape: int) -> Sparse:
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return sp.csr_array((values, (rows, columns)), (shape[0], shape[-1]))


def _congruence(
    resistance: FloatArray, inductance: FloatArray
) -> tuple[BoolArray, FloatArray, FloatArray]:
    """Return where it is safe, the modes' currents and their inverse, for a stack of bundles."""
    inductive = inductance.any(axis=(1, 2), keepdims=True)
    scale, values, vectors = scaled_modes(np.where(inductive, inductance, resistance))
    sizes = np.abs(values)
    fit = (values[:, 0] * values[:, -1] > 0) & (sizes.min(axis=1) * STIFF > sizes.max(axis=1))
    root = np.sqrt(np.where(fit[:, None], sizes, 1))[:, None]
    shapes, inverse = vectors / root / scale, (vectors * root * scale).mT
    rates, vectors = np.linalg.eigh(shapes.mT @ (resistance * inductive) @ shapes)
    fit &= np.abs(rates).min(axis=1) * _SPREAD >= np.abs(rates).max(axis=1)
    shapes, inverse = shapes @ vectors, vectors.mT @ inverse
    largest = np.abs(shapes).max(axis=1, keepdims=True)
    return fit, shapes / largest, inverse * largest.mT


def _terms(resistance: FloatArray, inductance: FloatArray, elastance: FloatArray) -> _Terms | None:
    """Return None if some pattern of currents has no term. Capacitors keep their places."""
    size, charged = len(elastance), elastance > 0
    rows, values = [np.eye(size)[charged]], [np.outer(elastance[charged], [0, 0, 1])]
    for kind, matrix in enumerate((resistance, inductance)):
        scale, weights, vectors = scaled_modes(matrix)
        shapes = (scale * vectors * (np.abs(vectors) > CANCELLED)).T[weights != 0]
        largest = np.abs(shapes).max(axis=1, initial=0)
        rows.append(shapes / largest[:, None])
        values.append(np.outer(weights[weights != 0] * largest**2, np.eye(3)[kind]))
    gather, capacitors = np.concatenate(rows), int(charged.sum())
    others = gather[capacitors:, ~charged]
    order = np.arange(len(others))
    if len(others) < others.shape[1]:
        return None
    if others.size:
        _, triangle, order = qr((others / np.abs(others).max(axis=0).clip(1e-300)).T, pivoting=True)
        if not np.abs(triangle.diagonal()).min() > 1e3 * CANCELLED:
            return None
    place = np.concatenate(
        [np.flatnonzero(charged), np.flatnonzero(~charged), np.arange(size, len(gather))]
    )
    order = np.concatenate([np.arange(capacitors), capacitors + order])[np.argsort(place)]
    spread = np.linalg.inv(gather[order[:size]]).astype(float)
    spread[np.abs(spread) < 1e-15 * np.abs(spread).max(axis=1, keepdims=True)] = 0
    spread[charged] = np.eye(size)[charged]
    return _Terms(gather[order], np.concatenate(values)[order], spread)


def _with_terms(
    circuit: Circuit, odd: list[tuple[IntArray, _Terms]]
) -> tuple[Circuit, Sparse, Sparse]:
    """Put the terms of the odd bundles in their conductors' places, and the rest at the end.

    Return the larger circuit, with its `spread` and `gather`.
    """
    assert circuit.coupling is not None
    count, inner = circuit.size, circuit.interior
    values = np.array([circuit.resistance, circuit.inductance, circuit.elastance])
    plain, spreads, gathers, extra = np.ones(count, bool), [], [], []
    bundles: list[int] = []
    for edges, terms in odd:
        size, first = len(edges), count + len(bundles)
        plain[edges], values[:, edges] = False, terms.values[:size].T
        spreads.append(stack_entries(edges[None], terms.spread[None]))
        row, column = np.nonzero(terms.gather)
        places = np.concatenate([edges, first + np.arange(len(terms.gather) - size)])
        gathers.append((places[row], edges[column], terms.gather[row, column]))
        extra.append(terms.values[size:].T)
        bundles += [edges[0]] * (len(places) - size)
    total, own = count + len(bundles), np.flatnonzero(plain)
    identity = (own, own, np.ones(len(own)))
    outward = _matrix([*spreads, identity], count, total)
    inward = _matrix([*gathers, identity], total, count)
    held = product(inward[count:], outward) - sp.eye_array(total, format="csr")[count:]
    wiring = product(circuit.wiring, outward)
    coupling = circuit.coupling.joined(uncoupled(len(bundles)))
    coupling.bundle[count:] = bundles
    resistance, inductance, elastance = np.concatenate([values, *extra], axis=1)
    larger = Circuit(
        sp.vstack([wiring[:inner], held, wiring[inner:]], format="csc").sorted_indices(),
        resistance,
        inductance,
        elastance,
        inner + len(bundles),
        coupling,
    )
    return larger, outward, inward
