"""Scans, against SuperLU's factorisations of the same grid and OpenDSS's harmonics mode.

SuperLU is timed for the factorisation alone, at the fastest of some settings. Once it finds an
order at each frequency, as a call of `splu` does, and once it is given the matrix in that order.
Our time is that of the whole call, from a fresh model to its table of resonances, except in the
row that is ordered already. The feeder needs OPENDSS_FEEDERS, as in `feeders`.
"""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from dss import DSS
from scipy.sparse.linalg import splu

import sparsekron as sk
from cases.sweep_feeders import compile_and_solve
from sparsekron.reduction import CurrentPorts, FrequencySolver, port_circuit_of
from sparsekron.studies.driving_points import with_ports_at

from .equivalents import BAND, seen_from
from .measuring import Ratio, Table, agreement, growth, medians, peak_mb, timed

CASE, FEEDER, FEEDER_NODE = "case9241pegase", "8500-Node/Master.dss", "r42246.1"
EVERY_BUS = {"ports": "all", "frequencies": np.linspace(2.5, 2500, 1000), "refine": False}
SETTINGS = [
    {
        "diag_pivot_thresh": 0.01,
        "options": {"SymmetricMode": True},
        "panel_size": size,
        "relax": size,
    }
    for size in (1, 4, None)
]


def nodal_matrix(network: sk.Network, hz: float, free: np.ndarray) -> Any:
    """Return the bus admittance matrix among some nodes of a grid without coupling."""
    s, incidence = 2j * np.pi * hz, sp.csr_array(network.incidence)[free]
    impedance = network.resistance + s * network.inductance + 1 / network.capacitance / s
    return sp.csc_array(incidence @ sp.diags_array(1 / impedance) @ incidence.T)


def superlu_seconds(matrix: Any) -> dict[str, float]:
    """Return the best time of a factorisation that orders the matrix, and of one that need not."""
    order = np.argsort(splu(matrix, "MMD_AT_PLUS_A", **SETTINGS[0]).perm_c)
    ways = {
        "SuperLU": (matrix, "MMD_AT_PLUS_A"),
        "SuperLU, ordered": (sp.csc_array(matrix[order][:, order]), "NATURAL"),
    }
    return {
        name: min(medians({str(x): partial(splu, *given, **x) for x in SETTINGS}, 3).values())
        for name, given in ways.items()
    }


def difference(found: sk.Scan) -> float:
    """Compare some curves, at some frequencies, with SuperLU's solves."""
    network, gaps, random = found.network, [], np.random.default_rng(0)
    opened = [network.nodes.index(label) for label in found.open_ports]
    for curve in random.permutation(len(found.ports))[:3]:
        node = network.nodes.index(found.ports[curve])
        free = np.union1d(network.interior_index, [node, *opened])
        for at in random.choice(len(found.frequencies), 3):
            factor = splu(nodal_matrix(network, found.frequencies[at], free))
            expected = factor.solve(1.0 * (free == node) + 0j)[free == node]
            gaps.append(agreement("scan", found.impedance[at, [curve]], expected, 1e-8))
    return max(gaps)


def measured(network: sk.Network, **options: Any) -> tuple[sk.Scan, dict]:
    """Scan three fresh models, and a fourth for the memory."""
    calls = [partial(sk.scan, sk.reduce(network), **options) for _ in range(4)]
    seconds = float(np.median([timed(call)[1] for call in calls[:3]]))
    found: list[sk.Scan] = []
    peak = peak_mb(lambda: found.append(calls[3]()))
    sizes = {"curves": len(found[0].ports), "frequencies": len(found[0].frequencies)}
    return found[0], sizes | {"time (s)": seconds, "peak (MB)": peak}


def solver_alone(model: sk.ReducedModel, hz: np.ndarray) -> dict:
    """Time the impedance at every bus when the circuit is ordered already."""
    wider = with_ports_at(model, model.network.interior_index)
    every = np.arange(len(wider.ports))
    solver = FrequencySolver(CurrentPorts(port_circuit_of(wider), every >= 0).circuit)
    solve = partial(solver.blocks, 2j * np.pi * hz, every[:, None])
    solve()
    return {"curves": len(every), "frequencies": len(hz), "time (s)": medians({"": solve}, 1)[""]}


