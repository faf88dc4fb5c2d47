"""Edges from impedances and admittances among the conductors of a group's elements."""

import numpy as np

from ....base import Array, BoolArray, ComplexArray, FloatArray
from ...elements.bundles import Bundles, shunt_bundles
from .solution import Group

ROUNDING = 1e-13
"""What inverting a small matrix may leave in place of a zero, beside its largest entry."""


def through(size: int) -> FloatArray:
    """Return the gains of edges from each conductor of one terminal to the same of the other."""
    return np.eye(size // 2, size) - np.eye(size // 2, size, size // 2)


def across(phases: int, size: int, delta: bool) -> FloatArray:
    """Return the gains of edges from each phase to the next conductor, or else to the last."""
    first = np.arange(phases)
    second = (first + 1) % size if delta else np.full(phases, size - 1)
    return np.asarray(np.eye(size)[first] - np.eye(size)[second])


def diagonal(values: Array) -> Array:
    """Turn (n, k) values into (n, k, k) matrices."""
    return np.asarray(values[:, :, None] * np.eye(values.shape[1]))


def is_diagonal(matrices: Array) -> BoolArray:
    """Say which matrices have nothing off their diagonal."""
    return np.asarray(~(matrices * (1 - np.eye(matrices.shape[1]))).any(axis=(1, 2)))


def agrees(built: Array, own: Array, tolerance: float = 1e-10) -> BoolArray:
    """Compare matrices entry by entry, each beside the diagonal entries of its row and column."""
    scale = np.sqrt(np.abs(own.diagonal(axis1=1, axis2=2)))
    allowed = tolerance * scale[:, :, None] * scale[:, None]
    return np.asarray((np.abs(built - own) <= allowed).all(axis=(1, 2)))


def inverse(matrices: Array) -> ComplexArray:
    """Invert each matrix; a singular one gives NaN."""
    result = np.full(matrices.shape, np.nan, complex)
    regular = np.isfinite(np.linalg.slogdet(matrices).logabsdet)
    result[regular] = np.linalg.inv(matrices[regular])
    return result


def series_edges(
    group: Group, gains: FloatArray, impedance: Array, omega: float, part: str = ""
) -> Bundles:
    """Make k coupled edges an element, from gains (n, k, c) on its conductors and Z (n, k, k).

    The negative reactance of edges that are not coupled is a capacitor.
    """
    impedance = (impedance + impedance.mT) / 2
    noise = ROUNDING * np.abs(impedance).max(axis=(1, 2), keepdims=True, initial=0)
    resistance, reactance = (_cleaned(each, noise) for each in (impedance.real, impedance.imag))
    own = reactance.diagonal(axis1=1, axis2=2)
    capacitive = (own < 0) & is_diagonal(reactance)[:, None]
    capacitance = np.divide(-1 / omega, own, out=np.full(own.shape, np.inf), where=capacitive)
    return Bundles(
        _tables(group, part),
        group.names,
        np.where(gains != 0, group.nodes[:, None], -1),
        np.broadcast_to(gains, (*own.shape, group.nodes.shape[1])),
        resistance,
        np.where(capacitive[:, None], 0, reactance) / omega,
        capacitance,
    )


def _cleaned(matrices: FloatArray, noise: FloatArray) -> FloatArray:
    """Undo rounding that would couple edges, or make a semidefinite matrix indefinite."""
    matrices = np.where(np.abs(matrices) > noise, matrices, 0.0)
    least = np.linalg.eigvalsh(matrices)[:, :1, None]
    lift = np.where((least < 0) & (least > -noise), noise, 0)
    return np.asarray(matrices + lift * np.eye(matrices.shape[1]))


def parallel_edges(group: Group, admittance: Array, omega: float, part: str = "") -> list[Bundles]:
    """Make plain resistors, inductors and capacitors of an admittance (n, c, c)."""
    live = group.nodes >= 0
    among_nodes = (admittance + admittance.mT) / 2 * (live[:, :, None] & live[:, None])
    return shunt_bundles(_tables(group, part), group.names, group.nodes, among_nodes, omega)


def grounding_edges(group: Group, conductor: int, impedance: Array, omega: float) -> Bundles:
    """Ground one conductor of each element through an impedance (n,); NaN is none."""
    which = np.isfinite(impedance) & (group.nodes[:, conductor] >= 0)
    gains = np.eye(group.nodes.shape[1])[[conductor]]
    return series_edges(group.where(which), gains, impedance[which, None, None], omega, "neutral")


def _tables(group: Group, part: str) -> Array:
    return np.full(len(group.names), f"{group.table} {part}".strip())
