"""Inputs that change pandapower's power flow: each gives its answer, or a note."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from grid_samples import feeder, noted, port_admittance, result_voltages, solved
from pandapower.control import ConstControl

import sparsekron as sk
from sparsekron.grids.power_flow.newton import port_voltages


def assert_solves_like(net, results=None):
    """The voltages are pandapower's, and under them the circuit draws pandapower's powers."""
    results = results or solved(net)
    network = sk.from_pandapower(net, shunts="keep")
    voltages = port_voltages(network)
    np.testing.assert_allclose(voltages, result_voltages(results, network.boundary), atol=1e-7)
    power = voltages * (port_admittance(network) @ voltages).conj() * net.sn_mva
    slack = network.boundary.index(net.ext_grid.bus.iloc[0])
    assert power[slack] == pytest.approx(complex(*results.res_ext_grid.iloc[0]), abs=1e-5)
    assert not noted(network, "power_flow_differs")
    return network


def switched(kv=20, z_ohm=0.0):
    """The feeder, with its second cable behind a switch from bus 1 to a new bus."""
    net = feeder()
    net.line.loc[1, "from_bus"] = pp.create_bus(net, kv)
    pp.create_switch(net, 1, 4, "b", z_ohm=z_ohm)
    return net


def test_switch_without_a_stated_impedance_is_closed():
    assert_solves_like(switched(z_ohm=np.nan), solved(switched()))


@pytest.mark.parametrize(("loaded", "changed"), [(1, 4), (4, 1)])
def test_switch_between_base_voltages(loaded, changed):
    net = switched(kv=21)
    pp.create_load(net, loaded, 0.5)
    pp.create_shunt(net, changed, 0.3)
    net.shunt["vn_kv"] = np.nan
    pp.create_gen(net, loaded, 0.1, 1.02)
    pp.set_user_pf_options(net, numba=False)
    network = assert_solves_like(net)
    assert noted(network, "base_voltage_changed") == {"bus": (changed,)}


def test_what_has_no_effect_may_refer_to_what_is_gone():
    net = feeder((0, 1, 2, 9))
    pp.create_switch(net, 1, 1, "l")
    pp.create_load(net, 1, 1, in_service=False)
    net.switch["element"], net.load.loc[1, "bus"] = 77, 5
    assert noted(assert_solves_like(net, solved(feeder((0, 1, 2, 9)))), "out_of_service")


@pytest.mark.parametrize(
    "more", [{}, {"tdpf_delay_s": 60}, {"tdpf_update_r_theta": False}], ids=str
)
def test_lines_are_as_warm_as_the_power_flow_finds_them(more):
    net = feeder()
    net.load["p_mw"] = 12.0
    net.line["tdpf"], net.line["parallel"] = [True, False, True], [1, 1, 2]
    net.line[["conductor_outer_diameter_m", "mc_joule_per_m_k"]] = 0.02, 500.0
    net.line["r_theta_kelvin_per_mw"] = 300.0
    pp.set_user_pf_options(net, tdpf=True, **more)
    network = assert_solves_like(net)
    warm = solved(net).res_line.r_ohm_per_km
    assert warm[0] > 1.005 * warm[1]
    np.testing.assert_allclose(network.resistance[:3] * 40, warm * 2 / net.line.parallel)
    assert noted(network, "line_temperature") == {"line": (0, 2)}


def test_temperatures_that_cannot_be_found_leave_no_power_flow():
    net = feeder()
    pp.set_user_pf_options(net, tdpf=True)
    with pytest.raises(sk.SparseKronError, match="TDPF: required columns"):
        port_voltages(sk.from_pandapower(net))


@pytest.mark.parametrize(
    "options",
    [
        {"enforce_q_lims": True, "delta_q": 0.5},
        {"enforce_q_lims": True, "delta": 0.5},
        {"calculate_voltage_angles": "auto"},
        {"algorithm": "fdbx"},
    ],
    ids=str,
)
def test_options_that_change_the_solution(options):
    net = feeder()
    net.ext_grid["va_degree"], net.load["const_z_p_percent"] = 5.0, 100.0
    pp.create_gen(net, 2, 0.5, 1.05, min_q_mvar=-0.1, max_q_mvar=0.1)
    pp.set_user_pf_options(net, **options)
    assert not noted(assert_solves_like(net), "option_ignored")


@pytest.mark.parametrize("option", ["enforce_p_lims", "distributed_slack"])
def test_a_generators_change_is_not_put_down_to_the_load_beside_it(option):
    net = feeder()
    pp.create_gen(net, 3, 3, 1.02, max_p_mw=2, slack_weight=1)
    pp.set_user_pf_options(net, **{option: True})
    items = assert_solves_like(net).grid.equipment
    power = dict(zip(items.table, items.power.real * 10, strict=True))
    assert (power["load"], power["gen"]) == pytest.approx((-1, solved(net).res_gen.p_mw[0]))


@pytest.mark.parametrize("form", ["list", "series", "results"])
def test_the_users_start_chooses_the_solution(form):
    net = feeder((7, 2))
    net.load["p_mw"] = 100.0
    start = {"init_vm_pu": [1.02, 0.1], "init_va_degree": [0.0, -30.0]}
    if form == "series":
        start = {name: pd.Series(values, [7, 2]) for name, values in start.items()}
    if form == "results":
        net, start = solved(net, **start), {"init": "results"}
    pp.set_user_pf_options(net, **start)
    assert solved(net).res_bus.vm_pu[2] < 0.2
    assert_solves_like(net)


def test_what_is_not_followed_is_noted():
    net = feeder()
    ConstControl(net, "load", "p_mw", [0], in_service=False)
    pp.set_user_pf_options(net, trafo_model="pi", numba=False, tolerance_mva=1e-3, ac=True)
    assert sk.from_pandapower(net, shunts="keep").notes == ()
    ConstControl(net, "load", "q_mvar", [0])
    pp.set_user_pf_options(net, trafo_model="t", ac=False, enforce_qlims=True)
    network = sk.from_pandapower(net)
    ignored = noted(network, "option_ignored")["user_pf_options"]
    assert set(ignored) == {"trafo_model", "ac", "enforce_qlims"}
    assert noted(network, "controller_ignored") == {"controller": (1,)}


def test_a_motor_that_generates_still_draws_reactive_power():
    net = feeder()
    pp.create_motor(net, 3, 0.5, 0.8, loading_percent=-100)
    items = assert_solves_like(net).grid.equipment
    assert items.power[items.table == "motor"] == pytest.approx([0.05 - 0.0375j])


def test_tap_tables_and_their_gaps():
    net = feeder()
    net.ext_grid["bus"] = high = pp.create_bus(net, 110)
    tabulated = {"tap_dependency_table": True, "id_characteristic_table": 0, "tap_pos": 1}
    pp.create_transformer(net, high, 0, "25 MVA 110/20 kV", **tabulated)
    net.trafo["shift_degree"] = 0.0
    row = {"voltage_ratio": 1.02, "angle_deg": 0.0, "vk_percent": 15.0, "vkr_percent": 0.4}
    net["trafo_characteristic_table"] = pd.DataFrame([row | {"id_characteristic": 0, "step": 1}])
    assert not noted(assert_solves_like(net), "tap_table_doubtful")
    net.trafo["tap_pos"] = 2
    assert noted(sk.from_pandapower(net), "tap_table_doubtful") == {"trafo": (0,)}


def test_a_solution_of_another_circuit_is_noted(monkeypatch):
    runpp = pp.runpp

    def with_a_longer_line(net, **options):
        net["line"] = copy.deepcopy(net.line).assign(length_km=[2.0, 2.0, 4.0])
        runpp(net, **options)

    monkeypatch.setattr(pp, "runpp", with_a_longer_line)
    assert noted(sk.from_pandapower(feeder()), "power_flow_differs") == {"bus": (2, 3)}
