"""Barriers and turns for threads that meet every few microseconds, too often to sleep in between.

The threads are plain Python threads. ``prange`` does not promise to run its iterations at the
same time, so a barrier inside one could wait for ever.
"""

import ctypes
import sys
from typing import Any, NamedTuple

from llvmlite import binding
from numba import types

from ....base import FloatArray, IntArray, inline, intrinsic, part

LINE = 16
"""Counters lie this far apart, so that no two share a cache line."""
STOP, CALLED_OFF = -1, -2
"""Counters: the step before which all threads stop, and whether nobody is to wait any longer."""
_SPINS = 20_000

if sys.platform == "win32":
    _system_sleep, _NAP = ctypes.windll.kernel32.Sleep, 0
else:
    _system_sleep, _NAP = ctypes.CDLL(None).usleep, 20
binding.add_symbol("sparsekron_sleep", ctypes.cast(_system_sleep, ctypes.c_void_p).value)
# To yield would hand the core to a busy process for a whole time slice. A sleeper gets it back.
_sleep = types.ExternalFunction("sparsekron_sleep", types.int32(types.uint32))


class Threads(NamedTuple):
    """One thread's view of those that step one state: split by blocks, or else in a pipeline."""

    member: int
    size: int
    split: bool
    counters: IntArray
    """On line k, how many barriers member k has reached, or the step that stage k has."""
    mail: FloatArray
    """Two sets of one outbox for each member, used in turn."""
    patience: int
    """After this many spins a thread takes another's core for lost, and has all stop; 0 never."""
    safe_stop: IntArray
    """This thread's own: a step that no other can pass before this one is done waiting."""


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
def may_begin(threads: Threads, step: int, tile: int) -> bool:
    """Say whether the tile from this step on is still to be taken."""
    threads.safe_stop[0] = step + tile * (2 if threads.split else threads.size)
    return bool(step < _read(threads.counters, len(threads.counters) + STOP))


@part
def meet(threads: Threads) -> None:
    """Return once every member of a split is here; their earlier writes are then visible."""
    if threads.split:
        reached = threads.counters[threads.member * LINE] + 1
        _publish(threads.counters, threads.member * LINE, reached)
        for other in range(threads.size):
            _spin(threads, other * LINE, reached)


@inline
def await_turn(threads: Threads, stage: int, step: int) -> None:
    """Return once a pipeline's stage has taken every step before this one."""
    if threads.size > 1 and not threads.split:
        _spin(threads, stage * LINE, step)


@inline
def end_turn(threads: Threads, stage: int, step: int) -> None:
    """Hand a stage's state to the thread that begins at this step."""
    if threads.size > 1 and not threads.split:
        _publish(threads.counters, stage * LINE, step)


@part
def _spin(threads: Threads, index: int, least: int) -> None:
    counters, spins = threads.counters, 0
    while _read(counters, index) < least:
        spins += 1
        if spins % _SPINS:
            continue
        if _read(counters, len(counters) + CALLED_OFF):
            return
        if threads.patience and spins >= threads.patience:
            _lower(counters, len(counters) + STOP, threads.safe_stop[0])
        if not threads.patience or _read(counters, len(counters) + STOP) <= threads.safe_stop[0]:
            _sleep(_NAP)
