"""Closing what a case has open or out of service, against the tools' own solutions."""

import pickle
from pathlib import Path

import h5py
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from circuits import assert_close
from feeder_support import engine_solution
from raw_files import raw_text

import sparsekron as sk
from sparsekron.grids import build_network, load_case

STUDY = {"shunts": "keep", "loads": "impedance", "generators": "thevenin"}
RING = """
new circuit.ring basekv=11 bus1=sub mvasc3=150 mvasc1=140
new linecode.cable r1=0.25 x1=0.4 r0=0.8 x0=1.5 c1=250 c0=200 units=km
new line.north bus1=sub bus2=n linecode=cable length=3
new line.south bus1=sub bus2=s linecode=cable length=2
new load.n bus1=n kv=11 kw=900 kvar=250 model=2
new load.s bus1=s.2 phases=1 kv=6.35 kw=400 kvar=90 model=2
new load.s3 bus1=s kv=11 kw=700 kvar=200 model=2
"""
TIE = "new line.tie bus1=n bus2=s linecode=cable length=1\n"
SPUR = "new line.spur bus1=n bus2=mid linecode=cable length=1 {}\n"


def run(model, *events, **options):
    options = {"t_end": 0.4, "dt": 2e-5, "initial": "steady", "every": 5} | options
    record = ["voltages", "interior_voltages", "edge_currents"]
    return sk.simulate(model, sk.PowerFlow(), events=events, record=record, **options)


def voltages(result, end=None):
    """Peak phasors by node, over three cycles, which are whole steps at 50 and at 60 Hz."""
    both = [result.phasors(name, end=end, cycles=3) for name in ("voltages", "interior_voltages")]
    return dict(zip((*result.ports, *result.network.interior), np.concatenate(both), strict=True))


def assert_voltages(found, expected, tolerance=1e-4):
    assert_close([found[node] for node in expected], list(expected.values()), tolerance)


def feeder(folder, script, **options):
    (folder / "ring.dss").write_text(script)
    return sk.reduce(sk.read_case(folder / "ring.dss", **STUDY | options))


def kinds(result):
    return {note.kind for note in result.notes}


@pytest.mark.parametrize(
    ("opened", "closed", "element"),
    [
        (TIE + "open line.tie term=2", TIE, "line.tie"),
        (TIE + "open line.tie term=1\nopen line.tie term=2", TIE, "line.tie"),
        (TIE + "open line.tie term=2 cond=3", TIE, "line.tie"),
        (TIE + "disable line.tie", TIE, "line.tie"),
        (TIE + "new capacitor.c bus1=s kv=11 kvar=300 enabled=no", None, "capacitor.c"),
        (TIE + "new capacitor.c bus1=s kv=11 kvar=300 states=[0]", None, "capacitor.c"),
        (TIE + "new load.big bus1=s kv=11 kw=900 conn=delta model=2 enabled=no", None, "load.big"),
        (
            TIE + "new transformer.t buses=[s lv] conns=[delta wye] kvs=[11 0.4] kvas=[630 630] "
            "xhl=5 enabled=no\nnew load.lv bus1=lv kv=0.4 kw=300 model=2",
            None,
            "transformer.t",
        ),
    ],
)
def test_a_script_is_reconfigured_from_its_radial_state(tmp_path, opened, closed, element):
    if closed is None:
        closed = opened.replace("enabled=no", "").replace("states=[0]", "")
    model = feeder(tmp_path, RING + opened)
    result = run(model, sk.Close(element, 0.06), sk.Trip("line.south", 0.08))
    before = engine_solution(RING + opened).voltage
    assert_voltages(voltages(result, 0.055), {x: before[x] for x in ("n.1", "s.2", "s.3")})
    assert_voltages(
        voltages(result), engine_solution(RING + closed + "\ndisable line.south").voltage
    )
    assert len(result.switchings) == (4 if "cond" in opened else 6)
    assert not kinds(result) & {"not_opened", "connects_nothing"}


