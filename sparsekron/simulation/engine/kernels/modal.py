"""Blocks as independent modes. Under every method a mode x obeys

    w[n] = coupling · v[n],    x[n] = history + now w[n],    i[n] += coupling x[n],

and keeps ``history = decay x[n] + before w[n]`` for the next step. Modes that step in pairs have a
2 by 2 matrix ``[[a, -b], [b, d]]`` for each factor. It is diagonal for two real poles, and a scaled
rotation for a complex pole. `methods.py` finds the factors.
"""

from typing import NamedTuple

from ....base import Array, FloatArray, inline, part
from .arrays import Compressed
from .vectors.groups import get_group, members, put_group, summed, zero_group
from .vectors.lanes import get, index, prefetch, put
from .vectors.steps import delayed, lane, scan, scan_pair
from .vectors.tiles import CACHED_SLOTS, SLOTS_AHEAD, add


class ModalArrays(NamedTuple):
    """One thread's modes, in the order of the four matrices of couplings to the tile's slots.

    Attributes:
        decay: A factor for each mode, like `before` and `now`.
        imaginary: The b of those three factors, for each complex pair.
        shunts: A row for each mode at one port.
        singles: A row for each mode at two ports.
        pairs: A row for each two real modes, with both their values at each entry. They read and
            write a port once for both, which halves the memory traffic. Without tiles, an entry
            stands for a group of neighbouring ports.
        complex_pairs: The same, with two values for the drives and then two for the currents.
    """

    decay: FloatArray
    before: FloatArray
    now: FloatArray
    imaginary: FloatArray
    shunts: Compressed
    singles: Compressed
    pairs: Compressed
    complex_pairs: Compressed


@inline
def _step_mode(
    modes: ModalArrays, history: FloatArray, values: FloatArray, mode: int, drive: float, last: int
) -> float:
    """Step one mode under its drive w, and return x."""
    decay, before, now = get(modes.decay, mode), get(modes.before, mode), get(modes.now, mode)
    if history.ndim == values.ndim:
        value: float = get(history, mode) + now * drive
        put(history, mode, decay * value + before * drive)
    else:  # The lanes are consecutive steps, of which `last` is the last in use.
        value = scan(delayed(before * drive, get(history, mode)) + now * drive, decay)
        put(history, mode, lane(decay * value + before * drive, last))
    if len(values):
        put(values, mode, value)
    return value


@inline
def _times(a: float, b: float, d: float, x: float, y: float) -> tuple[float, float]:
    """Return ``[[a, -b], [b, d]] @ (x, y)``."""
    return a * x - b * y, b * x + d * y


@inline
def _step_complex_pair(
    modes: ModalArrays,
    history: FloatArray,
    values: FloatArray,
    mode: int,
    drive: tuple[float, float],
    last: int,
) -> tuple[float, float]:
    """Step the two modes of a complex pole, and return both."""
    parts = modes.imaginary
    pair = len(parts) // 3 - (len(modes.decay) - mode) // 2
    a, b, d = get(modes.decay, mode), get(parts, 3 * pair), get(modes.decay, mode + 1)
    w, z = drive
    past = _times(
        get(modes.before, mode), get(parts, 3 * pair + 1), get(modes.before, mode + 1), w, z
    )
    x, y = _times(get(modes.now, mode), get(parts, 3 * pair + 2), get(modes.now, mode + 1), w, z)
    if history.ndim == values.ndim:
        x, y = x + get(history, mode), y + get(history, mode + 1)
        w, z = _times(a, b, d, x, y)
        put(history, mode, w + past[0])
        put(history, mode + 1, z + past[1])
    else:
        x = x + delayed(past[0], get(history, mode))
        y = y + delayed(past[1], get(history, mode + 1))
        x, y = scan_pair(x, y, a, b, d)
        w, z = _times(a, b, d, x, y)
        put(history, mode, lane(w + past[0], last))
        put(history, mode + 1, lane(z + past[1], last))
    if len(values):
        put(values, mode, x)
        put(values, mode + 1, y)
    return x, y


