"""Where to keep one more bus, when a small feeder's voltages or source power are not yet right."""

import numpy as np
import scipy.sparse as sp

from ...base import BoolArray, ComplexArray, FloatArray, solver
from ...grids import Coarsening, WholeCase
from .kron import RemovedParts

_GROWTH = 12
"""One round may split a part for every so many buses that are kept already."""


def splitting_buses(
    case: WholeCase,
    small: Coarsening,
    parts: RemovedParts,
    power: ComplexArray,
    voltage: ComplexArray,
) -> BoolArray:
    """Choose a bus in each of the removed parts that are most to blame at some solved loadings.

    The true voltages leave power unbalanced at the small feeder's buses. It comes from the losses
    and drops within the parts around them, which share the blame in proportion to their stress.
    """
    size, nodes = len(small.kept), small.nodes
    drawn = case.model.drawn(voltage, power)
    unbalanced = small.model.drawn(voltage[nodes], small.powers(power)) - drawn[nodes]
    blame = np.bincount(case.bus[nodes], np.abs(unbalanced * voltage[nodes]).sum(axis=1), size)
    stress = _stress(case, small.kept, voltage, drawn)

    named = np.unique(list(case.buses.values()))
    candidates = named[~small.kept[named] & (small.stands_for[named] >= 0)]
    candidates = candidates[np.argsort(-stress[candidates], kind="stable")]
    candidates = candidates[np.unique(parts.of_bus[candidates], return_index=True)[1]]
    border = parts.border[parts.of_bus[candidates]]
    beside = stress[candidates, None] * (border >= 0)
    around = np.bincount(case.bus[border].ravel(), beside.ravel(), size)
    share = np.divide(blame, around, out=np.zeros(size), where=around > 0)
    blamed = (beside * share[case.bus[border]]).sum(axis=1)
    chosen = np.argsort(-blamed)[: 1 + small.kept.sum() // _GROWTH]
    more = np.zeros(size, bool)
    more[candidates[chosen[blamed[chosen] >= 0.2 * blamed.max(initial=0)]]] = True
    return more


def _stress(
    case: WholeCase, kept: BoolArray, voltage: ComplexArray, drawn: ComplexArray
) -> FloatArray:
    """Return each removed bus's drop from its part's own loads, times the power through it."""
    model, stamps, size = case.model, case.stamps, len(case.bus)
    inner = np.flatnonzero(~kept[case.bus] & (model.voltage != 0))
    by_legs = (drawn - model.admittance @ voltage)[inner]
    drop = np.abs(solver(model.admittance[inner][:, inner])(by_legs)) / model.base[inner, None]
    terminals, terminal = np.unique(stamps.element * size + stamps.row, return_inverse=True)
    to_currents = sp.csr_array((stamps.value, (terminal, stamps.column)), (len(terminals), size))
    largest = np.zeros(voltage.shape)
    np.maximum.at(largest, terminals % size, np.abs(to_currents @ voltage))
    passing = (largest * np.abs(voltage))[inner]
    return np.bincount(case.bus[inner], (drop * passing).sum(axis=1), len(kept)).astype(float)