@pytest.mark.parametrize("way", ["enabled=no", "\nopen line.spur term=2"])
def test_a_dead_section_between_two_ties_is_fed(tmp_path, way):
    rest = "new line.dead bus1=mid bus2=far linecode=cable\nnew line.tie bus1=far bus2=s switch=y\n"
    script = RING + SPUR.format(way) + rest + "disable line.tie"
    model = feeder(tmp_path, script, shunts="drop")
    assert "mid.1" not in model.network.nodes
    events = sk.Close("line.spur", 0.01), sk.Close("line.tie", 0.02), sk.Trip("line.south", 0.03)
    bare = (RING + SPUR.format("") + rest).replace("c1=250 c0=200", "c1=0 c0=0")
    expected = engine_solution(bare + "disable line.south").voltage
    assert_voltages(voltages(run(model, *events)), expected)


def test_a_dummy_bus_gets_a_note(tmp_path):
    model = feeder(tmp_path, RING + "new line.tie bus1=n bus2=s_open switch=yes")
    result = run(model, sk.Close("line.tie", 0.01), t_end=0.02)
    (note,) = (note for note in result.notes if note.kind == "connects_nothing")
    assert note.elements == ("tie",)
    assert "s_open" in note.message


@pytest.mark.parametrize(
    ("opened", "tie", "expected"),
    [
        ("sw3", "sw7", {"151.1": 2396.077 - 209.744j, "35.2": -1336.674 - 1997.534j}),
        ("l93", "sw8", {"94.1": 2375.943 - 105.984j, "114.1": 2459.474 - 177.545j}),
    ],
)
def test_the_ties_of_ieee123_reach_their_buses(case, opened, tie, expected):
    """The RMS values are OpenDSS's, with taps held, loads as impedances and the tie rewired."""
    model = sk.reduce(case("ieee123", **STUDY))
    assert {"300_open.1", "94_open.1"} <= set(model.network.nodes)
    result = run(model, sk.Trip(("line", opened), 0.01), sk.Close(("line", tie), 0.04), t_end=0.2)
    found = {node: value / np.sqrt(2) for node, value in voltages(result).items()}
    assert_voltages(found, expected, 1e-5)
    bus = {"sw7": "300", "sw8": "94"}[tie]
    assert found[f"{bus}_open.1"] == pytest.approx(found[f"{bus}.1"], rel=1e-12)


def pandapower_voltages(net):
    pp.runpp(net, numba=False, trafo_model="pi", tolerance_mva=1e-10)
    return net.res_bus.vm_pu.dropna().to_dict()


def with_impedance_loads(net):
    """pandapower scales a bus's whole demand, so each load becomes a shunt of its own."""
    for load in net.load.itertuples():
        pp.create_shunt(net, load.bus, load.q_mvar * load.scaling, load.p_mw * load.scaling)
    net.load["in_service"] = False
    return net


@pytest.mark.parametrize("phases", [1, 3])
@pytest.mark.parametrize(
    ("make", "opened", "tie", "switch"),
    [
        (pn.case33bw, 6, 32, None),
        (pn.create_cigre_network_mv, 5, 12, None),
        (pn.create_cigre_network_mv, 1, 14, 4),
    ],
)
def test_a_net_settles_to_pandapowers_voltages(make, opened, tie, switch, phases):
    model = sk.reduce(sk.from_pandapower(make(), shunts="keep", loads="impedance", phases=phases))
    closing = ("line", tie) if switch is None else ("switch", switch)
    result = run(model, sk.Trip(("line", opened), 0.07), sk.Close(closing, 0.1), t_end=0.8)
    net = with_impedance_loads(make())
    for end in (0.065, None):
        sizes = {node: abs(value) for node, value in voltages(result, end).items()}
        expected = pandapower_voltages(net)
        assert_voltages(sizes, {x if phases == 1 else f"{x}.2": expected[x] for x in expected})
        net.line.loc[[opened, tie], "in_service"] = [False, True]
        net.switch.loc[(net.switch.et == "l") & (net.switch.element == tie), "closed"] = True
    assert result.switchings[-1].name.startswith(f"{closing[0]} {closing[1]}")


