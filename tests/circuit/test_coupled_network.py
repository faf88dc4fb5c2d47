"""Making, checking and exchanging networks with coupled and many-ended edges."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from circuits import assert_close, random_general_network

import sparsekron as sk

EDGES = [("a", sk.GROUND), ("b", sk.GROUND)]


def matrices(network):
    return network.incidence, network.resistance_matrix, network.inductance_matrix


def test_a_pair_is_given_once_and_couples_both_ways():
    network = sk.Network(
        EDGES,
        1,
        [1, 4],
        ["a", "b"],
        mutual_inductance={(1, 0): 1.5},
        mutual_resistance={(0, 1): 0.5},
    )
    s = 2j * np.pi
    impedance = np.array([[1 + s, 0.5 + 1.5 * s], [0.5 + 1.5 * s, 1 + 4 * s]])
    assert_close(sk.kron(network, 1), np.linalg.inv(impedance))


def test_from_incidence_keeps_its_matrix_and_names_its_nodes():
    matrix = np.array([[1, 0, 3], [-1, 2, 0], [-0.3, -1, 0], [0.7, 0, 0]])
    network = sk.Network.from_incidence(matrix, [1, 2, 3], 0.1, ["w"], nodes=list("wxyz"))
    assert_close(network.incidence, matrix, 1e-15)
    assert network.interior == ("x", "y", "z")
    assert sk.Network.from_incidence(sp.coo_array(matrix), 1, 0, [3]).nodes == (0, 1, 2, 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mutual_inductance": {(0, 1): 2.1}}, r"coupling coefficient.*1\.05.*edges \(0, 1\)"),
        ({"mutual_inductance": {(0, 1): 1, (1, 0): 0.5}}, "not symmetric"),
        ({"mutual_inductance": {(0, 2): 1}}, "names edge 2, but the edges are 0 to 1"),
        ({"mutual_resistance": {(1, 1): 1}}, "couples edge 1 to itself"),
        ({"mutual_resistance": {(0, 1): np.nan}}, "NaN"),
        ({"mutual_resistance": [1, 2]}, r"must be \{\(edge, edge\): value\}"),
    ],
)
def test_bad_mutuals_are_named(options, message):
    with pytest.raises(sk.SparseKronError, match=message):
        sk.Network(EDGES, 1, [1, 4], ["a"], **options)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inductance": [[1, 0.5], [0.2, 1]]}, r"inductance is not symmetric: edges \(0, 1\)"),
        ({"inductance": [[1, 2], [2, 1]]}, "coupling coefficient"),
        ({"resistance": sp.eye_array(3)}, r"shape \(3, 3\), but there are 2 edges"),
        ({"resistance": [1, 2, 3]}, "length 3"),
        ({"incidence": [[1, 0], [-1, 0]]}, "edge 1 has no entry"),
        ({"incidence": [1, 0]}, "must be a matrix"),
        ({"incidence": [[1j, 0], [0, 1]]}, "real numbers"),
        ({"nodes": ["a"]}, "1 labels, but incidence has 2 rows"),
        ({"boundary": [5]}, "unknown node 5"),
    ],
)
def test_bad_matrices_are_named(changes, message):
    given = {"incidence": np.eye(2), "resistance": 1, "inductance": 1, "boundary": [0]}
    with pytest.raises(sk.SparseKronError, match=message):
        sk.Network.from_incidence(**given | changes)


def test_networkx_holds_links_and_coupling():
    network = random_general_network(4, capacitors=True)
    graph = network.to_networkx()
    for found, expected in zip(
        matrices(sk.Network.from_networkx(graph)), matrices(network), strict=True
    ):
        assert_close(found, expected, 0)
    with pytest.raises(sk.SparseKronError, match="needs a from end"):
        sk.Network.from_networkx(nx.MultiGraph(graph))


def test_only_what_needs_it_is_saved_as_format_2(tmp_path):
    for network, version in ((random_general_network(4), 2), (sk.Network(EDGES, 1, 1, ["a"]), 1)):
        model = sk.reduce(network)
        model.save(tmp_path / "model.npz")
        with np.load(tmp_path / "model.npz") as arrays:
            assert f'"version": {version}'.encode() in arrays["header"].tobytes()
        again = sk.ReducedModel.load(tmp_path / "model.npz").network
        for found, expected in zip(matrices(again), matrices(model.network), strict=True):
            assert_close(found, expected, 0)
