"""How threads wait for each other. They do so every few microseconds, so they spin, not sleep.

The threads are plain Python threads. ``prange`` does not promise to run its iterations at the
same time, so a barrier inside one could wait for ever.
"""

import ctypes
import sys
import time
from typing import Any, NamedTuple

from llvmlite import binding
from numba import types

from ....base import FloatArray, IntArray, inline, part
from .vectors.lanes import Memory, get, intrinsic, put
from .vectors.tiles import add

LINE = 16
"""Counters lie this far apart, so that no two share a cache line."""
STOP, CALLED_OFF = -1, -2
"""The last two counters: the step before which all threads stop, and whether to end all waits."""
_SPINS = 20_000
"""This takes some microseconds. Most waits are shorter, and a system call would lengthen them."""
_FAIR_WAIT = 0.5
"""Threads that wait for more than this part of their work are hardly faster than one."""
_SAFE_STOP, _WAITED, _WAIT_ENDED, _CLOCK = range(4)


def _linked(name: str, function: Any, *arguments: Any) -> Any:
    binding.add_symbol(name, ctypes.cast(function, ctypes.c_void_p).value)
    return types.ExternalFunction(name, types.int32(*arguments))


if sys.platform == "win32":
    _system = ctypes.windll.kernel32
    _yield = _linked("sparsekron_yield", _system.SwitchToThread)
    _sleep, _NAP = _linked("sparsekron_sleep", _system.Sleep, types.uint32), 0
    _ticks = _linked("sparsekron_clock", _system.GetSystemTimePreciseAsFileTime, types.uintp)

    @inline
    def _now(own: IntArray) -> int:
        _ticks(own[_CLOCK:].ctypes.data)
        return int(own[_CLOCK] % 2**54 * 100)

else:
    _system, _MONOTONIC = ctypes.CDLL(None), time.CLOCK_MONOTONIC
    _yield = _linked("sparsekron_yield", _system.sched_yield)
    _sleep, _NAP = _linked("sparsekron_sleep", _system.usleep, types.uint32), 20
    _clock = _linked("sparsekron_clock", _system.clock_gettime, types.int32, types.uintp)

    @inline
    def _now(own: IntArray) -> int:
        """Return the time in nanoseconds."""
        _clock(_MONOTONIC, own[_CLOCK:].ctypes.data)
        return int(own[_CLOCK] * 10**9 + own[_CLOCK + 1])


class Sync(NamedTuple):
    """What one thread needs to keep in time with the others that step the same scenario.

    Attributes:
        split: Whether the `threads` divide the circuit between them, or else form a pipeline.
        counters: At ``k * LINE``, how many barriers thread k of a split has reached, or the step
            that stage k of a pipeline has reached. All threads share them, and `exchange`.
        exchange: A buffer for each thread's injections at the shared nodes. There are two sets,
            used in turn, so that a thread can fill one while another still reads the last.
        patience: After waiting this many nanoseconds too long, a thread stops all; 0 for never.
        account: This thread's own record: a step that no other can pass while it waits, how long
            it has waited, when its last wait ended, and room to read the clock.
    """

    thread: int
    threads: int
    split: bool
    counters: IntArray
    exchange: FloatArray
    patience: int
    account: IntArray

    def steps_done(self, asked: int) -> int:
        """Return how many of the steps `asked` for were taken before the threads stopped."""
        return min(asked, int(self.counters[STOP]))

    def call_off(self) -> None:
        """Make every thread stop at its next tile, and wait for no other."""
        self.counters[[CALLED_OFF, STOP]] = 1, 0


@intrinsic(types.int64)
def _read(builder: Any, counters: Memory, index: Any) -> Any:
    return builder.load_atomic(counters.address(index), "acquire", 8)


@intrinsic()
def _publish(builder: Any, counters: Memory, index: Any, value: Any) -> None:
    builder.store_atomic(value, counters.address(index), "release", 8)


@intrinsic()
def _lower_to(builder: Any, counters: Memory, index: Any, value: Any) -> None:
    builder.atomic_rmw("min", counters.address(index), value, "seq_cst")


@inline
def may_begin(sync: Sync, step: int, tile: int) -> bool:
    """Say whether the tile from this step on is still to be taken."""
    sync.account[_SAFE_STOP] = step + tile * (2 if sync.split else sync.threads)
    return bool(step < _read(sync.counters, len(sync.counters) + STOP))


@inline
def barrier(sync: Sync) -> None:
    """Return once every thread of a split is here; their earlier writes are then visible."""
    if sync.split:
        reached = sync.counters[sync.thread * LINE] + 1
        _publish(sync.counters, sync.thread * LINE, reached)
        for other in range(sync.threads):
            _spin(sync, other * LINE, reached)


@inline
def sum_over_threads(sync: Sync, values: FloatArray, first: int, end: int) -> None:
    """Sum ``values[first:end]`` over a split's threads, in the same order on each."""
    size = len(sync.exchange) // (2 * sync.threads)
    start = (sync.counters[sync.thread * LINE] & 1) * sync.threads * size - first
    for node in range(first, end):
        put(sync.exchange, start + sync.thread * size + node, get(values, node))
        put(values, node, 0.0)
    barrier(sync)
    for thread in range(sync.threads):
        for node in range(first, end):
            add(values, node, get(sync.exchange, start + thread * size + node))


@inline
def await_turn(sync: Sync, stage: int, step: int) -> None:
    """Return once a pipeline's stage has taken every step before this one."""
    if sync.threads > 1 and not sync.split:
        _spin(sync, stage * LINE, step)


@inline
def end_turn(sync: Sync, stage: int, step: int) -> None:
    """Pass a stage's state to the thread that begins at this step."""
    if sync.threads > 1 and not sync.split:
        _publish(sync.counters, stage * LINE, step)


@part
def _spin(sync: Sync, index: int, least: int) -> None:
    """Wait for a counter to reach a value. If waits outgrow the patience, stop all threads."""
    counters, own, spins = sync.counters, sync.account, 0
    while _read(counters, index) < least:
        spins += 1
        if spins < _SPINS:
            continue
        if _read(counters, len(counters) + CALLED_OFF):
            return
        began = _now(own)
        if spins == _SPINS:  # The work done since the last wait excuses some of the waiting.
            own[_WAITED] = max(own[_WAITED] - int(_FAIR_WAIT * (began - own[_WAIT_ENDED])), 0)
            own[_WAIT_ENDED] = began
        # Yielding may give the core to a busy process for a whole time slice, whereas a sleeper
        # gets it back at once. But a core is slow to wake, so sleep only once a stop is ordered.
        if _read(counters, len(counters) + STOP) <= own[_SAFE_STOP]:
            _sleep(_NAP)
        else:
            _yield()
        ended = _now(own)
        own[_WAITED], own[_WAIT_ENDED] = own[_WAITED] + ended - own[_WAIT_ENDED], ended
        if 0 < sync.patience < own[_WAITED]:
            _lower_to(counters, len(counters) + STOP, own[_SAFE_STOP])
