"""Blocks that have no usable modes, under the exact method."""

from typing import NamedTuple

from ....base import FloatArray, IntArray, kernel
from .arrays import Compressed, dot


class DenseArrays(NamedTuple):
    """The two matrices of the recurrence, by rows."""

    transition: Compressed
    output: Compressed


@kernel
def run_dense(
    dense: DenseArrays,
    state: FloatArray,
    voltages: FloatArray,
    currents: FloatArray,
    trace_rows: IntArray,
    trace: FloatArray,
) -> None:
    """Do ``y[n] = transition @ (y[n-1], v[n-1], v[n])`` and ``i[n] += output @ y[n]``.

    `state` is (y, v, the next v, the next y) of one scenario. `voltages` and `currents` are
    (steps, ports). Each step writes y to its row of `trace`, unless that is -1.
    """
    size, ports = len(dense.transition.start) - 1, voltages.shape[1]
    fresh = state[size + 2 * ports :]
    for step, trace_row in enumerate(trace_rows):
        for port in range(ports):
            state[size + ports + port] = voltages[step, port]
        for row in range(size):
            fresh[row] = dot(dense.transition, row, state)
        for row in range(size):
            state[row] = fresh[row]
            if trace_row >= 0:
                trace[trace_row, row] = fresh[row]
        for port in range(ports):
            state[size + port] = voltages[step, port]
            currents[step, port] += dot(dense.output, port, fresh)
