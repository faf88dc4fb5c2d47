"""The planner's cost constants, each measured beside its value in `simulation/engine/costs.py`.

The circuits are synthetic, so that one kind of work can vary at a time. Costs of single pieces of
work are fitted to their times by least squares. Run this on a quiet machine with two cores or more.
A limit is inf if it was not reached at any size, as when a second thread never gained.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.optimize import nnls

from sparsekron.reduction import Circuit
from sparsekron.simulation.engine import Integrator, Request, Rows, Start, StepPlanner, costs
from sparsekron.simulation.engine.plans import Plan
from sparsekron.simulation.engine.threads import Division

from .measuring import Ratio, Table, timed

DT = 5e-5
ONE, SPLIT = Division(1), Division(1, splits=2)
PIPELINE, HALVES = Division(2, pipeline=True), Division(2, halves=True)
Found = dict[str, float]


def trees(
    sizes: Sequence[int],
    ports: int,
    *,
    width: int = 2,
    reach: int = 10**9,
    meshes: int = 0,
    parallels: int = 0,
    shunts: int = 0,
    wide: int = 0,
    capacitors: bool = False,
) -> Circuit:
    """Return a block for each size: a tree of that many nodes, with `width` edges to ports.

    A node hangs on one of the `reach` nodes before it. Each block also gets some more edges:
    `meshes` that close loops, `parallels` and `wide` ones (with three ends) along its own, and
    `shunts` to ground, which may have capacitors.
    """
    rng, interior, first, edges = np.random.default_rng(0), sum(sizes), 0, []
    for block, size in enumerate(sizes):
        nodes = first + np.arange(size)
        parent = nodes[1:] - rng.integers(1, np.minimum(np.arange(1, size), reach) + 1)
        tree = list(zip(nodes[1:], parent, strict=True))
        port = interior + (block * ports // len(sizes) + np.arange(width)) % ports
        edges += [*tree, *zip(rng.choice(nodes, width), port, strict=True)]
        edges += [tuple(rng.choice(nodes, 2, replace=False)) for _ in range(meshes)]
        edges += [tree[at] for at in rng.choice(size - 1, parallels)]
        edges += [(*tree[at], port[0]) for at in rng.choice(size - 1, wide)]
        edges += [(node,) for node in rng.choice(nodes, shunts)]
        first += size
    ends = np.array([len(edge) for edge in edges])
    signs = np.concatenate([(1.0, -1.0, 0.5)[:count] for count in ends])
    matrix = signs, np.concatenate(edges), np.append(0, np.cumsum(ends))
    wiring = sp.csc_array(matrix, (interior + ports, len(edges))).sorted_indices()
    resistance, inductance = rng.uniform(1, 2, (2, len(edges))) * [[1], [1e-3]]
    charged = (ends == 1) & capacitors
    return Circuit(wiring, resistance, inductance * ~charged, 1e6 * charged, interior)


def planned(circuit: Circuit, form: str, division: Division = ONE, untiled: bool = False) -> Plan:
    """Plan every block in one form, with threads divided as given, whatever that costs."""
    plan = StepPlanner(circuit, str).plan(Request(DT, "trapezoidal", form, 1, 1, 1, untiled))
    layout = plan.forms.layout(division.splits, untiled, division.batch)
    return plan._replace(layout=layout, division=division)


def least_cycles(call: Callable[[], object], rounds: int = 7) -> float:
    """Return the cycles of the fastest of some calls, after one that may compile."""
    call()
    return costs.CYCLES_A_SECOND * min(timed(call)[1] for _ in range(rounds))


def step_cycles(plan: Plan, scenarios: int = 1, steps: int = 0, kind: type = Integrator) -> float:
    """Return the cycles for a step of all scenarios. The drive is 0, which takes just as long."""
    steps = steps or 32 * max(int(1e6 / (plan.cost * scenarios)), 2)
    at_ports = np.zeros((len(plan.forms.slots), scenarios))
    at_edges = np.zeros((plan.forms.edges, scenarios))
    integrator = kind(plan, Start(at_ports, at_ports, at_edges, at_edges, None, at_ports))
    drive, response = (Rows(np.full((scenarios, steps, len(at_ports)), 0.0), 0) for _ in range(2))
    return least_cycles(partial(integrator.advance, drive, response, steps)) / steps


def fitted(names: Sequence[str], counts: Sequence[Sequence[float]], cycles: list[float]) -> Found:
    """Find the cost of each counted thing, for the least relative error. None is negative."""
    matrix = np.array(counts, float) / np.array(cycles)[:, None]
    scale = np.linalg.norm(matrix, axis=0)
    return dict(zip(names, nnls(matrix / scale, np.ones(len(cycles)))[0] / scale, strict=True))


def _cutset() -> Found:
    more = [{}, {"meshes": 200}, {"meshes": 400}, {"parallels": 6000}, {"shunts": 6000}]
    circuits = [trees([n], 2, **each) for n in (1500, 3000) for each in (*more, {"wide": 2000})]
    circuits.append(trees([2] * 1500, 2, width=0, shunts=1))  # Fewer entries for each node.
    counts, cycles = [], []
    for circuit in circuits:
        plan, ends = planned(circuit, "cutset", untiled=True), np.diff(circuit.wiring.indptr)
        edges = (ends == 1).sum(), (ends == 2).sum(), ends[ends > 2].sum()
        counts.append((circuit.interior, plan.forms.cutset.factor.lower.nnz, *edges))
        cycles.append(step_cycles(plan))
    found = fitted(("NODE", "FACTOR_ENTRY", "SHUNT", "BRANCH", "WIDE_ENTRY"), counts, cycles)
    mesh = trees([1000], 2, meshes=100, shunts=1000)
    vector = step_cycles(planned(mesh, "cutset", Division(1, batch=8)), scenarios=8)
    return found | {"SCENARIO_VECTOR": vector / step_cycles(planned(mesh, "cutset", untiled=True))}


class _WarmingUp(Integrator):
    def _spans(self, *arguments):
        return [span._replace(warm_up=span.steps) for span in super()._spans(*arguments)]


def _modes() -> Found:
    shapes = [(2000, 2, 100), (2000, 2, 2000), (600, 5, 100), (600, 5, 2000), (20, 40, 100)]
    circuits = [trees([1] * count, ports, width=width) for count, width, ports in shapes]
    counts = [(n * (width - 1), n * (width - 1) * width, ports) for n, width, ports in shapes]
    tiled = [step_cycles(planned(circuit, "modal")) for circuit in circuits]
    untiled = [step_cycles(planned(circuit, "modal", untiled=True)) for circuit in circuits]
    plan = planned(trees([1] * 100, 200, width=5), "modal")
    return (
        fitted(("MODE", "MODE_PORT", "PORT"), counts, tiled)
        | fitted(("STEPWISE_MODE", "STEPWISE_MODE_PORT", "copying a port"), counts, untiled)
        | {"WARM_UP_STEP": step_cycles(plan, kind=_WarmingUp) / step_cycles(plan)}
    )


def _diagonalising() -> Found:
    def cycles(sizes: Sequence[int], capacitors: bool = False) -> float:
        circuit = trees(sizes, 2, shunts=max(sizes), capacitors=capacitors)
        return least_cycles(partial(planned, circuit, "modal"), rounds=2)

    sets = [[2], range(2, 12), range(2, 22), [2] * 2000, [10] * 300, [40] * 30, [150], [500]]
    edges = [np.array(sizes) + 1.0 + max(sizes) for sizes in sets]
    counts = [(1, len(set(n)), n.sum(), (n**2).sum(), (n**3).sum()) for n in edges]
    names = "any plan", "PER_SHAPE", "PER_EDGE", "PER_EDGE_SQUARED", "PER_EDGE_CUBED"
    found = fitted(names, counts, [cycles(sizes) for sizes in sets])
    return found | {"WITH_CAPACITORS": cycles([40] * 30, capacitors=True) / cycles([40] * 30)}


def _two_threads(circuits: list[Circuit], form: str, division: Division) -> tuple[float, float]:
    """Fit ``two = loss one / 2 + waits``; return the loss, and each thread's work to break even."""
    one, two = ([step_cycles(planned(x, form, way)) for x in circuits] for way in (ONE, division))
    loss, waits = fitted(("loss", "waits"), [(each / 2, 1) for each in one], two).values()
    return loss, waits / (2 - loss) if loss < 2 else np.inf


