"""OpenDSS feeders: the engine solves the written script beside the original."""

import csv
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from coarse_support import compiled, feeder_errors, scaled, state, taps

import sparsekron as sk
from benchmarks.utility_feeder import utility_feeder
from sparsekron.grids.formats.opendss import process

TOL = 3e-3
LEVELS = scaled((1, 1), (0.87, 0.01), (0.64, 0.7), (0.43, 0.2), (0.31, 0.95))
BASES = "set voltagebases=[12.47 4.16 .48]\ncalcvoltagebases\n"


def chain(each_bus, count=14, head="", tail=""):
    """Return a trunk with a two-bus lateral at each of its buses; `each_bus` equips bus `{b}`."""
    lines = [
        "new circuit.chain basekv=12.47 bus1=n0 pu=1.03 mvasc3=300 mvasc1=280",
        "new linecode.a units=km rmatrix=[.3|.1 .32|.09 .1 .3] xmatrix=[.7|.3 .69|.25 .28 .7]",
        "new linecode.b units=km r1=.6 x1=.2 r0=1.1 x0=.5 c1=200 c0=200",
        head,
    ]
    for at in range(1, count + 1):
        code = "ab"[at % 3 == 0]
        lines += [
            f"new line.n{at} bus1=n{at - 1} bus2=n{at} linecode={code} length=.5 units=km",
            f"new line.m{at} bus1=n{at} bus2=m{at} linecode=b length=.4 units=km",
            each_bus.format(b=f"m{at}", p=1 + at % 3, q=1 + (at + 1) % 3, at=at),
        ]
    return "\n".join([*lines, tail, BASES])


def written(folder, script, **options):
    (folder / "whole.dss").write_text(script, encoding="utf-8")
    coarse = sk.coarsen(folder / "whole.dss", **options)
    coarse.write(folder / "new" / "small.dss")
    return coarse, folder / "whole.dss", folder / "new" / "small.dss"


def kinds(coarse, kind):
    return {(note.table, x) for note in coarse.notes if note.kind == kind for x in note.elements}


@pytest.fixture(scope="module")
def utility(tmp_path_factory):
    return written(tmp_path_factory.mktemp("utility"), utility_feeder(1100, hours=48))


def test_a_utility_feeder_keeps_a_twentieth_of_its_buses_and_its_voltages(utility):
    coarse, whole, small = utility
    assert len(coarse.bus_map) > 1000 > 20 * len(coarse.buses)
    first = "solve mode=yearly number=1 stepsize=1h controlmode=off"
    steps = [*LEVELS, *scaled((1, 1)), first, *["solve"] * 47]
    voltage, source = feeder_errors(whole, small, steps)
    assert coarse.error / 3 < voltage <= TOL
    assert source <= 0.01


def test_its_controls_stay_and_act_alike(utility):
    engines = [compiled(path) for path in utility[1:]]
    assert len(taps(engines[0])) == 9
    assert taps(engines[0]) == taps(engines[1])
    for engine in engines:
        engine.Text.Command = "solve loadmult=0.4"
    light, small = map(taps, engines)
    assert max(abs(light[name] - small[name]) for name in light) <= 1
    whole, kept = (engine.ActiveCircuit for engine in engines)
    assert kept.CapControls.AllNames == whole.CapControls.AllNames
    assert {"use1", "sun"} <= set(kept.LoadShapes.AllNames)
    sizes = [sum(unit.Pmpp for unit in circuit.PVSystems) for circuit in (whole, kept)]
    assert sizes[1] == pytest.approx(sizes[0], rel=0.05)
    assert min(load.kW for load in kept.Loads) >= 0


def test_it_stays_radial_and_passive(utility):
    coarse, _, small = utility
    circuit, graph = compiled(small).ActiveCircuit, nx.Graph()
    for line in circuit.Lines:
        resistance = line.Rmatrix.reshape(line.Phases, -1)
        assert np.linalg.eigvalsh(resistance).min() > -1e-12
    for group in (circuit.Lines, circuit.Transformers):
        for _ in group:
            graph.add_edge(*{x.split(".")[0] for x in circuit.ActiveCktElement.BusNames})
    assert nx.is_tree(graph)
    assert set(graph) == set(coarse.buses) == set(coarse.bus_map)


