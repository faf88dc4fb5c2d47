"""Waveforms as CSV: a header with units, then numbers that read back to the same floats."""

import csv
from pathlib import Path

import numpy as np

from ...base import atomic
from ...simulation import unique_names
from .channels import Channels


def write_csv(channels: Channels, path: Path) -> list[Path]:
    """Write a column of times, and one for each channel."""
    # A spreadsheet that splits at semicolons or tabs would start a cell, and so a formula, there.
    names = unique_names(" ".join(name.replace(";", " ").split()) for name in channels.names)
    header = [f"{name} [{unit}]" for name, unit in zip(names, channels.units, strict=True)]
    with (
        atomic(path) as scratch,
        open(scratch, "w", encoding="utf-8", errors="backslashreplace", newline="") as stream,
    ):
        csv.writer(stream, lineterminator="\n").writerow(["t [s]", *header])
        for rows, values in channels.pieces():
            table = np.column_stack([channels.result.t[rows], values]).tolist()
            stream.writelines(",".join(map(repr, row)) + "\n" for row in table)
    return [path]
