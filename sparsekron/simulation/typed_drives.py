"""What a sinusoid means on the command line and in a job file."""

import numpy as np
from numpy.typing import ArrayLike

from ..circuit import Network
from .sources import Sinusoid


def cosines(
    network: Network,
    amplitude: ArrayLike,
    frequency: float,
    phase_deg: ArrayLike = 0.0,
    sequence: str | None = None,
) -> Sinusoid:
    """Return a drive that is balanced on a three-phase grid, unless each port has its own phase."""
    if sequence is None and network.grid and network.grid.phases == 3 and np.ndim(phase_deg) == 0:
        sequence = "positive"
    return Sinusoid(amplitude, frequency, phase_deg, sequence=sequence)