def test_it_says_what_it_dropped_and_what_it_loses(utility):
    coarse, whole, small = utility
    assert {table for table, _ in kinds(coarse, "device_dropped")} == {"fuse", "monitor"}
    assert kinds(coarse, "tie_dropped") == {("line", "tie")}
    for path, losses in zip((whole, small), coarse.losses, strict=True):
        engine = compiled(path)
        circuit, total = engine.ActiveCircuit, 0
        engine.Text.Command = "solve tolerance=1e-8"
        for _ in circuit.PDElements:
            total += circuit.ActiveCktElement.Losses[0] / 1e3
        assert losses == pytest.approx(total, rel=1e-3)
    with open(small.with_name("small_bus_map.csv"), newline="") as stream:
        assert dict(list(csv.reader(stream))[1:]) == coarse.bus_map.to_dict()


def test_expand_recovers_every_node(utility):
    coarse, *paths = utility
    engines = [compiled(path) for path in paths]
    for engine in engines:
        engine.Text.Command = "solve controlmode=off tolerance=1e-9 loadmult=0.55"
    (volts, size, _), (kept, _, _) = map(state, engines)
    for known, limit in ((kept, TOL), ({node: volts[node] for node in kept}, 1e-6)):
        found = coarse.expand(known, 0.55)
        assert set(found.index) == set(volts)
        assert max(abs(found[at] / volts[at] - 1) * size[at] for at in volts) < limit


WYE = "new load.{b} bus1={b}.{p} phases=1 kv=7.2 kw=160 kvar=60 "
SHAPES = "\n".join(
    f"new loadshape.s{at} npts=12 interval=2 mult={np.roll(np.linspace(0.1, 1, 12), at).tolist()} "
    + (f"qmult={np.linspace(0.9, 0.2, 12).tolist()}" if at % 2 else "")
    for at in range(1, 15)
)
FEEDERS = {
    "every load model, and fixed loads": chain(
        "".join(
            f"new load.{{b}}_{n} bus1={{b}}.{{p}} phases=1 kv=7.2 kw=25 kvar=12 model={n} "
            "zipv=[.3 .3 .4 .6 .1 .3 .5] vminpu=.99\n"
            for n in range(1, 9)
        )
        + "new load.f{b} bus1={b} kv=12.47 kw=40 status=fixed"
    ),
    "ungrounded delta": chain(
        "new load.{b} bus1={b}.{p}.{q} phases=1 conn=delta kv=12.47 kw=200",
        head="edit vsource.source bus1=hv\nnew transformer.t buses=[hv n0] conns=[delta delta] "
        "kvs=[12.47 12.47] kvas=[9000 9000] xhl=3",
    ),
    "behind delta windings": chain(
        "new transformer.{b} buses=[{b} l{b}] conns=[delta wye] kvs=[12.47 .48] kvas=[500 500] "
        "xhl=3\nnew load.{b} bus1=l{b}.{p} phases=1 kv=.277 kw=70"
    ),
    "a loop and a second source": chain(
        WYE,
        tail="new line.loop bus1=m3 bus2=m9 linecode=b length=1 units=km\n"
        "new vsource.far bus1=n14 basekv=12.47 pu=1.02 mvasc3=40 mvasc1=40",
    ),
    "generators and storage": chain(
        WYE + "\nnew generator.{b} bus1={b} kv=12.47 kw=80 pf=-.95\n"
        "new storage.{b} bus1={b}.{q} phases=1 kv=7.2 kwrated=20 kwhrated=60 state=discharging"
    ),
    "an open phase and a dead end": chain(
        WYE, tail="open line.m4 term=2 cond=3\nopen line.m7 term=1"
    ),
    "four wires": "new circuit.lv basekv=.48 bus1=n0 mvasc3=30 mvasc1=30\n"
    "new linecode.w nphases=4 units=km rmatrix=[.3|.05 .3|.05 .05 .3|.05 .05 .05 .4] "
    "xmatrix=[.7|.6 .7|.58 .6 .7|.6 .58 .6 .7]\n"
    + "".join(
        f"new line.{at} bus1=n{at - 1}.1.2.3.{4 * (at > 1)} bus2=n{at}.1.2.3.4 linecode=w "
        f"length=.02 units=km\nnew reactor.{at} bus1=n{at}.4 phases=1 r=20 x=0\n"
        f"new load.{at} bus1=n{at}.{1 + at % 3}.4 phases=1 kv=.277 kw={3 + at % 4}\n"
        for at in range(1, 25)
    )
    + BASES,
}


