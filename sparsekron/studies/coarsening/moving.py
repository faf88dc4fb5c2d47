"""Move the loads and generators of removed buses to the kept ones, and merge them with their like.

A leg that draws the current i makes a kept pair of nodes draw t i, where t comes from the Kron
reduction. So the pair takes the share ``w = conj(t) u_pair / u_leg`` of the leg's power, with the
voltages u of one solved loading. The shares add up to more than 1 by the losses on the way.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base import Array, BoolArray, ComplexArray, FloatArray, IntArray, Sparse
from ...grids import GENERATION, MergedDemands, VoltageLaw, WholeCase

NEUTRAL = 0.3
"""A node under this voltage, per unit, is a neutral, or is not energised."""
_MINOR = 0.1
"""A share under this does not earn a load of its own voltage law."""
_BAND = 0.01
"""Loads whose power jumps at a limit are merged if they reach it within this many per unit."""
_TINY = 1e-5
"""A load that only minor shares make is not worth having under this part of the feeder's load."""


class Shares(NamedTuple):
    """A row for each leg and each pair of kept nodes that takes a `weight` of its power.

    Attributes:
        rated: The rated voltage that would suit the leg there.
        law: Rows may be merged only if they have the same number here.
    """

    leg: IntArray
    ends: IntArray
    weight: ComplexArray
    rated: FloatArray
    law: IntArray

    def where(self, which: Array) -> "Shares":
        """Return some of the rows."""
        return Shares._make(column[which] for column in self)


def merged_demands(case: WholeCase, transfer: Sparse, voltages: ComplexArray) -> MergedDemands:
    """Return the legs that make the kept nodes draw what the removed ones did.

    `voltages` (nodes, loadings) are the whole feeder's. The shares are those of the first loading.
    """
    legs, voltage = case.model.demands, voltages[:, 0]
    leg, ends, weight = _weights(case, transfer, voltage)
    shares = Shares(leg, ends, weight, *_ratings(case, leg, ends, voltages))
    (leg, ends, weight, rated, _), into = _gathered(case, shares)
    size = np.abs(weight) * (np.abs(legs.full[leg]) + 1e-12 * np.abs(legs.full).max(initial=1))
    size *= np.where(np.abs(weight) > _MINOR, 1, 1e-9)
    chief, rated = _largest(into, size), np.bincount(into, size * rated) / np.bincount(into, size)
    merged = replace(legs.where(leg[chief]), ends=ends[chief], rated=rated)

    before = [x[leg, 0] for x in legs.factors(np.abs(legs.across(voltage))[:, None])]
    after = [x[into, 0] for x in merged.factors(np.abs(merged.across(voltage))[:, None])]

    def rated_shares(drawn: ComplexArray) -> Sparse:
        values = drawn.real / after[0] + 1j * drawn.imag / after[1]
        return sp.csr_array((values, (into, leg)), (len(chief), len(legs.power)))

    found = MergedDemands(
        merged, leg[chief], rated_shares(weight * before[0]), rated_shares(1j * weight * before[1])
    )
    powers = replace(merged, power=found.moved(legs.power), full=found.moved(legs.full))
    return found._replace(legs=powers)


def _ratings(
    case: WholeCase, leg: IntArray, ends: IntArray, voltages: ComplexArray
) -> tuple[FloatArray, IntArray]:
    """Return the rated voltage that suits each moved leg, and numbers for those that may merge.

    A load changes its law at its limits, so it must reach them at the same loading as before. It
    is therefore rated to see its old per-unit voltage at the loading that brings it nearest to one.
    If its power jumps there, it is merged only with loads of nearly the same rating.
    """
    legs = case.model.demands
    if not case.has_ratings:
        return np.where(ends[:, 1] < 0, 1, np.sqrt(3)), _grouped(*legs.law.T)[leg]
    law = VoltageLaw(*legs.law.T[:, :, None])
    per_unit = np.abs(legs.incidence(len(voltages)).T @ voltages) / legs.rated[:, None]
    room = np.minimum(per_unit - law.lowest, law.highest - per_unit)
    nearest = (np.abs(room) * (law.lowest > 0)).argmin(axis=1)[leg]
    across = voltages[ends[:, 0], nearest] - voltages[ends[:, 1], nearest] * (ends[:, 1] >= 0)
    rated = np.abs(across) / per_unit[leg, nearest]
    jumps = np.any([law.exponent_p, law.exponent_q], axis=(0, 2)) & (room.min(axis=1) < 0)
    band = np.where(jumps[leg], np.floor(np.log(rated) / _BAND), np.inf)
    return rated, _grouped(_grouped(*legs.law.T)[leg], band)


