"""Lay modes out for the modal kernel, and deal them to threads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....base import Array, FloatArray, IntArray
from ..kernels.modal import ModalArrays, Units
from ..kernels.vectors.groups import GROUP
from ..methods import Recurrence
from ..poles import Poles

MODE_COST, COUPLING_COST = 2.5, 0.3
"""Rough processor cycles a step, for a mode and for each port that it touches."""
_SHUNT, _SINGLE, _PAIR, _TURNING = range(4)
_MODES, _GAINS = (1, 1, 2, 2), (1, 1, 2, 4)
"""For a unit of each kind, how many modes it has, and how many gains at each of its ports."""


class ModalShare(NamedTuple):
    """One thread's modes, and the place of each among all modes (-1 for a pair's filler)."""

    part: ModalArrays
    mode: IntArray


class _Units(NamedTuple):
    """Units of one kind, with the ports and gains of each in a run of `width` entries."""

    mode: IntArray
    width: IntArray
    slot: IntArray
    gain: FloatArray
    home: IntArray
    """The lowest slot of the unit's block. Units in this order reuse what is in the cache."""


def lay_modes_out(
    poles: Sequence[Poles], recurrence: Recurrence, slot_of: IntArray, loads: FloatArray, rows: bool
) -> list[ModalShare]:
    """Give each thread a run of neighbouring modes, so as to level the `loads` it already has."""
    kinds = _units(poles, slot_of)
    if rows:
        kinds[_PAIR:] = map(_grouped, kinds[_PAIR:])
    costs = [k * (MODE_COST + COUPLING_COST * u.width) for k, u in zip(_MODES, kinds, strict=True)]
    cost, starts = np.concatenate(costs), np.cumsum([0, *map(len, costs)])
    order = np.argsort(np.concatenate([units.home for units in kinds]), kind="stable")
    ranked = np.sort(loads)
    level = np.min((np.cumsum(ranked) + cost.sum()) / np.arange(1, len(loads) + 1))
    bounds = np.cumsum(np.maximum(level - loads, 0))[:-1]
    subcircuits = []
    for dealt in np.split(order, np.searchsorted(np.cumsum(cost[order]) - cost[order] / 2, bounds)):
        own = [
            _select(units, dealt[(dealt >= first) & (dealt < end)] - first)
            for units, first, end in zip(kinds, starts, starts[1:], strict=False)
        ]
        mode = np.concatenate([units.mode for units in own], axis=None)
        factors = np.pad(recurrence, [(0, 0), (0, 1)])[:, mode]
        turns = factors[:, len(mode) - own[_TURNING].mode.size :: 2].imag
        shunts, singles, pairs, turning = (
            Units(
                np.append(0, np.cumsum(u.width)).astype(np.uint32),
                u.slot.astype(np.uint32),
                u.gain.ravel(),
            )
            for u in own
        )
        decay, before, now = factors.real.copy()
        part = ModalArrays(decay, before, now, turns.T.ravel(), shunts, singles, pairs, turning)
        subcircuits.append(ModalShare(part, mode))
    return subcircuits


def _units(poles: Sequence[Poles], slot_of: IntArray) -> list[_Units]:
    none = np.zeros(0, np.int64)
    kinds = [
        [_Units(np.zeros((0, size), np.int64), none, none, np.zeros((0, gains)), none)]
        for size, gains in zip(_MODES, _GAINS, strict=True)
    ]
    first = 0
    for modes, drive, _ in poles:
        count, width, order = modes.coupling.shape
        mode = first + np.arange(count * order).reshape(count, order)
        first += mode.size
        slot = slot_of[modes.ports]
        if drive is None and order == 1 and width in (1, 2):
            kind, gain = (_SHUNT, _SINGLE)[width - 1], modes.coupling
        else:
            kind, each = _PAIR if drive is None else _TURNING, (order + 1) // 2
            mode = np.concatenate([mode, np.full((count, order % 2), -1)], axis=1)
            parts = [modes.coupling] if drive is None else [drive, modes.coupling]
            padded = np.zeros((len(parts), count, width, 2 * each))
            padded[..., :order] = parts
            gain = padded.reshape(len(parts), count, width, each, 2).transpose(1, 3, 2, 0, 4)
        each = mode.shape[1] // _MODES[kind]
        kinds[kind].append(
            _Units(
                mode.reshape(-1, _MODES[kind]),
                np.full(count * each, width),
                np.repeat(slot, each, axis=0).ravel(),
                gain.reshape(-1, _GAINS[kind]),
                np.repeat(slot.min(axis=1, initial=len(slot_of)), each),
            )
        )
    return [_Units(*map(np.concatenate, zip(*kind, strict=True))) for kind in kinds]


def _grouped(units: _Units) -> _Units:
    """Widen each entry to its whole group of slots, and merge those that then coincide."""
    unit = np.repeat(np.arange(len(units.width)), units.width)
    group, member = np.divmod(units.slot, GROUP)
    fresh = (np.diff(unit, prepend=-1) != 0) | (np.diff(group, prepend=-1) != 0)
    gain = np.zeros((fresh.sum(), units.gain.shape[1], GROUP))
    gain[np.cumsum(fresh) - 1, :, member] = units.gain
    width = np.bincount(unit[fresh], minlength=len(units.width))
    return units._replace(width=width, slot=GROUP * group[fresh], gain=gain)


def _select(units: _Units, which: Array) -> _Units:
    width = units.width[which]
    offset = (np.cumsum(units.width) - units.width)[which] - (np.cumsum(width) - width)
    at = np.repeat(offset, width) + np.arange(width.sum())
    return _Units(units.mode[which], width, units.slot[at], units.gain[at], units.home[which])