@pytest.mark.parametrize("name", FEEDERS)
def test_each_kind_of_feeder_meets_its_tolerance(name, tmp_path):
    coarse, whole, small = written(tmp_path, FEEDERS[name], tol=1e-3)
    voltage, source = feeder_errors(whole, small, LEVELS)
    assert max(voltage, coarse.error) <= 1e-3
    assert source <= 0.01
    assert len(coarse.buses) < len(coarse.bus_map) / 2
    assert "power_flow_differs" not in {note.kind for note in coarse.notes}


@pytest.mark.parametrize("actual", [False, True])
def test_shapes_add_up_for_p_and_q_apart(actual, tmp_path):
    head = SHAPES
    if actual:
        head = re.sub(r"\d\.\d+", lambda x: f"{200 * float(x[0]):.1f}", SHAPES)
        head += "\nbatchedit loadshape.s.* useactual=yes"
    coarse, whole, small = written(tmp_path, chain(WYE + "pf=.9 daily=s{at}", head=head), tol=1e-3)
    day = ["solve mode=daily number=1 stepsize=2h"] + ["solve"] * 11
    voltage, source = feeder_errors(whole, small, day)
    assert voltage <= 1e-3
    assert source <= 0.01
    assert len(coarse.buses) < 12


def test_a_table_of_powers_is_covered_aggregated_and_expanded(tmp_path):
    random = np.random.default_rng(3)
    powers = pd.DataFrame(random.uniform(0, 400, (9, 14)), columns=[f"M{x}" for x in range(1, 15)])
    coarse, whole, small = written(tmp_path, chain(WYE), loadings=powers, tol=1e-3)
    moved = coarse.aggregate(powers * (1 + 60j / 160))
    assert np.allclose(coarse.aggregate(powers), moved.to_numpy().real)
    engines = [compiled(whole), compiled(small)]
    for engine, row in zip(engines, (powers.loc[4] * (1 + 60j / 160), moved.loc[4]), strict=True):
        for name, power in row.items():
            engine.Text.Command = f"edit load.{name} kw={power.real} kvar={power.imag}"
        engine.Text.Command = "solve tolerance=1e-9"
    (volts, _, _), (kept, _, _) = map(state, engines)
    found = coarse.expand(kept, powers.loc[4])
    assert max(abs(found[at] - volts[at]) for at in volts) / 7200 < 1e-3


@pytest.mark.parametrize(
    ("opening", "closing", "options"),
    [
        ("disable line.tie", "enable line.tie", {"ties": True}),
        ("open line.tie term=2", "close line.tie term=2", {"keep": ["Line.tie"]}),
        ("open line.tie term=1", "close line.tie term=1", {"keep": ["m2", "M11.1"]}),
    ],
)
def test_a_tie_that_is_kept_can_be_closed(opening, closing, options, tmp_path):
    tie = f"new line.tie bus1=m2 bus2=m11 switch=yes\n{opening}"
    coarse, whole, small = written(tmp_path, chain(WYE, tail=tie), **options)
    assert {"m2", "m11"} <= set(coarse.buses)
    assert feeder_errors(whole, small, ["solve"])[0] <= 1.01 * coarse.error
    before = state(compiled(small))[1]["m11.1"]
    engines = [compiled(whole), compiled(small)]
    for engine in engines:
        engine.Text.Commands(f"{closing}\nsolve")
    closed = [state(engine)[1]["m11.1"] for engine in engines]
    assert abs(closed[0] - closed[1]) < 1e-4 < 1e-3 < abs(closed[0] - before)


def test_what_an_inverter_control_moves_stays_where_it_is(tmp_path):
    tail = """new xycurve.vv npts=4 xarray=[.5 .95 1.05 1.5] yarray=[1 1 -1 -1]
    new pvsystem.big bus1=m6 kv=12.47 pmpp=500 kva=600
    new invcontrol.vv mode=voltvar vvc_curve1=vv"""
    coarse, whole, small = written(tmp_path, chain(WYE, tail=tail))
    assert "m6" in coarse.buses
    engines = [compiled(whole), compiled(small)]
    for engine in engines:
        engine.Text.Command = "solve loadmult=0.4"
    kvar = [next(iter(engine.ActiveCircuit.PVSystems)).kvar for engine in engines]
    assert kvar[1] == pytest.approx(kvar[0], abs=10)
    assert abs(kvar[0]) > 50