def substation():
    net = pp.create_empty_network()
    high, left, right, low = (pp.create_bus(net, kv) for kv in (110, 20, 20, 10))
    pp.create_ext_grid(net, high)
    for bus in (left, right):
        pp.create_transformer(net, high, bus, "25 MVA 110/20 kV")
    for bus, power in ((left, 9), (right, 3), (low, 2)):
        pp.create_load(net, bus, power, power / 3)
    pp.create_switch(net, left, right, "b", closed=False)
    pp.create_switch(net, left, 0, "t")
    pp.create_shunt(net, right, -2, in_service=False)
    pp.create_transformer3w(net, high, right, low, "63/25/38 MVA 110/20/10 kV", in_service=False)
    net.trafo3w["shift_mv_degree"] = 150.0
    return net


@pytest.mark.parametrize("phases", [1, 3])
def test_a_bus_coupler_a_bank_and_a_spare_transformer_close(phases):
    model = sk.reduce(
        sk.from_pandapower(substation(), shunts="keep", loads="impedance", phases=phases)
    )
    events = [sk.Close(name, 0.005) for name in ("switch 0", "shunt 0", "trafo3w 0")]
    result = run(model, *events, sk.Trip("switch 1", 0.02), t_end=0.8)
    net = with_impedance_loads(substation())
    net.switch["closed"] = [True, False]
    net.shunt["in_service"] = net.trafo3w["in_service"] = True
    sizes = {node: abs(value) for node, value in voltages(result).items()}
    expected = pandapower_voltages(net)
    assert_voltages(sizes, {x if phases == 1 else f"{x}.3": expected[x] for x in expected})
    assert "contact_resistance" in kinds(result)
    assert len(result.switchings) == 4 * phases
    assert np.isfinite(result.to_frame(physical=True).to_numpy()).all()


def test_what_cannot_close_says_why():
    net = substation()
    net.trafo.loc[1, "shift_degree"] = 120.0
    pp.create_sgen(net, 1, 1.0, in_service=False)
    model = sk.reduce(sk.from_pandapower(net, loads="impedance"))
    for event, cause in (
        (sk.Close("switch 0", 0), "phase shifts do not cancel.*phases=3"),
        (sk.Close("shunt 0", 0), 'out of service.*shunts="keep"'),
        (sk.Close("sgen 0", 0), "cannot start a source"),
        (sk.Trip("trafo3w 0", 0), "out of service already"),
    ):
        with pytest.raises(sk.SparseKronError, match=cause):
            run(model, event)


def test_a_matpower_tie_works_with_saving_files_and_steppers(case, tmp_path):
    fresh = sk.reduce(case("case33bw.m", loads="impedance"))
    fresh.save(tmp_path / "model.npz")
    model = sk.ReducedModel.load(tmp_path / "model.npz")
    events = [sk.Close("branch 33", 0.00105), sk.Trip("branch 7", 0.002)]
    options = {"dt": 1e-4, "initial": "steady", "events": events, "record": ["edge_currents"]}
    result = sk.simulate(fresh, sk.PowerFlow(), t_end=0.03, **options)
    tie = result.to_frame()["edge_currents"]["branch 33"]
    assert np.abs(tie[:0.001]).max() < 1e-12 < 0.01 < np.abs(tie).max()
    sk.simulate_to_file(model, sk.PowerFlow(), tmp_path / "run.h5", t_end=0.03, **options)
    with h5py.File(tmp_path / "run.h5") as file:
        assert file["columns/edge_currents"][-1] == b"branch 33"
        assert_close(file["edge_currents"][:], result.edge_currents)
    stepper = pickle.loads(pickle.dumps(sk.Stepper(model, voltages=sk.PowerFlow(), **options)))
    for t in result.t[1:]:
        stepper.step([np.cos(120 * np.pi * t)])
    assert_close(stepper.result().edge_currents, result.edge_currents, 1e-8)
    options["initial"] = result.edge_currents[0, :-1]
    again = sk.simulate(model, sk.PowerFlow(), t_end=0.03, **options)
    assert_close(again.edge_currents, result.edge_currents, 1e-8)


def test_a_saved_feeder_keeps_its_open_ends(tmp_path):
    model = feeder(tmp_path, RING + TIE + "open line.tie term=2")
    model.save(tmp_path / "ring.npz")
    results = [
        run(each, sk.Close("line.tie", 0.01), t_end=0.02).edge_currents
        for each in (model, sk.ReducedModel.load(tmp_path / "ring.npz"))
    ]
    assert_close(*results)


