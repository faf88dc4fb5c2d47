"""A pandapower net in three phases, against its unbalanced power flow and its ground faults."""

import pickle
from functools import partial
from itertools import product

import numpy as np
import pandapower as pp
import pandapower.shortcircuit
import pytest
from grid_samples import noted
from three_phase import (
    GRID,
    LINE,
    POSITIVE,
    UNIT,
    ZERO,
    admittance,
    empty_net,
    in_sequence,
    injection_error,
    nodal,
    phase_results,
    substation,
)

import sparsekron as sk
from sparsekron.grids import admittance_gap, build_network, port_currents, port_voltages
from sparsekron.grids.formats.pandapower import read_net

pytestmark = pytest.mark.filterwarnings("ignore")
TAP = {"tap_neutral": 0, "tap_pos": 2, "tap_step_percent": 2.5, "tap_changer_type": "Ratio"}


def loaded(net):
    pp.create_asymmetric_load(net, 40, 1.5, 0.4, 0, 0.3, 0.2, 0, scaling=0.9)
    pp.create_asymmetric_load(net, 30, 0.2, 1.1, 0.6, 0.1, 0.3, -0.1, type="delta")
    pp.create_asymmetric_sgen(net, 40, 0, 0.1, 0.7, type="wye")
    pp.create_asymmetric_sgen(net, 20, 0.5, 0, 0.1, type="delta")
    pp.create_load(net, 40, 2, 0.5, type="delta")
    pp.create_sgen(net, 30, 1, 0.1, type="wye")
    pp.create_shunt(net, 40, -0.6)
    return net


@pytest.mark.parametrize(
    ("group", "shift", "base", "side"),
    [("Dyn", 150, 10, "hv"), ("Dyn", -30, 1, "lv"), ("YNyn", 0, 10, "hv"), ("Yzn", 150, 1, "hv")],
)
def test_unbalanced_nets_match_runpp_3ph(group, shift, base, side):
    net = loaded(substation(group, shift, base, tap_side=side, **TAP))
    network = sk.from_pandapower(net, phases=3, shunts="keep")
    pp.runpp_3ph(net, numba=False)
    voltages = phase_results(net, network.boundary)
    np.testing.assert_allclose(port_voltages(network), voltages, atol=1e-10)
    power = (voltages * (admittance(network) @ voltages).conj() * base / 3).reshape(4, 3)
    fed = net.res_line_3ph.loc[0]
    expected = [fed[f"p_{at}_from_mw"] + 1j * fed[f"q_{at}_from_mvar"] for at in "abc"]
    np.testing.assert_allclose(power[0], expected, atol=1e-4)
    assert power[1:].sum() == pytest.approx(-3.21 - 1.15j, abs=1e-4)
    assert injection_error(network) < 1e-7
    assert not {"phases_balanced", "zero_sequence_assumed", "unbalanced_flow_replaced"} & {
        note.kind for note in network.notes
    }


def zero_impedances(net):
    """Z0 in Ω at each bus: the model's, with its sources shorted, and that of `calc_sc`."""
    network = sk.from_pandapower(net, phases=3, shunts="keep", generators="thevenin")
    inner = [network.nodes.index(label) for label in network.interior]
    impedance = np.linalg.pinv(nodal(network)[np.ix_(inner, inner)], 1e-13)
    count = 3 * len(net.bus)
    ours = in_sequence(impedance[:count, :count], ZERO).diagonal() * net.bus.vn_kv**2 / net.sn_mva
    pp.shortcircuit.calc_sc(net, fault="1ph")
    return ours, net.res_bus_sc.rk0_ohm + 1j * net.res_bus_sc.xk0_ohm


@pytest.fixture
def uncorrected(monkeypatch):
    """Take IEC 60909's transformer factor out of `calc_sc`."""
    for module in (pp.build_branch, pp.pd2ppc_zero):
        monkeypatch.setattr(module, "_transformer_correction_factor", lambda *_: 1.0)


