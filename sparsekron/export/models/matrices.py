"""A model as sparse matrices: Matrix Market files, or a MATLAB file for ``sparss(A,B,C,D,E)``."""

import struct
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from ...base import atomic, atomic_set
from ...reduction import ReducedModel
from ..output_files import files_of
from ..state_space.reference_frames import sequence_pattern, state_space_of
from ..state_space.systems import adjoint
from ..units import preamble, sources_of, units_of

_INT8, _INT32, _UINT32, _MATRIX, _UTF16, _UTF32 = 1, 5, 6, 14, 17, 18
_CELL, _CHAR = 1, 4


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


def write_mat(model: ReducedModel, path: Path, physical: bool, frame: str) -> None:
    """Write the sparse descriptor matrices, with the ports, units, sources and notes."""
    system, ports, states = state_space_of(model, frame, invertible=False, physical=physical)
    variables: dict[str, Any] = {name: sp.csc_array(getattr(system, name)) for name in "EABCD"}
    variables |= {"units": units_of(model, physical), "states": states}
    variables["frame"] = frame
    if model.network.frequency is not None:
        variables["frequency"] = model.network.frequency
    if (sources := sources_of(model, physical)) is not None:
        if ports != model.ports:
            sources = adjoint(sequence_pattern(model.ports)[1]) @ sources / np.sqrt(3)
        variables["source_currents"] = sources
    with atomic(path) as scratch, open(scratch, "wb") as stream:
        scipy.io.savemat(stream, variables, do_compression=True, oned_as="column")
        stream.write(_cells("ports", ports) + _cells("notes", model.notes))


def _cells(name: str, items: Iterable[object]) -> bytes:
    """Return a column of texts as a variable.

    SciPy would write UTF-8 with the length in characters, which Octave takes for a length in
    bytes. In an encoding with one unit to a character, every reader counts alike.
    """
    cells = []
    for item in items:
        text = str(item).encode(errors="backslashreplace").decode()
        kind, unit = (_UTF32, "=u4") if max(text, default="") > "\uffff" else (_UTF16, "=u2")
        units = np.array(list(map(ord, text)), unit).tobytes()
        cells.append(_array(_CHAR, (1, len(text)), "", _element(kind, units)))
    return _array(_CELL, (len(cells), 1), name, b"".join(cells))


def _array(kind: int, shape: tuple[int, int], name: str, content: bytes) -> bytes:
    flags, size = struct.pack("=II", kind, 0), struct.pack("=ii", *shape)
    head = _element(_UINT32, flags) + _element(_INT32, size) + _element(_INT8, name.encode())
    return _element(_MATRIX, head + content)


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)
