"""Each way of dividing the work, and each time loop, gives the numbers of the unreduced network."""

from itertools import pairwise

import numpy as np
import pytest
from circuits import assert_close, kcl_currents, lattice, random_network

import sparsekron as sk
from sparsekron.simulation.engine.plans import Request
from sparsekron.simulation.engine.threads.cores import Cores, _quota
from sparsekron.simulation.engine.threads.division import Division
from sparsekron.simulation.system import planner_of
from sparsekron.studies.reference import Reference

DT = 1e-4


def check_against_reference(network, steps, scenarios=1, dt=DT, **options):
    """Simulate random voltages from a random state; return the plan that was used."""
    model, rng = sk.reduce(network), np.random.default_rng(1)
    voltages = rng.normal(size=(scenarios, steps + 1, len(network.boundary)))
    initial = rng.normal(size=(scenarios, model.order)) @ model.P.T
    result = sk.simulate(model, voltages, t_end=steps * dt, dt=dt, initial=initial, **options)
    for at in range(scenarios):
        expected = Reference(network, dt).currents(voltages[at], initial[at], 0 * initial[at])
        assert_close(result.currents[at], expected)
    request = Request(
        dt, "trapezoidal", *map(options.get, ("plan", "threads")), steps, scenarios, 0
    )
    return planner_of(model).plan(request)


@pytest.mark.parametrize("plan", ["auto", "modal", "cutset"])
@pytest.mark.parametrize("threads", [1, 2, 3])
@pytest.mark.parametrize(("scenarios", "ports"), [(1, 5), (3, 300), (16, 37), (21, 300)])
def test_threads_and_scenarios_agree_with_the_reference(plan, threads, scenarios, ports):
    check_against_reference(lattice(24, ports), 40, scenarios, plan=plan, threads=threads)


@pytest.mark.parametrize("steps", [1, 17, 100, 3000])
@pytest.mark.parametrize("losses", [0, 1], ids=["remembers", "forgets"])
def test_modes_alone_are_taken_in_halves(steps, losses):
    edges = lattice(5, 7)
    spread = np.linspace(1, 2, len(edges.edges))
    network = sk.Network(edges.edges, losses * spread, 1e-3, edges.boundary)
    plan = check_against_reference(network, steps, dt=1e-3, plan="modal", threads=2)
    assert plan.division == Division(2, halves=True)
    assert len(plan.layout.subcircuits) == 1


def test_halves_record_and_go_on_in_the_next_chunk(monkeypatch):
    model = sk.reduce(lattice(5, 7))
    voltages = np.random.default_rng(0).normal(size=(1001, 7))
    options = {"t_end": 0.1, "dt": DT, "plan": "modal", "every": 7, "record": "edge_currents"}
    alone = sk.simulate(model, voltages, threads=1, **options)
    monkeypatch.setattr("sparsekron.simulation.run._CHUNK_BYTES", 30000)
    halves = sk.simulate(model, voltages, threads=2, **options)
    assert_close(halves.currents, alone.currents, 1e-13)
    assert_close(halves.edge_currents, alone.edge_currents, 1e-13)


@pytest.mark.parametrize(
    ("scenarios", "plan", "batch"),
    [(2, "cutset", 1), (13, "cutset", 8), (16, "cutset", 8), (32, "cutset", 8), (16, "modal", 1)],
)
def test_workers_take_batches_of_scenarios(scenarios, plan, batch):
    used = check_against_reference(lattice(8, 9), 30, scenarios, plan=plan, threads=2)
    assert used.division == Division(2, batch=batch)
    assert len(used.layout.subcircuits) == 1


@pytest.mark.parametrize("method", ["trapezoidal", "tr-bdf2"])
def test_scenarios_in_lanes_record_what_they_do_alone(method):
    model = sk.reduce(lattice(40, 400))
    voltages = np.random.default_rng(0).normal(size=(13, 21, 400))
    options = {"t_end": 20 * DT, "dt": DT, "method": method, "every": 3, "record": "edge_currents"}
    together = sk.simulate(model, voltages, threads=1, **options)
    plan = planner_of(model).plan(Request(DT, method, "auto", 1, 20, 13, False))
    assert plan.division.batch == 8
    assert plan.forms.poles
    for at, given in enumerate(voltages):
        alone = sk.simulate(model, given, **options)
        assert_close(together.currents[at], alone.currents)
        assert_close(together.edge_currents[at], alone.edge_currents)


def mesh_with_spurs():
    """A small mesh, which steps in cutset form, and many edges between ports, which are modes."""
    mesh, spurs = lattice(6, 4), range(100, 500)
    edges = [*mesh.edges, *pairwise([mesh.boundary[0], *spurs])]
    values = np.random.default_rng(0).uniform(1, 2, (2, len(edges)))
    capacitance = np.r_[1e-3, np.full(len(edges) - 1, np.inf)]
    ports = [*mesh.boundary, *spurs]
    return sk.Network(edges, values[0], 1e-3 * values[1], ports, capacitance=capacitance)


@pytest.mark.parametrize("steps", [1, 16, 17, 500])
@pytest.mark.parametrize("threads", [2, 3])
def test_a_pipeline_hands_over_both_states(steps, threads):
    plan = check_against_reference(mesh_with_spurs(), steps, plan="auto", threads=threads)
    assert plan.division == Division(threads, pipeline=True)
    assert plan.forms.poles
    assert len(plan.forms.cutset.source)


