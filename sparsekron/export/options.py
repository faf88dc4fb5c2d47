"""What a user may ask of a model's file, and what such a file says about itself."""

from typing import NamedTuple

import numpy as np

from ..base import ComplexArray
from ..reduction import ReducedModel
from .equations import bases_of


class Options(NamedTuple):
    """The keywords of `write_model`."""

    physical: bool = False
    frame: str = "abc"
    band: tuple[float, float] | None = None


def sources_of(model: ReducedModel, physical: bool) -> ComplexArray | None:
    """Return the peak phasors I_N of ``i = Y v + i_N`` in a file's units, if there are any."""
    currents = model.source_currents
    return None if currents is None else np.asarray(currents * bases_of(model, physical).amperes)
