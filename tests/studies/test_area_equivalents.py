"""Area equivalents against pandapower's flows, OpenDSS's voltages and the whole grid."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from circuits import assert_close
from spice import subcircuit_gap

import sparsekron as sk
from sparsekron.grids import port_voltages
from sparsekron.simulation import injection_error

AREA = [2, 3, 4, 5, 6, 7]
BAND = (1, 2500)
WHOLE = {"loads": "impedance", "generators": "thevenin", "shunts": "keep"}


@pytest.fixture(scope="module")
def net():
    """A grid with all that a model drops or repairs, among the ties and beyond them."""
    net = pn.case39()
    pp.create_transformer_from_parameters(
        net, 7, 12, 500, 345, 345, 0.2, 12, 50, 0.1, shift_degree=4
    )
    pp.create_impedance(net, 4, 14, 0.002, 0.05, 100, rtf_pu=0.003, xtf_pu=0.06)
    pp.create_load(net, 20, -30, 5)
    net.line.loc[net.line.from_bus == 25, "r_ohm_per_km"] *= -1
    net.bus["zone"] = np.where(net.bus.index.isin(AREA), 7, 1)
    pp.runpp(net, tolerance_mva=1e-9, trafo_model="pi", numba=False)
    return net


@pytest.fixture(scope="module")
def exact(net):
    return sk.area_equivalent(net, AREA, tol=None)


def voltages(net, buses):
    solved = net.res_bus.loc[list(buses)]
    return (solved.vm_pu * np.exp(1j * np.radians(solved.va_degree))).to_numpy()


def tie_flows(net, area):
    """What leaves each bus of an area through branches to other buses, by pandapower."""
    power = {}
    for table, sides in (("line", "from to"), ("impedance", "from to"), ("trafo", "hv lv")):
        for near, far in (sides.split(), sides.split()[::-1]):
            rows, flows = net[table], net[f"res_{table}"]
            for at in rows.index[rows[f"{near}_bus"].isin(area) & ~rows[f"{far}_bus"].isin(area)]:
                flow = flows.at[at, f"p_{near}_mw"] + 1j * flows.at[at, f"q_{near}_mvar"]
                bus = int(rows.at[at, f"{near}_bus"])
                power[bus] = power.get(bus, 0) + flow / net.sn_mva
    buses = sorted(power)
    return buses, np.conj([power[bus] for bus in buses] / voltages(net, buses))


def steady(model, voltage):
    return model.admittance(model.network.frequency) @ voltage + model.source_currents


def node_voltages(model):
    """The steady voltage of each port, with nothing fed into the open ones."""
    is_open = np.array([port in model.current_ports for port in model.ports])
    admittance, voltage = (
        model.admittance(model.network.frequency).toarray(),
        port_voltages(model.network),
    )
    fed = model.source_currents[is_open] + admittance[is_open][:, ~is_open] @ voltage[~is_open]
    voltage[is_open] = np.linalg.solve(admittance[is_open][:, is_open], -fed)
    return dict(zip(model.ports, voltage, strict=True))


def test_the_tie_flows_are_pandapowers(net, exact):
    buses, currents = tie_flows(net, AREA)
    assert exact.ports == tuple(buses)
    assert_close(steady(exact, voltages(net, buses)), currents, 1e-7)
    assert injection_error(exact) < 1e-10
    kinds = {note.kind for note in exact.notes}
    assert {"phase_shift_dropped", "negative_resistance_zeroed", "load_as_current"} <= kinds
    assert {"source_impedance_assumed", "power_flow_matched", "area_equivalent"} <= kinds


def test_the_notes_leave_the_areas_own_loads_out(net, exact):
    (note,) = (note for note in exact.notes if note.kind == "load_as_impedance")
    assert set(note.elements) == set(net.load.index[~net.load.bus.isin(AREA) & (net.load.p_mw > 0)])


def test_the_admittance_is_that_of_a_closed_form():
    net = pp.create_empty_network(sn_mva=1)
    pp.create_buses(net, 3, 1.0)
    pp.create_ext_grid(net, 2, s_sc_max_mva=10, rx_max=0)
    pp.create_load(net, 0, 0.1)
    pp.create_load(net, 1, 0.5)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.01, 0.05, 1e5, 1)
    pp.create_line_from_parameters(net, 1, 2, 1, 0.02, 0.04, 0, 1)
    model = sk.area_equivalent(net, [0], tol=None)
    source = model.network.inductance[model.network.element_table == "ext_grid"][0] * 100 * np.pi
    assert 0.099 < source < 0.111
    half = 7j * 100 * np.pi * 1e-4 / 2
    beyond = 1 / (half + 0.5 + 1 / (0.02 + 7j * (0.04 + source)))
    assert_close(model.admittance(350), [[half + 1 / (0.01 + 0.35j + beyond)]], 1e-12)


def test_joined_it_is_the_whole_grid():
    joined = sk.join_area("case30", sk.area_equivalent("case30", [1, 3, 5], tol=None))
    whole = sk.reduce(sk.read_case("case30", **WHOLE)).network
    incidence = whole.incidence.toarray()
    free = whole.interior_index
    s = 2j * np.pi * 430
    nodal = (
        incidence
        / (whole.resistance + s * whole.inductance + 1 / whole.capacitance / s)
        @ incidence.T
    )
    at = [whole.interior.index(bus) for bus in joined.current_ports]
    expected = np.linalg.inv(nodal[free][:, free])[at][:, at]
    assert joined.ports == (1, 3, 5, "gen 0")
    assert_close(np.linalg.inv(joined.admittance(430).toarray()[:3, :3]), expected, 1e-10)


def test_joined_it_holds_every_voltage_of_the_area(net, exact, tmp_path):
    exact.save(tmp_path / "outside.npz")
    found = node_voltages(sk.join_area(net, sk.ReducedModel.load(tmp_path / "outside.npz")))
    assert_close([found[bus] for bus in AREA], voltages(net, AREA), 1e-8)


def test_in_three_phases(net):
    model = sk.area_equivalent(net, AREA, tol=None, phases=3)
    buses, currents = tie_flows(net, AREA)
    turns = np.exp(-2j * np.pi / 3 * np.arange(3))
    assert model.ports == tuple(f"{bus}.{phase}" for bus in buses for phase in (1, 2, 3))
    assert_close(
        steady(model, np.kron(voltages(net, buses), turns)), np.kron(currents, turns), 1e-7
    )
    found = node_voltages(sk.join_area(net, model))
    assert_close([found[f"{bus}.2"] for bus in AREA], voltages(net, AREA) * turns[1], 1e-8)


def test_a_feeder():
    area = ["671", "684", "611", "652", "692", "675", "680"]
    model = sk.area_equivalent("ieee13", area, tol=None)
    assert model.ports == ("671.1", "671.2", "671.3")
    # The lateral is fed through the tie alone, so the equivalent must supply what it draws.
    joined = sk.join_area("ieee13", model)
    assert_close(joined.source_currents[:3], model.source_currents, 2e-2)
    feeder = sk.read_case("ieee13", keep=area)
    solved = dict(zip(feeder.boundary, port_voltages(feeder), strict=True))
    found = node_voltages(joined)
    assert_close(list(found.values()), [solved[port] for port in found], 1e-6)


def test_every_way_to_name_an_area(net, exact, tmp_path):
    (tmp_path / "area.csv").write_text(
        "\ufeffBus\r\n# the study area\r\n2.0\r\n'3'; 4\r\n5-7 # rest\r\n"
    )
    for area in (np.array(AREA), map(str, AREA), tmp_path / "area.csv", "zone:7", {"zone": 7}, 7):
        assert sk.area_equivalent(net, area, tol=None).notes[0] == exact.notes[0]


def test_a_table_gives_its_column_of_buses(net, exact, tmp_path):
    rows = "".join(f'"North; {bus}";{bus};345\n' for bus in AREA)
    (tmp_path / "area.csv").write_text(f"Study area\nname;Bus;kV\n{rows}", "utf-16")
    assert sk.area_equivalent(net, tmp_path / "area.csv").notes[0] == exact.notes[0]
    (tmp_path / "area.csv").write_text("bus\n2\n#N/A\n")
    with pytest.raises(sk.SparseKronError, match="unknown bus #n/a"):
        sk.area_equivalent(net, tmp_path / "area.csv")


def test_within_counts_branches(net):
    import networkx as nx

    near = nx.single_source_shortest_path_length(pp.topology.create_nxgraph(net), 15, 2)
    assert sk.area_equivalent(net, [15], tol=None, within=2).notes[0].elements == tuple(
        sorted(near)
    )


def test_fused_buses_and_three_windings_are_not_cut():
    net = pn.example_multivoltage()
    pp.runpp(net, tolerance_mva=1e-10, trafo_model="pi", numba=False)
    middle = int(net.trafo3w.mv_bus.iloc[0])
    model = sk.area_equivalent(net, [middle, 1], tol=None)
    assert {0, 1, middle} <= set(model.notes[0].elements)
    assert ("trafo3w", 0) in model.network.elements
    found = node_voltages(sk.join_area(net, model))
    assert abs(abs(found[middle]) - net.res_bus.vm_pu[middle]) < 1e-6


@pytest.mark.parametrize(
    ("area", "options", "message"),
    [
        ([], {}, "names no bus"),
        ([2, 99], {}, "unknown bus 99"),
        (["2.1"], {"phases": 3}, "whole buses"),
        (range(39), {}, "smaller area"),
        ("zone:4", {}, "zones are 1, 7"),
        ("area:1", {}, "no area"),
        ("absent.txt", {}, "no file"),
        ([2], {"within": -1}, "within is"),
        ([2], {"tol": 3}, "below 1"),
    ],
)
def test_bad_input(net, area, options, message):
    with pytest.raises(sk.SparseKronError, match=message):
        sk.area_equivalent(net, area, **options)


def test_without_a_power_flow_there_is_only_the_passive_part():
    net = pn.case9()
    net.load.p_mw *= 100
    with pytest.raises(sk.SparseKronError, match="match_power_flow=False"):
        sk.area_equivalent(net, [4])
    model = sk.area_equivalent(net, [4], match_power_flow=False)
    assert model.source_currents is None
    assert sk.join_area(net, model).source_currents is None


def test_only_its_own_case_can_be_joined(net, exact):
    with pytest.raises(sk.SparseKronError, match="another case"):
        sk.join_area(pn.case39(), exact)
    with pytest.raises(sk.SparseKronError, match="outside the area"):
        sk.join_area(net, exact, keep=[20])
    with pytest.raises(sk.SparseKronError, match="area_equivalent made"):
        sk.join_area(net, sk.reduce(sk.Network([(0, 1)], 1, 1, [0, 1])))


@pytest.fixture(scope="module")
def small(net):
    return sk.area_equivalent(net, AREA, tol=1e-2, band=BAND)


def test_truncated_it_still_holds_the_tie_flows(net, exact, small):
    buses, currents = tie_flows(net, AREA)
    assert small.order < exact.order
    assert_close(steady(small, voltages(net, buses)), currents, 1e-7)
    result = sk.simulate(small, sk.PowerFlow(), t_end=0.005, dt=1e-6, initial="steady")
    turning = np.exp(2j * np.pi * net.f_hz * result.t[:, None])
    assert_close(result.currents, (currents * turning).real, 1e-6)


def test_joined_it_follows_the_whole_grid(net, exact, small):
    study, whole = sk.join_area(net, small), sk.join_area(net, exact)
    assert study.order < whole.order
    options = {"t_end": 0.03, "dt": 2e-5, "initial": "steady"}
    calm = sk.simulate(study, sk.PowerFlow(), **options)
    turning = np.exp(2j * np.pi * net.f_hz * calm.t[:, None])
    assert_close(calm.voltages, (voltages(net, study.ports) * turning).real, 1e-4)
    harmonic = sk.PowerFlow() + sk.Sinusoid({5: 1.0}, 420)
    for drive, events in ((harmonic, []), (sk.PowerFlow(), [sk.Fault(5, 0.01, resistance=0.02)])):
        found, expected = (
            sk.simulate(model, drive, events=events, **options).voltages - calm.voltages
            for model in (study, whole)
        )
        assert np.abs(found - expected).max() < 5e-2 * np.abs(expected).max()


def test_kept_equipment_is_driven_from_outside():
    net = pn.case9()
    pp.runpp(net, tolerance_mva=1e-10, numba=False)
    study = sk.join_area(net, sk.area_equivalent(net, [0, 3, 4]), keep=[0, 4])
    assert set(study.ports) - set(study.current_ports) == {0}
    assert not {"load", "ext_grid"} & {table for table, at in study.network.elements if at == 0}
    result = sk.simulate(study, sk.PowerFlow(), t_end=0.005, dt=1e-5, initial="steady")
    turning = np.exp(2j * np.pi * net.f_hz * result.t[:, None])
    assert_close(result.voltages, (voltages(net, study.ports) * turning).real, 1e-5)


def test_ngspice_gives_the_same_currents(ngspice, small, tmp_path):
    source = sk.Sinusoid(np.abs(port_voltages(small.network)), 60.0, -90.0)
    assert subcircuit_gap(ngspice, tmp_path, small, source, 0.02) < 5e-3


@pytest.mark.parametrize(
    ("case", "area", "options"),
    [("case14", [1, 2], {"phases": 3}), ("ieee123", ["67", "72", "97"], {})],
    ids=["three phases", "a feeder"],
)
def test_coupled_equivalents_are_truncated_and_joined(case, area, options):
    whole = sk.area_equivalent(case, area, **options)
    small = sk.truncate(whole, tol=1e-2, band=(1, 600))
    assert small.order < whole.order
    voltage = port_voltages(whole.network)
    assert_close(steady(small, voltage), steady(whole, voltage), 1e-9)
    fault = sk.Fault(whole.ports[0], 0.005, resistance=0.5)
    run = {"t_end": 0.03, "dt": 5e-5, "initial": "steady", "events": [fault]}
    found, expected = (
        sk.simulate(sk.join_area(case, model), sk.PowerFlow(), **run).voltages[300:]
        for model in (small, whole)
    )
    assert_close(found, expected, 5e-2)
