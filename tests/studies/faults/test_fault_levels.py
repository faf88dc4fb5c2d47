"""`fault_levels` against closed forms, `simulate` and OpenDSS."""

import numpy as np
import pandapower as pp
import pytest
from feeder_support import SOURCE, engine_solution

import sparsekron as sk
from sparsekron.studies.faults import levels

KINDS = ("three_phase", "line_ground", "line_line", "line_line_ground")
FREE = {"shunts": "keep", "loads": "impedance", "generators": "thevenin"}
DT = 5e-5
RUN = {"t_end": 0.03, "dt": DT}


def noted(table):
    return {note.kind: note.elements for note in table.attrs["notes"]}


def simulated(model, table, bus, t_end, resistance=0.0, **options):
    """Run the fault of one row, and return the result."""
    row, grounded = table.loc[bus], table.attrs["kind"] != "line_line"
    nodes = [f"{bus}.{phase}" for phase in row.phases.split(",")] if "phases" in row else bus
    fault = sk.Fault(nodes, row.start, resistance=resistance, grounded=grounded)
    options |= {"t_end": t_end, "dt": DT, "initial": "steady", "record": ["fault_currents"]}
    return sk.simulate(model, sk.PowerFlow(), events=[fault], **options)


def assert_as_simulated(model, buses=None, **options):
    """Compare some buses, or a random one; the promise is 1%. Return the table."""
    table = sk.fault_levels(model, **RUN, **options)
    if buses is None:
        random = np.random.default_rng([len(table), KINDS.index(table.attrs["kind"]), len(options)])
        buses = random.choice(table.index, 1).tolist()
    shared = {name: options[name] for name in options.keys() & {"resistance", "current_ports"}}
    for bus in buses:
        row = table.loc[bus]
        t_end = RUN["t_end"] + row.start * ("start" not in options)
        result = simulated(model, table, bus, t_end, **shared)
        currents = np.abs(result.fault_currents)
        assert row.peak == pytest.approx(currents.max(), rel=2e-3)
        assert row.peak_ka == pytest.approx(np.abs(result.fault_currents_ka).max(), rel=2e-3)
        assert row.i2t == pytest.approx(np.trapezoid(currents**2, dx=DT, axis=0).max(), rel=2e-3)
        at_peak = currents[round((row.start + row.peak_time) / DT)].max()
        assert at_peak == pytest.approx(row.peak, rel=3e-3)
    return table


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "name", ["case14", "case30", "create_cigre_network_mv", "ieee13", "ieee123"]
)
def test_peak_and_i2t_are_those_of_simulate(case, name, kind):
    model = sk.reduce(case(name, **FREE, phases=3))
    assert_as_simulated(model, kind=kind)
    assert_as_simulated(model, kind=kind, start=0.00512, resistance=0.02)


def test_a_grid_in_one_phase_has_a_row_for_each_bus(case):
    model = sk.reduce(case("case118", **FREE))
    table = assert_as_simulated(model)
    assert list(table.index) == list(range(118))
    assert np.isfinite(table.to_numpy()).all()
    assert_as_simulated(model, start=0.0)


def two_buses(r=0.5, x=3.0, c=0.0):
    """A 20 kV source of no impedance at bus 0, and a line to bus 1."""
    net = pp.create_empty_network(f_hz=50)
    pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1.0, r, x, c, 1.0)
    return net


def offset_current(t, start, r, x):
    """The textbook's current in kA, `t` after a fault on `two_buses`."""
    angle, amplitude = 100 * np.pi * start - np.arctan2(x, r), np.sqrt(2 / 3) * 20 / np.hypot(r, x)
    decay = np.exp(-100 * np.pi * r / x * t)
    return amplitude * (np.cos(100 * np.pi * t + angle) - np.cos(angle) * decay)


@pytest.mark.parametrize(("r", "c"), [(0.5, 0), (0, 0), (0.5, 5e4)])
def test_a_line_has_the_closed_form_and_a_capacitor_does_not_ring(r, c):
    model = sk.reduce(sk.from_pandapower(two_buses(r, 3.0, c), shunts="keep"))
    for start in (None, 0.0, 0.00737, 0.0299):
        assert_closed_form(model, start, r, 3.0, c)


