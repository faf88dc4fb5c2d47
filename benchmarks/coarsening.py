"""Smaller feeders: their size, error and time beside other reducers, their gain, and growth.

Set OPENDSS_FEEDERS as for the section `feeders`. If GRID_REDUCER names the Python of an environment
that has the package grid-reducer, that is measured too. OpenDSS judges every reducer alike: it
solves the small feeder beside the original, with the original's taps held.
"""

import multiprocessing
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from dss import DSS, DSSException

import sparsekron as sk

from .measuring import Ratio, Table, growth, medians, peak_mb, timed
from .nodal import best_compiled_nodal
from .stepping import reduced
from .utility_feeder import utility_feeder
from .workloads import DT, samples

MASTERS = {
    "IEEE 34": ("34Bus/ieee34Mod1.dss", "18 buses"),
    "IEEE 37": ("37Bus/ieee37.dss", ""),
    "IEEE 123": ("123Bus/IEEE123Master.dss", "56 buses at 9e-4; 29 at 4e-3"),
    "European LV": ("LVTestCase/Master.dss", "21 buses, on its own profiles"),
    "IEEE 8500": ("8500-Node/Master.dss", "3,346 buses at 3e-3, in 269 s on a GPU"),
}
"""Each feeder's script, and what the authors of Opti-KRON published for it."""
MULTIPLIERS = (1, 0.93, 0.77, 0.61, 0.47, 0.33)
STEPS = 2000
ALONE = "OpenDSS alone, to compile and solve (s)"
# grid-reducer renames every bus as its last step, which would leave nothing to compare.
_GRID_REDUCER = """
import sys, time
from pathlib import Path
from grid_reducer import reducer
reducer.rename_assets = lambda circuit: circuit
start = time.perf_counter()
tool = reducer.OpenDSSModelReducer(Path(sys.argv[1]))
tool.export(tool.reduce(transform_coordinate=False), sys.argv[2])
print(time.perf_counter() - start)
"""


def solved(script: Path, engine: Any = None) -> Any:
    """Return an OpenDSS that has compiled and solved a script."""
    engine = engine or DSS.NewContext()
    engine.AllowEditor = engine.AllowForms = engine.AllowChangeDir = False
    engine.Text.Commands(f'clear\nset defaultbasefrequency=60\nredirect "{script}"')
    engine.Text.Command = "solve maxiterations=100 maxcontroliter=100"
    return engine


def judged(master: Path, small: Any) -> dict:
    """Return a small feeder's buses, and its errors at its own nodes and in the extremes."""
    whole = solved(master)
    taps = {control.Name: control.TapNumber for control in whole.ActiveCircuit.RegControls}
    for control in small.ActiveCircuit.RegControls:
        control.TapNumber = taps[control.Name]
    at_nodes, in_extremes = 0.0, 0.0
    for multiplier in MULTIPLIERS:
        found = []
        for engine in (whole, small):
            engine.Text.Command = f"solve controlmode=off tolerance=1e-7 loadmult={multiplier}"
            circuit = engine.ActiveCircuit
            found.append(dict(zip(circuit.AllNodeNames, circuit.AllBusVmag, strict=True)))
        per_unit = dict(zip(found[0], whole.ActiveCircuit.AllBusVmagPu, strict=True))
        live = {node: size for node, size in per_unit.items() if size > 0.3}
        kept = {x: live[x] * volts / found[0][x] for x, volts in found[1].items() if x in live}
        at_nodes = max(at_nodes, *(abs(size - live[node]) for node, size in kept.items()))
        gaps = (abs(pick(kept.values()) - pick(live.values())) for pick in (min, max))
        in_extremes = max(in_extremes, *gaps)
    errors = {"error at kept nodes": at_nodes, "in the extremes": in_extremes}
    return {"buses": small.ActiveCircuit.NumBuses} | {x: f"{y:.1e}" for x, y in errors.items()}


def by_opendss(master: Path) -> Any:
    """Run ``Reduce`` on the zone of a meter at the head: short laterals, then lines in series."""
    engine = solved(master)
    circuit = engine.ActiveCircuit
    if not circuit.Meters.Count:
        circuit.SetActiveElement("vsource.source")
        circuit.SetActiveBus(circuit.ActiveCktElement.BusNames[0])
        engine.Text.Command = f"new energymeter.head {circuit.ActiveBus.AllPDEatBus[0]} 1"
    for option in ("ends", "default"):
        engine.Text.Commands(f"solve\nset reduceoption={option}\nreduce")
    engine.Text.Commands("reprocessbuses\nsolve")
    return engine


