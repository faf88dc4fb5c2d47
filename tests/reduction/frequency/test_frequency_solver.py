"""The solver for many frequencies, against SuperLU on the unreduced equations."""

import numpy as np
import pytest
import scipy.sparse as sp
from circuits import lattice, random_general_network, random_network, wye
from scipy.sparse.linalg import splu

import sparsekron as sk
from cases import sweep_frequencies
from sparsekron.circuit import changed
from sparsekron.reduction import CurrentPorts, FrequencySolver, port_circuit_of
from sparsekron.reduction.frequency import solver as solving

HZ = np.geomspace(0.1, 1e5, 13)
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def unreduced(network, s, free, voltages, injections):
    """Return every node's voltage and current, with the edge currents among the unknowns.

    No conductances are added up, so tiny impedances lose nothing. Refinement polishes the rest.
    """
    incidence = sp.csr_array(network.incidence)
    impedance = network.resistance_matrix + s * network.inductance_matrix
    impedance = impedance + sp.diags_array(1 / network.capacitance / s)
    matrix = sp.block_array(
        [[impedance, -incidence[free].T], [incidence[free], None]], format="csc"
    )
    right = np.vstack([incidence.T @ voltages, injections[free]]).astype(complex)
    factor, found = splu(matrix), np.zeros(right.shape, np.clongdouble)
    for _ in range(4):
        found += factor.solve((right - matrix.astype(np.clongdouble) @ found).astype(complex))
    voltages = voltages.astype(complex)
    voltages[free] = found[len(network.ends) :]
    return voltages, (incidence @ found[: len(network.ends)]).astype(complex)


def admittance(network, s):
    drive = 1.0 * (np.arange(len(network.nodes))[:, None] == network.port_index)
    return unreduced(network, s, network.interior_index, drive, 0 * drive)[1][network.port_index]


def interior_impedance(network, s, nodes):
    drive = 1.0 * (np.arange(len(network.nodes))[:, None] == nodes)
    return unreduced(network, s, network.interior_index, 0 * drive, drive)[0][nodes]


def assert_close(found, expected):
    for own, wanted in zip(found, expected, strict=True):
        assert np.abs(own - wanted).max() <= 1e-9 * np.abs(wanted).max()


