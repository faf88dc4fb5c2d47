"""Writers of waveforms. A new format is one file here, and one line in `WAVEFORM_FORMATS`."""

from __future__ import annotations

from pathlib import Path

from ...base import PathLike, check_writable
from ...simulation import Result, check_result
from ..output_files import format_of
from .channels import channels_of
from .comtrade import write_comtrade
from .csv_table import write_csv

WAVEFORM_FORMATS = {".csv": write_csv, ".cfg": write_comtrade}


def write_waveforms(result: Result, path: PathLike, *, physical: bool = False) -> list[Path]:
    """Write all that a run recorded as ``.csv`` or ``.cfg`` (COMTRADE); return the files written.

    With `physical`, values are in kV and kA.
    """
    check_result(result)
    writer = WAVEFORM_FORMATS[format_of(path, WAVEFORM_FORMATS)]
    return writer(channels_of(result, physical), check_writable(path))
