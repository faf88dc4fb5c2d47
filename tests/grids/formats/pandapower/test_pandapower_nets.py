"""pandapower nets, against pandapower's own Ybus and power flow."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from grid_samples import (
    CABLE,
    assert_same_network,
    feeder,
    noted,
    port_admittance,
    result_voltages,
    solved,
)

import sparsekron as sk
from cases import sweep_grids
from sparsekron.grids import branch_elements, build_network, case_path, load_case
from sparsekron.grids.formats.pandapower.net import read_net
from sparsekron.grids.power_flow import newton
from sparsekron.grids.power_flow.fidelity import admittance_gap
from sparsekron.grids.power_flow.newton import port_voltages


def substation():
    """A ring behind a three-winding transformer, with an element from each plain table."""
    net = feeder()
    high, low, spare = (pp.create_bus(net, kv) for kv in (110, 10, 20))
    net.ext_grid["bus"] = np.uint32(high)
    pp.create_transformer3w(net, high, 0, low, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    pp.create_transformer(net, high, spare, "25 MVA 110/20 kV", tap_pos=-3)
    pp.create_line(net, 3, 0, 3, CABLE, parallel=2)
    pp.create_impedance(net, 1, 3, 0.02, 0.05, 5, gf_pu=0.001, bf_pu=0.01, gt_pu=0, bt_pu=0.02)
    pp.create_motor(net, low, 0.5, 0.85, efficiency_percent=92, loading_percent=80)
    pp.create_storage(net, spare, 0.3, 1, q_mvar=0.1)
    pp.create_sgen(net, 3, 0.4, 0.1, scaling=0.5)
    pp.create_asymmetric_load(net, 3, 0.1, 0.2, 0.05, 0.01)
    pp.create_asymmetric_sgen(net, 3, 0.05, 0.02)
    pp.create_ward(net, 1, 0.1, 0.05, 0.2, -0.1)
    pp.create_xward(net, 1, 0.1, 0.05, 0.2, 0.1, 1, 8, 1.0)
    pp.create_shunt(net, 2, -0.2, 0.01, vn_kv=21, step=2, max_step=3)
    return net


def assert_faithful(net, **options):
    network = sk.from_pandapower(net, shunts="keep", **options)
    assert sweep_grids.pandapower_error(net, network, port_admittance(network)) < 1e-9
    real = [at for at, label in enumerate(network.boundary) if isinstance(label, int)]
    offset = np.exp(1j * np.radians(network.grid.angle_offset_deg[network.port_index]))
    expected = result_voltages(solved(net), [network.boundary[at] for at in real])
    np.testing.assert_allclose((port_voltages(network) * offset)[real], expected, atol=1e-8)
    return network


def test_every_plain_table(monkeypatch):
    monkeypatch.setattr(newton, "ITERATION_LIMIT", 0)  # The stored solution must do.
    network = assert_faithful(substation())
    assert network.boundary == (1, 3, 4, 5, 6, "xward 0 source")
    assert "trafo3w 0 star" in network.interior


def test_loads_of_every_table_become_their_power():
    net = substation()
    network = sk.from_pandapower(net, loads="impedance")
    impedance = network.resistance + 100j * np.pi * network.inductance
    drawn = dict(zip(network.element_table.tolist(), 10 / impedance.conj(), strict=True))
    results = solved(net)
    for table in ("load", "motor", "asymmetric_load"):
        row = results[f"res_{table}"].iloc[0]
        assert drawn[table] == pytest.approx(row.p_mw + 1j * row.q_mvar)
    assert drawn["ward load"] == drawn["xward load"] == pytest.approx(0.1 + 0.05j)


@pytest.mark.parametrize(
    "options",
    [
        {"trafo3w_losses": "star"},
        {"calculate_voltage_angles": False},
        {"neglect_open_switch_branches": True},
        {"switch_rx_ratio": 0.5},
    ],
    ids=str,
)
def test_switches_under_the_users_options(options):
    net = substation()
    pp.create_switch(net, 3, 3, "l", closed=False)
    pp.create_switch(net, 5, 0, "t3", closed=False)
    net.motor["in_service"] = False
    pp.create_switch(net, 0, 2, "b", z_ohm=0.5)
    pp.create_switch(net, 0, 3, "b", closed=False)
    pp.set_user_pf_options(net, **options)
    network = assert_faithful(net)
    assert ("switch", 2) in network.elements
    assert noted(network, "out_of_service")["motor"] == (0,)


def test_bus_out_of_service_leaves_its_line_charged():
    net = feeder()
    pp.create_line(net, 1, pp.create_bus(net, 20, in_service=False), 30, CABLE)
    pp.create_load(net, 4, 1)
    network = assert_faithful(net)
    assert noted(network, "open_end") == {"line": (3,)}
    assert noted(network, "out_of_service") == {"bus": (4,), "load": (1,)}


def test_breaker_beside_a_line():
    net = feeder()
    pp.create_switch(net, 2, 1, "b")
    network = assert_faithful(net, keep=[2])
    assert network.boundary == (1, 0, 3)
    assert network.edges[1] == (1, 1)
    assert noted(network, "buses_fused") == {"switch": (0,)}


def test_bus_fed_only_by_hvdc_is_a_port():
    net = feeder()
    far, beyond = pp.create_buses(net, 2, 20)
    pp.create_line(net, far, beyond, 1, CABLE)
    pp.create_dcline(net, 1, far, 0.5, 1, 0.01, 1.01, 1.0)
    network = sk.from_pandapower(net)
    assert network.boundary == (0, 1, 3, far)
    assert noted(network, "device_outside") == {"dcline": (0,)}
    assert noted(network, "not_energised") == {"bus": (far,)}


def test_facts_terminals_are_ports_at_their_solved_voltage():
    net = feeder(range(6))
    pp.create_svc(net, 2, 1, -10, 1.0, 145)
    pp.create_ssc(net, 4, 0, 5, 1.0)
    network = sk.from_pandapower(net)
    assert network.boundary == (0, 2, 4, 5)
    expected = result_voltages(solved(net), network.boundary)
    np.testing.assert_allclose(port_voltages(network), expected, atol=1e-8)


def test_converter_link_feeds_an_island():
    net = feeder()
    far, beyond = pp.create_buses(net, 2, 20)
    pp.create_line(net, far, beyond, 1, CABLE)
    pp.create_load(net, beyond, 0.2)
    poles = [pp.create_bus_dc(net, 30) for _ in range(2)]
    pp.create_line_dc_from_parameters(net, *poles, 10, 0.1, 1)
    for bus, pole, ac, dc in [(1, poles[0], "q_mvar", "vm_pu"), (far, poles[1], "slack", "p_mw")]:
        controls = {"control_mode_ac": ac, "control_mode_dc": dc}
        pp.create_vsc(
            net, bus, pole, 0.1, 5, 0.1, control_value_ac=1, control_value_dc=1, **controls
        )
    network = sk.from_pandapower(net)
    assert network.boundary == (0, 1, 3, far, beyond)
    expected = result_voltages(solved(net), network.boundary)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(port_voltages(network), expected, atol=1e-8)


def test_series_compensator_has_two_ports():
    net = feeder()
    pp.create_tcsc(net, 1, 2, 1, -10, -0.3, 170, controllable=False)
    network = sk.from_pandapower(net)
    assert network.boundary == (0, 1, 2, 3)
    expected = result_voltages(solved(net), network.boundary)
    np.testing.assert_allclose(port_voltages(network), expected, atol=1e-8)


def test_ids_unsorted_and_far_apart():
    ids = [7, 3 * 10**9, 2, 40]
    net = feeder()
    net.bus.index = ids
    for table, column in [
        ("line", "from_bus"),
        ("line", "to_bus"),
        ("load", "bus"),
        ("ext_grid", "bus"),
    ]:
        net[table][column] = np.array(ids)[net[table][column]]
    net.line.index, net.ext_grid.index = [10**12, 5, 3], [10**12]
    network, plain = sk.from_pandapower(net), sk.from_pandapower(feeder())
    assert network.edges == ((7, ids[1]), (ids[1], 2), (2, 40))
    assert network.elements[0] == ("line", 10**12)
    np.testing.assert_allclose(port_voltages(network), port_voltages(plain))


def test_net_is_never_changed():
    net = substation()
    net.shunt["vn_kv"] = np.nan
    pp.create_dcline(net, 1, 2, 0.1, 1, 0.01, 1.0, 1.0)
    pp.set_user_pf_options(net, trafo3w_losses="mv")
    before = copy.deepcopy(net)
    sk.from_pandapower(net, shunts="keep", frequency=60)
    assert net.keys() == before.keys()
    for name, value in before.items():
        if isinstance(value, pd.DataFrame):
            pd.testing.assert_frame_equal(net[name], value)
        else:
            assert repr(net[name]) == repr(value)


def test_no_slack_and_conflicting_set_points_still_reduce():
    net = feeder()
    pp.create_gen(net, 0, 0.1, vm_pu=0.98)
    with pytest.raises(sk.SparseKronError, match=r"conflict at bus 0.*--sinusoid"):
        port_voltages(sk.from_pandapower(net))
    net.ext_grid["in_service"] = False
    network = sk.from_pandapower(net)
    assert sk.reduce(network).order == 1
    with pytest.raises(sk.SparseKronError, match="no slack"):
        port_voltages(network)


def test_line_without_impedance_fuses_and_still_has_a_power_flow():
    net, switched = substation(), substation()
    net.line.loc[1, "length_km"] = 0
    switched.line.loc[1, "in_service"] = False
    pp.create_switch(switched, 1, 2, "b")
    network = sk.from_pandapower(net)
    assert noted(network, "buses_fused") == {"line": (1,)}
    np.testing.assert_allclose(
        port_voltages(network), port_voltages(assert_faithful(switched)), atol=1e-8
    )


def test_asymmetric_impedance_is_averaged_and_shows_in_the_gap():
    net = feeder()
    net.line["c_nf_per_km"] = 0.0
    pp.create_impedance(net, 0, 3, 0.01, 0.04, 10, rtf_pu=0.03, xtf_pu=0.04)
    network = sk.from_pandapower(net)
    assert noted(network, "asymmetry_averaged") == {"impedance": (0,)}
    assert network.resistance[-1] == pytest.approx(0.02)
    assert admittance_gap(network, port_admittance(network).__matmul__) > 0.01


@pytest.mark.parametrize("element", [("line", 1), ("gen", 0), ("trafo", 0), ("ward", 0)], ids=str)
def test_power_flow_after_an_outage(element):
    net = substation()
    pp.create_gen(net, 3, 0.5, vm_pu=1.0)
    loaded = read_net(net, None)
    assert branch_elements(loaded)[-3:] == [("trafo", 0), ("trafo3w", 0), ("impedance", 0)]
    network = build_network(loaded, outage=element)
    net[element[0]].loc[element[1], "in_service"] = False
    expected = np.nan_to_num(result_voltages(solved(net), range(7)))
    np.testing.assert_allclose(newton.bus_voltages(network)[:7], expected, atol=1e-7)


def test_other_frequency_keeps_ohms_and_farads():
    own, other = (sk.from_pandapower(feeder(), shunts="keep", frequency=hz) for hz in (50, 60))
    assert (bool(noted(own, "frequency_changed")), other.frequency) == (False, 60)
    assert noted(other, "frequency_changed")
    np.testing.assert_allclose(other.inductance * 60, own.inductance * 50)
    np.testing.assert_allclose(other.capacitance, own.capacitance)


def test_faults_name_the_users_ids():
    net = feeder()
    net.line.index = [11, 12, 13]
    net.line.loc[12, "x_ohm_per_km"] = net.load.loc[0, "p_mw"] = np.nan
    with pytest.raises(sk.SparseKronError, match=r"(?s)impedance of line 12.*power of load 0"):
        sk.from_pandapower(net)
    net.line.loc[12, "in_service"] = net.load.loc[0, "in_service"] = False
    assert sk.from_pandapower(net).boundary == (0,)
    net.line.loc[13, "to_bus"] = 99
    net.load["in_service"] = "maybe"
    with pytest.raises(
        sk.SparseKronError, match=r"(?s)load 0 is neither.*line 13 refers to bus 99"
    ):
        sk.from_pandapower(net)
    with pytest.raises(sk.SparseKronError, match="not a str"):
        sk.from_pandapower("case9")
    with pytest.raises(sk.SparseKronError, match="from_pandapower takes a net"):
        sk.read_case(net)


def test_names():
    assert case_path("case33bw") is None
    assert case_path("case_ACTIVSg70k").name == "case_ACTIVSg70k.m"
    with pytest.raises(sk.SparseKronError, match="Did you mean case9241pegase"):
        load_case("case9241pegas")
    with pytest.raises(sk.SparseKronError, match="Unknown case"):
        load_case("create_empty_network")
    assert_same_network(*(sk.read_case("create_kerber_landnetz_kabel_1") for _ in range(2)))


@pytest.mark.parametrize("loads", ["port", "impedance"])
def test_case33bw_is_the_same_from_both_sources(loads):
    ours, theirs = (sk.read_case(name, loads=loads) for name in ("case33bw.m", "case33bw"))
    assert -ours.grid.source.power.real.sum() * ours.grid.base_mva == pytest.approx(3.715)
    assert len(ours.boundary) == (33 if loads == "port" else 1)
    for name in ("resistance", "inductance"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-9)
    np.testing.assert_array_equal(ours.ends, theirs.ends)
    np.testing.assert_allclose(port_voltages(ours), port_voltages(theirs), atol=1e-7)


def test_case118_currents_carry_the_power_flow():
    net = solved(pn.case118())
    network = sk.from_pandapower(net, shunts="keep")
    voltages = port_voltages(network)
    power = voltages * (port_admittance(network) @ voltages).conj() * net.sn_mva
    drawn = net.res_bus[["p_mw", "q_mvar"]].sub(
        net.res_shunt[["p_mw", "q_mvar"]].groupby(net.shunt.bus).sum(), fill_value=0
    )
    expected = -(drawn.p_mw + 1j * drawn.q_mvar).loc[list(network.boundary)]
    np.testing.assert_allclose(power, expected, atol=1e-5)


def test_quick_sweep(capsys):
    assert sweep_grids.main(["--quick"]) == 0
    assert "9 of 9 cases pass" in capsys.readouterr().out


def test_sweep_would_see_a_growing_mode():
    network = sk.read_case("case145.m")
    model = sk.reduce(network, nonpassive="keep")
    for matrix in (model.L, model.R):
        assert np.linalg.eigvalsh(matrix.toarray()).min() < 0
        assert not sweep_grids.is_semidefinite(matrix)
