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
_SPINS = 2000

if sys.platform == "win32":
    _system_yield = ctypes.windll.kernel32.SwitchToThread
else:
    _system_yield = ctypes.CDLL(None).sched_yield
binding.add_symbol("sparsekron_yield", ctypes.cast(_system_yield, ctypes.c_void_p).value)
_yield = types.ExternalFunction("sparsekron_yield", types.int32())


class Barrier(NamedTuple):
    """One thread's view of the threads between which a circuit is split."""

    member: int
    size: int
    arrivals: IntArray
    """How many barriers each member has reached; the last entry is set to call off all waits."""
    mail: FloatArray
    """Two sets of one outbox for each member, used in turn."""


class Pipeline(NamedTuple):
    """One thread's view of the threads that take the tiles of one state in turn."""

    member: int
    size: int
    reached: IntArray
    """The step that each stage has reached; the last entry is set to call off all waits."""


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


@inline
def meet(barrier: Barrier) -> None:
    """Return once every member has arrived here; their earlier writes are then visible."""
    if barrier.size > 1:
        _wait(barrier)


@part
def _wait(barrier: Barrier) -> None:
    reached = barrier.arrivals[barrier.member * LINE] + 1
    _publish(barrier.arrivals, barrier.member * LINE, reached)
    for other in range(barrier.size):
        _spin(barrier.arrivals, other * LINE, reached)


@inline
def await_turn(pipeline: Pipeline, stage: int, step: int) -> None:
    """Return once a stage has taken every step before this one."""
    if pipeline.size > 1:
        _spin(pipeline.reached, stage * LINE, step)


@inline
def end_turn(pipeline: Pipeline, stage: int, step: int) -> None:
    """Hand a stage's state to the thread that begins at this step."""
    if pipeline.size > 1:
        _publish(pipeline.reached, stage * LINE, step)


@part
def _spin(counters: IntArray, index: int, least: int) -> None:
    spins = 0
    while _read(counters, index) < least:
        spins += 1
        if spins > _SPINS:
            if _read(counters, len(counters) - 1):
                return
            _yield()
