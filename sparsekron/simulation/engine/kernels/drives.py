"""Kernels that make or check the drive: a user's compiled control law, and sinusoids."""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ....base import FloatArray, inline, kernel
from .vectors.lanes import WORD, Memory, intrinsic

LAW = types.intp(types.float64, *[types.CPointer(types.float64)] * 3, types.intp, types.intp)
"""A law takes the time, the results, the next drive, its state and the sizes; 0 means it raised."""


class Control(NamedTuple):
    """The address of a law of type `LAW`, or 0 if there is none, and what a time loop passes it."""

    law: int
    state: FloatArray
    results: FloatArray
    """The results at `step`, which is the step before the loop's first."""
    step: int
    dt: float


@intrinsic(types.intp)
def _call(
    builder: Any, address: Any, time: Any, results: Memory, drive: Memory, state: Memory, sizes: Any
) -> Any:
    arguments = [time, results.data, drive.data, state.data, *cgutils.unpack_tuple(builder, sizes)]
    kind = ir.FunctionType(WORD, [argument.type for argument in arguments])
    return builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)


@inline
def call_law(
    control: Control, step: int, results: FloatArray, drive: FloatArray, ports: int
) -> bool:
    """Let the law set the `drive` of a call's `step`, from the `results` of the step before."""
    latest, time = results if step else control.results, (control.step + step) * control.dt
    return bool(_call(control.law, time, latest, drive, control.state, (ports, len(control.state))))


@kernel
def fill_sinusoid(
    cosine: FloatArray, sine: FloatArray, real: FloatArray, imaginary: FloatArray, out: FloatArray
) -> None:
    """Set ``out[n] = Re(phasors exp(jωt[n]))``. A BLAS call would wake threads that then spin."""
    for step in range(len(cosine)):
        c, s, row = cosine[step], sine[step], out[step]
        for port in range(len(real)):
            row[port] = c * real[port] - s * imaginary[port]


@kernel
def all_finite(values: FloatArray) -> bool:
    """Say whether a vector is finite, in a tenth of the time that NumPy takes over a short one."""
    finite = True
    for at in range(len(values)):
        finite &= values[at] - values[at] == 0
    return finite