@pytest.mark.parametrize("element", ["line 12", "line 3", "switch 1"])
def test_a_model_saved_without_its_ties_says_so(element):
    model = sk.ReducedModel.load(Path(__file__).parents[2] / "fixtures" / "ties_a85ac19.npz")
    with pytest.raises(sk.SparseKronError, match="saved by a release that did not keep"):
        run(model, sk.Close(element, 0.01))


def test_a_tie_closes_only_between_the_ports_of_a_truncated_model(case):
    exact = sk.reduce(case("case33bw.m", loads="impedance", keep=(8, 21)))
    small = sk.truncate(exact, tol=1e-6, band=(1, 2e4))
    options = {"t_end": 0.03, "current_ports": [8, 21]}
    found, expected = (run(x, sk.Close("branch 33", 0.01), **options) for x in (small, exact))
    assert_close(found.voltages, expected.voltages, 1e-4)
    with pytest.raises(sk.SparseKronError, match="branch 34 lies in a truncated block"):
        run(small, sk.Close("branch 34", 0.01), **options)


@pytest.mark.parametrize(
    ("element", "script"),
    [
        ("line.south", "open line.south term=1 cond=2\nopen line.south term=2 cond=2"),
        ("capacitor.c", "open capacitor.c term=1 cond=2"),
        ("transformer.t", "open transformer.t term=1 cond=2\nopen transformer.t term=2 cond=2"),
    ],
)
def test_one_pole_opens_and_recloses(tmp_path, element, script):
    whole = (
        RING + TIE + "new capacitor.c bus1=s kv=11 kvar=600 conn=delta\n"
        "new transformer.t buses=[s lv] conns=[delta wye] kvs=[11 0.4] kvas=[630 630] xhl=5\n"
        "new load.lv bus1=lv kv=0.4 kw=300 model=2\n"
    )
    events = sk.Trip(element, 0.01, phases=[2]), sk.Close(element, 0.3, phases=[2])
    result = run(feeder(tmp_path, whole), *events, t_end=0.6)
    name = element.replace(".", " ") + ".2"
    assert [entry[1:3] for entry in result.switchings] == [(name, False), (name, True)]
    assert_voltages(voltages(result, 0.295), engine_solution(whole + script).voltage)
    assert_voltages(voltages(result), engine_solution(whole).voltage)


def test_a_phase_that_is_not_there_is_refused(case):
    for name, element, cause in (
        ("ieee13", "line.684611", "no phase 2. Its conductors are 3"),
        ("case9.m", "branch 2", "no phase 2.*phases=3"),
    ):
        with pytest.raises(sk.SparseKronError, match=cause):
            run(sk.reduce(case(name)), sk.Trip(element, 0.01, phases=[2]))
    for phases in ([], [0], "2", [1.5], [True]):
        with pytest.raises(sk.SparseKronError, match="numbers from 1"):
            sk.Close("line 1", 0.01, phases=phases)


@pytest.mark.parametrize("phases", [1, 3])
def test_a_psse_case_closes_to_the_circuit_that_it_has_in_service(tmp_path, phases):

    def model(status):
        head = {"I": 1, "J": 2, "K": 3, "STAT": status, "VECGRP": "'YNyn0yn0'"}
        reactances = [0.02, 0.1, 100, 0.02, 0.25, 100, 0.02, 0.12, 100]  # One leg is negative.
        sections = {
            "BUS": [{"I": 1, "IDE": 3}, {"I": 2}, {"I": 3}],
            "LOAD": [{"I": 2, "PL": 50}, {"I": 3, "PL": 30, "QL": 10, "STAT": status}],
            "FIXED SHUNT": [{"I": 3, "BL": 20, "STAT": status}],
            "GENERATOR": [{"I": 1}],
            "BRANCH": [
                {"I": 1, "J": 2, "R": 0.05, "X": 0.1},
                {"I": 2, "J": 3, "R": 0.05, "X": 0.2, "B": 0.1, "STAT": status},
            ],
            "TRANSFORMER": [(head, reactances, {}, {}, {})],
        }
        (tmp_path / "case.raw").write_text(raw_text(sections))
        options = {"shunts": "keep", "loads": "impedance", "phases": phases}
        return sk.reduce(sk.read_case(tmp_path / "case.raw", **options))

    events = [sk.Close(name, 0.01) for name in ("branch 2", "transformer 1", "shunt 1", "load 2")]
    assert_voltages(voltages(run(model(0), *events)), voltages(run(model(1))))


