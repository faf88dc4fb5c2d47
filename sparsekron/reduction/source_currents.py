"""Norton currents: what the sources within a model, and all that it leaves out, do at its ports."""

import numpy as np

from ..base import ComplexArray, Note, SparseKronError
from .frequency.phasor import SteadyState
from .pipelines import Pipelines

MATCHED = Note(
    "power_flow_matched",
    "a source current at each port makes the steady state the power flow's; it keeps its nominal "
    "frequency, size and phase under any disturbance",
)


def steady_at_power_flow(pipelines: Pipelines) -> ComplexArray:
    """Return ``Y(jω0) V0``: the steady port currents at the power flow's port voltages."""
    from ..grids import port_voltages

    network = pipelines.network
    steady = SteadyState(pipelines.ports.circuit, 2j * np.pi * (network.frequency or 0.0))
    return np.asarray(steady.response(port_voltages(network)[:, None])[:, 0], complex)


def norton_currents(pipelines: Pipelines) -> ComplexArray:
    """Return ``I_N = I0 - Y(jω0) V0``, from the power flow's port currents and voltages."""
    from ..grids import NoPowerFlowError, port_currents

    try:
        wanted = port_currents(pipelines.network)
    except NoPowerFlowError as error:
        raise SparseKronError(f"Source currents come from the power flow. {error.cause}") from None
    return wanted - steady_at_power_flow(pipelines)
