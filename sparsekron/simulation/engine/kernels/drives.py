"""A user's compiled law, called from inside a time loop by its address."""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types

from ....base import FloatArray, inline, intrinsic

LAW = types.intp(types.float64, *[types.CPointer(types.float64)] * 3, types.intp, types.intp)
"""The time, the results, the next drive and the state; then the sizes. It gives 0 if it raised."""


class Control(NamedTuple):
    """A law of type `LAW`; with the address 0 there is none."""

    law: int
    state: FloatArray
    results: FloatArray
    """At the step before a call's first, whose number is `step`."""
    step: int
    dt: float


@intrinsic
def _call(typing: Any, address: Any, time: Any, *arrays_and_sizes: Any) -> Any:
    rest = types.StarArgTuple.from_types(arrays_and_sizes)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        results, drive, state, *sizes = (builder.extract_value(values[2], at) for at in range(5))
        pointers = [
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(rest, (results, drive, state), strict=False)
        ]
        arguments = [values[1], *pointers, *sizes]
        kind = ir.FunctionType(values[0].type, [argument.type for argument in arguments])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), arguments)

    return types.intp(address, time, rest), emit


@inline
def call_law(
    control: Control, step: int, results: FloatArray, drive: FloatArray, ports: int
) -> bool:
    """Let the law set the `drive` of a call's `step`, from the `results` of the step before."""
    latest, time = results if step else control.results, (control.step + step) * control.dt
    return bool(_call(control.law, time, latest, drive, control.state, ports, len(control.state)))
