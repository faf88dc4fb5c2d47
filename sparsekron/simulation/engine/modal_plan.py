"""Lay modes out for the modal kernel, and deal them to threads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...base import Array, FloatArray, IntArray
from ...reduction import Modes
from .kernels.modal import ModalPart
from .methods import Recurrence

MODE_COST, COUPLING_COST = 2.5, 0.3
"""Rough processor cycles a step, for a mode and for each port that it touches."""


class ModalShare(NamedTuple):
    """One thread's modes, and the place of each among all modes (-1 for a pair's filler)."""

    part: ModalPart
    mode: IntArray


class _Units(NamedTuple):
    """Singles or pairs, with the ports and couplings of each in a run of `width` entries."""

    mode: IntArray
    width: IntArray
    slot: IntArray
    coupling: FloatArray
    home: IntArray
    """The lowest slot of the unit's block. Units in this order reuse what is in the cache."""


def deal_modes(
    modes: Sequence[Modes], recurrence: Recurrence, slot_of: IntArray, loads: FloatArray
) -> list[ModalShare]:
    """Give each thread a run of neighbouring modes, so as to level the `loads` it already has."""
    singles, pairs = _units(modes, slot_of)
    cost = np.concatenate(
        [k * (MODE_COST + COUPLING_COST * units.width) for k, units in ((1, singles), (2, pairs))]
    )
    order = np.argsort(np.concatenate([singles.home, pairs.home]), kind="stable")
    ranked = np.sort(loads)
    level = np.min((np.cumsum(ranked) + cost.sum()) / np.arange(1, len(loads) + 1))
    bounds = np.cumsum(np.maximum(level - loads, 0))[:-1]
    shares = []
    for dealt in np.split(order, np.searchsorted(np.cumsum(cost[order]) - cost[order] / 2, bounds)):
        own_singles = _select(singles, dealt[dealt < len(singles.home)])
        own_pairs = _select(pairs, dealt[dealt >= len(singles.home)] - len(singles.home))
        mode = np.concatenate([own_singles.mode, own_pairs.mode], axis=None)
        decay, before, now = (np.append(values, 0)[mode] for values in recurrence)
        part = ModalPart(
            decay,
            before,
            now,
            own_singles.slot.astype(np.uint32),
            own_singles.coupling.ravel(),
            np.append(0, np.cumsum(own_pairs.width)).astype(np.uint32),
            own_pairs.slot.astype(np.uint32),
            own_pairs.coupling.ravel(),
        )
        shares.append(ModalShare(part, mode))
    return shares


def _units(modes: Sequence[Modes], slot_of: IntArray) -> tuple[_Units, _Units]:
    none, ground = np.zeros(0, np.int64), slot_of[-1]
    kinds = [
        [_Units(np.zeros((0, size), np.int64), none, none, np.zeros((0, size)), none)]
        for size in (1, 2)
    ]
    first = 0
    for stack in modes:
        count, width, order = stack.coupling.shape
        mode = first + np.arange(count * order).reshape(count, order)
        first += mode.size
        slot, coupling = slot_of[stack.ports], stack.coupling
        home = slot.min(axis=1, initial=ground)
        if order == 1 and width <= 2:
            size = 1
            slot = np.pad(slot, [(0, 0), (0, 2 - width)], constant_values=ground)
            coupling = np.pad(coupling, [(0, 0), (0, 2 - width), (0, 0)])
        else:
            size = 2
            mode = np.pad(mode, [(0, 0), (0, order % 2)], constant_values=-1)
            coupling = np.pad(coupling, [(0, 0), (0, 0), (0, order % 2)])
        each, width = mode.shape[1] // size, slot.shape[1]
        coupling = coupling.reshape(count, width, each, size).transpose(0, 2, 1, 3)
        kinds[size - 1].append(
            _Units(
                mode.reshape(-1, size),
                np.full(count * each, width),
                np.repeat(slot, each, axis=0).ravel(),
                coupling.reshape(-1, size),
                np.repeat(home, each),
            )
        )
    singles, pairs = (_Units(*map(np.concatenate, zip(*kind, strict=True))) for kind in kinds)
    return singles, pairs


def _select(units: _Units, which: Array) -> _Units:
    width = units.width[which]
    offset = (np.cumsum(units.width) - units.width)[which] - (np.cumsum(width) - width)
    at = np.repeat(offset, width) + np.arange(width.sum())
    return _Units(units.mode[which], width, units.slot[at], units.coupling[at], units.home[which])
