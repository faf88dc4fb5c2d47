"""Simulate a model into an HDF5 file, in memory that does not grow with the number of steps."""

from __future__ import annotations

import io
import json
import os
import shutil
import signal
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..base import (
    FloatArray,
    PathLike,
    SparseKronError,
    atomic,
    check_writable,
    deferred,
    gigabytes,
    require_memory,
    within_memory,
)
from ..reduction import ReducedModel
from .drives.waveforms import Voltages
from .results.result import Result, column_labels, nodes_of, unit_of
from .run import Chunk, Run, RunArguments

FORMAT = "sparsekron waveforms"
VERSION = 1
_FLOATS_PER_PIECE = 2**16
_OUTLINE_SPANS = 2000
_UNSYNCED_BYTES = 1e8
"""Ctrl-C waits for what the disk has yet to take, so that is kept small."""


@within_memory("The simulation")
def simulate_to_file(
    model: ReducedModel, voltages: Voltages, path: PathLike, **options: Any
) -> Path:
    """Run `simulate`, with the same options, and stream the result to an HDF5 file.

    After Ctrl-C the file holds the times reached and its attribute ``complete`` is False; the
    `KeyboardInterrupt` is then raised as usual. After any other failure, a full disk or SIGTERM
    among them, there is no new file, and an old one is as it was.
    """
    return stream(Run(RunArguments(model, voltages, **options)), path)


def stream(run: Run, path: PathLike) -> Path:
    """Write a run; see `simulate_to_file`."""
    import h5py

    target = check_writable(path)
    size = 8.0 * run.rows * (1 + run.scenarios * sum(run.widths.values()))
    if size > (free := shutil.disk_usage(target.parent).free):
        raise SparseKronError(
            f"{target} would take {gigabytes(size)}; its disk has {gigabytes(free)} free. "
            "Record less with every= (--every) or ports= (--ports), or shorten t_end."
        )
    with (
        deferred(signal.SIGINT) as interrupted,
        atomic(target) as scratch,
        deferred(signal.SIGTERM) as terminated,
        _Sink(scratch) as sink,
        h5py.File(sink, "w") as file,
        closing(run.chunks()) as chunks,
    ):
        _lay_out(file, run)
        for chunk in chunks:
            _append(file, run, chunk)
            if sink.failure or interrupted.is_set() or terminated.is_set():
                break
        else:
            file.attrs["complete"] = True
        file["notes"] = json.dumps([asdict(note) for note in run.notes], default=str)
    return target


def read_outline(run: Run, path: PathLike) -> Result:
    """Read a streamed run back for a plot: of a long one, the extremes in each span of time."""
    import h5py

    span = -(-run.rows // _OUTLINE_SPANS)
    size = 8.0 * run.scenarios * sum(run.widths.values()) * min(run.rows, 4 * _OUTLINE_SPANS + span)
    require_memory(size, "The plot", "Record less with --every, --ports or --record.")

    def outline(data: Any, axis: int) -> FloatArray:
        if span <= 2:
            return np.asarray(data[...])
        leading = (slice(None),) * axis
        spans = (data[*leading, first : first + span] for first in range(0, run.rows, span))
        return np.stack([end for part in spans for end in (part.min(axis), part.max(axis))], axis)

    with h5py.File(path) as file:
        arrays = {name: outline(file[name], file[name].ndim - 2) for name in run.widths}
        return run.result_of(outline(file["t"], 0), arrays)


class _Sink(io.FileIO):
    """A file that keeps a failed write from HDF5, and raises it on leaving its ``with`` block.

    Once a write has failed, HDF5 cannot close its file, and crashes when the process ends.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self.failure: OSError | None = None
        self._unsynced = 0

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
            self._unsynced += size
            if self._unsynced > _UNSYNCED_BYTES:
                self._unsynced = 0
                os.fsync(self.fileno())
        except OSError as error:
            self.failure = error.with_traceback(None)  # Its frames would outlive HDF5's buffer.
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0

    def __exit__(self, *_: object) -> None:
        self.close()
        if self.failure:
            raise self.failure


def _lay_out(file: Any, run: Run) -> None:
    import h5py

    network = run.recorder.network
    file.attrs.update(format=FORMAT, version=VERSION, complete=False)
    file.attrs.update(dt=run.drive.dt, method=run.given.method)
    if network.grid and network.per_unit:
        file.attrs["base_mva"] = network.grid.base_mva
    file.create_dataset("t", (0,), np.float64, maxshape=(None,), chunks=(4096,)).attrs["unit"] = "s"
    leading = (run.scenarios,) if run.drive.scenarios else ()
    for name, width in run.widths.items():
        rows = int(np.clip(_FLOATS_PER_PIECE // max(width, 1), 1, run.rows))
        piece = (*[1] * len(leading), rows, max(width, 1))
        data = file.create_dataset(
            name, (*leading, 0, width), np.float64, maxshape=(*leading, None, None), chunks=piece
        )
        data.attrs["unit"] = unit_of(network, name)
        labels = column_labels(network, nodes_of(run.recorder, name), name, width)
        file.create_dataset(f"columns/{name}", data=labels, dtype=h5py.string_dtype())


def _append(file: Any, run: Run, chunk: Chunk) -> None:
    if not chunk.values:
        return
    file["t"].resize((chunk.rows.stop,))
    file["t"][chunk.rows] = run.times(chunk.rows)
    for name, values in chunk.values.items():
        data = file[name]
        data.resize(chunk.rows.stop, axis=data.ndim - 2)
        data[..., chunk.rows, :] = values if data.ndim == 3 else values[0]