def test_ground_faults_see_pandapowers_zero_sequence(uncorrected):
    neutral = {"xn_ohm": 9, "rn_ohm": 4}
    units = [
        *((group, {}) for group in ("Yy", "Yd", "Dy", "Dd", "YNyn", "Yyn", "Yzn", "Zd")),
        *((group, neutral) for group in ("YNd", "YNy", "Yyn", "ZNyn", "ZNd", "ZNy")),
        *((group, neutral | {"mag0_percent": 1e9}) for group in ("Dyn", "YNyn")),
    ]
    net = empty_net()
    high, low, far = (pp.create_buses(net, len(units), kv) for kv in (110, 20, 20))
    pp.create_lines_from_parameters(net, low, far, 3, **LINE)
    for at, (group, more) in enumerate(units):
        pp.create_ext_grid(net, high[at], **GRID)
        unit = UNIT | more | {"vn_lv_kv": 20, "vector_group": group}
        pp.create_transformer_from_parameters(net, high[at], low[at], **unit)
    np.testing.assert_allclose(*zero_impedances(net), rtol=1e-5)


def test_three_windings_have_pandapowers_zero_sequence(uncorrected):
    net = empty_net()
    for group in ("YNyd", "YNdy", "Yynd", "Ydyn", "YNynd", "YNdyn", "YNdd", "YNyy", "Dynyn", "Ydy"):
        add_three_windings(net, group)
    np.testing.assert_allclose(*zero_impedances(net), rtol=1e-5)


def test_taps_act_on_three_grounded_windings_in_every_sequence():
    net = empty_net()
    for side, at_star in product(("hv", "mv", "lv"), (False, True)):
        tap = TAP | {"tap_side": side, "tap_at_star_point": at_star, "tap_step_degree": 0}
        add_three_windings(net, "YNynyn", **tap)
    for kind, side in product(("vk", "vkr"), ("hv", "mv", "lv")):
        net.trafo3w[f"{kind}0_{side}_percent"] = net.trafo3w[f"{kind}_{side}_percent"]
    net.line["in_service"] = False
    pp.create_switch(net, 1, 0, "t3", closed=False)
    found = nodal(sk.from_pandapower(net, phases=3))
    np.testing.assert_allclose(in_sequence(found, ZERO), in_sequence(found, POSITIVE), atol=1e-8)


def add_three_windings(net, group, **more):
    buses = pp.create_buses(net, 5, [110, 20, 10, 20, 10])
    pp.create_ext_grid(net, buses[0], **GRID)
    pp.create_lines_from_parameters(net, buses[1:3], buses[3:], 3, **LINE)
    ratings = (110, 20, 10, 63, 25, 38, 10.4, 8, 11, 0.3, 0.32, 0.35, 0, 0)
    for side, size in (("hv", 9), ("mv", 7.5), ("lv", 12)):
        more |= {f"vk0_{side}_percent": size, f"vkr0_{side}_percent": size / 30}
    pp.create_transformer3w_from_parameters(net, *buses[:3], *ratings, vector_group=group, **more)
    return net


def test_what_runpp_3ph_cannot_solve_is_solved_on_the_model():
    net = add_three_windings(empty_net(), "YN0yn0d5", shift_lv_degree=150)
    pp.create_asymmetric_load(net, 3, 2, 0.5, 0, 0.4)
    pp.create_load(net, 4, 3, 1)
    pp.create_gen(net, 2, 5, 1.01)
    network = sk.from_pandapower(net, phases=3, shunts="keep", keep=[*net.ext_grid.bus, 2, 3, 4])
    assert "runpp_3ph failed" in str(next(n for n in network.notes if "unbalanced" in n.kind))
    voltages = port_voltages(network)
    power = (voltages * (admittance(network) @ voltages).conj() / 3).reshape(4, 3)
    np.testing.assert_allclose(power[2], [-2 - 0.4j, -0.5, 0], atol=1e-6)
    assert power[1].sum().real == pytest.approx(5)
    assert abs(voltages[3:6] @ POSITIVE.conj()) / 3 == pytest.approx(1.01)
    assert injection_error(network) < 1e-7


def test_a_load_that_runpp_3ph_overlooks_stays_and_is_noted():
    net = loaded(substation())
    pp.create_storage(net, 20, 2, 1)
    network = sk.from_pandapower(net, phases=3, shunts="keep")
    assert any("per unit away" in note.message for note in network.notes)
    drawn = -(port_voltages(network) * port_currents(network).conj())[3:6].sum() / 3
    assert drawn == pytest.approx(2 - 0.6)