@inline
def _prefetch_slots(slots: Array, at: int, voltages: FloatArray, currents: FloatArray) -> None:
    if voltages.ndim > 1 and len(voltages) > CACHED_SLOTS and at + SLOTS_AHEAD < len(slots):
        prefetch(voltages, slots[at + SLOTS_AHEAD])
        prefetch(currents, slots[at + SLOTS_AHEAD])


@inline
def _drives(
    pairs: Compressed, pair: int, gains: int, voltages: FloatArray, currents: FloatArray
) -> tuple[float, float]:
    """Return ``coupling · v`` for both modes of a pair, which has some `gains` at each entry."""
    first = second = zero_group(voltages)
    size = members(voltages)
    for at in range(index(pairs.start, pair), index(pairs.start, pair + 1)):
        _prefetch_slots(pairs.place, at, voltages, currents)
        voltage, own = get_group(voltages, index(pairs.place, at), voltages), gains * size * at
        first = first + get_group(pairs.value, own, voltages) * voltage
        second = second + get_group(pairs.value, own + size, voltages) * voltage
    return summed(first, voltages), summed(second, voltages)


@inline
def _add_currents(
    pairs: Compressed, pair: int, gains: int, currents: FloatArray, x: float, y: float
) -> None:
    """Do ``i += coupling x`` for both modes of a pair."""
    size, end = members(currents), index(pairs.start, pair + 1) if len(currents) else 0
    for at in range(index(pairs.start, pair), end):
        slot, own = index(pairs.place, at), (gains * at + gains - 2) * size
        total = get_group(currents, slot, currents) + get_group(pairs.value, own, currents) * x
        put_group(currents, slot, total + get_group(pairs.value, own + size, currents) * y)


@inline
def _rows_of_stage(pairs: Compressed, stage: int, stages: int) -> range:
    count = len(pairs.start) - 1
    return range(max(count * stage // stages, 0), count * (stage + 1) // stages)


@part
def step_modes(
    modes: ModalArrays,
    history: FloatArray,
    values: FloatArray,
    voltages: FloatArray,
    currents: FloatArray,
    last: int,
    stage: int,
    stages: int,
) -> None:
    """Split the modes into `stages` parts, and step part `stage` through a tile of `voltages`.

    Their currents are added to the tile `currents`, and `values` gets x; either may be empty.
    Where the lanes are steps, `last` is the last one in use.
    """
    shunts, singles = modes.shunts, modes.singles
    for mode in _rows_of_stage(shunts, stage, stages):
        slot, gain = shunts.place[mode], get(shunts.value, mode)
        value = _step_mode(modes, history, values, mode, gain * get(voltages, slot), last)
        if len(currents):
            add(currents, slot, gain * value)
    first = len(shunts.place)
    for unit in _rows_of_stage(singles, stage, stages):
        _prefetch_slots(singles.place, 2 * unit, voltages, currents)
        _prefetch_slots(singles.place, 2 * unit + 1, voltages, currents)
        one, other = singles.place[2 * unit], singles.place[2 * unit + 1]
        a, b = get(singles.value, 2 * unit), get(singles.value, 2 * unit + 1)
        drive = a * get(voltages, one) + b * get(voltages, other)
        value = _step_mode(modes, history, values, first + unit, drive, last)
        if len(currents):
            add(currents, one, a * value)
            add(currents, other, b * value)
    first += len(singles.start) - 1
    for pair in _rows_of_stage(modes.pairs, stage, stages):
        x, y = _drives(modes.pairs, pair, 2, voltages, currents)
        x = _step_mode(modes, history, values, first + 2 * pair, x, last)
        y = _step_mode(modes, history, values, first + 2 * pair + 1, y, last)
        _add_currents(modes.pairs, pair, 2, currents, x, y)
    first += 2 * (len(modes.pairs.start) - 1)
    for pair in _rows_of_stage(modes.complex_pairs, stage, stages):
        drives = _drives(modes.complex_pairs, pair, 4, voltages, currents)
        x, y = _step_complex_pair(modes, history, values, first + 2 * pair, drives, last)
        _add_currents(modes.complex_pairs, pair, 4, currents, x, y)
