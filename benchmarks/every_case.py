"""Every public grid against compiled nodal, bare: at its own ports, and from 20 random ones."""

import statistics
from collections.abc import Iterator
from functools import partial

import sparsekron as sk
from sparsekron.grids import build_network, load_case
from sparsekron.grids.cases import matpower_cases
from sparsekron.grids.formats.pandapower.files.names import network_names

from .measuring import Ratio, Table, agreement, medians, peak_mb, remembered
from .nodal import best_compiled_nodal
from .stepping import reduced
from .workloads import DT, random_buses, samples

LARGE, BARE, FEW = "with shunts, 1,000 buses or more", "bare", "bare, 20 random ports"
_EDGE_STEPS, _FEWEST_STEPS = 8e6, 200


def _compare(case: str, network: sk.Network) -> dict:
    network = sk.reduce(network).network
    steps = max(int(_EDGE_STEPS / (len(network.ends) + len(network.boundary))), _FEWEST_STEPS)
    voltages = samples(network, steps)
    calls = {
        "ours": partial(reduced(network, steps), voltages),
        "alone": partial(reduced(network, steps, threads=1), voltages),
        "peer": partial(best_compiled_nodal(network, DT, voltages)(), voltages),
    }
    gap, seconds = agreement(case, calls["ours"](), calls["peer"](), 1e-9), medians(calls, rounds=1)
    return {
        "case": case,
        "edges": len(network.ends),
        "ports": len(network.boundary),
        "µs a step": 1e6 * seconds["ours"] / steps,
        "ratio": Ratio(seconds["peer"] / seconds["ours"]),
        "on one thread": Ratio(seconds["peer"] / seconds["alone"]),
        "peak (MB)": peak_mb(calls["ours"]),
        "difference": gap,
    }


def _summary(grids: str, rows: list[dict]) -> dict:
    summary = {"grids": grids, "count": len(rows)}
    for heading, suffix in (("ratio", ""), ("on one thread", ", one thread")):
        ratios = [row[heading] for row in rows]
        summary |= {
            f"least{suffix}": Ratio(min(ratios)),
            f"median{suffix}": Ratio(statistics.median(ratios)),
        }
    return summary | {each: max(row[each] for row in rows) for each in ("peak (MB)", "difference")}


def _networks() -> dict[str, dict[str, sk.Network]]:
    found: dict[str, dict[str, sk.Network]] = {LARGE: {}, BARE: {}, FEW: {}}
    for case in [*network_names(), *(path.name for path in matpower_cases().values())]:
        loaded = load_case(case)
        found[BARE][case] = network = build_network(loaded)
        if len(network.nodes) >= 1000:
            found[LARGE][case] = build_network(loaded, shunts="keep")
        if len(network.nodes) >= 100:
            keep = random_buses(network)
            found[FEW][case] = build_network(loaded, keep=keep, loads="drop", generators="drop")
    return found


def compared(*kinds: str) -> Iterator[Table]:
    """Yield a row for each grid of some kinds, and then a summary."""
    networks = remembered("every grid", _networks)
    found = {kind: [_compare(*each) for each in networks[kind].items()] for kind in kinds}
    for grids, rows in found.items():
        yield Table(f"Every public grid, {grids}", rows)
    yield Table("Every public grid", [_summary(*item) for item in found.items()])


def tables() -> Iterator[Table]:
    return compared(BARE, FEW)