def _sharing(plan: Plan, count: int) -> float:
    """Return the cycles a step if two threads with separate blocks also exchange some nodes."""
    parts = []
    for part in plan.layout.subcircuits:
        assert count <= part.cutset.nodes.unshared
        nodes = part.cutset.nodes._replace(unshared=part.cutset.nodes.unshared - count)
        parts.append(part._replace(cutset=part.cutset._replace(nodes=nodes)))
    return step_cycles(plan._replace(layout=plan.layout._replace(subcircuits=parts)))


def _threads() -> Found:
    sizes = (100, 300, 1000, 3000, 10_000)
    blocks = [trees([n], n // 2, width=n // 2, meshes=n // 50, shunts=n) for n in sizes]
    loss, split = _two_threads(blocks, "cutset", SPLIT)
    _, pipeline = _two_threads([trees([1] * n, n, width=3) for n in sizes], "modal", PIPELINE)
    chains = planned(trees([300, 300], 2, reach=1), "cutset", SPLIT)
    none, one, many = (_sharing(chains, count) for count in (0, 1, 201))
    small = trees([1], 2)
    alone, apart = (step_cycles(planned(small, "modal", Division(n)), 2, steps=1) for n in (1, 2))
    return {
        "THREAD_START": apart - alone,
        "SPLIT_THREAD": split,
        "PIPELINE_THREAD": pipeline,
        "SPLIT_LOSS": loss,
        "BARRIER": one - none,
        "SHARED_NODE": (many - one) / (2 * 200),
    }


def _crossover(sizes: Sequence[int], below: dict, above: dict) -> float:
    """Return the first number of ports at which the way for wide circuits is the faster."""
    for ports in sizes:
        circuit = trees([1] * (ports // 2), ports, width=3)
        if step_cycles(planned(circuit, **above)) < step_cycles(planned(circuit, **below)):
            return ports
    return np.inf


def _caches() -> Found:
    narrow, wide = (250, 500, 1000, 2000, 4000), (5000, 10_000, 20_000, 50_000, 100_000)
    halves, pipeline, split = ({"form": "modal", "division": x} for x in (HALVES, PIPELINE, SPLIT))
    return {
        "NARROW_PORTS": _crossover(narrow, halves, pipeline),
        "TILED_PORTS": _crossover(wide, {"form": "modal"}, {"form": "cutset", "untiled": True}),
        "PIPELINE_PORTS": _crossover(wide, pipeline, split),
    }


def tables() -> Iterator[Table]:
    found = _cutset() | _modes() | _diagonalising() | _threads() | _caches()
    rows = []
    for name, value in vars(costs).items():
        if name.isupper() and name != "CYCLES_A_SECOND":
            measured = float(found[name])
            row = {"constant": name, "in use": float(value), "measured": measured}
            rows.append(row | {"measured / in use": Ratio(measured / value)})
    yield Table("The planner's costs, in the units of simulation/engine/costs.py", rows)
