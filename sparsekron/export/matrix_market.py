"""A model as Matrix Market files, which hold one matrix each."""

from contextlib import ExitStack
from pathlib import Path

import scipy.io

from ..base import atomic
from ..reduction import ReducedModel
from .state_space import descriptor
from .text import preamble

_LONGEST_LINE = 1000
"""The format allows 1,024 characters."""


def write_mtx(model: ReducedModel, path: Path) -> list[Path]:
    """Write A at `path`, and E, B and C beside it, as ``NAME_E.mtx`` and so on."""
    system = descriptor(model)
    paths = {"A": path} | {name: path.with_stem(f"{path.stem}_{name}") for name in "EBC"}
    with ExitStack() as stack:  # No file gets its name until all are written.
        for name, target in paths.items():
            lines = [f"{name} of E x' = A x + B v, i = C x.", *preamble(model)]
            comment = "\n".join(f" {line[:_LONGEST_LINE]}" for line in lines)
            with open(stack.enter_context(atomic(target)), "wb") as stream:
                scipy.io.mmwrite(stream, getattr(system, name), comment, symmetry="general")
    return list(paths.values())
