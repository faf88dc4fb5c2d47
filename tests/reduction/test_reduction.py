"""The paper's theorem, lemma and proposition on random multigraphs."""

import networkx as nx
import numpy as np
import pytest
from circuits import assert_close, impedance, incidence, lattice, random_network, schur, wye

import sparsekron as sk

BASES = ["forest", "orthonormal", "modal"]


def mixed(seed):
    return random_network(seed, capacitors=seed % 3 == 1, resistors=seed % 2, island=seed % 4 == 0)


@pytest.mark.parametrize("basis", BASES)
def test_p_is_a_basis_of_the_null_space(basis):
    for seed in range(120):
        model = sk.reduce(mixed(seed), basis=basis)
        network, basis_matrix = model.network, model.P.toarray()
        outer, inner = incidence(network)
        assert model.order == len(network.edges) - len(network.interior) == basis_matrix.shape[1]
        assert model.order == model.block_orders.sum()
        assert_close(inner @ basis_matrix, np.zeros((len(inner), model.order)), 1e-11)
        assert model.order == 0 or np.linalg.matrix_rank(basis_matrix) == model.order
        assert_close(model.L, basis_matrix.T * network.inductance @ basis_matrix)
        assert_close(model.R, basis_matrix.T * network.resistance @ basis_matrix)
        assert_close(model.B, outer @ basis_matrix)
        if basis == "orthonormal":
            assert_close(basis_matrix.T @ basis_matrix, np.eye(model.order))
        if basis == "modal":
            for matrix in (model.L.toarray(), model.R.toarray()):
                assert np.array_equal(matrix, np.diag(np.abs(matrix.diagonal())))


@pytest.mark.parametrize("basis", BASES)
def test_lemma_2_and_proposition_1(basis):
    for seed in range(60):
        given = mixed(seed)
        model = sk.reduce(given, basis=basis)
        network, p = model.network, model.P.toarray()
        outer, inner = incidence(network)
        weights = impedance(network, 0.37)
        loop_form = p @ np.linalg.solve(p.T * weights @ p, p.T)
        cut = inner / weights
        assert_close(loop_form, np.diag(1 / weights) - cut.T @ np.linalg.solve(cut @ inner.T, cut))
        assert_close(outer @ loop_form @ outer.T, schur(network, 0.37))
        assert_close(model.admittance(0.37), schur(network, 0.37))
        assert_close(sk.kron(given, 0.37), schur(network, 0.37))


def test_forest_pseudoflows_are_chord_currents():
    model = sk.reduce(lattice(12, 5))
    p = model.P.toarray()
    assert set(np.unique(p)) == {-1, 0, 1}
    rows = {tuple(row) for row in p}
    assert all(tuple(unit) in rows for unit in np.eye(model.order))


def test_blocks_are_the_edges_that_meet_at_interior_nodes():
    network = lattice(9, 40)
    graph = nx.Graph()
    for at, edge in enumerate(network.edges):
        graph.add_node(("edge", at))
        graph.add_edges_from((("edge", at), node) for node in edge if node in network.interior)
    orders = [
        sum(1 if isinstance(member, tuple) else -1 for member in block)
        for block in nx.connected_components(graph)
    ]
    assert sorted(sk.reduce(network).block_orders) == sorted(filter(None, orders))


def test_island_is_left_out_with_a_note():
    model = sk.reduce(random_network(3, island=True))
    (note,) = (note for note in model.notes if note.table == "node")
    assert (note.kind, note.count, note.elements) == ("island_dropped", 3, (1000, 1001, 1002))
    assert (~model.kept_edges).sum() == 3


def test_island_with_a_path_to_ground_stays():
    edges = [("a", "b"), ("x", sk.GROUND), ("x", sk.GROUND)]
    model = sk.reduce(sk.Network(edges, 1, 1, ["a", "b"]))
    assert (model.order, model.notes) == (2, ())


