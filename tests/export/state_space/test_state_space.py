"""Systems for python-control, pyMOR and MATLAB, in the fixed frame."""

import itertools

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse as sp
from circuits import assert_close, lattice, random_network, schur, wye
from export_support import mat_response, nodal, siemens

import sparsekron as sk
from sparsekron import export

KINDS = [{}, {"capacitors": True}, {"resistors": True}, {"capacitors": True, "resistors": True}]
S = 0.6j * np.pi


def with_derivatives(gain, s):
    plain, derivative = np.hsplit(gain, 2)
    return plain + s * derivative


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_control_and_pymor_hold_the_admittance(kind):
    proper = 0
    for seed in range(30):
        network = random_network(seed, **kind)
        model, expected = sk.reduce(network), schur(network, 0.3)
        if np.abs(schur(network, 1e5)).max() > 1e3:
            with pytest.raises(sk.SparseKronError, match="derivatives=True"):
                export.to_control(model)
            with pytest.warns(UserWarning, match="E is singular"):
                system = export.to_pymor(model)
        else:
            assert_close(export.to_control(model)(S, squeeze=False), expected, 1e-9)
            system = export.to_pymor(model)
            assert np.linalg.cond(system.E.matrix.toarray()) < 1e4
            assert system.poles().real.max() < 1e-9
            proper += 1
        assert_close(system.transfer_function.eval_tf(S), expected)
    assert proper > 15


@pytest.mark.parametrize("seed", range(12))
def test_any_mix_of_bare_capacitors_and_resistors_has_an_invertible_form(seed):
    shape, rng = random_network(seed, size=10), np.random.default_rng(seed)
    edges = [*shape.edges, *((node, sk.GROUND) for node in shape.nodes[::2])]
    kind, values = rng.choice(3, len(edges), p=[0.25, 0.25, 0.5]), rng.uniform(0.5, 2, len(edges))
    network = sk.Network(
        edges,
        values * (kind < 2),
        values * (kind == 0),
        shape.boundary,
        capacitance=np.where(kind == 2, values, np.inf),
        ratio=np.append(shape.ratio, np.ones(len(edges) - len(shape.edges))),
    )
    model, expected = sk.reduce(network), nodal(network, S)
    dense, sparse = (f(model, derivatives=True) for f in (export.to_control, export.to_pymor))
    assert_close(with_derivatives(dense(S, squeeze=False), S), expected)
    assert_close(with_derivatives(sparse.transfer_function.eval_tf(S), S), expected)
    assert np.linalg.cond(sparse.E.matrix.toarray()) < 1e4


def test_a_grid_with_its_shunts_has_a_state_space(case):
    network, s = case("case118", shunts="keep"), 2000j
    system = export.to_control(sk.reduce(network), derivatives=True)
    assert_close(with_derivatives(system(s), s), nodal(network, s))
    assert system.input_labels[len(network.boundary)] == "dv_0"


def test_pymor_works_with_more_than_100_ports():
    network = lattice(11, 105)
    system = export.to_pymor(sk.reduce(network))
    assert_close(system.transfer_function.eval_tf(S), schur(network, 0.3))
    assert sp.issparse(system.B.matrix)
    E, A, B = (part.matrix.toarray() for part in (system.E, system.A, system.B))
    A, inputs = np.linalg.solve(E, A), np.linalg.solve(E, B)
    gramian = scipy.linalg.solve_continuous_lyapunov(A, -inputs @ inputs.T)
    assert system.h2_norm() == pytest.approx(np.sqrt(np.trace(B.T @ gramian @ B)))


def test_pymor_takes_resistors_alone():
    network = sk.Network([(port, "n") for port in range(120)], 2, 0, range(120))
    system = export.to_pymor(sk.reduce(network))
    assert_close(system.transfer_function.eval_tf(S), (np.eye(120) - 1 / 120) / 2)


def test_tiny_impedances_keep_their_digits():
    edges = [("a", "n"), ("n", "m"), ("n", "m"), ("m", "b"), ("m", "b")]
    network = sk.Network(edges, [100, 1e-9, 2e-9, 50, 50], [1, 1e-12, 1e-12, 0, 0], ["a", "b"])
    gain = export.to_control(sk.reduce(network))(S)
    assert gain[0, 0] == pytest.approx(1 / (125 + S), rel=1e-9)


def test_files_of_a_dense_graph_grow_with_its_edges(tmp_path):
    edges = np.array(list(itertools.combinations(range(70), 2)))
    network = sk.Network(edges, *np.random.default_rng(0).uniform(1, 2, (2, len(edges))), [0, 1, 2])
    export.write_model(sk.reduce(network), tmp_path / "m.mat")
    E, A, B, C = (scipy.io.loadmat(tmp_path / "m.mat")[name] for name in "EABC")
    assert E.nnz + A.nnz < 7 * len(edges)
    found = C @ sp.linalg.splu(S * E - A, "MMD_AT_PLUS_A").solve(B.toarray() + 0j)
    assert_close(found, nodal(network, S))


def test_matlab_in_siemens(tmp_path, case):
    network = case("case14", shunts="keep")
    export.write_model(sk.reduce(network), tmp_path / "m.mat", physical=True)
    assert_close(mat_response(tmp_path / "m.mat", 300j), nodal(network, 300j) * siemens(network))
    assert scipy.io.loadmat(tmp_path / "m.mat")["units"].item().startswith("V, A")


def test_a_loop_of_capacitors_behind_a_resistor_has_a_state_space():
    edges = [("a", "n"), ("n", sk.GROUND), ("n", "m"), ("m", sk.GROUND), ("m", sk.GROUND)]
    network = sk.Network(edges, [2, 0, 0, 0, 1], 0, ["a"], capacitance=[np.inf, 1, 2, 3, np.inf])
    system = export.to_control(sk.reduce(network))
    assert (system.nstates, system.D.item()) == (2, pytest.approx(0.5))
    assert_close(system(2j * np.pi, squeeze=False), schur(network, 1))


def test_control_steps_the_papers_wye():
    import control

    t, system = np.linspace(0, 20, 21), export.to_control(sk.reduce(wye()))
    outputs = control.forced_response(system, t, np.outer([120, 100, 110], t * 0 + 1)).outputs
    assert outputs[0, -1] == pytest.approx(10.17607, abs=1e-5)
    assert system.input_labels == ["v_a", "v_b", "v_c"]
