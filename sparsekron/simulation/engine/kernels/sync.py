"""Barriers and turns for threads that meet every few microseconds, too often to sleep in between.

The threads are plain Python threads. ``prange`` does not promise to run its iterations at the
same time, so a barrier inside one could wait for ever.
"""

import ctypes
import sys
import time
from typing import Any, NamedTuple

from llvmlite import binding
from numba import types

from ....base import FloatArray, IntArray, inline, intrinsic, part

LINE = 16
"""Counters lie this far apart, so that no two share a cache line."""
STOP, CALLED_OFF = -1, -2
"""Counters: the step before which all threads stop, and whether nobody is to wait any longer."""
_SPINS = 20_000
"""Some microseconds, which most waits are within. A call to the system would lengthen those."""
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
    """One thread's view of those that step one state: split by blocks, or else in a pipeline."""

    member: int
    size: int
    split: bool
    counters: IntArray
    """On line k, how many barriers member k has reached, or the step that stage k has."""
    exchange: FloatArray
    """Two sets of one outbox for each member, used in turn."""
    patience: int
    """Nanoseconds of waiting after which a thread has all stop, for a lost core; 0 never."""
    own: IntArray
    """A step that no other thread can pass while this one waits; and its account of the waits."""


def _counter(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(data, [values[1]])


@intrinsic
def _read(typing: Any, counters: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_counter(context, builder, signature, values), "acquire", 8)

    return types.int64(counters, types.intp), emit


@intrinsic
def _publish(typing: Any, counters: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store_atomic(values[2], _counter(context, builder, signature, values), "release", 8)

    return types.none(counters, types.intp, types.int64), emit


@intrinsic
def _lower(typing: Any, counters: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.atomic_rmw(
            "min", _counter(context, builder, signature, values), values[2], "seq_cst"
        )

    return types.none(counters, types.intp, types.int64), emit


@inline
def may_begin(threads: Sync, step: int, tile: int) -> bool:
    """Say whether the tile from this step on is still to be taken."""
    threads.own[_SAFE_STOP] = step + tile * (2 if threads.split else threads.size)
    return bool(step < _read(threads.counters, len(threads.counters) + STOP))


@inline
def barrier(threads: Sync) -> None:
    """Return once every member of a split is here; their earlier writes are then visible."""
    if threads.split:
        reached = threads.counters[threads.member * LINE] + 1
        _publish(threads.counters, threads.member * LINE, reached)
        for other in range(threads.size):
            _spin(threads, other * LINE, reached)


@inline
def await_turn(threads: Sync, stage: int, step: int) -> None:
    """Return once a pipeline's stage has taken every step before this one."""
    if threads.size > 1 and not threads.split:
        _spin(threads, stage * LINE, step)


@inline
def end_turn(threads: Sync, stage: int, step: int) -> None:
    """Hand a stage's state to the thread that begins at this step."""
    if threads.size > 1 and not threads.split:
        _publish(threads.counters, stage * LINE, step)


@part
def _spin(threads: Sync, index: int, least: int) -> None:
    counters, own, spins = threads.counters, threads.own, 0
    while _read(counters, index) < least:
        spins += 1
        if spins < _SPINS:
            continue
        if _read(counters, len(counters) + CALLED_OFF):
            return
        began = _now(own)
        if spins == _SPINS:  # The work since the last wait makes some of it good.
            own[_WAITED] = max(own[_WAITED] - int(_FAIR_WAIT * (began - own[_WAIT_ENDED])), 0)
            own[_WAIT_ENDED] = began
        # To yield may hand the core to a busy process for a whole time slice, and a sleeper gets it
        # back at once. But a core that sleeps is slow to wake, so that is for the last tiles only.
        if _read(counters, len(counters) + STOP) <= own[_SAFE_STOP]:
            _sleep(_NAP)
        else:
            _yield()
        ended = _now(own)
        own[_WAITED], own[_WAIT_ENDED] = own[_WAITED] + ended - own[_WAIT_ENDED], ended
        if 0 < threads.patience < own[_WAITED]:
            _lower(counters, len(counters) + STOP, own[_SAFE_STOP])
