"""The admittance of a model or a network at the frequencies that a user asks for."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...base import Sparse, SparseKronError, check_frequencies, require_memory, within_memory
from ...circuit import Network, without_islands
from ..circuit import Circuit
from ..pipelines import Pipelines
from .phasor import port_admittance
from .solver import FrequencySolver

_DENSE_PORTS = 200
"""With more, solving each block for its own ports saves more than a shared ordering does."""


def kron(network: Network, hz: ArrayLike) -> Sparse:
    """Return the classical Kron reduction ``Y11 - Y10 Y00⁻¹ Y01`` at one frequency.

    The result is a complex sparse array, ports by ports; for an array of frequencies it is dense,
    with their shape before the ports. Negative values are taken as they are.
    """
    check_network(network)
    circuit = Pipelines(without_islands(network)[0]).skeleton.circuit
    return at_frequencies(circuit, hz)


@within_memory("The admittance")
def at_frequencies(circuit: Circuit, hz: Any) -> Sparse:
    """Return the sparse admittance at one frequency, or a dense stack for an array of them."""
    ports = circuit.ports
    given = check_frequencies("hz", hz, zero=True)
    if not given.ndim:
        return port_admittance(circuit, float(given))
    what = f"The admittance of {ports:,} ports at {given.size:,} frequencies"
    require_memory(16.0 * given.size * ports**2, what, "Ask for one at a time, which is sparse.")
    if ports <= _DENSE_PORTS:
        stack = FrequencySolver(circuit).admittance(2j * np.pi * given.ravel())
    else:
        stack = np.empty((given.size, ports, ports), complex)
        for matrix, value in zip(stack, given.ravel().tolist(), strict=True):
            matrix[:] = port_admittance(circuit, value).toarray()
    return stack.reshape(*given.shape, ports, ports)


def check_network(network: object) -> None:
    """Refuse what is not a network."""
    if not isinstance(network, Network):
        raise SparseKronError(
            f"Expected a Network, not {type(network).__name__}; read_case and from_pandapower "
            "make one."
        )