def test_a_whole_close_after_one_pole_trips_leaves_the_others_closed_until_then(tmp_path):
    events = sk.Trip("line.south", 0.07, phases=[2]), sk.Close("line.south", 0.1)
    result = run(feeder(tmp_path, RING + TIE), *events, t_end=0.11)
    assert_voltages(voltages(result, 0.065), engine_solution(RING + TIE).voltage)
    assert [entry.name for entry in result.switchings] == ["line south.2"] * 2


@pytest.mark.parametrize("way", ["open line.on term=1", "disable line.on"])
def test_two_ties_meet_at_a_bus_that_has_nothing_else(tmp_path, way):
    script = RING + SPUR.format("") + "new line.on bus1=mid bus2=s linecode=cable\n"
    model = feeder(tmp_path, f"{script}open line.spur term=2\n{way}")
    events = sk.Close("line.on", 0.01), sk.Close("line.spur", 0.02), sk.Trip("line.south", 0.03)
    result = run(model, *events)
    expected = engine_solution(script + "disable line.south").voltage
    assert_voltages(voltages(result), {x: expected[x] for x in ("n.1", "s.2", "s.3")})
    assert "connects_nothing" not in kinds(result)


def test_a_bank_that_is_open_at_its_ground_leads_to_no_dummy_bus(tmp_path):
    model = feeder(tmp_path, RING + "new capacitor.c bus1=s kv=11\nopen capacitor.c term=2")
    assert "connects_nothing" not in kinds(run(model, sk.Close("capacitor.c", 0), t_end=0.001))


@pytest.mark.parametrize("element", ["switch 3", "line 0"])
def test_a_tie_between_buses_that_are_fused_already_changes_nothing(element):
    net = substation()
    twin = pp.create_bus(net, 20)
    pp.create_switch(net, 1, twin, "b")
    pp.create_switch(net, 1, twin, "b", closed=False)
    pp.create_switch(net, 1, pp.create_line(net, 1, twin, 1, "NAYY 4x50 SE"), "l", closed=False)
    model = sk.reduce(sk.from_pandapower(net, loads="impedance"))
    tied, plain = (run(model, *events, t_end=0.02) for events in ([sk.Close(element, 0.01)], []))
    assert_close(tied.currents, plain.currents, 1e-5)


def test_a_switch_that_cannot_connect_its_line_says_why():
    net = substation()
    dead = pp.create_bus(net, 20, in_service=False)
    for bus in (2, dead):
        line = pp.create_line(net, 1, bus, 1, "NAYY 4x50 SE")
        pp.create_switch(net, bus, line, "l", closed=False)
    pp.set_user_pf_options(net, neglect_open_switch_branches=True)
    with pytest.raises(sk.SparseKronError, match="Close line 0 itself"):
        run(sk.reduce(sk.from_pandapower(net)), sk.Close("switch 2", 0))
    pp.set_user_pf_options(net, neglect_open_switch_branches=False)
    for element in ("switch 3", "line 1"):
        with pytest.raises(sk.SparseKronError, match=r"bus.* is out of service"):
            run(sk.reduce(sk.from_pandapower(net)), sk.Close(element, 0))


def test_a_tie_restores_what_an_outage_left_dead_behind_a_phase_shift():
    case = load_case("create_cigre_network_mv")
    network = build_network(case, outage=("line", 5), shunts="keep", loads="impedance")
    with pytest.raises(sk.SparseKronError, match="line 5, which is this study's outage"):
        run(sk.reduce(network), sk.Close("line 5", 0.01))
    result = run(sk.reduce(network), sk.Close("switch 1", 0.01), t_end=0.8)
    net = with_impedance_loads(pn.create_cigre_network_mv())
    net.line.loc[5, "in_service"] = False
    net.switch.loc[1, "closed"] = True
    sizes = {node: abs(value) for node, value in voltages(result).items()}
    assert_voltages(sizes, pandapower_voltages(net))
