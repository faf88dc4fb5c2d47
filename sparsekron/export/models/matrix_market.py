"""A model as Matrix Market files, which hold one matrix each."""

from pathlib import Path

import scipy.io

from ...reduction import ReducedModel
from ..output_files import atomic_set, files_of
from ..state_space import state_space_of
from .preamble import preamble


def write_mtx(model: ReducedModel, path: Path, physical: bool, frame: str) -> None:
    """Write A at `path`, and E, B and C beside it, as ``NAME_E.mtx`` and so on."""
    system, ports, states = state_space_of(model, frame, invertible=False, physical=physical)
    lines = [f"x holds {states}.", *preamble(model, physical)]
    if frame == "dq":
        each = "port" if ports == model.ports else "bus of the ports"
        lines.insert(1, f"v and i hold d and q of each {each}, at {model.network.frequency:g} Hz.")
    with atomic_set(files_of(path)) as scratches:
        for name, scratch in zip("AEBC", scratches, strict=True):
            comment = "\n ".join([f" {name} of E x' = A x + B v, i = C x.", *lines])
            with open(scratch, "wb") as stream:
                scipy.io.mmwrite(stream, getattr(system, name), comment, symmetry="general")