def assert_closed_form(model, start, r, x, c):
    row = sk.fault_levels(model, **RUN, nodes=1, start=start).loc[1]
    if start is None:
        assert row.start == pytest.approx(0.005, abs=1e-3 * bool(c) + DT)  # The voltage's zero.
    t = np.linspace(0, RUN["t_end"] - (start or 0), 20_001)
    # The capacitor's current flowed in the line before the fault, and decays after it.
    admittance = 100j * np.pi * c * 1e-9 / 2
    before = np.sqrt(2 / 3) * 20 * admittance / (1 + admittance * (r + 1j * x))
    current = offset_current(t, row.start, r, x)
    current += (before * np.exp(100j * np.pi * row.start)).real * np.exp(-100 * np.pi * r / x * t)
    assert row.rms_ka == pytest.approx(20 / np.sqrt(3) / np.hypot(r, x), rel=1e-9)
    assert row.peak_ka == pytest.approx(np.abs(current).max(), rel=2e-4)
    if start != 0.0299:  # Two steps are too few for an integral.
        assert row.i2t_ka2s == pytest.approx(np.trapezoid(current**2, t), rel=2e-4)
    first_crest = t[np.abs(current if r else current[t < 0.012]).argmax()]
    assert row.peak_time == pytest.approx(first_crest, abs=DT)
    if not c:
        assert row.x_over_r == (pytest.approx(x / r) if r else np.inf)


@pytest.mark.parametrize("kind", ["line_ground", "line_line_ground"])
def test_no_instant_is_worse_than_the_worst(case, kind):
    model, options = sk.reduce(case("ieee13", **FREE)), {"dt": 1e-4, "kind": kind}
    worst = sk.fault_levels(model, t_end=0.02, **options).peak
    peaks = [
        sk.fault_levels(model, t_end=0.02 + start, start=start, **options).peak
        for start in np.arange(0, 84, 7) * 1e-4
    ]
    ratios = np.max(peaks, axis=0) / worst
    assert ratios.max() < 1.0003
    assert ratios.min() > 0.99


# RMS amperes from OpenDSS (dss-python 0.15.7) on its IEEE13Nodeckt.dss and IEEE123Master.dss, after
# `solve`, `set controlmode=off`, `batchedit load..* model=2`, `solve` and `solve mode=faultstudy`.
# They are in the order of KINDS. The first is the bus's Isc; the others follow from Zsc and Voc.
OPENDSS = {
    "ieee13": {
        "632": [11403.13, 6264.36, 8434.05, 8843.41],
        "634": [19437.83, 16290.8, 16280.9, 17814.83],
        "675": [5025.62, 2853.06, 3847.05, 4075.07],
        "684": [4042.62, 2739.84, 3910.17, 4042.62],
    },
    "ieee123": {
        "13": [17359.93, 9459.09, 13547.19, 14044.19],
        "26": [5218.79, 3489.4, 5034.01, 5218.79],
        "65": [4111.1, 2422.98, 3508.98, 3644.56],
        "83": [3413.75, 1950.08, 2963.46, 3046.37],
    },
}


@pytest.mark.parametrize("name", OPENDSS)
def test_the_ieee_feeders_have_the_fault_study_of_opendss(case, name):
    model, expected = sk.reduce(case(name, **FREE)), OPENDSS[name]
    found = [sk.fault_levels(model, **RUN, nodes=expected, kind=kind).rms for kind in KINDS]
    assert np.transpose(found) == pytest.approx(np.array([*expected.values()]), rel=1e-5)


