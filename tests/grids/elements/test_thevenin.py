"""Sources behind their own impedances."""

import numpy as np
import pandapower as pp
import pytest
from grid_samples import noted, result_voltages, solved
from three_phase import ZERO, admittance, injection_error, substation

import sparsekron as sk
from sparsekron.grids import port_currents, port_voltages


@pytest.fixture(scope="module")
def net():
    net = substation("YNd", sn_mva=10)
    pp.create_load(net, 40, 12, 4)
    for rating in (10, 5):
        pp.create_gen(net, 30, rating / 2, 1.03, sn_mva=rating, vn_kv=20, xdss_pu=0.15, rdss_ohm=0)
    return net


def at_ports(network):
    pairs = zip(port_voltages(network), port_currents(network), strict=True)
    return dict(zip(network.boundary, pairs, strict=True))


def test_a_port_is_the_voltage_behind_the_stated_impedance(net):
    network = sk.from_pandapower(net, generators="thevenin", shunts="keep")
    assert network.boundary == (40, "ext_grid 0", "gen 0", "gen 1")
    assert network.elements[3:6] == (("ext_grid", 0), ("gen", 0), ("gen", 1))
    assert not noted(network, "source_impedance_assumed")
    flow = solved(net)
    voltage = result_voltages(flow, [10])[0]
    current = (complex(*flow.res_ext_grid.loc[0]) / 10 / voltage).conjugate()
    impedance = 1.1 * 10 / 800 * (0.15 + 1j) / abs(0.15 + 1j)
    np.testing.assert_allclose(
        at_ports(network)["ext_grid 0"], (voltage + impedance * current, current)
    )
    assert injection_error(network) < 1e-9


def test_machines_at_one_bus_are_loaded_alike(net):
    ports = at_ports(sk.from_pandapower(net, generators="thevenin"))
    assert ports["gen 0"][0] == pytest.approx(ports["gen 1"][0])
    assert ports["gen 0"][1] == pytest.approx(2 * ports["gen 1"][1])
    flow = solved(net)
    terminal = result_voltages(flow, [30])[0] * np.exp(1j * np.radians(150))
    total = 10 * terminal * (ports["gen 0"][1] + ports["gen 1"][1]).conjugate()
    assert total == pytest.approx(7.5 + 1j * flow.res_gen.q_mvar.sum())


def test_a_source_at_a_kept_bus_stays_outside(net):
    network = sk.from_pandapower(net, generators="thevenin", shunts="keep", keep=[30])
    assert network.boundary == (30, 40, "ext_grid 0")
    assert noted(network, "kept_outside") == {"gen": (0, 1)}
    assert injection_error(network) < 1e-9


def test_a_generator_gives_no_ground_to_a_delta_island(net):
    network = sk.from_pandapower(net, generators="thevenin", phases=3, keep=[40])
    np.testing.assert_allclose(admittance(network)[:, :3] @ ZERO, 0, atol=1e-10)
    assert (
        injection_error(sk.from_pandapower(net, generators="thevenin", phases=3, shunts="keep"))
        < 1e-9
    )


def test_converters_feed_a_fault_with_little_more_than_their_rating():
    net = substation()
    pp.create_load(net, 40, 12, 4)
    pp.create_sgen(net, 40, 3)
    pp.create_storage(net, 30, 0, 1)
    pp.create_dcline(net, 20, 30, 2, 1, 0, 1.02, 1.03)
    pp.create_xward(net, 40, 0, 0, 0, 0, 1, 9, 1.02)
    network = sk.from_pandapower(net, generators="thevenin", shunts="keep")
    sources = (
        "xward 0 source",
        "sgen 0",
        "storage 0",
        "ext_grid 0",
        "dcline 0 at 20",
        "dcline 0 at 30",
    )
    assert network.boundary == (40, *sources)
    at = network.elements.index(("sgen", 0))
    assert 1 / np.hypot(
        network.resistance[at], 100 * np.pi * network.inductance[at]
    ) == pytest.approx(3.6)
    assert set(noted(network, "converter_as_source")) == {"sgen", "storage", "dcline"}
    assert injection_error(network) < 1e-7


def test_defaults_are_noted_and_the_operating_point_is_saved(tmp_path):
    network = sk.read_case("case14.m", generators="thevenin", shunts="keep")
    assert noted(network, "source_impedance_assumed") == {"gen": (1, 2, 3, 4, 5)}
    sk.reduce(network).save(tmp_path / "model.npz")
    model = sk.ReducedModel.load(tmp_path / "model.npz")
    np.testing.assert_array_equal(port_voltages(model.network), port_voltages(network))
    checked = sk.verify(model)
    assert checked.injection_error < 1e-7
    assert checked.admittance_error < 1e-12
