"""A model's scattering parameters over a band, as a Touchstone file."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from ...base import ComplexArray, SparseKronError, TooLargeError
from ...reduction import FrequencySolver, ReducedModel, port_circuit_of
from ...studies import scan
from ..output_files import write_lines
from ..units import PortBases, bases_of, preamble

_REFERENCE_OHMS = 50.0
_PAIRS_PER_LINE = 4
_MOST_PORTS = 200
"""These take 1.7 MB of text at each frequency."""
_CHUNK = 64
_DISTINCT = 1e-12
_CAVEATS = ("scan_outside_band", "scan_unresolved")


def write_touchstone(
    model: ReducedModel, path: Path, physical: bool, band: tuple[float, float] | None
) -> None:
    """Write version 1 as ``.sNp``, where N is the number of ports, or version 2 as ``.ts``."""
    width, suffix = len(model.ports), path.suffix.lower()
    if suffix not in (".ts", f".s{width}p"):
        raise SparseKronError(
            f"Cannot write {path}: readers take the number of ports from the extension, and the "
            f"model has {width}. Name it {path.stem}.s{width}p."
        )
    if width > _MOST_PORTS:
        raise TooLargeError(
            f"Touchstone holds a full matrix at every frequency, which for {width:,} ports is too "
            f"large; the limit is {_MOST_PORTS}. Keep fewer ports, or write a .mat or .cir file."
        )
    hz, notes = _frequencies(model, band)
    reference = 1.0 if model.network.per_unit and not physical else _REFERENCE_OHMS
    bases = bases_of(model, physical)
    head, tail = [f"# Hz S RI R {reference:g}"], []
    if suffix == ".ts":
        order = ["[Two-Port Data Order] 21_12"] if width == 2 else []
        sizes = [f"[Number of Ports] {width}", *order, f"[Number of Frequencies] {len(hz)}"]
        head, tail = ["[Version] 2.0", *head, *sizes, "[Network Data]"], ["[End]"]
    # Readers take a comment that begins with "Port" or "Gamma" for data.
    comments = (f"! - {line}" for line in [*preamble(model, physical), *notes])
    samples = zip(hz, _admittances(model, hz), strict=True)
    data = (_data(frequency, admittance, reference, bases) for frequency, admittance in samples)
    write_lines(path, chain(comments, head, data, tail))


def _admittances(model: ReducedModel, hz: list[float]) -> Iterator[ComplexArray]:
    solver = FrequencySolver(port_circuit_of(model))
    for first in range(0, len(hz), _CHUNK):
        yield from solver.admittance(2j * np.pi * np.array(hz[first : first + _CHUNK]))


def _data(hz: float, admittance: ComplexArray, reference: float, bases: PortBases) -> str:
    """Return S at a frequency. Two ports take one line, by columns; else each row starts a line."""
    scaled = reference * bases.amperes[:, None] * admittance / bases.volts
    matrix = np.linalg.solve(np.eye(len(scaled)) + scaled, np.eye(len(scaled)) - scaled)
    lines = []
    for row in [matrix.T.ravel().tolist()] if len(matrix) == 2 else matrix.tolist():
        pairs = [f"{x.real!r} {x.imag!r}" for x in row]
        for first in range(0, len(row), _PAIRS_PER_LINE):
            lines.append(" ".join(pairs[first : first + _PAIRS_PER_LINE]))
    return f"{hz!r} " + "\n  ".join(lines)


def _frequencies(
    model: ReducedModel, band: tuple[float, float] | None
) -> tuple[list[float], list[str]]:
    """Resolve the resonances with the ports shorted and with them open; also return any caveats."""
    scans = [
        scan(model, band, ports=model.ports, open_ports=others, sequence=None)
        for others in ("none", "all")[: len(model.ports)]
    ]
    notes = (note for each in scans for note in each.notes if note.kind in _CAVEATS)
    hz = np.unique(np.concatenate([each.frequencies for each in scans]))
    caveats = [f"Note: {note}." for note in dict.fromkeys(notes)]
    return hz[np.diff(hz, prepend=0) > _DISTINCT * hz].tolist(), caveats