@pytest.mark.parametrize("method", ["trapezoidal", "tr-bdf2"])
def test_a_pipeline_records_and_goes_on_in_the_next_chunk(monkeypatch, method):
    model = sk.reduce(mesh_with_spurs())
    voltages = np.random.default_rng(0).normal(size=(301, len(model.ports)))
    options = {"t_end": 300 * DT, "dt": DT, "method": method, "every": 7, "record": "edge_currents"}
    alone = sk.simulate(model, voltages, threads=1, **options)
    monkeypatch.setattr("sparsekron.simulation.run._CHUNK_BYTES", 200_000)
    piped = sk.simulate(model, voltages, threads=2, **options)
    assert_close(piped.currents, alone.currents, 1e-13)
    assert_close(piped.edge_currents, alone.edge_currents, 1e-13)
    voltages[20, 300] = np.nan  # In the second thread's tile.
    with pytest.raises(sk.SparseKronError, match=r"step 20 .*column 300"):
        sk.simulate(model, voltages, threads=2, **options)


@pytest.mark.parametrize("plan", ["auto", "cutset"])
def test_rows_wider_than_a_cache_and_a_result_of_several_huge_pages(monkeypatch, plan):
    monkeypatch.setattr("sparsekron.simulation.engine.costs.PIPELINE_PORTS", 0)
    plan = check_against_reference(lattice(60, 2503), 450, plan=plan, threads=2)
    assert plan.division == Division(1, splits=2)
    assert len(plan.layout.subcircuits) == 2


def test_rows_without_tiles_equal_tiles():
    direct = 0
    for seed in range(30):
        network = random_network(seed, capacitors=seed % 2, resistors=seed % 3 == 0)
        model = sk.reduce(network)
        voltages = np.random.default_rng(seed).normal(size=(41, len(network.boundary)))
        options = {"t_end": 0.4, "dt": 0.01, "plan": "cutset", "initial": kcl_currents(network)}
        options |= {"every": 1 + seed % 3, "record": ["edge_currents", "capacitor_voltages"]}
        tiles, rows = (sk.simulate(model, voltages, threads=n, **options) for n in (2, 1))
        for name in ("currents", *options["record"]):
            assert_close(getattr(rows, name), getattr(tiles, name))
        request = Request(0.01, "trapezoidal", "cutset", 1, 40, 1, False)
        direct += planner_of(model).plan(request).layout.untiled
    assert direct > 10


@pytest.mark.parametrize("plan", ["modal", "cutset"])
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("step", [3, 50, 99])
@pytest.mark.parametrize("inductance", [0, 1])
def test_every_loop_finds_a_nan(plan, threads, step, inductance):
    network = sk.Network([(0, 4), (1, 4), (2, 4), (3, sk.GROUND)], 1, inductance, [0, 1, 2, 3])
    for column in (1, 3):
        voltages = np.ones((101, 4))
        voltages[step, column] = np.nan
        with pytest.raises(sk.SparseKronError, match=rf"step {step} .*column {column}"):
            sk.simulate(sk.reduce(network), voltages, t_end=1, dt=0.01, plan=plan, threads=threads)


def test_every_beyond_the_end_records_the_start_alone():
    result = sk.simulate(sk.reduce(lattice(3, 2)), sk.Step(1), t_end=1, dt=0.1, every=10**30)
    assert result.t.tolist() == [0]
    assert result.currents.shape == (1, 2)


class Unlucky(Cores):
    """A machine on which any wait is a lost core, and every other stretch is taken alone."""

    losses = turns = 0

    def patience(self, cost):
        return 1

    def seconds_alone(self):
        self.turns += 1
        return 1e-9 * (self.turns % 2 == 0)

    def report(self, seconds, lost):
        self.losses += lost


@pytest.mark.parametrize("method", ["trapezoidal", "tr-bdf2"])
@pytest.mark.parametrize("plan", ["auto", "cutset"])
@pytest.mark.parametrize("pipeline", [False, True])
def test_threads_give_way_in_the_middle_of_a_run(monkeypatch, method, plan, pipeline):
    network = mesh_with_spurs() if pipeline else lattice(30, 40)
    voltages = np.random.default_rng(0).normal(size=(801, len(network.boundary)))
    options = {"t_end": 800 * DT, "dt": DT, "method": method, "every": 5, "record": "edge_currents"}
    options["current_ports"] = network.boundary[:1]
    alone = sk.simulate(sk.reduce(network), voltages, threads=1, **options)
    division = Division(2, pipeline=True) if pipeline else Division(1, 2)
    engine, cores = "sparsekron.simulation.engine", Unlucky()
    monkeypatch.setattr(
        f"{engine}.plans.planning.divide", lambda *_: division._replace(gives_way=True)
    )
    monkeypatch.setattr(f"{engine}.running.CORES", cores)
    shared = sk.simulate(sk.reduce(network), voltages, plan=plan, **options)
    assert cores.losses
    for name in ("currents", "voltages", "edge_currents"):
        assert_close(getattr(shared, name), getattr(alone, name))


def test_a_lost_core_brings_ever_longer_rests_and_a_good_stretch_ends_them():
    cores, rests = Cores(), []
    cores.report(0.001, lost=True)
    for _ in range(3):
        cores.report(0.001, lost=True)
        rests.append(cores.seconds_alone())
    assert rests[0] < rests[1] < rests[2]
    cores = Cores()
    cores.report(0.5, lost=True)
    assert cores.seconds_alone() <= 0


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"a/b/cpu.max": "max 100000", "a/cpu.max": "150000 100000"}, 1.5),
        ({"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, np.inf),
    ],
)
def test_a_container_quota_is_read(tmp_path, files, cores):
    for name, text in (files | {"groups": "0::/a/b"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert _quota(tmp_path, tmp_path / "groups") == cores