def test_dc_admittance_shorts_inductors_and_opens_capacitors():
    network = sk.Network(
        [("a", "m"), ("m", "n"), ("m", "n"), ("n", "b"), ("n", "x"), ("x", sk.GROUND)],
        resistance=[2, 0, 0, 3, 1, 0],
        inductance=[1, 1, 2, 0, 0, 0],
        capacitance=[np.inf] * 4 + [1, 1],
        boundary=["a", "b"],
    )
    assert_close(sk.reduce(network).admittance(0), np.array([[0.2, -0.2], [-0.2, 0.2]]))
    with pytest.raises(sk.SparseKronError, match="no finite steady value"):
        sk.kron(sk.Network([(0, 1)], 0, 1, [0, 1]), 0)


def test_matrices_that_cannot_fit_are_refused_with_their_size(monkeypatch):
    network = lattice(120, 4)
    count = sk.reduce(network).P.nnz
    monkeypatch.setenv("SPARSEKRON_MEMORY_GB", "0.002")
    model = sk.reduce(network)
    with pytest.raises(sk.TooLargeError, match=f"{count:,} non-zeros.* GB"):
        _ = model.P
    with pytest.raises(sk.TooLargeError, match='basis="forest"'):
        _ = sk.reduce(network, basis="modal").P
    assert model.admittance(50).shape == (4, 4)
    monkeypatch.setenv("SPARSEKRON_MEMORY_GB", str(13e-9 * count))
    with pytest.raises(sk.TooLargeError, match="inductance matrix"):
        _ = model.L


def rebuilt(network, **changes):
    names = ("edges", "resistance", "inductance", "boundary", "ratio", "frequency")
    return sk.Network(**{name: getattr(network, name) for name in names} | changes)


@pytest.mark.parametrize(("r", "ell"), [(3.0, 1.0), (0.0, 1.0), (1.0, 0.0)])
def test_homogeneous_equivalent_holds_at_every_frequency(r, ell):
    for seed in range(40):
        base = random_network(seed)
        network = rebuilt(base, resistance=r * base.inductance, inductance=ell * base.inductance)
        equivalent = sk.homogeneous_equivalent(network)
        assert equivalent.nodes == network.boundary
        assert (equivalent.inductance >= 0).all()
        assert (equivalent.resistance >= 0).all()
        for hz in (0.1, 2.0):
            assert_close(sk.kron(equivalent, hz), schur(network, hz), 1e-9)


def test_homogeneous_equivalent_names_the_edges_whose_ratio_differs():
    network = rebuilt(wye(), resistance=[1, 2, 4], inductance=[1, 2, 3])
    with pytest.raises(sk.SparseKronError, match=r"R/L varies.*not at edge 2"):
        sk.homogeneous_equivalent(network)


def test_heuristic_is_right_at_its_own_frequency_only():
    delta = sk.single_frequency_equivalent(wye(), 1.5)
    assert delta.edges == (("a", "b"), ("a", "c"), ("b", "c"))
    assert_close(schur(delta, 1.5), schur(wye(), 1.5))
    assert (sk.kron(delta, 0) @ [120, 100, 110])[0] == pytest.approx(10.86940, abs=1e-5)
    assert (sk.kron(wye(), 0) @ [120, 100, 110])[0] == pytest.approx(10.17607, abs=1e-5)


def test_summary_for_terminal_and_notebook():
    model = sk.reduce(sk.Network([("<a>", "n"), ("n", "b"), (7, 8)], 1, 1, ["<a>", "b"]))
    assert "order   1" in repr(model)
    assert "island" in repr(model)
    assert "&lt;a&gt;" in model._repr_html_()


@pytest.mark.parametrize("option", [{"basis": "forrest"}, {"nonpassive": "repiar"}])
def test_unknown_option_gets_a_suggestion(option):
    with pytest.raises(sk.SparseKronError, match="Did you mean"):
        sk.reduce(wye(), **option)


@pytest.mark.parametrize("seed", range(10))
def test_an_array_of_frequencies_gives_what_each_gives_alone(seed):
    model = sk.reduce(random_network(seed, capacitors=True, resistors=seed % 2))
    hz = [0.03, 0.4, 5.0, 600.0]
    assert_close(model.admittance(hz), np.array([model.admittance(f).toarray() for f in hz]))
