"""Models and waveforms for other tools: one writer a format, chosen by the file's extension."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple

from ..base import PathLike, SparseKronError, check_choice, check_writable, suggestion
from ..reduction import ReducedModel, check_model
from ..simulation import Result, check_result
from .channels import channels_of
from .comtrade import write_comtrade
from .csv_table import write_csv
from .files import files_of as files_of
from .frames import FRAMES as FRAMES
from .matlab import write_mat
from .matrix_market import write_mtx
from .pandapower_net import to_pandapower, write_net
from .poles import PoleResidue, to_poles, write_poles
from .scan_tables import write_curves as write_curves
from .scan_tables import write_resonances as write_resonances
from .spice import write_spice
from .state_space import to_control, to_pymor
from .text import csv_text as csv_text
from .touchstone import write_touchstone

__all__ = [
    "PoleResidue",
    "to_control",
    "to_pandapower",
    "to_poles",
    "to_pymor",
    "write_model",
    "write_waveforms",
]


class _ModelFormat(NamedTuple):
    """A function ``write(model, path, **options)``, and the options that it takes."""

    write: Callable[..., list[Path]]
    options: tuple[str, ...]


class _ModelFormats(dict[str, _ModelFormat]):
    """Formats by extension. Touchstone's ``.ts`` also answers to ``.s1p``, ``.s2p`` and so on."""

    def __contains__(self, suffix: object) -> bool:
        return super().__contains__(suffix) or bool(re.fullmatch(r"\.s\d+p", str(suffix)))

    def __missing__(self, suffix: str) -> _ModelFormat:
        if suffix not in self:
            raise KeyError(suffix)
        return self[".ts"]


def _write_npz(model: ReducedModel, path: Path) -> list[Path]:
    model.save(path)
    return [path]


MODEL_FORMATS = _ModelFormats(
    {
        ".cir": _ModelFormat(write_spice, ("physical",)),
        ".mat": _ModelFormat(write_mat, ("physical", "frame")),
        ".mtx": _ModelFormat(write_mtx, ("physical", "frame")),
        ".json": _ModelFormat(write_net, ("physical",)),
        ".npz": _ModelFormat(_write_npz, ()),
        ".poles": _ModelFormat(write_poles, ("physical",)),
        ".ts": _ModelFormat(write_touchstone, ("physical", "band")),
    }
)
WAVEFORM_FORMATS = {".csv": write_csv, ".cfg": write_comtrade}


def write_model(
    model: ReducedModel,
    path: PathLike,
    *,
    physical: bool = False,
    frame: str = "abc",
    band: tuple[float, float] | None = None,
) -> list[Path]:
    """Write a model atomically, and return the files written.

    Args:
        model: The model.
        path: Its extension picks the format: ``.cir`` (a SPICE subcircuit), ``.mat`` (MATLAB),
            ``.mtx`` (Matrix Market), ``.poles`` (poles and residues), ``.sNp`` for N ports or
            ``.ts`` (Touchstone), ``.json`` (a pandapower net) or ``.npz``.
        physical: Write a grid in volts and amperes rather than per unit.
        frame: For ``.mat`` and ``.mtx``: ``"abc"``, or ``"dq"`` as in `to_control`.
        band: For Touchstone: the lowest and highest frequency (Hz). The default is a truncated
            model's own band, or else that of `truncate`.
    """
    check_model(model)
    check_choice("frame", frame, FRAMES)
    suffix = _format(path, MODEL_FORMATS)
    write, taken = MODEL_FORMATS[suffix]
    options = {"physical": bool(physical), "frame": frame, "band": band}
    given = {"physical": physical, "frame": frame != "abc", "band": band is not None}
    for name in options:
        if given[name] and name not in taken:
            takers = ", ".join(key for key, kind in MODEL_FORMATS.items() if name in kind.options)
            raise SparseKronError(
                f"Cannot write {path}: {name}= does not apply to {suffix}. Leave it out, or write "
                f"{takers.replace('.ts', '.sNp')}."
            )
    return write(model, check_writable(path), **{name: options[name] for name in taken})


def write_waveforms(result: Result, path: PathLike, *, physical: bool = False) -> list[Path]:
    """Write all that a run recorded as ``.csv`` or ``.cfg`` (COMTRADE); return the files written.

    With `physical`, values are in kV and kA.
    """
    check_result(result)
    writer = WAVEFORM_FORMATS[_format(path, WAVEFORM_FORMATS)]
    return writer(channels_of(result, physical), check_writable(path))


def _format(path: PathLike, formats: Collection[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in formats:
        raise SparseKronError(
            f"Cannot write {path}: the extension must be one of {', '.join(formats)}."
            f"{suggestion(suffix, formats)}"
        )
    return suffix