def test_an_unbalanced_wye_needs_a_way_back():
    network = sk.from_pandapower(loaded(substation("YNd")), phases=3)
    with pytest.raises(sk.SparseKronError, match="returns the current of asymmetric_load 0"):
        port_voltages(network)


def test_loads_become_impedances_in_their_own_connection():
    network = sk.from_pandapower(loaded(substation()), phases=3, loads="impedance", shunts="keep")
    edges = {}
    for at, element in enumerate(network.elements):
        edges.setdefault(element, []).append(at)
    wye, delta = edges["asymmetric_load", 0], edges["asymmetric_load", 1]
    assert [network.edges[at] for at in wye] == [("40.1", sk.GROUND), ("40.2", sk.GROUND)]
    assert [network.edges[at] for at in delta] == [
        ("30.1", "30.2"),
        ("30.2", "30.3"),
        ("30.3", "30.1"),
    ]
    s = 100j * np.pi
    impedance = network.resistance + s * network.inductance + 1 / network.capacitance / s
    np.testing.assert_allclose(1 / 3 / impedance[wye].conj(), [1.35 + 0.27j, 0.36 + 0.18j])
    np.testing.assert_allclose(1 / impedance[delta].conj(), [0.2 + 0.1j, 1.1 + 0.3j, 0.6 - 0.1j])
    assert admittance_gap(network, admittance(network).__matmul__) < 1e-11


def test_sources_behind_impedances_keep_an_unbalanced_operating_point():
    network = sk.from_pandapower(
        loaded(substation()), phases=3, shunts="keep", generators="thevenin"
    )
    assert injection_error(network) < 1e-7
    at = network.boundary.index("ext_grid 0.1")
    inner = port_voltages(network)[at : at + 3]
    np.testing.assert_allclose(inner, inner[0] * POSITIVE, atol=1e-6)


def test_switches_and_outages_in_an_unbalanced_net():
    net = loaded(substation())
    pp.create_buses(net, 2, 20, index=[50, 60])
    pp.create_switch(net, 40, 50, "b")
    pp.create_line_from_parameters(net, 50, 60, 1, **LINE)
    pp.create_asymmetric_load(net, 60, 0.4)
    pp.create_line_from_parameters(net, 30, 60, 2, **LINE)
    pp.create_switch(net, 60, pp.create_line_from_parameters(net, 30, 60, 5, **LINE), "l", False)
    grid = pickle.loads(pickle.dumps(read_net(net, None)))
    for outage in (None, ("line", 3)):
        network = build_network(grid, phases=3, shunts="keep", outage=outage)
        net.line.loc[3, "in_service"] = outage is None
        pp.runpp_3ph(net, numba=False)
        expected = phase_results(net, network.boundary)
        np.testing.assert_allclose(port_voltages(network), expected, atol=2e-6)
        at = network.boundary.index("60.1")
        assert expected[at] * port_currents(network)[at].conj() / 3 == pytest.approx(-0.4, 1e-4)


def test_switches_and_impedances_have_their_own_zero_sequence():
    net = substation()
    pp.create_buses(net, 2, 20, index=[50, 60])
    pp.create_switch(net, 40, 50, "b", z_ohm=4)
    zero = {"rft0_pu": 0.05, "xft0_pu": 0.2, "gf0_pu": 0, "bf0_pu": 0.01}
    pp.create_impedance(net, 50, 60, 0.02, 0.1, 5, **zero)
    found = in_sequence(nodal(sk.from_pandapower(net, phases=3, shunts="keep")), ZERO)
    assert found[3, 4] == pytest.approx(-100 * abs(2 + 1j) / (2 + 1j))
    assert found[4, 5] == pytest.approx(-5 / (0.05 + 0.2j))
    assert found[5].sum() == pytest.approx(0.05j)


def test_magnetising_does_not_ground_a_delta():
    net = substation("Dd", 0, pfe_kw=20, i0_percent=0.5)
    net.line["c0_nf_per_km"] = 0.0
    network = sk.from_pandapower(net, phases=3, shunts="keep", keep=[40])
    np.testing.assert_allclose(admittance(network)[:, :3].sum(axis=1), 0, atol=1e-9)
    assert injection_error(network) < 1e-7


