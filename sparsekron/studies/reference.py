"""The unreduced equations, stepped as plainly as possible, to check the reduced model against.

Nothing here comes from the reduction or the kernels: the unknowns are all edge currents and all
interior voltages, in one sparse system.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..base import FloatArray, SparseKronError
from ..circuit import Network


def reference_currents(
    network: Network,
    voltages: FloatArray,
    dt: float,
    currents: FloatArray,
    capacitors: FloatArray,
    progress: Callable[[int, int], object] | None = None,
) -> FloatArray:
    """Return the port currents under the trapezoidal rule, from a consistent initial state.

    With f the mean edge currents over a step, and v0, v1 the mean voltages,

        (2L/dt + R + dt/2C) f - B0ᵀ v0 = B1ᵀ v1 + (2L/dt) f[n] - u[n],     B0 f = 0.
    """
    incidence = network.incidence
    outer, inner = incidence[network.port_index], incidence[network.interior_index]
    inertia, charging = 2 * network.inductance / dt, dt / (2 * network.capacitance)
    impedance = sp.diags_array(inertia + network.resistance + charging)
    system = sp.block_array([[impedance, -inner.T], [-inner, None]], format="csc")
    try:
        solve = splu(system).solve if len(currents) else np.copy
    except RuntimeError:
        raise SparseKronError("The unreduced equations are singular at this dt.") from None
    right = np.zeros(system.shape[0])
    result = np.empty_like(voltages)
    result[0] = outer @ currents
    for step in range(1, len(voltages)):
        drive = outer.T @ (voltages[step - 1] + voltages[step]) / 2
        right[: len(currents)] = drive + inertia * currents - capacitors
        solution = solve(right)
        solution += solve(right - system @ solution)
        mean = solution[: len(currents)]
        currents, capacitors = 2 * mean - currents, capacitors + 2 * charging * mean
        result[step] = outer @ currents
        if progress:
            progress(step, len(voltages) - 1)
    return result
