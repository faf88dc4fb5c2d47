"""Every public grid against compiled nodal, with its default ports and with 20 random ones."""

import statistics
from collections.abc import Iterator
from functools import partial

import sparsekron as sk
from sparsekron.grids import build_network, load_case
from sparsekron.grids.cases import matpower_cases
from sparsekron.grids.pandapower.names import network_names

from .measuring import Table, agreement, medians, ratio
from .nodal import best_compiled_nodal
from .stepping import reduced
from .workloads import DT, random_buses, samples

_EDGE_STEPS, _FEWEST_STEPS = 8e6, 200


def _compare(case: str, network: sk.Network) -> dict:
    network = sk.reduce(network).network
    steps = max(int(_EDGE_STEPS / (len(network.ends) + len(network.boundary))), _FEWEST_STEPS)
    voltages = samples(network, steps)
    ours = partial(reduced(network, steps), voltages)
    peer = partial(best_compiled_nodal(network, DT, voltages)(), voltages)
    gap = agreement(case, ours(), peer(), 1e-9)
    seconds = medians({"ours": ours, "peer": peer}, rounds=3)
    return {
        "case": case,
        "edges": len(network.ends),
        "ports": len(network.boundary),
        "steps": steps,
        "µs a step": 1e6 * seconds["ours"] / steps,
        "compiled nodal's time ratio": seconds["peer"] / seconds["ours"],
        "difference": gap,
    }


def _summary(ports: str, rows: list[dict]) -> dict:
    ratios = {row["case"]: row["compiled nodal's time ratio"] for row in rows}
    slower = [f"{case} ({ratio(value)})" for case, value in ratios.items() if value < 1]
    return {
        "ports": ports,
        "grids": len(rows),
        "least ratio": ratio(min(ratios.values()), 1),
        "median": ratio(statistics.median(ratios.values())),
        "greatest": ratio(max(ratios.values())),
        "slower than compiled nodal": ", ".join(slower) or "none",
        "difference": max(row["difference"] for row in rows),
    }


def tables() -> Iterator[Table]:
    found: dict[str, list[dict]] = {"default": [], "20 random": []}
    for case in [*network_names(), *(path.name for path in matpower_cases().values())]:
        loaded = load_case(case)
        network = build_network(loaded)
        found["default"].append(_compare(case, network))
        if len(network.nodes) >= 100:
            keep = random_buses(network)
            network = build_network(loaded, keep=keep, loads="drop", generators="drop")
            found["20 random"].append(_compare(case, network))
    for ports, rows in found.items():
        yield Table(f"Every public grid, {ports} ports", rows)
    yield Table("Every public grid", [_summary(*item) for item in found.items()])