def test_vector_groups_are_read_as_people_write_them():
    expected = nodal(sk.from_pandapower(substation("Dyn"), phases=3))
    for group in ("Dyn5", "dYN 5", None):
        net = substation()
        net.trafo["vector_group"] = group
        network = sk.from_pandapower(net, phases=3)
        np.testing.assert_allclose(nodal(network), expected)
        assert noted(network, "zero_sequence_assumed") == ({} if group else {"trafo": (0,)})
    net.trafo["vector_group"] = "Dq"
    sk.from_pandapower(net)
    with pytest.raises(sk.SparseKronError, match="vector group of trafo 0"):
        sk.from_pandapower(net, phases=3)


@pytest.mark.parametrize("keep", [[], [30]])
@pytest.mark.parametrize(
    ("group", "shift"), [("Yd", 150), ("Yy", 0), ("Dd", 0), ("Dy", 30), ("YNd", 30), ("YNy", 0)]
)
def test_an_ungrounded_part_has_no_zero_sequence(monkeypatch, group, shift, keep):
    """Rounding decides the common voltage that `runpp_3ph` finds there, so here it is given one."""
    solve = pp.runpp_3ph

    def drifting(net, **options):
        net.trafo["vector_group"] = "Dyn"  # Else the zero sequence may be singular, and all NaN.
        solve(net, **options)
        for phase in "abc":
            columns = [f"vm_{phase}_pu", f"va_{phase}_degree"]
            size, angle = net.res_bus_3ph[columns].to_numpy()[2:].T
            moved = size * np.exp(1j * np.radians(angle)) + 0.06
            found = np.column_stack([abs(moved), np.angle(moved, deg=True)])
            net.res_bus_3ph.loc[net.bus.index[2:], columns] = found

    monkeypatch.setattr(pp, "runpp_3ph", drifting)
    net = substation(group, shift)
    net.line[["c_nf_per_km", "c0_nf_per_km"]] = 0.0
    pp.create_asymmetric_load(net, 40, 0.3, 3.1, 0.9, 0.1, 0.8, 0.2, type="delta")
    network = sk.from_pandapower(net, phases=3, shunts="keep", keep=keep)
    far = [network.boundary.index(f"40.{phase}") for phase in (1, 2, 3)]
    voltages = port_voltages(network)
    currents = admittance(network) @ voltages
    assert abs(voltages[far].sum()) < 1e-9
    assert abs(currents[far].sum()) < 1e-7
    assert (voltages[far] @ currents[far].conj()) / 3 == pytest.approx(-4.3 - 1.1j, abs=1e-4)


def earthed_unit(group, **neutral):
    net = empty_net()
    pp.create_buses(net, 3, [220, 66, 13])
    pp.create_ext_grid(net, 0, **GRID)
    pp.create_transformer3w_from_parameters(
        net, 0, 1, 2, 220, 66, 13, 90, 90, 30, 13, 7, 9, 0.4, 0.4, 0.4, 0, 0, vector_group=group
    )
    net.trafo3w = net.trafo3w.assign(**neutral)
    return net


@pytest.mark.parametrize(
    ("make", "bus", "kv"),
    [
        (partial(earthed_unit, "Yynd"), 1, 66),
        (partial(earthed_unit, "Ydyn"), 2, 13),
        (partial(earthed_unit, "YNyd"), 0, 220),
        (partial(earthed_unit, "Dynyn"), 1, 66),
        (partial(substation, "Dyn"), 30, 20),
        (partial(substation, "Yzn"), 30, 20),
    ],
)
def test_a_neutral_impedance_adds_three_times_itself(make, bus, kv):
    def ohms(**neutral):
        net = make(**neutral)
        net.ext_grid["x0x_max"] = 1e9  # So that the winding is the only way to ground.
        network = sk.from_pandapower(net, phases=3, keep=[bus], generators="thevenin")
        inner = [at for at, node in enumerate(network.nodes) if "ext_grid" not in str(node)]
        at = [inner.index(network.nodes.index(f"{bus}.{phase}")) for phase in (1, 2, 3)]
        impedance = np.linalg.pinv(nodal(network)[np.ix_(inner, inner)], 1e-14)
        return impedance[np.ix_(at, at)].sum() / 3 * kv**2 / net.sn_mva

    assert ohms(rn_ohm=8.0, xn_ohm=21.0) - ohms() == pytest.approx(24 + 63j, rel=1e-4)
