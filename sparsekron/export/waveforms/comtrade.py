"""Waveforms as COMTRADE (IEEE C37.111-2013), in its widest sample type, FLOAT32."""

from pathlib import Path

import numpy as np

from ...base import SparseKronError, atomic_set, one_line
from ...simulation import unique_names
from ..output_files import files_of
from .channels import Channels

_EPOCH = "01/01/1970,00:00:00.000000"
_LONGEST_NAME = 128
_LONGEST_CIRCUIT = 64
_PHASES = {1: "A", 2: "B", 3: "C"}
_MOST_CHANNELS = 999_999


def write_comtrade(channels: Channels, path: Path) -> None:
    """Write the configuration at `path`, the samples in a ``.dat`` and the notes in a ``.hdr``."""
    result, count = channels.result, len(channels.names)
    if count > _MOST_CHANNELS:
        raise SparseKronError(f"COMTRADE holds up to {_MOST_CHANNELS:,} channels. Record less.")
    record = np.dtype([("number", "<u4"), ("stamp", "<u4"), ("values", "<f4", (count,))])
    peaks = np.zeros(count)
    with atomic_set(files_of(path)) as (configuration, samples, remarks):
        with open(samples, "wb") as stream:
            for rows, values in channels.pieces():
                peaks = np.maximum(peaks, np.abs(values).max(axis=0))
                if peaks.max(initial=0) > np.finfo(np.float32).max:
                    raise SparseKronError("The values are too large for COMTRADE. Write a .csv.")
                piece = np.empty(len(values), record)
                piece["stamp"] = np.arange(rows.start, rows.stop)
                piece["number"], piece["values"] = piece["stamp"] + 1, values
                stream.write(piece.tobytes())
        notes = [f"Note: {note}." for note in result.notes]
        remarks.write_bytes(
            _lines(["Simulated by sparsekron; rounded to single precision.", *notes])
        )
        configuration.write_bytes(_lines(_configuration(channels, peaks.tolist())))


def _configuration(channels: Channels, peaks: list[float]) -> list[str]:
    """Time stamps count samples, and the time multiplier is the step in microseconds."""
    t, count = channels.result.t, len(peaks)
    step = float(t[1] - t[0]) if len(t) > 1 else 1.0
    lines = ["sparsekron,simulation,2013", f"{count},{count}A,0D"]
    names = unique_names(map(_field, channels.names), _LONGEST_NAME)
    rows = zip(names, channels.places, channels.units, peaks, strict=True)
    for at, (name, (component, conductors), unit, peak) in enumerate(rows, 1):
        phase = "".join(_PHASES.get(conductor, "N") for conductor in conductors)
        circuit = _field(component)[:_LONGEST_CIRCUIT]
        limit = f"{1.001 * peak or 1:.4E}"
        lines.append(f"{at},{name},{phase},{circuit},{unit},1,0,0,-{limit},{limit},1,1,P")
    nominal = channels.result.network.frequency or 0
    lines += [f"{nominal:g}", "1", f"{1 / step:.15g},{len(t)}", _EPOCH, _EPOCH, "FLOAT32"]
    return [*lines, f"{step * 1e6:.15g}", "0,0", "0,3"]


def _field(text: str) -> str:
    return one_line(text, any_script=True).replace(",", " ").strip()


def _lines(lines: list[str]) -> bytes:
    """The 2013 revision has its text in UTF-8."""
    return "".join(f"{one_line(line, any_script=True)}\r\n" for line in lines).encode()
