"""Modelling options and awkward topologies, on cases small enough for closed forms."""

import pickle

import numpy as np
import pytest
from grid_samples import CASE, matpower_text, noted, port_admittance, write

import sparsekron as sk
from sparsekron.circuit.griddata import DEAD
from sparsekron.grids import branch_elements, build_network, load_case
from sparsekron.grids.power_flow.fidelity import admittance_gap
from sparsekron.grids.power_flow.newton import port_voltages

LOAD, NONE = (10, 5), (0, 0)
SERIES = np.array([[1, -1], [-1, 1]])


@pytest.fixture
def read(tmp_path):
    def read(buses, branches, sources=(1,), **options):
        path = write(tmp_path, "case.m", matpower_text(buses, branches, sources))
        return sk.read_case(path, **options)

    return read


def assert_admittance(network, expected):
    np.testing.assert_allclose(port_admittance(network), expected, rtol=1e-12, atol=1e-12)
    model = sk.reduce(network, nonpassive="keep")
    np.testing.assert_allclose(model.admittance(60).toarray(), expected, rtol=1e-12, atol=1e-12)


def test_parallel_branches_add(read):
    network = read({1: NONE, 2: LOAD}, [(1, 2, 0.1, 0.2), (1, 2, 0.1, 0.2), (2, 1, 0.3, 0.1)])
    assert network.elements == (("branch", 1), ("branch", 2), ("branch", 3))
    assert_admittance(network, SERIES * (2 / (0.1 + 0.2j) + 1 / (0.3 + 0.1j)))


def test_chains_in_opposite_directions_add(read):
    chains = [(1, 3, 0.1, 0.2), (3, 2, 0.1, 0.3), (2, 4, 0.2, 0.1), (4, 1, 0.3, 0.1)]
    network = read({1: NONE, 2: LOAD, 3: NONE, 4: NONE}, chains)
    assert_admittance(network, SERIES * (1 / (0.2 + 0.5j) + 1 / (0.5 + 0.2j)))


def test_dead_end_leaves_nothing_in_the_diagonal(read):
    branches = [(1, 2, 0.1, 0.2), (2, 3, 0.1, 0.1), (3, 4, 0.1, 0.1)]
    assert_admittance(read({1: NONE, 2: LOAD, 3: NONE, 4: NONE}, branches), SERIES / (0.1 + 0.2j))


def test_zero_reactance_is_a_resistor(read):
    network = read({1: NONE, 2: LOAD, 3: NONE}, [(1, 3, 0.1, 0), (3, 2, 0.3, 0)])
    assert not network.inductance.any()
    assert_admittance(network, SERIES / 0.4)


def test_negative_values_keep_their_sign(read):
    network = read({1: NONE, 2: LOAD}, [(1, 2, -0.1, -0.2)])
    assert network.resistance[0] == -0.1
    assert network.inductance[0] == pytest.approx(-0.2 / (120 * np.pi))


def test_tap_stays_at_the_from_end(read):
    forward = np.array([[1 / 1.1**2, -1 / 1.1], [-1 / 1.1, 1]]) / 0.2j
    assert_admittance(read({1: NONE, 2: LOAD}, [(1, 2, 0, 0.2, 0, 1.1)]), forward)
    assert_admittance(read({1: NONE, 2: LOAD}, [(2, 1, 0, 0.2, 0, 1.1)]), forward[::-1, ::-1])


def test_fused_unsorted_and_far_apart_ids(read):
    far = 10**14
    buses = {far: LOAD, 70: LOAD, 5: NONE, 9: NONE}
    branches = [(9, far, 0.1, 0.2), (70, 5, 0, 0), (far, 70, 0.2, 0.1)]
    network = read(buses, branches, (9,), keep=[70])
    assert network.boundary == (5, 9, far)
    assert network.grid.aliases == {70: 5}
    assert noted(network, "buses_fused") == {"branch": (2,)}
    assert network.edges == ((9, far), (far, 5))
    assert read(buses, branches, (9,), keep=[far, "70", 5]).boundary == (far, 5, 9)


def test_short_keeps_its_charging(read):
    branches = [(1, 2, 0, 0.1), (2, 3, 0, 0, 0.4)]
    network = read({1: NONE, 2: LOAD, 3: NONE}, branches, shunts="keep")
    assert_admittance(network, SERIES / 0.1j + np.diag([0, 0.4j]))


def test_ideal_transformer_is_refused_not_fused(read):
    with pytest.raises(sk.SparseKronError, match="branch 1 has a ratio or shift but no impedance"):
        read({1: NONE, 2: LOAD}, [(1, 2, 0, 0, 0, 1.1)])


def test_loads_as_impedances_draw_their_power(read):
    buses = {1: NONE, 2: (30, 40), 3: (20, 0), 4: (10, -20), 5: (-10, 5), 6: (0, -5), 7: LOAD}
    network = read(buses, [(1, bus, 0.1, 0.1) for bus in range(2, 8)], loads="impedance", keep=[7])
    assert network.boundary == (7, 1, 5)
    assert noted(network, "load_as_impedance") == {"load": (2, 3, 4, 6)}
    assert noted(network, "load_kept_as_port") == {"load": (5,)}
    loads, omega = network.element_table == "load", 120 * np.pi
    reactance = omega * network.inductance - 1 / (omega * network.capacitance)
    drawn = 100 / (network.resistance - 1j * reactance)[loads]
    np.testing.assert_allclose(drawn, [30 + 40j, 20, 10 - 20j, -5j])
    assert (network.inductance >= 0).all()
    assert admittance_gap(network, port_admittance(network).__matmul__) < 1e-13


