"""Two general simulators on the unreduced network, under sines that start from 0.

Neither takes an array of samples. DPsim has no single-phase ideal transformer, so it gets the
feeder alone. Both are timed by their stepping only.
"""

import re
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path
from typing import NamedTuple

import numpy as np

import sparsekron as sk
from sparsekron.arrays import FloatArray

from .measuring import Table, agreement, medians, peak_mb, ratio, timed
from .workloads import DT

STEPS = 2000


class Outcome(NamedTuple):
    currents: FloatArray
    """From the first step on."""
    stepping: float
    set_up: float
    peak_mb: float | None


def _netlist(network: sk.Network, peaks: FloatArray) -> Iterator[str]:
    """Loose tolerances keep the step at DT, with no step rejected and no extra iteration."""
    yield from ("benchmark", ".options method=trap trtol=1e6 noacct")
    for edge, (tail, head) in enumerate(network.ends + 1):
        if (gain := float(1 / network.ratio[edge])) != 1:
            yield f"E{edge} a{edge} 0 {tail} 0 {gain}"
            yield f"F{edge} {tail} 0 E{edge} {-gain}"
            tail = f"a{edge}"
        if resistance := network.resistance[edge]:
            yield f"R{edge} {tail} m{edge} {resistance}"
            tail = f"m{edge}"
        yield f"L{edge} {tail} {head} {network.inductance[edge]}"
    for port, node in enumerate(network.port_index + 1):
        yield f"V{port} {node} 0 SIN(0 {peaks[port]} {network.frequency})"
    probes = " ".join(f"i(V{port})" for port in range(len(peaks)))
    yield from (f".save {probes}", f".tran {DT} {STEPS * DT} 0 {DT} uic", ".control", "run")
    yield from ("rusage trantime", "shell grep VmHWM /proc/$PPID/status", "set wr_singlescale")
    yield from ("set numdgt=15", f"wrdata out.txt {probes}", "quit", ".endc", ".end", "")


def ngspice(network: sk.Network, peaks: FloatArray) -> Outcome:
    Path("grid.cir").write_text("\n".join(_netlist(network, peaks)))
    command = ["ngspice", "-b", "grid.cir"]
    done, whole = timed(lambda: subprocess.run(command, capture_output=True, text=True, check=True))
    t, *columns = np.loadtxt("out.txt").T
    currents = np.transpose([np.interp(DT * np.arange(1, STEPS + 1), t, -x) for x in columns])
    stepping = float(re.search(r"Transient analysis time = (\S+)", done.stdout)[1])
    peak = re.search(r"VmHWM:\s*(\d+)", done.stdout)
    return Outcome(currents, stepping, whole - stepping, peak and int(peak[1]) * 1024 / 1e6)


def dpsim(network: sk.Network, peaks: FloatArray) -> Outcome:
    """One element for each edge, and KLU: the fastest of its elements and solvers."""
    import dpsimpy

    start, emt, quiet = time.perf_counter(), dpsimpy.emt, dpsimpy.LogLevel.off
    nodes = [emt.SimNode(f"n{at}") for at in range(len(network.nodes))]
    edges = [emt.ph1.Full_Serial_RLC(f"e{at}", quiet) for at in range(len(network.ends))]
    for at, edge in enumerate(edges):
        edge.set_parameters(network.resistance[at], network.inductance[at], 1e30)
        edge.connect([nodes[end] for end in network.ends[at]])
    sources = [emt.ph1.VoltageSource(f"v{at}", quiet) for at in range(len(peaks))]
    logger = dpsimpy.Logger("currents")  # It works out only the currents that are logged.
    for at, source in enumerate(sources):
        source.set_parameters(-1j * peaks[at], network.frequency)
        source.connect([emt.SimNode.gnd, nodes[network.port_index[at]]])
        logger.log_attribute(f"i{at}", source.attr("i_intf"))
    simulation = dpsimpy.Simulation("grid", quiet)
    simulation.set_system(dpsimpy.SystemTopology(network.frequency, nodes, edges + sources))
    simulation.set_domain(dpsimpy.Domain.EMT)
    simulation.set_direct_solver_implementation(dpsimpy.DirectLinearSolverImpl.KLU)
    simulation.set_time_step(DT)
    simulation.set_final_time(STEPS * DT)
    simulation.add_logger(logger)
    simulation.start()
    set_up, stepping = time.perf_counter() - start, 0.0
    probes, currents = [source.attr("i_intf") for source in sources], []
    for _ in range(STEPS):
        stepping += timed(simulation.next)[1]
        currents.append([-probe.get()[0, 0] for probe in probes])
    simulation.stop()
    return Outcome(np.array(currents), stepping, set_up, None)


# ngspice begins with shorter steps, so it agrees only to the error of the trapezoidal rule.
PEERS = {"ngspice": (ngspice, 1e-3), "DPsim": (dpsim, 1e-9)}
WORKS = {
    "European LV feeder": ("ieee_european_lv_asymmetric", ["ngspice", "DPsim"]),
    "case1354pegase": ("case1354pegase", ["ngspice"]),
}


def _measure(work: str) -> tuple[list[dict], dict[str, float]]:
    case, peers = WORKS[work]
    model = sk.reduce(sk.read_case(case))
    network = model.network
    peaks = np.random.default_rng(0).uniform(0.9, 1.1, len(model.ports))

    def ours() -> FloatArray:
        sines = sk.Sinusoid(peaks, network.frequency, phase_deg=-90)
        return sk.simulate(model, sines, t_end=STEPS * DT, dt=DT).currents[1:]

    expected, seconds = ours(), medians({"sparsekron": ours})
    rows = [{"work": work, "contender": "sparsekron", "peak (MB)": peak_mb(ours)}]
    for name in peers:
        run, limit = PEERS[name]
        runs: list[Outcome] = []
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            peaks_mb = [peak_mb(lambda: runs.append(run(network, peaks))) for _ in range(3)]  # noqa: B023
        seconds[name] = statistics.median(outcome.stepping for outcome in runs)
        rows.append(
            {
                "contender": name,
                "peak (MB)": runs[0].peak_mb or peaks_mb[0],
                "set-up (ms)": 1e3 * statistics.median(outcome.set_up for outcome in runs),
                "difference": agreement(name, runs[0].currents, expected, limit),
            }
        )
    for row in rows:
        row["µs a step"] = 1e6 * seconds[row["contender"]] / STEPS
        row["time ratio"] = ratio(seconds[row["contender"]] / seconds["sparsekron"])
    return rows, seconds


def tables() -> Iterator[Table]:
    found = {f"{work}, sines": _measure(work) for work in WORKS}
    rows = [row for rows, _ in found.values() for row in rows]
    yield Table("General simulators", rows, {name: bars for name, (_, bars) in found.items()})
