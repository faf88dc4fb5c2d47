"""A fault at every bus, against one `simulate` call a bus and pandapower's IEC 60909 study.

Our time is that of the whole call on a fresh model, with the search for each worst instant.
`simulate` is timed warm at a few random buses, and its median counts for every bus. Recording the
fault's current takes it longer than the run itself, so it is also timed without. The feeder needs
OPENDSS_FEEDERS, as in `feeders`.
"""

import os
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandapower.networks
from pandapower.shortcircuit import calc_sc

import sparsekron as sk

from .measuring import Ratio, Table, agreement, growth, peak_mb, timed
from .workloads import DT, synthetic_grid

FREE = {"shunts": "keep", "loads": "impedance", "generators": "thevenin"}
RUN = {"t_end": 1000 * DT, "dt": DT}


def measured(network: sk.Network, rounds: int = 3, **options: Any) -> tuple[Any, dict]:
    """Study some fresh models, and return the table with the median time and the peak memory."""
    runs: list[tuple[Any, float]] = []
    calls = [partial(sk.fault_levels, sk.reduce(network), **RUN, **options) for _ in range(rounds)]
    peak = max(peak_mb(lambda: runs.append(timed(calls.pop()))) for _ in range(rounds))
    table, seconds = runs[0][0], median(seconds for _, seconds in runs)
    return table, {"buses": len(table), "time (s)": seconds, "peak (MB)": peak}


def against_simulate(work: str, network: sk.Network, kind: str) -> dict:
    table, row = measured(network, kind=kind)
    model, gaps = sk.reduce(network), []
    seconds: dict[str, list[float]] = {"simulate": [], "unrecorded": []}
    buses = np.random.default_rng(0).choice(table.index, 8, replace=False).tolist()
    for bus, other in zip(buses[:4], buses[4:], strict=True):
        result, taken = timed(partial(simulated, model, table, bus, ["fault_currents"]))
        seconds["simulate"].append(taken)
        # A second run at the same bus would reuse the plans of the first.
        seconds["unrecorded"].append(timed(partial(simulated, model, table, other, []))[1])
        currents, found = result.fault_currents, table.loc[bus]
        i2t = np.trapezoid(currents**2, dx=DT, axis=0).max()
        gaps.append(agreement(f"peak at {bus}", found.peak, np.abs(currents).max(), 0.01))
        gaps.append(agreement(f"I²t at {bus}", found.i2t, i2t, 0.01))
    for name, times in seconds.items():
        each = median(times[1:])  # The first call finds the power flow.
        row[f"{name}, a bus (s)"] = each
        row[f"against {name}"] = Ratio(each * len(table) / row["time (s)"])
    return {"work": work, **row, "difference": max(gaps)}


def simulated(model: sk.ReducedModel, table: Any, bus: Any, record: list[str]) -> sk.Result:
    row = table.loc[bus]
    fault = sk.Fault(f"{bus}.{row.phases}" if "phases" in row else bus, row.start)
    options = {"t_end": row.start + RUN["t_end"], "dt": DT, "initial": "steady", "record": record}
    return sk.simulate(model, sk.PowerFlow(), events=[fault], **options)


def as_pandapower(grid: sk.Network) -> Any:
    """Make a 20 kV net of a synthetic grid, with a source at one bus in a hundred."""
    net, size = pandapower.create_empty_network(), len(grid.nodes)
    pandapower.create_buses(net, size, 20.0)
    reactance = 100 * np.pi * grid.inductance
    pandapower.create_lines_from_parameters(
        net, *grid.ends.T, 1, grid.resistance, reactance, 100, 1
    )
    pandapower.create_loads(net, np.arange(size), 0.02, 0.005)
    pandapower.create_ext_grid(net, 0, s_sc_max_mva=500, rx_max=0.1)
    pandapower.create_gens(net, np.arange(50, size, 100), 2.0, sn_mva=10)
    return net


def at_ten_times_the_buses() -> Table:
    rows = []
    for buses in (3_000, 30_000):
        network = sk.from_pandapower(as_pandapower(synthetic_grid(buses)), **FREE)
        rows.append({"network": f"{buses:,} buses", **measured(network, rounds=1)[1]})
    return Table("Fault levels of a synthetic grid", [*rows, growth(*rows)])


def against_pandapower(case: str) -> dict:
    """Time both on one net. It has no short-circuit data, so it is given typical ones."""
    net = getattr(pandapower.networks, case)()
    net.sgen["in_service"] = False
    net.ext_grid[["s_sc_max_mva", "rx_max"]] = 10_000.0, 0.1
    net.gen["vn_kv"] = net.bus.vn_kv[net.gen.bus].to_numpy()
    net.gen["sn_mva"] = np.maximum(1.2 * net.gen.p_mw.abs(), 50)
    net.gen[["xdss_pu", "cos_phi"]] = 0.2, 0.85
    net.gen["rdss_ohm"] = 0.01 * net.gen.vn_kv**2 / net.gen.sn_mva
    net.gen["p_mw"] *= net.load.p_mw.sum() / net.gen.p_mw.sum()
    table, row = measured(sk.from_pandapower(net, **FREE))
    times: list[float] = []
    with warnings.catch_warnings(action="ignore"):
        study = partial(calc_sc, net, ip=True, inverse_y=False)
        peak = peak_mb(lambda: times.append(timed(study)[1]))
    return {
        "work": case,
        **row,
        "calc_sc (s)": times[0],
        "its peak (MB)": peak,
        "against calc_sc": Ratio(times[0] / row["time (s)"]),
        "median of peak / ip": float((table.peak_ka / net.res_bus_sc.ip_ka).median()),
    }


def tables() -> Iterator[Table]:
    against_simulate("compiling", sk.read_case("ieee13", **FREE), "line_ground")
    rows = [
        against_simulate("case9241pegase", sk.read_case("case9241pegase", **FREE), "three_phase")
    ]
    if folder := os.environ.get("OPENDSS_FEEDERS"):
        feeder = sk.read_case(Path(folder, "8500-Node", "Master.dss"), **FREE)
        rows.append(against_simulate("IEEE 8500, line to ground", feeder, "line_ground"))
    else:
        print("Skipped the feeder: set OPENDSS_FEEDERS to OpenDSS's IEEETestCases.\n")
    yield Table("Fault levels over 1,000 steps, against one `simulate` call a bus", rows)
    yield at_ten_times_the_buses()
    yield Table("Fault levels against IEC 60909", [against_pandapower("case2869pegase")])
