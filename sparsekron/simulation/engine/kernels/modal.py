"""Blocks as independent RL circuits. Under every method a mode obeys

    x[n] = decay x[n-1] + before w[n-1] + now w[n],     w = coupling · v,     i += coupling x,

and carries ``decay x + before w`` to the next step.
"""

from typing import NamedTuple

from ....base import Array, FloatArray, inline, part
from .lanes import delayed, get, lane, prefetch, put, scan, zero
from .tiles import CACHED_SLOTS, SLOTS_AHEAD, add


class ModalPart(NamedTuple):
    """One thread's modes: first singles, which touch two ports, then pairs that share a port list.

    A pair reads and writes each of its ports once for two modes, which halves the memory traffic.
    """

    decay: FloatArray
    before: FloatArray
    now: FloatArray
    single_slot: Array
    single_coupling: FloatArray
    pair_start: Array
    pair_slot: Array
    pair_coupling: FloatArray


class ModalState(NamedTuple):
    """`carry` has floats, or a vector of scenarios; `latest` has the tile's x, if recording."""

    carry: FloatArray
    latest: FloatArray


@inline
def _respond(
    modes: ModalPart, carry: FloatArray, latest: FloatArray, mode: int, drive: float, last: int
) -> float:
    decay, before, now = get(modes.decay, mode), get(modes.before, mode), get(modes.now, mode)
    if carry.ndim == latest.ndim:
        value: float = get(carry, mode) + now * drive
        put(carry, mode, decay * value + before * drive)
    else:  # The lanes are consecutive steps, of which `last` is the last in use.
        value = scan(delayed(before * drive, get(carry, mode)) + now * drive, decay)
        put(carry, mode, lane(decay * value + before * drive, last))
    if len(latest):
        put(latest, mode, value)
    return value


@inline
def _look_ahead(slots: Array, at: int, voltages: FloatArray, currents: FloatArray) -> None:
    if voltages.ndim > 1 and len(voltages) > CACHED_SLOTS and at + SLOTS_AHEAD < len(slots):
        prefetch(voltages, slots[at + SLOTS_AHEAD])
        prefetch(currents, slots[at + SLOTS_AHEAD])


@part
def step_modes(
    modes: ModalPart, state: ModalState, voltages: FloatArray, currents: FloatArray, last: int
) -> None:
    """Take every mode through one tile, and add its port currents unless `currents` is empty."""
    singles = len(modes.single_slot) // 2
    for mode in range(singles):
        _look_ahead(modes.single_slot, 2 * mode, voltages, currents)
        _look_ahead(modes.single_slot, 2 * mode + 1, voltages, currents)
        one, other = modes.single_slot[2 * mode], modes.single_slot[2 * mode + 1]
        a, b = get(modes.single_coupling, 2 * mode), get(modes.single_coupling, 2 * mode + 1)
        drive = a * get(voltages, one) + b * get(voltages, other)
        value = _respond(modes, state.carry, state.latest, mode, drive, last)
        if len(currents):
            add(currents, one, a * value)
            add(currents, other, b * value)
    for pair in range(len(modes.pair_start) - 1):
        first = second = zero(voltages)
        for at in range(modes.pair_start[pair], modes.pair_start[pair + 1]):
            _look_ahead(modes.pair_slot, at, voltages, currents)
            voltage = get(voltages, modes.pair_slot[at])
            first = first + get(modes.pair_coupling, 2 * at) * voltage
            second = second + get(modes.pair_coupling, 2 * at + 1) * voltage
        first = _respond(modes, state.carry, state.latest, singles + 2 * pair, first, last)
        second = _respond(modes, state.carry, state.latest, singles + 2 * pair + 1, second, last)
        if not len(currents):
            continue
        for at in range(modes.pair_start[pair], modes.pair_start[pair + 1]):
            slot = modes.pair_slot[at]
            current = get(currents, slot) + get(modes.pair_coupling, 2 * at) * first
            put(currents, slot, current + get(modes.pair_coupling, 2 * at + 1) * second)
