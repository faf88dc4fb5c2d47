"""Building networks, and what is refused."""

import pickle

import networkx as nx
import numpy as np
import pytest
from circuits import assert_close, incidence, random_network, wye

import sparsekron as sk


def test_incidence_has_ratios_and_no_ground_row():
    edges = [("a", "b"), ("b", sk.GROUND), ("b", "b"), ("a", "b")]
    network = sk.Network(edges, 1, 1, ["b"], ratio=[2, 1, 4, 1])
    assert (network.nodes, network.boundary, network.interior) == (("a", "b"), ("b",), ("a",))
    assert_close(network.incidence, [[0.5, 0, 0, 1], [-1, 1, -0.75, -1]])
    assert network.elements[1] == ("edge", 1)


def test_integer_arrays_and_lists_agree_and_ports_keep_their_order():
    edges = [[10**12, 7], [7, -3]]
    for given in (edges, np.array(edges)):
        network = sk.Network(given, [1, 2], 1, np.array([10**12, -3]))
        assert (network.nodes, network.boundary) == ((-3, 7, 10**12), (10**12, -3))
        assert network.edges == ((10**12, 7), (7, -3))


def test_network_is_immutable_and_holds_its_own_copy():
    resistance = np.ones(1)
    network = sk.Network([(0, 1)], resistance, 1, [0])
    resistance[0] = 5
    assert network.resistance[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        network.resistance[0] = 2
    with pytest.raises(AttributeError):
        network.frequency = 60


def test_all_faults_come_together():
    with pytest.raises(sk.SparseKronError) as caught:
        sk.Network([("bus", "x"), ("x", "y")], [np.nan, 0], [1, 0], ["buss"], ratio=[1, 2, 3])
    for part in ("4 faults", "NaN or infinite at edge 0", "no impedance at edge 1", "mean bus?"):
        assert part in str(caught.value)
    assert "ratio has length 3, but there are 2 edges" in str(caught.value)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"boundary": []}, "no boundary"),
        ({"boundary": "ab"}, "list of node labels"),
        ({"boundary": [0, 0]}, "repeats"),
        ({"boundary": [sk.GROUND]}, "GROUND cannot"),
        ({"edges": [(0, 1, 2)]}, "pairs"),
        ({"edges": [(0, np.nan)]}, "NaN or None at edge 0"),
        ({"edges": np.zeros((1, 3), int)}, r"\(E, 2\)"),
        ({"inductance": [np.inf]}, "inductance is NaN"),
        ({"inductance": [1j]}, "real numbers"),
        ({"capacitance": [0]}, "inf means none"),
        ({"ratio": 0}, "ratio is"),
        ({"frequency": -50}, "frequency must be"),
    ],
)
def test_bad_network(change, message):
    usual = {"edges": [(0, 1)], "resistance": [1], "inductance": [1], "boundary": [0]}
    with pytest.raises(sk.SparseKronError, match=message):
        sk.Network(**usual | change)


def test_networkx_round_trip_keeps_order_and_values():
    for seed in range(20):
        network = random_network(seed, capacitors=True)
        back = sk.Network.from_networkx(network.to_networkx())
        for name in ("nodes", "edges", "boundary", "frequency", "elements"):
            assert getattr(back, name) == getattr(network, name)
        for name in ("resistance", "inductance", "capacitance", "ratio"):
            assert np.array_equal(getattr(back, name), getattr(network, name))


def test_incidence_agrees_with_networkx():
    graph = nx.gnm_random_graph(12, 30, seed=1, directed=True)
    nx.set_edge_attributes(graph, 1.0, "inductance")
    network = sk.Network.from_networkx(graph, boundary=list(graph))
    assert_close(incidence(network)[0], -nx.incidence_matrix(graph, oriented=True))
    assert_close(network.incidence, incidence(network)[0])


def test_graph_without_values_or_direction_is_refused():
    with pytest.raises(sk.SparseKronError, match="No resistance"):
        sk.Network.from_networkx(nx.path_graph(2), [0])
    with pytest.raises(sk.SparseKronError, match="DiGraph"):
        sk.Network.from_networkx(nx.Graph([(0, 1, {"resistance": 1, "ratio": 2})]), [0])


def test_a_used_model_pickles():
    model = sk.reduce(wye())
    expected = sk.simulate(model, sk.Step([1, 2, 3]), t_end=1, dt=0.5).currents
    copy = pickle.loads(pickle.dumps(model))
    assert_close(sk.simulate(copy, sk.Step([1, 2, 3]), t_end=1, dt=0.5).currents, expected)
