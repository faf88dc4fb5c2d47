"""Blocks as independent modes. Under every method a mode obeys

    x[n] = decay x[n-1] + before w[n-1] + now w[n],     w = coupling · v,     i += coupling x,

and carries ``decay x + before w`` to the next step. Two modes that turn into each other obey the
same with each factor a 2 by 2 matrix ``[[a, -b], [b, d]]``, in which b is 0 or a is d.
"""

from typing import NamedTuple

from ....base import Array, FloatArray, inline, part
from .vectors.groups import get_group, index, members, put_group, summed, zero_group
from .vectors.lanes import get, prefetch, put
from .vectors.steps import delayed, lane, scan, scan_pair
from .vectors.tiles import CACHED_SLOTS, SLOTS_AHEAD, add


class Units(NamedTuple):
    """Modes in ones or twos. Unit k touches the tile's `slot`s from ``start[k]`` on."""

    start: Array
    slot: Array
    gain: FloatArray


class ModalArrays(NamedTuple):
    """One thread's modes, kind after kind.

    A pair reads and writes each of its ports once for two modes, which halves the memory traffic.
    Where there are no tiles, it takes a group of neighbouring ports at once, from each `slot` on.
    """

    decay: FloatArray
    before: FloatArray
    now: FloatArray
    turns: FloatArray
    """The b of those three factors, for each turning pair."""
    shunts: Units
    """Modes at one port."""
    singles: Units
    """Modes at two ports."""
    pairs: Units
    turning: Units
    """Pairs with two gains at each port for their drives, then two for their currents."""


class ModalState(NamedTuple):
    """`carry` has floats, or a vector of scenarios; `latest` has the tile's x, if recording."""

    carry: FloatArray
    latest: FloatArray


@inline
def _respond(
    modes: ModalArrays, carry: FloatArray, latest: FloatArray, mode: int, drive: float, last: int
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
def _turned(a: float, b: float, d: float, x: float, y: float) -> tuple[float, float]:
    return a * x - b * y, b * x + d * y


@inline
def _respond_in_turn(
    modes: ModalArrays,
    carry: FloatArray,
    latest: FloatArray,
    mode: int,
    drive: tuple[float, float],
    last: int,
) -> tuple[float, float]:
    turns = modes.turns
    pair = len(turns) // 3 - (len(modes.decay) - mode) // 2
    a, b, d = get(modes.decay, mode), get(turns, 3 * pair), get(modes.decay, mode + 1)
    w, z = drive
    past = _turned(
        get(modes.before, mode), get(turns, 3 * pair + 1), get(modes.before, mode + 1), w, z
    )
    x, y = _turned(get(modes.now, mode), get(turns, 3 * pair + 2), get(modes.now, mode + 1), w, z)
    if carry.ndim == latest.ndim:
        x, y = x + get(carry, mode), y + get(carry, mode + 1)
        w, z = _turned(a, b, d, x, y)
        put(carry, mode, w + past[0])
        put(carry, mode + 1, z + past[1])
    else:
        x, y = x + delayed(past[0], get(carry, mode)), y + delayed(past[1], get(carry, mode + 1))
        x, y = scan_pair(x, y, a, b, d)
        w, z = _turned(a, b, d, x, y)
        put(carry, mode, lane(w + past[0], last))
        put(carry, mode + 1, lane(z + past[1], last))
    if len(latest):
        put(latest, mode, x)
        put(latest, mode + 1, y)
    return x, y


@inline
def _look_ahead(slots: Array, at: int, voltages: FloatArray, currents: FloatArray) -> None:
    if voltages.ndim > 1 and len(voltages) > CACHED_SLOTS and at + SLOTS_AHEAD < len(slots):
        prefetch(voltages, slots[at + SLOTS_AHEAD])
        prefetch(currents, slots[at + SLOTS_AHEAD])


@inline
def _drives(
    units: Units, pair: int, gains: int, voltages: FloatArray, currents: FloatArray
) -> tuple[float, float]:
    first = second = zero_group(voltages)
    size = members(voltages)
    for at in range(index(units.start, pair), index(units.start, pair + 1)):
        _look_ahead(units.slot, at, voltages, currents)
        voltage, own = get_group(voltages, index(units.slot, at), voltages), gains * size * at
        first = first + get_group(units.gain, own, voltages) * voltage
        second = second + get_group(units.gain, own + size, voltages) * voltage
    return summed(first, voltages), summed(second, voltages)


@inline
def _feed(units: Units, pair: int, gains: int, currents: FloatArray, x: float, y: float) -> None:
    size, end = members(currents), index(units.start, pair + 1) if len(currents) else 0
    for at in range(index(units.start, pair), end):
        slot, own = index(units.slot, at), (gains * at + gains - 2) * size
        total = get_group(currents, slot, currents) + get_group(units.gain, own, currents) * x
        put_group(currents, slot, total + get_group(units.gain, own + size, currents) * y)


@inline
def _some(units: Units, stage: int, stages: int) -> range:
    count = len(units.start) - 1
    return range(max(count * stage // stages, 0), count * (stage + 1) // stages)


@part
def step_modes(
    modes: ModalArrays,
    state: ModalState,
    voltages: FloatArray,
    currents: FloatArray,
    last: int,
    stage: int,
    stages: int,
) -> None:
    """Take one of some equal parts of the modes through a tile, and add to any `currents`."""
    shunts, singles, carry, latest = modes.shunts, modes.singles, state.carry, state.latest
    for mode in _some(shunts, stage, stages):
        slot, gain = shunts.slot[mode], get(shunts.gain, mode)
        value = _respond(modes, carry, latest, mode, gain * get(voltages, slot), last)
        if len(currents):
            add(currents, slot, gain * value)
    first = len(shunts.slot)
    for unit in _some(singles, stage, stages):
        _look_ahead(singles.slot, 2 * unit, voltages, currents)
        _look_ahead(singles.slot, 2 * unit + 1, voltages, currents)
        one, other = singles.slot[2 * unit], singles.slot[2 * unit + 1]
        a, b = get(singles.gain, 2 * unit), get(singles.gain, 2 * unit + 1)
        drive = a * get(voltages, one) + b * get(voltages, other)
        value = _respond(modes, carry, latest, first + unit, drive, last)
        if len(currents):
            add(currents, one, a * value)
            add(currents, other, b * value)
    first += len(singles.start) - 1
    for pair in _some(modes.pairs, stage, stages):
        x, y = _drives(modes.pairs, pair, 2, voltages, currents)
        x = _respond(modes, carry, latest, first + 2 * pair, x, last)
        y = _respond(modes, carry, latest, first + 2 * pair + 1, y, last)
        _feed(modes.pairs, pair, 2, currents, x, y)
    first += 2 * (len(modes.pairs.start) - 1)
    for pair in _some(modes.turning, stage, stages):
        drives = _drives(modes.turning, pair, 4, voltages, currents)
        x, y = _respond_in_turn(modes, carry, latest, first + 2 * pair, drives, last)
        _feed(modes.turning, pair, 4, currents, x, y)