def test_dropping_injections_is_noted(read):
    buses, branches = {1: NONE, 2: LOAD, 3: LOAD}, [(1, 2, 0.1, 0.1), (2, 3, 0.1, 0.1)]
    network = read(buses, branches, keep=[3], loads="drop", generators="drop")
    assert network.boundary == (3,)
    assert noted(network, "load_dropped") == {"load": (2,)}
    assert noted(network, "generator_dropped") == {"gen": (1,)}
    with pytest.raises(sk.SparseKronError, match=r"no boundary.*keep="):
        read(buses, branches, loads="drop", generators="drop")


def test_each_shunt_part_is_a_pure_element(tmp_path):
    path = write(tmp_path, "case.m", CASE + "mpc.bus(3, [5 6]) = [-2 -4];")
    assert noted(sk.read_case(path), "shunt_dropped") == {"branch": (1,), "shunt": (2, 3)}
    network = sk.read_case(path, shunts="keep")
    grounded = network.ends[:, 1] == -1
    parts = np.array([network.resistance, network.inductance, 1 / network.capacitance]) != 0
    assert (parts.sum(axis=0)[grounded] == 1).all()
    assert set(network.element_table[grounded]) == {"branch shunt", "shunt"}
    assert network.resistance.min() == pytest.approx(-50)
    assert admittance_gap(network, port_admittance(network).__matmul__) < 1e-13


def test_vector_groups_become_offsets(read):
    branches = [(1, 2, 0, 0.1, 0, 1, 150), (3, 1, 0, 0.1, 0, 1, 210), (2, 3, 0.1, 0.1)]
    network = read({1: NONE, 2: LOAD, 3: LOAD}, branches)
    np.testing.assert_allclose(network.grid.angle_offset_deg, [0, -150, -150])
    assert not noted(network, "phase_shift_dropped")
    assert admittance_gap(network, port_admittance(network).__matmul__) < 1e-13
    assert np.abs(np.angle(port_voltages(network), deg=True)).max() < 1


@pytest.mark.parametrize("group", [0, 150])
def test_phase_shifter_in_a_loop_is_the_one_blamed(read, group):
    branches = [(1, 2, 0, 0.1, 0, 1, group + 5), (1, 3, 0, 0.1, 0, 1, group), (3, 2, 0.1, 0.1)]
    network = read({1: NONE, 2: LOAD, 3: LOAD}, branches)
    assert noted(network, "phase_shift_dropped") == {"branch": (1,)}
    np.testing.assert_allclose(network.grid.angle_offset_deg, [0, -group, -group])
    assert 0.01 < admittance_gap(network, port_admittance(network).__matmul__) < 0.1


def test_islands(read):
    buses = {1: NONE, 2: LOAD, 3: NONE, 4: NONE, 5: LOAD, 6: LOAD}
    network = read(buses, [(1, 2, 0.1, 0.1), (3, 4, 0.1, 0.1), (5, 6, 0.1, 0.1)])
    assert network.boundary == (1, 2, 5, 6)
    assert noted(network, "island_dropped") == {"bus": (3, 4), "branch": (2,)}
    assert noted(network, "not_energised") == {"bus": (5, 6)}
    assert (port_voltages(network) == 0).tolist() == [False, False, True, True]
    assert admittance_gap(network, port_admittance(network).__matmul__) < 1e-13


def test_outage_equals_the_case_without_the_branch(tmp_path, read):
    buses = {1: NONE, 2: LOAD, 3: LOAD, 4: LOAD}
    branches = [(1, 2, 0.1, 0.2, 0.1), (2, 3, 0, 0), (1, 3, 0.1, 0.1, 0.1), (3, 4, 0.1, 0.1)]
    loaded = load_case(write(tmp_path, "whole.m", matpower_text(buses, branches)))
    loaded = pickle.loads(pickle.dumps(loaded))
    assert branch_elements(loaded) == [("branch", row) for row in (1, 2, 3, 4)]
    for at, element in enumerate(branch_elements(loaded)):
        found = build_network(loaded, shunts="keep", outage=element)
        expected = read(buses, branches[:at] + branches[at + 1 :], shunts="keep")
        assert noted(found, "outage") == {"branch": (at + 1,)}
        np.testing.assert_allclose(port_admittance(found), port_admittance(expected))
        np.testing.assert_allclose(port_voltages(found), port_voltages(expected))
        assert abs(found.grid.source.ybus - expected.grid.source.ybus).max() < 1e-13
    assert found.grid.source.kind[-1] == DEAD
    with pytest.raises(sk.SparseKronError, match="no line 1 in service"):
        build_network(loaded, outage=("line", 1))


def test_bad_options_are_listed_together(tmp_path):
    path = write(tmp_path, "case.m", CASE + "mpc.bus(2, 2) = 4;")
    with pytest.raises(sk.SparseKronError, match=r"(?s)2 faults.*Did you mean impedance.*shunts"):
        sk.read_case(path, loads="impedence", shunts=True)
    with pytest.raises(sk.SparseKronError, match=r"(?s)2 is out of service.*bus 9.*1 is repeated"):
        sk.read_case(path, keep=[2, 9, 1, "1"])
    with pytest.raises(sk.SparseKronError, match="frequency must be"):
        sk.read_case(path, frequency=0)
