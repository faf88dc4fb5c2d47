"""The units of an export: per unit, or volts and amperes."""

from typing import NamedTuple

import numpy as np

from ..base import ComplexArray, FloatArray
from ..reduction import ReducedModel
from ..simulation import kilo_scale


class PortBases(NamedTuple):
    """What 1 stands for at each port, in the units of an export."""

    volts: FloatArray
    amperes: FloatArray

    @property
    def power(self) -> float:
        """Volts times amperes, which is the same at every port."""
        return float(self.volts[0] * self.amperes[0])


def bases_of(model: ReducedModel, physical: bool) -> PortBases:
    """Return the bases that turn a grid into volts and amperes if `physical`, else ones."""
    if not (physical and model.network.per_unit):
        return PortBases(*np.ones((2, len(model.ports))))
    return PortBases(
        *(1e3 * kilo_scale(model.network, model.ports, name) for name in ("voltages", "currents"))
    )


def sources_of(model: ReducedModel, physical: bool) -> ComplexArray | None:
    """Return the peak phasors I_N of ``i = Y v + i_N`` in a file's units, if there are any."""
    currents = model.source_currents
    return None if currents is None else np.asarray(currents * bases_of(model, physical).amperes)


def units_of(model: ReducedModel, physical: bool) -> str:
    """Say which units a file's numbers are in."""
    grid = model.network.grid if model.network.per_unit and not physical else None
    return f"per unit on {grid.base_mva:g} MVA, time in s" if grid else "V, A, ohm, H, F, s"