def test_names_stay_names(tmp_path):
    odd = "=a b!c//d' export"
    tail = f'new line.x bus1=n14 bus2="{odd}"\nnew "load.{odd}" bus1="{odd}" kv=12.47 kw=900'
    script = chain(WYE, tail=tail)
    coarse, whole, small = written(tmp_path, script, keep=[odd])
    assert odd in compiled(small).ActiveCircuit.Loads.AllNames
    assert feeder_errors(whole, small, LEVELS)[0] <= TOL
    assert f"'{odd},'{odd}" in small.with_name("small_bus_map.csv").read_text()
    assert odd in coarse.buses


@pytest.mark.parametrize(
    ("name", "most"), [("ieee13", 8), ("ieee34", 16), ("ieee37", 12), ("ieee123", 25)]
)
def test_a_named_feeder_needs_no_engine_and_solves_as_the_stored_one(
    name, most, tmp_path, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr(process, "_has_engine", lambda: False)
        coarse = sk.coarsen(name)
        path = coarse.write(tmp_path / "small.dss")[0]
        own = sk.read_case(coarse, shunts="keep")
    assert len(coarse.buses) <= most
    assert coarse.error <= TOL
    whole, engine = sk.read_case(name), compiled(path)
    stored = dict(zip(whole.nodes, whole.grid.source.voltage / np.sqrt(2), strict=True))
    engine.Text.Command = "solve tolerance=1e-9"
    assert max(abs(x / stored[at] - 1) for at, x in state(engine)[0].items()) < 1.2 * coarse.error
    assert sk.verify(sk.reduce(own)).injection_error < 1e-5


def test_a_fault_on_the_small_ieee123_has_the_whole_one_s_waveform():
    results = []
    for case in ("ieee123", sk.coarsen("ieee123", keep=["76"])):
        network = sk.read_case(case, shunts="keep", loads="impedance", generators="thevenin")
        run = {"t_end": 0.05, "dt": 2e-5, "initial": "steady", "record": ["fault_currents"]}
        fault = sk.Fault("76.1", start=0.012)
        results.append(sk.simulate(sk.reduce(network), sk.PowerFlow(), events=[fault], **run))
    for name in ("currents", "fault_currents"):
        whole, small = (getattr(result, name) for result in results)
        assert np.abs(small - whole).max() < 0.02 * np.abs(whole).max()


def test_a_smaller_tolerance_keeps_more_buses():
    loose, tight = sk.coarsen("ieee34"), sk.coarsen("ieee34", tol=2e-5)
    assert len(loose.buses) < len(tight.buses)
    assert tight.error <= 2e-5 < loose.error


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tol": 1e-13}, r"cannot be met: the error reached is \d"),
        ({"tol": -1}, "tol must be"),
        ({"keep": ["6322"]}, "no bus or element '6322'.*Did you mean 632"),
        ({"loadings": []}, "loadings is empty"),
        ({"loadings": [0.5, "high"]}, "multiplier in loadings"),
        ({"loadings": {"nobody": [1.0]}}, "no load or generator 'nobody'"),
        ({"loadings": {"671": [np.nan]}}, "finite"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(sk.SparseKronError, match=message):
        sk.coarsen("ieee13", **options)


def test_bad_uses_of_the_result_are_refused(tmp_path):
    coarse = sk.coarsen("ieee13")
    with pytest.raises(sk.SparseKronError, match=r"written as \.dss"):
        coarse.write(tmp_path / "small.json")
    with pytest.raises(sk.SparseKronError, match="cannot hold"):
        coarse.to_pandapower()
    with pytest.raises(sk.SparseKronError, match=r"lacks the kept node 'sourcebus\.2'"):
        coarse.expand({"sourcebus.1": 66e3})
    assert not list(tmp_path.iterdir())


def test_a_flat_feeder_keeps_a_line_and_its_own_options(tmp_path):
    (tmp_path / "flat.dss").write_text(
        "new circuit.flat basekv=11 bus1=a\n"
        "new line.ab bus1=a bus2=b r1=0.01 x1=0.01\n"
        "new load.b bus1=b kv=11 kw=100\n"
        "set loadmult=0.8\n"
    )
    coarse = sk.coarsen(tmp_path / "flat.dss")
    assert sk.reduce(sk.read_case(coarse)).order == 3
    text = coarse.write(tmp_path / "small.dss")[0].read_text()
    assert "Set loadmult=0.8\n" in text
    assert "growth" not in text
