"""Lay modes out for the modal kernel, and assign them to threads."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ....base import FloatArray, IntArray
from ....reduction import Poles
from .. import costs
from ..kernels.arrays import compressed
from ..kernels.modal import ModalArrays
from ..kernels.vectors.groups import GROUP
from ..methods import Recurrence

_SHUNT, _SINGLE, _PAIR, _COMPLEX = range(4)
_MODES, _GAINS = (1, 1, 2, 2), (1, 1, 2, 4)
"""A unit is a mode or a pair. By kind: how many modes it has, and how many gains at each port."""


class _Units(NamedTuple):
    """Units of one kind, with the ports and gains of each in a run of `width` entries."""

    mode: IntArray
    width: IntArray
    slot: IntArray
    gain: FloatArray
    home: IntArray
    """The lowest slot of the unit's block. Units in this order reuse what is in the cache."""


def lay_modes_out(
    poles: Sequence[Poles],
    recurrence: Recurrence,
    slot_of: IntArray,
    loads: FloatArray,
    untiled: bool,
) -> Iterator[tuple[ModalArrays, IntArray]]:
    """Give each thread a run of neighbouring modes, so as to level the `loads` it already has.

    Yield its arrays, and the place of each of its modes among all; -1 for a pair's filler.
    """
    kinds = _units(poles, slot_of)
    if untiled:
        kinds[_PAIR:] = map(_grouped, kinds[_PAIR:])
    by_kind = [k * costs.mode_cost(units.width) for k, units in zip(_MODES, kinds, strict=True)]
    cost, starts = np.concatenate(by_kind), np.cumsum([0, *map(len, by_kind)])
    order = np.argsort(np.concatenate([units.home for units in kinds]), kind="stable")
    level = np.min((np.cumsum(np.sort(loads)) + cost.sum()) / np.arange(1, len(loads) + 1))
    bounds = np.cumsum(np.maximum(level - loads, 0))[:-1]
    for run in np.split(order, np.searchsorted(np.cumsum(cost[order]) - cost[order] / 2, bounds)):
        modes, matrices = [], []
        for units, (first, end) in zip(kinds, pairwise(starts), strict=True):
            which = run[(run >= first) & (run < end)] - first
            width = units.width[which]
            start = np.append(0, np.cumsum(width))
            shift = (np.cumsum(units.width) - units.width)[which] - start[:-1]
            entries = np.repeat(shift, width) + np.arange(start[-1])
            modes.append(units.mode[which])
            matrices.append(compressed(start, units.slot[entries], units.gain[entries].ravel()))
        mode = np.concatenate(modes, axis=None)
        factors = np.pad(recurrence, [(0, 0), (0, 1)])[:, mode]
        imaginary = factors[:, len(mode) - modes[_COMPLEX].size :: 2].imag.T.ravel()
        yield ModalArrays._make((*factors.real.copy(), imaginary, *matrices)), mode


def _units(poles: Sequence[Poles], slot_of: IntArray) -> list[_Units]:
    """Sort all modes into units of the four kinds. An odd mode is paired with an idle filler."""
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
            kind, each = _PAIR if drive is None else _COMPLEX, (order + 1) // 2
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