def _weights(
    case: WholeCase, transfer: Sparse, voltage: ComplexArray
) -> tuple[IntArray, IntArray, ComplexArray]:
    """Turn the currents that each leg makes kept nodes draw into the first columns of `Shares`.

    A leg whose currents on the phases add up to zero stays between phases, and any other goes from
    phase to ground. What it returns through a neutral goes from its main phase to that neutral.
    """
    legs = case.model.demands
    entries = sp.coo_array(transfer @ legs.incidence(len(voltage)))
    node, leg, current = entries.row.astype(np.int64), entries.col.astype(np.int64), entries.data
    on_phase = (np.abs(voltage) > NEUTRAL * case.model.base)[node]
    size = np.abs(current) * on_phase
    in_delta = (np.abs(_total(leg, current * on_phase)) < _MINOR * _total(leg, size).real)[leg]
    end = _grouped(leg, case.bus[node])
    main = node[_largest(end, size)][end]
    # No current may go to ground from a system that has no way back from there.
    mean = _total(end, current * on_phase) / np.maximum(_total(end, on_phase).real, 1)
    current = current - mean[end] * (in_delta & on_phase)
    current = current + _total(end, current * ~on_phase)[end] * (node == main)

    other = np.where(in_delta | ~on_phase, main, -1)
    grounded = np.append(voltage, 0)
    weight = current.conj() * (voltage[node] - grounded[other]) / legs.across(voltage)[leg]
    # All shares of a generator have one angle, so that each keeps nearly its own power factor.
    total = _total(leg, weight)[leg]
    turned = weight.real * total / np.where(total.real > 0, total.real, 1)
    weight = np.where(legs.role[leg] == GENERATION, turned, weight)
    swap = (other >= 0) & (other < node)
    ends = np.column_stack([np.where(swap, other, node), np.where(swap, node, other)])
    counts = _any(end, on_phase) & (np.abs(weight) > 1e-7)
    return leg[counts], ends[counts], weight[counts]


def _gathered(case: WholeCase, shares: Shares) -> tuple[Shares, IntArray]:
    """Return the shares that remain, and the merged leg that each goes into.

    Coupling between phases gives a leg small shares on the other phases, of opposite sign at the
    two ends of its path. Where they would make a load that generates, or one too small to matter,
    they are set against each other instead.
    """
    legs = case.model.demands
    least = _TINY * np.abs(legs.full).sum()
    conductor = np.append(case.conductor, 0)
    while True:
        leg, weight, full = shares.leg, shares.weight, legs.full[shares.leg]
        major = np.abs(weight) > _MINOR
        place = _grouped(*shares.ends.T, legs.kind[leg])
        into = _grouped(place, shares.law)
        has_major = _any(into, major)
        into = np.where(has_major, into, into[_largest(place, np.abs(weight * full))][place])
        into, has_major = _grouped(into), _any(into, major)
        power = _total(into, weight * full * np.where(full.real < 0, -1, 1))[into]
        unfit = (power.real < 0) | (~has_major & (np.abs(power) < least))

        phases = _grouped(leg, *np.sort(conductor[shares.ends], axis=1).T)
        home = _largest(phases, np.abs(weight) + 10 * ~unfit)[phases]
        leaves = unfit & (home != np.arange(len(leg)))
        weight = np.where(leaves, 0, weight)
        np.add.at(weight, home[leaves], shares.weight[leaves])
        leaves |= unfit & (np.abs(weight) <= _MINOR)
        if not leaves.any():
            return shares, into
        shares = shares._replace(weight=weight).where(~leaves)


def _grouped(*keys: Array) -> IntArray:
    """Number the rows from 0, so that those which agree in every key have the same number."""
    order = np.lexsort(keys)
    steps = np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0)
    group = np.zeros(len(order), np.int64)
    group[order[1:]] = np.cumsum(steps)
    return group


def _total(group: IntArray, values: Array) -> ComplexArray:
    return np.asarray(np.bincount(group, values.real) + 1j * np.bincount(group, np.imag(values)))


def _any(group: IntArray, marked: BoolArray) -> BoolArray:
    """Mark the rows whose group has a marked one."""
    return np.asarray(np.bincount(group, marked)[group] > 0)


def _largest(group: IntArray, size: FloatArray) -> IntArray:
    """Return the row of each group that has the largest size."""
    rows, order = np.zeros(group.max(initial=-1) + 1, np.int64), np.argsort(size)
    rows[group[order]] = order
    return rows
