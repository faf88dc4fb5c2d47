"""Models and waveforms for other tools: one writer a format, chosen by the file's extension."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

from ..base import PathLike, SparseKronError, check_writable, suggestion
from ..reduction import ReducedModel, check_model
from ..simulation import Result, check_result
from .channels import channels_of
from .comtrade import write_comtrade
from .csv_table import write_csv
from .files import files_of as files_of
from .matlab import write_mat
from .matrix_market import write_mtx
from .pandapower_net import to_pandapower, write_net
from .spice import write_spice
from .state_space import to_control, to_pymor
from .text import csv_text as csv_text

__all__ = ["to_control", "to_pandapower", "to_pymor", "write_model", "write_waveforms"]


def _write_npz(model: ReducedModel, path: Path) -> list[Path]:
    model.save(path)
    return [path]


MODEL_FORMATS = {
    ".cir": write_spice,
    ".mat": write_mat,
    ".mtx": write_mtx,
    ".json": write_net,
    ".npz": _write_npz,
}
WAVEFORM_FORMATS = {".csv": write_csv, ".cfg": write_comtrade}


def write_model(model: ReducedModel, path: PathLike) -> list[Path]:
    """Write a model atomically, and return the files written.

    The formats are ``.cir`` (a SPICE subcircuit), ``.mat`` (MATLAB), ``.mtx`` (Matrix Market),
    ``.json`` (a pandapower net) and ``.npz``.
    """
    check_model(model)
    return MODEL_FORMATS[_format(path, MODEL_FORMATS)](model, check_writable(path))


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