def by_grid_reducer(master: Path, small: Path) -> dict:
    """Return grid-reducer's cells, or that it fails."""
    command = [os.environ["GRID_REDUCER"], "-c", _GRID_REDUCER, str(master), str(small)]
    with suppress(subprocess.SubprocessError, DSSException):
        done = subprocess.run(
            command, capture_output=True, check=True, cwd=small.parent, timeout=30
        )
        return judged(master, solved(small)) | {"time (s)": float(done.stdout.split()[-1])}
    return {"buses": "fails"}


def a_day(engine: Any) -> None:
    """Solve each quarter of an hour, with the controls acting."""
    for multiplier in 0.65 - 0.35 * np.cos(np.linspace(0, 2 * np.pi, 96)):
        engine.ActiveCircuit.Solution.LoadMult = multiplier
        engine.ActiveCircuit.Solution.Solve()


def stepping_gain(master: Path, coarse: sk.CoarseCase) -> Ratio:
    """Step the small feeder, against compiled nodal on the whole one. Loads are ports in both."""
    whole, small = (sk.reduce(sk.read_case(x, shunts="keep")).network for x in (master, coarse))
    drive = samples(whole, STEPS)
    calls = {
        "whole": partial(best_compiled_nodal(whole, DT, drive)(), drive),
        "small": partial(reduced(small, STEPS), samples(small, STEPS)),
    }
    seconds = medians(calls, rounds=1)
    return Ratio(seconds["whole"] / seconds["small"])


def on_public_feeders(folder: Path) -> Iterator[Table]:
    sizes, gains = [], []
    for name, (script, published) in MASTERS.items():
        master, small = folder / script, folder / "small.dss"
        coarse, seconds = timed(partial(sk.coarsen, master))
        coarse.write(small)
        rows = {"sparsekron": judged(master, solved(small)) | {"time (s)": seconds}}
        engines = {"whole": solved(master), "small": solved(small)}
        day = medians({key: partial(a_day, engine) for key, engine in engines.items()}, rounds=1)
        alone = medians({"": partial(solved, master, engines["whole"])}, rounds=1)[""]
        gains.append({"feeder": name, "a day's power flows": Ratio(day["whole"] / day["small"])})
        gains[-1]["coarsening, over OpenDSS's compile and solve"] = Ratio(seconds / alone)
        if name == "IEEE 8500":
            gains[-1]["a step, against compiled nodal"] = stepping_gain(master, coarse)
        try:
            engine, seconds = timed(partial(by_opendss, master))
            rows["OpenDSS Reduce"] = judged(master, engine) | {"time (s)": seconds}
        except DSSException:
            rows["OpenDSS Reduce"] = {"buses": "fails"}
        if "GRID_REDUCER" in os.environ:
            rows["grid-reducer"] = by_grid_reducer(master, folder / "other.dss")
        rows |= {"Opti-KRON, as published": {"buses": published}} if published else {}
        title = f"{name}, {len(coarse.bus_map):,} buses"
        sizes += [{"feeder": title, "reducer": tool} | row for tool, row in rows.items()]
    yield Table("Smaller feeders", sizes)
    yield Table("What a smaller feeder gains", gains)


def measure(buses: int) -> dict:
    """Coarsen a made-up feeder over the usual multipliers. The memory is without OpenDSS's."""
    found = []
    with tempfile.TemporaryDirectory() as folder:
        sk.coarsen("ieee13")
        (script := Path(folder, "feeder.dss")).write_text(utility_feeder(buses, hours=24))
        call = partial(sk.coarsen, script, loadings=np.linspace(0.3, 1, 8))
        added = peak_mb(lambda: found.extend(timed(call)))
        alone = timed(partial(solved, script))[1]
    coarse, seconds = found
    row = {"network": f"{len(coarse.bus_map):,} buses", "kept": len(coarse.buses)}
    row |= {"error": f"{coarse.error:.1e}", "time (s)": seconds, "peak (MB)": added}
    return row | {ALONE: alone}


def tables() -> Iterator[Table]:
    if folder := os.environ.get("OPENDSS_FEEDERS"):
        with tempfile.TemporaryDirectory() as scratch:  # Scripts write reports beside themselves.
            copy = shutil.copytree(folder, Path(scratch, "copy"), copy_function=shutil.copyfile)
            yield from on_public_feeders(copy)
    else:
        print("Skipped the public feeders: set OPENDSS_FEEDERS to OpenDSS's IEEETestCases.\n")
    rows = []
    for buses in (10**4, 10**5):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows.append(pool.submit(measure, buses).result())
    factors = growth(*rows) | {ALONE: Ratio(rows[1][ALONE] / rows[0][ALONE])}
    yield Table("Coarsening at scale", [*rows, factors])
