"""Any grid in three phases: its edges, labels and options."""

import numpy as np
import pytest
from grid_samples import CASE, matpower_text, noted, port_admittance, write
from three_phase import (
    NEGATIVE,
    POSITIVE,
    ZERO,
    admittance,
    in_sequence,
    injection_error,
    nodal,
)

import sparsekron as sk
from sparsekron.grids import admittance_gap, build_network, load_case, port_currents, port_voltages

BUSES = {1: (0, 0), 2: (0, 0), 3: (0, 0), 4: (60, 15)}
SHIFTERS = [
    (1, 2, 0.01, 0.05),
    (2, 3, 0.002, 0.1, 0, 1, 8),
    (2, 3, 0.003, 0.12, 0, 1.02, 2),
    (3, 4, 0.01, 0.05, 0.02),
]


@pytest.fixture
def three(tmp_path):
    return write(tmp_path, "three.m", CASE)


def case(folder, buses, branches, **more):
    return write(folder, "case.m", matpower_text(buses, branches, **more))


@pytest.mark.parametrize("shunts", ["drop", "keep"])
@pytest.mark.parametrize("loads", ["port", "impedance", "drop"])
@pytest.mark.parametrize("generators", ["port", "thevenin"])
def test_each_phase_carries_the_single_phase_currents(shunts, loads, generators):
    options = {"shunts": shunts, "loads": loads, "generators": generators, "keep": [7]}
    one, network = (sk.read_case("case14.m", phases=count, **options) for count in (1, 3))
    assert network.boundary == tuple(f"{bus}.{at}" for bus in one.boundary for at in (1, 2, 3))
    for solved in (port_voltages, port_currents):
        np.testing.assert_allclose(solved(network), np.kron(solved(one), POSITIVE), atol=1e-7)
    for unit in (POSITIVE, NEGATIVE):
        found = admittance(network) @ np.kron(np.eye(len(one.boundary)), unit[:, None])
        np.testing.assert_allclose(found, np.kron(port_admittance(one), unit[:, None]), atol=1e-10)


def test_shifters_in_a_loop_are_exact_in_three_phases_and_reported_in_one(tmp_path):
    path = case(tmp_path, BUSES, SHIFTERS)
    network = sk.read_case(path, phases=3, shunts="keep")
    voltages = port_voltages(network)
    drawn = -(voltages * (admittance(network) @ voltages).conj())[3:]
    np.testing.assert_allclose(100 * drawn, 60 + 15j, rtol=1e-7)
    assert not noted(network, "phase_shift_dropped")
    assert not network.grid.angle_offset_deg.any()
    single = sk.read_case(path, shunts="keep")
    assert noted(single, "phase_shift_dropped")
    assert injection_error(single) > 0.3


@pytest.mark.parametrize("shift", [0, 7, 30, 60, -90, 120, 150, 180, 330])
def test_a_shift_turns_the_sequences_oppositely(tmp_path, shift):
    path = case(tmp_path, {1: (0, 0), 2: (9, 3)}, [(1, 2, 0.01, 0.1, 0, 1.05, shift)])
    network = sk.read_case(path, phases=3)
    assert network.elements == (("branch", 1),) * 3
    for unit, sign in ((POSITIVE, 1), (NEGATIVE, -1)):
        gain = np.array([np.exp(-1j * sign * np.radians(shift)) / 1.05, -1])
        expected = np.outer(gain.conj(), gain) / (0.01 + 0.1j)
        np.testing.assert_allclose(in_sequence(nodal(network), unit), expected, atol=1e-12)
    passed = {30: 0, -90: 0, 150: 0, 330: 0, 60: -1, 180: -1}.get(shift, 1)
    expected = np.outer(*[[passed / 1.05, -1]] * 2) / (0.01 + 0.1j)
    np.testing.assert_allclose(in_sequence(nodal(network), ZERO), expected, atol=1e-12)
    entries = 4 if shift == 7 else 2 if passed else 3
    assert network.incidence.nnz == 3 * entries
    assert network.mutual_inductance.nnz == 0


