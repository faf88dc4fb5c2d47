"""Two general simulators on the unreduced network, under sines that start from 0.

Neither takes an array of samples. DPsim has no single-phase ideal transformer, so it gets the
feeder alone. Both are timed by their stepping only.
"""

import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import chdir
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import sparsekron as sk
from sparsekron.base.arrays import FloatArray

from .measuring import Ratio, Table, agreement, medians, peak_mb, timed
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


def _typical(peer: Callable[..., Outcome], network: sk.Network, peaks: FloatArray) -> Outcome:
    """Return the median of three runs, in a scratch folder."""
    runs = []
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        added = peak_mb(lambda: runs.append(peer(network, peaks)))
        runs += [peer(network, peaks) for _ in range(2)]
    median = sorted(runs, key=lambda run: run.stepping)[1]
    return median._replace(peak_mb=median.peak_mb or added)


def _ours(network: sk.Network, peaks: FloatArray) -> Outcome:
    def run(model: sk.ReducedModel) -> FloatArray:
        sines = sk.Sinusoid(peaks, network.frequency, phase_deg=-90)
        return sk.simulate(model, sines, t_end=STEPS * DT, dt=DT).currents[1:]

    again = partial(run, sk.reduce(network))
    currents = again()
    seconds = medians({"again": again, "anew": lambda: run(sk.reduce(network))})
    return Outcome(currents, seconds["again"], seconds["anew"] - seconds["again"], peak_mb(again))


def _measure(work: str) -> tuple[list[dict], dict[str, float]]:
    case, peers = WORKS[work]
    network = sk.reduce(sk.read_case(case)).network
    peaks = np.random.default_rng(0).uniform(0.9, 1.1, len(network.boundary))
    ours = _ours(network, peaks)
    outcomes = {"sparsekron": ours} | {x: _typical(PEERS[x][0], network, peaks) for x in peers}
    gaps = {x: agreement(x, outcomes[x].currents, ours.currents, PEERS[x][1]) for x in peers}
    rows = [
        {
            "work": "" if name in peers else f"{work}; {STEPS:,} steps",
            "contender": name,
            "µs a step": 1e6 * outcome.stepping / STEPS,
            "time ratio": Ratio(outcome.stepping / ours.stepping),
            "set-up (ms)": 1e3 * outcome.set_up,
            "peak (MB)": outcome.peak_mb,
            "difference": gaps.get(name, ""),
        }
        for name, outcome in outcomes.items()
    ]
    return rows, {name: outcome.stepping for name, outcome in outcomes.items()}


def tables() -> Iterator[Table]:
    found = {f"{work}, sines": _measure(work) for work in WORKS}
    rows = [row for rows, _ in found.values() for row in rows]
    yield Table("General simulators", rows, {name: bars for name, (_, bars) in found.items()})