FEEDER = f"""{SOURCE}
new line.two phases=2 bus1=a.1.3 bus2=two.1.3 r1=0.4 x1=0.5 r0=0.9 x0=1.4
new line.one phases=1 bus1=two.3 bus2=one.3 r1=0.6 x1=0.5 r0=0.6 x0=0.5
new transformer.t buses=[a low.1.2.3.4] conns=[delta wye] kvs=[12.47 0.48] kvas=[500 500] xhl=5
new reactor.earth phases=1 bus1=low.4 r=0.05 x=0.01
new capacitor.bank bus1=a kv=12.47 kvar=300
batchedit load..* model=2
set voltagebases=[12.47 0.48]
calcvoltagebases
"""


@pytest.fixture(scope="module")
def feeder(tmp_path_factory):
    path = tmp_path_factory.mktemp("feeder") / "master.dss"
    path.write_text(FEEDER)
    return sk.reduce(sk.read_case(path, **FREE))


@pytest.mark.parametrize(
    ("kind", "phases"),
    [
        ("three_phase", {"s": "1,2,3", "a": "1,2,3", "two": "1,3", "one": "3", "low": "1,2,3"}),
        ("line_ground", {"s": "1", "a": "1", "two": "1", "one": "3", "low": "1"}),
        ("line_line", {"s": "2,3", "a": "2,3", "two": "1,3", "low": "2,3"}),
        ("line_line_ground", {"s": "2,3", "a": "2,3", "two": "1,3", "low": "2,3"}),
    ],
)
def test_buses_with_fewer_phases_or_a_neutral_match_opendss(feeder, kind, phases):
    from dss import DSS

    table = sk.fault_levels(feeder, **RUN, kind=kind)
    assert table.phases.to_dict() == phases
    assert noted(table).get("fault_left_out") == (None if "one" in phases else ("one",))
    engine_solution(FEEDER)
    DSS.Text.Command = "solve mode=faultstudy"
    for name, row in table.iterrows():
        DSS.ActiveCircuit.SetActiveBus(name)
        bus = DSS.ActiveCircuit.ActiveBus
        at = np.searchsorted(bus.Nodes, [int(phase) for phase in row.phases.split(",")])
        z = bus.ZscMatrix.view(complex).reshape(bus.NumNodes, -1)[np.ix_(at, at)]
        loops = np.array([[1], [-1]]) if kind == "line_line" else np.eye(len(at))
        voltages = loops.T @ bus.Voc.view(complex)[at]
        currents = np.linalg.solve(loops.T @ z @ loops, voltages)
        power = voltages @ currents.conj()
        assert row.rms == pytest.approx(np.abs(currents).max(), rel=1e-6)
        assert row.x_over_r == pytest.approx(power.imag / power.real, rel=1e-6)


def test_named_conductors_choose_the_phases(feeder):
    table = assert_as_simulated(feeder, ["a", "low"], nodes=["A.2", "low.3"], kind="line_ground")
    assert table.phases.to_dict() == {"a": "2", "low": "3"}
    table = assert_as_simulated(feeder, ["low"], nodes=["low.1", "low.4"], kind="line_line")
    assert table.phases.to_dict() == {"low": "1,4"}


def test_without_a_path_to_ground_only_the_phases_carry_current(case):
    model = sk.reduce(case("ieee37", loads="impedance", generators="thevenin"))
    tables = {kind: sk.fault_levels(model, **RUN, kind=kind, nodes="741") for kind in KINDS}
    assert not tables["line_ground"].drop(columns="phases").to_numpy().any()
    assert noted(tables["line_ground"])["no_fault_current"] == ("741",)
    assert tables["line_line_ground"].peak.item() == pytest.approx(tables["line_line"].peak.item())
    for kind in ("three_phase", "line_line", "line_line_ground"):
        assert_as_simulated(model, ["741", "775"], kind=kind, resistance=0.1)


def test_a_discharge_is_sampled_as_simulate_does_and_noted(case):
    model = sk.reduce(case("ieee37", **FREE))
    table = assert_as_simulated(model, ["741"], kind="line_ground", nodes="741", resistance=5)
    assert noted(table)["resonance_unresolved"] == ("741",)


