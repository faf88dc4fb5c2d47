"""Norton currents: what the sources within a model, and all that it leaves out, do at its ports."""

import numpy as np

from ..base import ComplexArray, Note, SparseKronError
from .pipelines import Structure

MATCHED = Note(
    "power_flow_matched",
    "a source current at each port makes the steady state the power flow's; it keeps its nominal "
    "frequency, size and phase under any disturbance",
)


def steady_at_power_flow(structure: Structure) -> ComplexArray:
    """Return ``Y(jω0) V0``: the steady port currents at the power flow's port voltages."""
    from ..grids import port_voltages

    network = structure.network
    s = 2j * np.pi * (network.frequency or 0.0)
    return np.asarray(structure.port_response(s, port_voltages(network)[:, None])[:, 0], complex)


def norton_currents(structure: Structure) -> ComplexArray:
    """Return ``I_N = I0 - Y(jω0) V0``, from the power flow's port currents and voltages."""
    from ..grids import NoPowerFlowError, port_currents

    try:
        wanted = port_currents(structure.network)
    except NoPowerFlowError as error:
        raise SparseKronError(f"Source currents come from the power flow. {error.cause}") from None
    return wanted - steady_at_power_flow(structure)
