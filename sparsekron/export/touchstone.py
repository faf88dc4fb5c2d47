"""A model's scattering parameters over a band, as a Touchstone file."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..base import ComplexArray, FloatArray, SparseKronError, atomic, require_memory
from ..reduction import DEFAULT_BAND, ReducedModel, TruncatedModel, check_band
from .equations import admittance_noise, bases_of
from .options import Options
from .text import preamble

_REFERENCE_OHMS = 50.0
_PAIRS_PER_LINE = 4


def write_touchstone(model: ReducedModel, path: Path, options: Options) -> list[Path]:
    """Write version 1 as ``.sNp``, where N is the number of ports, or version 2 as ``.ts``."""
    width, suffix = len(model.ports), path.suffix.lower()
    if suffix not in (".ts", f".s{width}p"):
        raise SparseKronError(
            f"Cannot write {path}: readers take the number of ports from the extension, and the "
            f"model has {width}. Name it {path.stem}.s{width}p."
        )
    own = model.band if isinstance(model, TruncatedModel) else DEFAULT_BAND
    hz, admittance = _sampled(model, check_band(own if options.band is None else options.band))
    reference = 1.0 if model.network.per_unit and not options.physical else _REFERENCE_OHMS
    volts, amperes = bases_of(model, options.physical)
    head, tail = [f"# Hz S RI R {reference:g}"], []
    if suffix == ".ts":
        order = ["[Two-Port Data Order] 21_12"] if width == 2 else []
        sizes = [f"[Number of Ports] {width}", *order, f"[Number of Frequencies] {len(hz)}"]
        head, tail = ["[Version] 2.0", *head, *sizes, "[Network Data]"], ["[End]"]
    with atomic(path) as scratch, open(scratch, "w", encoding="ascii", newline="\n") as stream:
        # Readers take a comment that begins with "Port" or "Gamma" for data.
        stream.writelines(f"! - {line}\n" for line in preamble(model, options.physical))
        stream.writelines(f"{line}\n" for line in head)
        for frequency, matrix in zip(hz.tolist(), admittance, strict=True):
            scaled = reference * amperes[:, None] * matrix / volts
            scattering = np.linalg.solve(np.eye(width) + scaled, np.eye(width) - scaled)
            stream.write(f"{frequency!r} " + "\n  ".join(_rows(scattering)) + "\n")
        stream.writelines(f"{line}\n" for line in tail)
    return [path]


def _rows(matrix: ComplexArray) -> Iterator[str]:
    """Two ports take one line, by columns. Otherwise each row starts a line."""
    for row in [matrix.T.ravel().tolist()] if len(matrix) == 2 else matrix.tolist():
        for first in range(0, len(row), _PAIRS_PER_LINE):
            yield " ".join(f"{x.real!r} {x.imag!r}" for x in row[first : first + _PAIRS_PER_LINE])


def _sampled(model: ReducedModel, band: tuple[float, float]) -> tuple[FloatArray, ComplexArray]:
    """Halve each interval whose middle is off the line between its ends by more than 1%."""
    found: dict[float, ComplexArray] = {}

    def at(hz: float) -> ComplexArray:
        if hz not in found:
            size = 32.0 * (len(found) + 200) * len(model.ports) ** 2
            require_memory(size, "The Touchstone table", "Keep fewer ports, or narrow the band.")
            found[hz] = model.admittance(hz).toarray()
        return found[hz]

    points = np.geomspace(*band, 100).tolist()
    waiting = list(zip(points[:-1], points[1:]))  # noqa: B905, RUF007
    while waiting:
        low, high = waiting.pop()
        middle = (low + high) / 2
        gap = np.abs(at(middle) - (at(low) + at(high)) / 2).max()
        gap -= admittance_noise(model.network, middle)
        if gap > 0.01 * np.abs(at(middle)).max() and high - low > 1e-5 * high:
            waiting += [(low, middle), (middle, high)]
    return np.array(sorted(found)), np.array([found[hz] for hz in sorted(found)])