def test_dead_buses_draw_nothing():
    net = two_buses()
    pp.create_buses(net, 4, 20.0)
    pp.create_line_from_parameters(net, 2, 3, 1.0, 1, 1, 100, 1.0)
    pp.create_line_from_parameters(net, 4, 5, 1.0, 1, 1, 0, 1.0)  # reduce leaves this one out.
    model = sk.reduce(sk.from_pandapower(net, **FREE))
    table = sk.fault_levels(model, **RUN)
    assert sorted(noted(table)["no_fault_current"]) == [2, 3, 4, 5]
    assert not table.loc[[2, 3, 4, 5]].to_numpy().any()
    assert (table.peak[[0, 1]] > 0).all()
    assert not sk.fault_levels(model, **RUN, nodes=5).to_numpy().any()


def test_a_fused_bus_keeps_the_name_that_it_was_asked_by():
    net = two_buses()
    pp.create_switch(net, 1, pp.create_bus(net, 20.0), "b")
    table = sk.fault_levels(sk.reduce(sk.from_pandapower(net)), **RUN, nodes=[2, 1])
    assert list(table.index) == [2, 1]
    assert table.peak[2] == table.peak[1] > 0


def test_an_ideal_source_gives_an_infinite_current_unless_the_fault_has_resistance():
    model = sk.reduce(sk.from_pandapower(two_buses()))
    table = sk.fault_levels(model, **RUN)
    assert np.isposinf(table.loc[0, ["rms", "peak", "i2t", "peak_ka"]]).all()
    assert noted(table)["fault_shorts_source"] == (0,)
    assert table.notna().all(axis=None)
    row = sk.fault_levels(model, **RUN, resistance=0.25).loc[0]
    assert [row.peak, row.rms, row.x_over_r] == pytest.approx([4, 4 / np.sqrt(2), 0], rel=1e-4)


def test_ideal_loads_get_the_note_of_a_single_fault(case):
    model = sk.reduce(case("ieee13", shunts="keep"))
    table = assert_as_simulated(model, ["632"], nodes="632")
    notes = simulated(model, table, "632", 0.02).notes
    (expected,) = (note for note in notes if note.kind == "ideal_source_feeds_fault")
    assert expected in table.attrs["notes"]
    assert set(model.notes) <= set(table.attrs["notes"])
    free = sk.fault_levels(sk.reduce(case("ieee13", **FREE)), **RUN)
    assert "ideal_source_feeds_fault" not in noted(free)
    # A load holds phase 2 of bus 645, and phase 3 is free.
    assert_as_simulated(model, ["645"], kind="line_line")


def test_current_ports_and_source_currents_are_those_of_simulate(case):
    model = sk.reduce(case("case14", generators="thevenin"), match_power_flow=True)
    loads = [port for port in model.ports if isinstance(port, int)]
    assert_as_simulated(model, [loads[0], 6], current_ports=loads)


def test_a_joined_area_has_faults_within_the_area_only():
    outside = sk.area_equivalent("case30", [10, 11], within=1, tol=1e-2, band=(1, 1000))
    model = sk.join_area("case30", outside)
    table = assert_as_simulated(model, [11], resistance=0.01)
    left_out = noted(table)["fault_left_out"]
    assert sorted([*table.index, *left_out]) == list(range(30))
    with pytest.raises(sk.SparseKronError, match=f"bus {left_out[0]}. These lie outside the area"):
        sk.fault_levels(model, **RUN, nodes=[11, left_out[0]])


def test_a_truncated_model_has_faults_at_its_ports_and_in_its_exact_blocks():
    net = two_buses()
    for bus in pp.create_buses(net, 30, 20.0):
        pp.create_line_from_parameters(net, bus - 1 if bus > 2 else 0, bus, 1, 0.2, 0.4, 200, 1)
    pp.create_load(net, 1, 2.0, 1.0)
    network = sk.from_pandapower(net, shunts="keep", loads="impedance", keep=[31])
    model = sk.truncate(sk.reduce(network), tol=1e-3, band=(1, 2000))
    table = assert_as_simulated(model, [1, 31], current_ports=[31], resistance=0.001)
    assert list(table.index) == [0, 1, 31]
    with pytest.raises(sk.SparseKronError, match=r"bus 7\. These lie in a truncated block"):
        sk.fault_levels(model, **RUN, nodes=7)