def against_superlu() -> Table:
    model, rows = sk.reduce(seen_from(CASE, 3)), []
    network = model.network
    for work, options in (("3 ports, refined", {"band": BAND}), ("every bus", EVERY_BUS)):
        found, row = measured(network, **options)
        rows.append({"work": work, **row, "difference": difference(found)})
    rows.append({"work": "every bus, ordered", **solver_alone(model, EVERY_BUS["frequencies"])})
    peers = superlu_seconds(nodal_matrix(network, 1000, network.interior_index))
    for row in rows:
        each = row["time (s)"] / row["frequencies"]
        row["ms a frequency"] = 1e3 * each
        for name, seconds in peers.items():
            row |= {f"{name} (ms)": 1e3 * seconds, f"against {name}": Ratio(seconds / each)}
    return Table(f"Scans of {CASE}, against one factorisation a frequency", rows)


def at_ten_times_the_buses() -> Table:
    harmonics, rows = EVERY_BUS | {"frequencies": np.arange(50, 2501, 50)}, []
    for case in ("case8387pegase.m", "case_SyntheticUSA.m"):
        network = sk.read_case(case, shunts="keep", loads="impedance")
        rows.append({"network": case, **measured(network, **harmonics)[1]})
    return Table("A scan of every bus, at ten times the buses", [*rows, growth(*rows)])


def opendss_scan(master: Path, hz: np.ndarray) -> Callable[[], np.ndarray]:
    """Return what injects 1 A at `FEEDER_NODE` in harmonics mode, and reads the voltage there.

    Loads are all in series and lines have no earth return terms, as in our circuit.
    """
    compile_and_solve(master)
    orders = " ".join(map(str, hz / 60))
    DSS.Text.Commands(f"""
        new spectrum.flat numharm={len(hz)} harmonic=[{orders}]
        ~ %mag=[{"100 " * len(hz)}] angle=[{"0 " * len(hz)}]
        new spectrum.silent numharm=1 harmonic=[1] %mag=[100] angle=[0]
        batchedit load..* spectrum=silent %seriesrl=100
        batchedit line..* rg=0 xg=0
        new isource.probe bus1={FEEDER_NODE} phases=1 amps=1 spectrum=flat
        solve controlmode=off
        set mode=harmonics
    """)
    node = DSS.ActiveCircuit.AllNodeNames.index(FEEDER_NODE)

    def run() -> np.ndarray:
        voltages = []
        for order in hz / 60:
            DSS.Text.Command = f"solve harmonics=[{order}]"
            voltages.append(DSS.ActiveCircuit.AllBusVmag[node])
        return np.array(voltages)

    return run


def against_opendss(master: Path) -> Table:
    hz = 60.0 * np.arange(2, 51)
    network = sk.read_case(master, shunts="keep", loads="impedance", generators="thevenin")
    options = {"frequencies": hz, "refine": False, "sequence": None}
    expected, seconds = timed(opendss_scan(master, hz))
    rows = []
    for work, ports in (("one node", [FEEDER_NODE]), ("every node", "all")):
        found, row = measured(network, ports=ports, **options)
        sizes = np.abs(found.impedance[:, found.ports.index(FEEDER_NODE)])
        row |= {
            "OpenDSS, one node (s)": seconds,
            "against OpenDSS": Ratio(seconds / row["time (s)"]),
        }
        rows.append({"work": work, **row, "difference": agreement(work, sizes, expected, 1e-3)})
    return Table("The 8500-node feeder to the 50th harmonic, against OpenDSS", rows)


def tables() -> Iterator[Table]:
    measured(seen_from("case30", 3))  # These two compile the kernels.
    measured(seen_from("case30", 3), **EVERY_BUS)
    yield against_superlu()
    yield at_ten_times_the_buses()
    if not (folder := os.environ.get("OPENDSS_FEEDERS")):
        print("Skipped the feeder: set OPENDSS_FEEDERS to OpenDSS's IEEETestCases.\n")
        return
    with tempfile.TemporaryDirectory() as scratch:  # Scripts write reports beside themselves.
        copy = shutil.copytree(folder, Path(scratch, "copy"), copy_function=shutil.copyfile)
        DSS.DataPath = scratch
        yield against_opendss(copy / FEEDER)
