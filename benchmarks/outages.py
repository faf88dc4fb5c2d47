"""Outages of case2869pegase: a batch on one and two workers, against a plain loop.

Every contender reads the case once and saves the same models. Start-up lasts until the first model
is on disk. The rate is that of the other jobs, up to the call's return, so a batch's includes its
summary and stopping its cluster.
"""

import hashlib
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import sparsekron as sk
from sparsekron.batch import run_batch
from sparsekron.grids import branch_elements, build_network, load_case

from .measuring import Ratio, Table

CASE, COUNT = "case2869pegase", 1000
Outages = list[tuple[str, int]]
Progress = Callable[[int, int], None]


def plain_loop(outages: Outages, out: Path, progress: Progress) -> None:
    case = load_case(CASE)
    with threadpool_limits(1):
        for done, (table, number) in enumerate(outages, 1):
            folder = out / f"outage-{table}-{number}"
            folder.mkdir()
            sk.reduce(build_network(case, outage=(table, number))).save(folder / "model.npz")
            progress(done, len(outages))


def batch(outages: Outages, out: Path, progress: Progress, workers: int) -> None:
    elements = [f"{table} {number}" for table, number in outages]
    jobs = out / "jobs.toml"
    jobs.write_text(f'[[job]]\nname = "outage"\ncase = "{CASE}"\nsweep.outage = {elements}\n')
    run_batch(jobs, out, workers=workers, progress=progress)


CONTENDERS = {
    "plain loop": plain_loop,
    "batch, 1 worker": partial(batch, workers=1),
    "batch, 2 workers": partial(batch, workers=2),
}


def digests(out: Path) -> dict[str, str]:
    """Return a digest of the arrays of each saved model."""
    found = {}
    for path in out.glob("*/model.npz"):
        with np.load(path) as arrays:
            content = b"".join(arrays[name].tobytes() for name in sorted(arrays.files))
        found[path.parent.name] = hashlib.sha256(content).hexdigest()
    return found


def timed(contender: Callable[..., None], outages: Outages) -> tuple[dict, dict[str, str]]:
    """Return one contender's figures and the digests of its models."""
    marks = []
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        contender(outages, Path(folder), lambda done, _: marks.append((done, time.perf_counter())))
        end = time.perf_counter()
        done, first = next(mark for mark in marks if mark[0])
        figures = {
            "start-up (s)": first - start,
            "total (s)": end - start,
            "jobs/s": (len(outages) - done) / (end - first),
        }
        return figures, digests(Path(folder))


def tables() -> Iterator[Table]:
    case = load_case(CASE)
    outages = branch_elements(case)[:COUNT]
    sk.reduce(build_network(case))  # Nobody is charged for this process's imports or compiling.
    results = {name: timed(contender, outages) for name, contender in CONTENDERS.items()}
    baseline, expected = results["plain loop"]
    if wrong := [name for name, (_, found) in results.items() if found != expected]:
        raise SystemExit(f"The models of {', '.join(wrong)} are not those of the plain loop.")
    rows = [
        {"contender": name, **figures, "rate ratio": Ratio(figures["jobs/s"] / baseline["jobs/s"])}
        for name, (figures, _) in results.items()
    ]
    yield Table(f"{len(outages):,} outages of {CASE}", rows)