def check_ports_and_nodes(model, hz, rounding=0):
    network, s = model.network, 2j * np.pi * hz
    assert_close(model.admittance(hz), [admittance(network, x) for x in s])
    if len(nodes := network.interior_index[:: 1 + len(network.interior) // 12]):
        options = {"open_ports": "none", "sequence": None, "frequencies": hz, "refine": False}
        found = sk.scan(model, ports="all", **options).impedance[:, nodes]
        expected = [interior_impedance(network, x, nodes).diagonal() for x in s]
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=rounding)


@pytest.fixture
def pivoted(monkeypatch):
    """List each s that goes to the pivoting solver."""
    sent = []

    class Listed(solving.SteadyState):
        def __init__(self, circuit, s):
            sent.append(s)
            super().__init__(circuit, s)

    monkeypatch.setattr(solving, "SteadyState", Listed)
    return sent


@pytest.mark.parametrize("name", ["case118.m", "case300.m", "ieee13", "ieee37", "ieee123"])
def test_grids_and_feeders(name, case, pivoted):
    check_ports_and_nodes(sk.reduce(case(name, shunts="keep", loads="impedance")), HZ)
    assert not pivoted


@pytest.mark.parametrize("seed", range(30))
def test_lossless_resonances_and_eighteen_decades_of_impedance(seed):
    network, rng = random_network(seed, capacitors=True, size=14), np.random.default_rng(seed)
    count = len(network.ends)
    size, omega = 10 ** rng.uniform(-9, 9, count), 10 ** rng.uniform(0, 5, count)
    network = sk.Network(
        [*network.edges, *((port, sk.GROUND) for port in network.boundary[:1])],
        np.append(network.resistance * size * (seed % 3 > 0), 1),
        np.append(network.inductance * size / omega, 0),
        network.boundary,
        capacitance=np.append(network.capacitance / size / omega, np.inf),
        ratio=np.append(network.ratio, 1),
    )
    check_ports_and_nodes(sk.reduce(network), HZ)


@pytest.mark.parametrize("seed", range(8))
def test_bundles_and_many_ended_edges_at_any_complex_s(seed):
    model = sk.reduce(random_general_network(seed, capacitors=True, resistors=seed % 2))
    network, rng = model.network, np.random.default_rng(seed)
    pinned = [x for note in model.notes if note.kind == "voltage_pinned" for x in note.elements]
    network = changed(
        network,
        port_index=np.append(network.port_index, [network.nodes.index(x) for x in pinned]).astype(
            int
        ),
    )
    s, ports = np.append([0.5, 7], rng.random(9) + 5j * rng.normal(size=9)), len(model.ports)
    expected = np.array([admittance(network, x)[:ports, :ports] for x in s])
    circuit, drive = port_circuit_of(model), rng.normal(size=(len(s), ports, 2))
    solver, scale = FrequencySolver(circuit), 1e-9 * max(np.abs(expected).max(), 1)
    assert solver.admittance(s) == pytest.approx(expected, abs=scale)
    assert solver.response(s, drive) == pytest.approx(expected @ drive, abs=scale)
    currents = circuit.port_incidence.toarray() @ solver.currents(s, drive[0])
    assert currents == pytest.approx(expected @ drive[0], abs=scale)


def test_blocks_of_ports_driven_by_voltage_and_by_current():
    network, s = lattice(6, 8), 2j * np.pi * np.array([5, 50, 60, 500])
    opened = np.arange(8) >= 3
    circuit = CurrentPorts(port_circuit_of(sk.reduce(network)), opened).circuit
    groups = np.array([[4, 7, 5], [1, 6, 0], [2, -1, -1], [7, 3, -1]])
    drive = 1.0 * (np.arange(36)[:, None] == network.port_index)
    free = np.append(network.interior_index, network.port_index[opened])
    for found, x in zip(FrequencySolver(circuit).blocks(s, groups), s, strict=True):
        voltages, currents = unreduced(network, x, free, drive * ~opened, drive * opened)
        whole = np.where(
            opened[:, None], voltages[network.port_index], currents[network.port_index]
        )
        assert_close(found, np.pad(whole, (0, 1))[groups[:, :, None], groups[:, None, :]])


def test_a_port_next_to_every_node_fills_nothing_in(monkeypatch):
    grid = lattice(40, 1)
    edges = [*grid.edges, *((node, "neutral") for node in grid.nodes), (0, sk.GROUND)]
    model = sk.reduce(sk.Network(edges, np.linspace(1, 9, len(edges)), 1e-3, ["neutral", 7]))
    monkeypatch.setenv("SPARSEKRON_MEMORY_GB", "0.05")  # A dense block would take 0.33 GB.
    check_ports_and_nodes(model, np.array([60, 300]))


def test_a_pivot_that_cancels_goes_to_the_pivoting_solver(pivoted):
    """With its neighbours grounded, each interior node resonates at 1 rad/s. The whole does not."""
    ring = [(node, (node + 1) % 5) for node in range(5)]
    edges = [*ring, *((node, sk.GROUND) for node in range(5))]
    capacitance = [np.inf] * 5 + [2] * 5
    model = sk.reduce(sk.Network(edges, 0, [1] * 5 + [0] * 5, [0], capacitance=capacitance))
    omega = np.array([0.7, 1, 1 + 1e-12, 1 + 1e-8, 1.001])
    check_ports_and_nodes(model, omega / (2 * np.pi), rounding=1e-14)  # Z passes through 0 there.
    assert np.unique(np.abs(pivoted)) == pytest.approx(omega[1:4], rel=1e-14)


def test_zero_and_a_lone_frequency_need_no_kernel(monkeypatch):
    model = sk.reduce(wye())
    at_rest = admittance(model.network, 1e-14 + 0j)
    assert_close(model.admittance([0, 1])[:1], [at_rest])
    monkeypatch.setattr(solving, "ordering_of", None)
    assert_close(model.admittance([50]), [admittance(model.network, 100j * np.pi)])
    assert model.admittance([]).shape == (0, 3, 3)


def test_an_edge_close_to_its_own_resonance_is_a_tiny_impedance():
    edges = [("a", "m"), ("m", "n"), ("m", sk.GROUND), ("n", sk.GROUND), ("n", "a")]
    values = [2, 0, 3, 5, 7], [0, 1, 0, 0, 0], ["a"]
    network = sk.Network(edges, *values, capacitance=[np.inf, 1, *[np.inf] * 3])
    check_ports_and_nodes(sk.reduce(network), (1 - 10.0 ** -np.arange(1, 14)) / (2 * np.pi))


def test_an_edge_at_its_own_resonance_is_a_short():
    network = sk.Network(
        [("a", "n"), ("n", sk.GROUND), ("n", sk.GROUND)],
        [2, 0, 3],
        [0, 1, 0],
        ["a"],
        capacitance=[np.inf, 1, np.inf],
    )
    found = FrequencySolver(port_circuit_of(sk.reduce(network))).admittance([1j, 2j])
    assert found.ravel() == pytest.approx([1 / 2, 1 / (2 + 1 / (1 / 3 + 1 / 1.5j))])


@pytest.mark.parametrize("is_listed", [True, False])
def test_truncated_blocks(is_listed, monkeypatch, pivoted, case):
    exact = sk.reduce(
        case("case30.m", shunts="keep", loads="impedance", generators="drop", keep=(1, 30))
    )
    model = sk.truncate(exact, tol=1e-2, band=(1, 600))
    monkeypatch.setattr(solving, "fits", lambda *_: is_listed)
    pivoted.clear()
    assert_close(model.admittance(HZ), [model.admittance(hz).toarray() for hz in HZ])
    assert len(pivoted) == (0 if is_listed else len(HZ))


def test_threads_give_the_same_bits():
    circuit, s = port_circuit_of(sk.reduce(lattice(12, 4))), 1j * np.linspace(400, 3000, 100)
    ticks = []
    one = FrequencySolver(circuit, threads=1).admittance(s)
    three = FrequencySolver(circuit, lambda: ticks.append(1), threads=3).admittance(s)
    assert (np.array_equal(one, three), len(ticks)) == (True, 13)


def test_the_sweep_of_public_cases_runs(capsys):
    assert sweep_frequencies.main(["case9.m", "ieee34"]) == 0
    assert "2 of 2 cases pass" in capsys.readouterr().out
