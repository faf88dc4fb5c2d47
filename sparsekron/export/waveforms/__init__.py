"""Writers of waveforms. A new format is one function, and one line in `WAVEFORM_FORMATS`."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...base import PathLike, check_writable
from ...simulation import Result, check_result, unique_names
from ..output_files import files_of, format_of, write_table
from .channels import Channels, channels_of
from .comtrade import write_comtrade


def _write_csv(channels: Channels, path: Path) -> None:
    """Write a header with units, then a column of times and one for each channel."""
    # A spreadsheet that splits at semicolons or tabs would start a cell, and so a formula, there.
    names = unique_names(" ".join(name.replace(";", " ").split()) for name in channels.names)
    header = [f"{name} [{unit}]" for name, unit in zip(names, channels.units, strict=True)]
    t = channels.result.t
    numbers = (np.column_stack([t[rows], values]) for rows, values in channels.pieces())
    write_table(path, [["t [s]", *header]], numbers)


WAVEFORM_FORMATS = {".csv": _write_csv, ".cfg": write_comtrade}


def write_waveforms(result: Result, path: PathLike, *, physical: bool = False) -> list[Path]:
    """Write all that a run recorded as ``.csv`` or ``.cfg`` (COMTRADE); return the files written.

    With `physical`, values are in kV and kA.
    """
    check_result(result)
    writer = WAVEFORM_FORMATS[format_of(path, WAVEFORM_FORMATS)]
    writer(channels_of(result, physical), check_writable(path))
    return files_of(path)
