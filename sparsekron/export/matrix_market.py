"""A model as Matrix Market files, which hold one matrix each."""

from pathlib import Path

import scipy.io

from ..reduction import ReducedModel
from .files import atomic_set, files_of
from .state_space import descriptor
from .text import preamble

_LONGEST_LINE = 1000
"""The format allows 1,024 characters."""


def write_mtx(model: ReducedModel, path: Path) -> list[Path]:
    """Write A at `path`, and E, B and C beside it, as ``NAME_E.mtx`` and so on."""
    system = descriptor(model)
    with atomic_set(files_of(path)) as scratches:
        for name, scratch in zip("AEBC", scratches, strict=True):
            lines = [f"{name} of E x' = A x + B v, i = C x.", *preamble(model)]
            comment = "\n".join(f" {line[:_LONGEST_LINE]}" for line in lines)
            with open(scratch, "wb") as stream:
                scipy.io.mmwrite(stream, getattr(system, name), comment, symmetry="general")
    return files_of(path)