def test_a_fault_that_makes_the_circuit_unstable_is_noted():
    net = two_buses(r=0.5, x=-1.0)  # A series capacitor, which the next line outweighs.
    pp.create_line_from_parameters(net, 1, pp.create_bus(net, 20.0), 1.0, 0.5, 5.0, 0, 1.0)
    pp.create_load(net, 2, 2.0, 1.0)
    model = sk.reduce(sk.from_pandapower(net, loads="impedance"))
    table = assert_as_simulated(model, [2], nodes=[1, 2], resistance=0.01)
    assert noted(table)["fault_unstable"] == (1,)
    assert table.peak[1] == np.inf > table.rms[1]
    with pytest.raises(sk.SparseKronError, match="makes the circuit unstable"):
        simulated(model, table, 1, 0.04, resistance=0.01)


def test_a_bus_without_a_base_voltage_is_noted(tmp_path):
    (tmp_path / "two.m").write_text(
        "function mpc = two\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
        "mpc.bus = [1 3 0 0 0 0 1 1 0 0 1 1.1 0.9; 2 1 9 2 0 0 1 1 0 0 1 1.1 0.9];\n"
        "mpc.gen = [1 0 0 99 -99 1 100 1 99 0];\n"
        "mpc.branch = [1 2 0.01 0.1 0 0 0 0 0 0 1 -360 360];\n"
    )
    table = sk.fault_levels(sk.reduce(sk.read_case(tmp_path / "two.m", **FREE)), **RUN)
    assert noted(table)["no_base_voltage"] == (1, 2)
    assert table.peak_ka.isna().all()
    assert np.isfinite(table.peak).all()
    assert sk.plot.fault_levels(table).axes[0].get_xlabel() == "fault current (pu)"


def test_batches_change_nothing_and_progress_reaches_the_end(case, monkeypatch):
    model, calls = sk.reduce(case("ieee13", **FREE)), []
    whole = sk.fault_levels(model, **RUN).drop(columns="phases")
    monkeypatch.setattr(levels, "_BATCH_BYTES", 3e5)
    parts = sk.fault_levels(model, **RUN, progress=lambda *call: calls.append(call))
    assert parts[whole.columns].to_numpy() == pytest.approx(whole.to_numpy(), rel=1e-6)
    assert calls == sorted(calls)
    assert calls[-1] == (16, 16)
    assert len(set(calls)) > 8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "earth"}, "not one of three_phase"),
        ({"nodes": ["632", "nowhere"]}, "unknown node 'nowhere'"),
        ({"nodes": []}, "names no node"),
        ({"nodes": ["632", "611"], "kind": "line_line"}, "bus 611. These have fewer than the 2"),
        ({"start": 0.03}, "leaves no step"),
        ({"start": -1}, "start"),
        ({"resistance": float("nan")}, "resistance"),
        ({"dt": 0}, "dt"),
        ({"dt": 1e-13}, "of memory"),
        ({"threads": 0}, "threads"),
    ],
)
def test_bad_options_are_refused(case, options, message):
    with pytest.raises(sk.SparseKronError, match=message):
        sk.fault_levels(sk.reduce(case("ieee13", **FREE)), **RUN | options)


def test_unfit_models_are_refused(case):
    unstable = sk.from_pandapower(two_buses(x=-1.0), keep=[1])
    refusals = [
        (case("case14"), "three_phase", "reduce"),
        (sk.reduce(case("case14")), "line_ground", "phases=3"),
        (sk.reduce(sk.Network([("a", "b")], [1], [1], ["a"])), "three_phase", "plain circuit"),
        (sk.reduce(unstable, nonpassive="keep"), "three_phase", "growing mode"),
    ]
    for model, kind, message in refusals:
        with pytest.raises(sk.SparseKronError, match=message):
            sk.fault_levels(model, **RUN, kind=kind)
