"""Reading one long voltage file, saved in each dialect: time beside plain CSV, and memory."""

import re
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import sparsekron as sk

from .measuring import Ratio, Table, agreement, peak_mb

ROWS, PORTS = 300_000, 10
_EUROPEAN = str.maketrans(",.", ";,")


def _grouped(text: str, separator: str) -> str:
    return re.sub(r"(?<=\d)(?=\d{3},)", separator, text.translate(_EUROPEAN))


DIALECTS: dict[str, Callable[[str], str | bytes]] = {
    "commas": lambda text: text,
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": lambda text: text.translate(_EUROPEAN),
    "thousands separators": lambda text: _grouped(text, "."),
    "Windows-1252, no-break spaces": lambda text: _grouped(text, "\xa0").encode("cp1252"),
    "UTF-16, tabs, CRLF": lambda text: (
        text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16")
    ),
    "aligned with spaces": lambda text: text.replace(",", "   "),
    "quotes": lambda text: '"' + text.replace(",", '","').replace("\n", '"\n"')[:-1],
    "remarks and comments": lambda text: text.replace("\n", ",as measured\n# checked\n"),
    "typographic minus": lambda text: text.replace("-", "\u2212"),
}


def _cpu_seconds(call: Callable[[], object]) -> float:
    start = time.process_time()
    call()
    return time.process_time() - start


def tables(rows: int = ROWS) -> Iterator[Table]:
    ports = list(range(1, PORTS + 1))
    star = sk.Network([(port, 0) for port in ports], [1] * PORTS, [1e-3] * PORTS, ports)
    times = 5e-5 * np.arange(rows)
    volts = 9e3 * np.cos(100 * np.pi * times[:, None] + np.arange(PORTS))
    header = ",".join(["t", *map(str, ports)])
    found = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "drive.csv")
        np.savetxt(path, np.column_stack([times, volts]), "%.5f", ",", header=header, comments="")
        plain, read = path.read_text(), partial(sk.Samples.from_csv, path, star)
        for name, save in DIALECTS.items():
            content = save(plain)
            megabytes = (
                path.write_bytes(content.encode() if isinstance(content, str) else content) / 1e6
            )
            agreement(name, read().values, volts, 1e-9)
            seconds = statistics.median(_cpu_seconds(read) for _ in range(3))
            found.append((name, megabytes, seconds, peak_mb(read)))
    yield Table(
        f"Voltage files: {rows:,} rows of {PORTS} ports",
        [
            {
                "saved with": name,
                "size (MB)": megabytes,
                "CPU time (s)": seconds,
                "over commas": Ratio(seconds / found[0][2]),
                "memory over size": Ratio(peak / megabytes),
            }
            for name, megabytes, seconds, peak in found
        ],
    )