def test_missing_zero_sequence_data_is_assumed_and_noted(three):
    network = sk.read_case(three, phases=3, keep=[1, 2, 3])
    assert in_sequence(nodal(network), ZERO)[0, 1] == pytest.approx(-1 / (0.03 + 0.3j))
    assumed = {n.elements: n.message for n in network.notes if n.kind == "zero_sequence_assumed"}
    assert "Z0 = 3 Z1" in assumed[1,]
    assert "YNyn" in assumed[2,]
    assert not noted(sk.read_case(three), "zero_sequence_assumed")


def test_keep_takes_a_bus_or_one_phase(three):
    for bus in (2, "2"):
        assert sk.read_case(three, phases=3, keep=[bus]).boundary[:4] == (
            "2.1",
            "2.2",
            "2.3",
            "1.1",
        )
    network = sk.read_case(three, phases=3, keep=["3.2"], loads="impedance")
    assert network.boundary == ("3.2", "1.1", "1.2", "1.3")
    loads = [
        edge
        for edge, name in zip(network.edges, network.elements, strict=True)
        if name[0] == "load"
    ]
    assert loads == [("3.1", sk.GROUND), ("3.3", sk.GROUND)]


@pytest.mark.parametrize(
    ("keep", "phases", "text"),
    [
        (["2.4"], 3, "unknown bus '2.4'.*'1.1' to '1.3'"),
        (["9.1"], 3, "unknown bus '9.1'"),
        ([2, "2.1"], 3, "bus 2 is repeated"),
        (["2.1"], 1, "phases=3"),
    ],
)
def test_a_wrong_phase_is_refused(three, keep, phases, text):
    with pytest.raises(sk.SparseKronError, match=text):
        sk.read_case(three, phases=phases, keep=keep)


def test_fused_buses_answer_to_each_id(tmp_path):
    branches = [(1, 2, 0.01, 0.1), (2, 3, 0, 0), (2, 3, 0.02, 0.1), (3, 4, 0.01, 0.1)]
    network = sk.read_case(case(tmp_path, BUSES, branches), phases=3, keep=["3.2", 2])
    assert network.grid.aliases == {"3.1": "2.1", "3.2": "2.2", "3.3": "2.3"}
    assert network.boundary[:3] == ("2.2", "2.1", "2.3")
    assert network.edges[3:6] == (("2.1", "2.1"), ("2.2", "2.2"), ("2.3", "2.3"))
    assert injection_error(network) < 1e-7


def test_an_outage_takes_every_phase(tmp_path):
    loaded = load_case(case(tmp_path, BUSES, SHIFTERS))
    network = build_network(loaded, phases=3, shunts="keep", outage=("branch", 2))
    assert ("branch", 2) not in network.elements
    assert injection_error(network) < 1e-7
    cut = build_network(loaded, phases=3, outage=("branch", 4))
    assert noted(cut, "not_energised") == {"bus": (4,)}
    assert not port_voltages(cut)[3:].any()


def test_a_grid_without_a_power_flow_still_has_its_circuit(tmp_path):
    path = case(tmp_path, {1: (0, 0), 2: (9000, 0)}, [(1, 2, 0.01, 0.1)])
    network = sk.read_case(path, phases=3, generators="thevenin")
    assert len(network.boundary) == 6
    with pytest.raises(sk.SparseKronError, match="no operating point"):
        port_voltages(network)


def test_the_admittance_error_sees_every_sequence(tmp_path):
    branches = [(1, 2, 0.01, 0.1, 0, 1, 30), (1, 3, 0.01, 0.1, 0.1), (4, 3, 0.01, 0.1, 0, 1, 150)]
    buses = {1: (0, 0), 2: (9, 3), 3: (5, 1), 4: (0, 0)}  # Bus 4 floats behind its delta.
    network = sk.read_case(case(tmp_path, buses, branches), phases=3, shunts="keep")
    exact = admittance(network)
    assert admittance_gap(network, exact.__matmul__) < 1e-12
    wrong = exact + np.kron(np.eye(3), np.ones((3, 3)))
    expected = np.linalg.norm(wrong - exact) / np.linalg.norm(exact)
    assert admittance_gap(network, wrong.__matmul__) == pytest.approx(expected)


def test_what_keep_leaves_outside_is_noted(three):
    assert not noted(sk.read_case(three, keep=[1, 3]), "kept_outside")
    network = sk.read_case(three, keep=[1, 3], loads="impedance", generators="drop")
    assert noted(network, "kept_outside") == {"load": (3,), "gen": (1,)}
