"""Blocks with capacitors under the exact method, and sinusoidal input."""

from typing import NamedTuple

from ....base import Array, FloatArray, IntArray, inline, kernel


class Matrix(NamedTuple):
    """A matrix in compressed rows."""

    start: Array
    column: Array
    value: FloatArray


class DenseArrays(NamedTuple):
    """``y[n] = transition @ (y[n-1], v[n-1], v[n])`` and ``i[n] += output @ y[n]``."""

    transition: Matrix
    output: Matrix


@inline
def _row_times(matrix: Matrix, row: int, vector: FloatArray) -> float:
    total = 0.0
    for at in range(matrix.start[row], matrix.start[row + 1]):
        total += matrix.value[at] * vector[matrix.column[at]]
    return total


@kernel
def run_dense(
    dense: DenseArrays,
    state: FloatArray,
    voltages: FloatArray,
    currents: FloatArray,
    marks: IntArray,
    trace: FloatArray,
) -> None:
    """Step one scenario. `state` is (y, v, the next v, the next y)."""
    size, ports = len(dense.transition.start) - 1, voltages.shape[1]
    fresh = state[size + 2 * ports :]
    for step, mark in enumerate(marks):
        for port in range(ports):
            state[size + ports + port] = voltages[step, port]
        for row in range(size):
            fresh[row] = _row_times(dense.transition, row, state)
        for row in range(size):
            state[row] = fresh[row]
            if mark >= 0:
                trace[mark, row] = fresh[row]
        for port in range(ports):
            state[size + port] = voltages[step, port]
            currents[step, port] += _row_times(dense.output, port, fresh)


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
