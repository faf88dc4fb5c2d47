"""`reduce` against the paper's dense null space; `kron` against pandapower's Ward equivalent."""

from collections.abc import Callable, Iterator
from typing import Any

import networkx as nx
import numpy as np
import pandapower
import scipy.linalg
import scipy.sparse as sp
from pandapower.grid_equivalents import get_equivalent
from pandapower.topology import create_nxgraph

import sparsekron as sk
from sparsekron.grids.formats.pandapower.files.names import named_network
from sparsekron.grids.formats.pandapower.private import quiet

from .measuring import Ratio, Table, agreement, medians, peak_mb

_RADIUS = 4


def _table(work: str, calls: dict[str, Callable[[], Any]], gap: float) -> Table:
    seconds = medians(calls)
    ours, peer = (
        {"contender": name, "time (ms)": 1e3 * seconds[name], "peak (MB)": peak_mb(call)}
        for name, call in calls.items()
    )
    times = Ratio(peer["time (ms)"] / ours["time (ms)"])
    return Table(work, [ours, peer | {"time ratio": times, "difference": gap}], {work: seconds})


def _null_space() -> Table:
    source = sk.read_case("case2869pegase")
    network = sk.reduce(source).network
    inner, outer = (network.incidence[at] for at in (network.interior_index, network.port_index))

    def forest() -> tuple[Any, ...]:
        model = sk.reduce(source)
        return model.P, model.L, model.R, model.B

    def dense() -> tuple[Any, ...]:
        basis = scipy.linalg.null_space(inner.toarray(), overwrite_a=True, check_finite=False)
        weights = network.inductance, network.resistance
        return basis, *(basis.T * weight @ basis for weight in weights), outer @ basis

    def admittance(*matrices: Any) -> Any:
        _, L, R, B = (x.toarray() if sp.issparse(x) else x for x in matrices)
        return B @ np.linalg.solve(R + 2j * np.pi * network.frequency * L, B.T)

    gap = agreement("null_space", admittance(*forest()), admittance(*dense()), 1e-9)
    calls = {"sparsekron": forest, "null_space": dense}
    return _table("P, L̂, R̂ and B̂ of case2869pegase", calls, gap)


def _ward() -> Table:
    """Keep the buses near the slack. The links that the rest adds between them are compared."""
    net = named_network("GBnetwork")
    pandapower.set_user_pf_options(net, trafo_model="pi")
    pandapower.runpp(net)
    graph = create_nxgraph(net)
    distance = nx.single_source_shortest_path_length(graph, net.ext_grid.bus.iloc[0], _RADIUS)
    keep = [int(bus) for bus in distance]
    rim, inside = ([b for b in keep if (distance[b] == _RADIUS) == edge] for edge in (True, False))

    def kron() -> Any:
        network = sk.from_pandapower(net, keep=keep, loads="drop", generators="drop", shunts="keep")
        return sk.kron(network, net.f_hz)

    def ward() -> Any:
        return get_equivalent(net, "ward", rim, inside, return_internal=False)

    links = ward().impedance
    links = links[[not graph.has_edge(*x) for x in zip(links.from_bus, links.to_bus, strict=True)]]
    ends = tuple([keep.index(bus) for bus in links[end]] for end in ("from_bus", "to_bus"))
    expected = (-links.sn_mva / net.sn_mva / (links.rft_pu + 1j * links.xft_pu)).to_numpy()
    gap = agreement("Ward", kron().toarray()[ends], expected, 1e-9)
    return _table(
        f"Phasor equivalent of GBnetwork at {len(keep)} buses",
        {"sparsekron": kron, "Ward": ward},
        gap,
    )


def tables() -> Iterator[Table]:
    yield _null_space()
    with quiet():
        table = _ward()
    yield table
