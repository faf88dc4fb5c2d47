"""Truncated models against dense admittances and the exact model."""

import numpy as np
import pytest
from circuits import assert_close, incidence, lattice, random_network, random_sinusoid, schur, wye

import sparsekron as sk

BAND = (0.1, 1e4)


def gap(model, exact, hz):
    return np.linalg.norm(model.admittance(hz).toarray() - exact, 2) / np.linalg.norm(exact, 2)


def frequencies(count, band=BAND):
    return np.exp(np.random.default_rng(7).uniform(*np.log(band), count))


@pytest.fixture(scope="module")
def exact():
    return sk.reduce(lattice(18, 5))


@pytest.fixture(scope="module")
def small(exact):
    return sk.truncate(exact, tol=1e-5, band=BAND)


@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-9])
def test_tolerance_is_met_and_error_is_honest(exact, tol):
    model = sk.truncate(exact, tol=tol, band=BAND)
    worst = max(gap(model, schur(exact.network, hz), hz) for hz in frequencies(40))
    assert 0.8 * worst <= model.error <= tol
    assert worst <= tol
    assert model.order < exact.order / 4
    assert gap(model, schur(exact.network, 50), 50) < 1e-11


def test_it_is_a_galerkin_projection_with_independent_passive_circuits(small):
    network, p = small.network, small.P.toarray()
    outer, inner = incidence(network)
    assert p.shape == (len(network.edges), small.order)
    assert np.abs(inner @ p).max() < 1e-12 * np.abs(p).max()
    assert_close(small.L, p.T * network.inductance @ p)
    assert_close(small.R, p.T * network.resistance @ p)
    assert_close(small.B, outer @ p)
    assert small.L.nnz == small.R.nnz == small.order
    assert min(small.L.diagonal().min(), small.R.diagonal().min()) > 0


@pytest.mark.parametrize("kind", [{}, {"resistors": True}, {"capacitors": True}])
def test_random_multigraphs(kind):
    shrunk = 0
    for seed in range(12):
        network = random_network(seed, **kind)
        model = sk.truncate(sk.reduce(network), tol=1e-3, band=(0.1, 10))
        shrunk += model.order < sk.reduce(network).order
        for hz in frequencies(5, (0.1, 10)):
            expected = schur(network, hz)
            distance = np.linalg.norm(model.admittance(hz).toarray() - expected, 2)
            assert distance <= 1e-3 * np.linalg.norm(expected, 2) + 1e-13
        source = random_sinusoid(network, hz=1.0)
        options = {"t_end": 1, "dt": 1e-3, "initial": "steady", "record": "pseudoflows"}
        result = sk.simulate(model, source, **options)
        assert_close(
            result.currents, sk.simulate(sk.reduce(network), source, **options).currents, 1e-6
        )
        assert_close(result.pseudoflows @ model.B.T, result.currents)
    assert shrunk >= 3


@pytest.mark.parametrize("method", ["trapezoidal", "tr-bdf2", "exact"])
def test_step_response_and_reconstruction_follow_the_exact_model(exact, small, method):
    names = ["edge_currents", "interior_voltages"]
    options = {"t_end": 0.1, "dt": 1e-3, "method": method, "record": names}
    found, expected = (sk.simulate(m, sk.Step([1, 2, 0, -1, 3]), **options) for m in (small, exact))
    assert_close(found.currents, expected.currents, 3e-5)
    for name in names:
        assert_close(getattr(found, name), getattr(expected, name), 1e-2)


def test_lost_part_of_the_initial_currents_is_reported(exact, small):
    given = exact.P @ np.random.default_rng(0).normal(size=exact.order)
    options = {"t_end": 1e-3, "dt": 1e-3, "record": "edge_currents"}
    result = sk.simulate(small, sk.Step(0), initial=given, **options)
    held, weights = result.edge_currents[0], exact.network.inductance
    lost = weights @ (given - held) ** 2 / (weights @ given**2)
    assert abs(weights @ (held * (given - held))) < 1e-10
    assert result.notes[-1].kind == "initial_projected"
    assert f"{100 * lost:.3g}%" in result.notes[-1].message
    assert sk.simulate(small, sk.Step(0), initial=held, **options).notes == small.notes


def test_what_cannot_shrink_stays_exact():
    model = sk.truncate(sk.reduce(wye()), tol=0.1, band=BAND)
    assert (model.order, model.error) == (2, 0)
    assert_close(model.admittance(3), schur(wye(), 3), 1e-14)


def test_truncating_again_starts_from_the_exact_network(exact, small):
    again = sk.truncate(small, tol=1e-8, band=BAND)
    assert gap(again, schur(exact.network, 3), 3) < 1e-8
    assert [note.kind for note in again.notes] == ["truncated"]


def test_many_ports():
    exact = sk.reduce(lattice(24, 300))
    model = sk.truncate(exact, tol=1e-3, band=(1, 100))
    assert model.order < exact.order
    assert max(gap(model, schur(exact.network, hz), hz) for hz in (1, 7, 100)) <= 1e-3


def test_a_real_grid_seen_from_twenty_buses(case):
    keep = tuple(np.random.default_rng(0).choice(2224, 20, replace=False).tolist())
    exact = sk.reduce(case("GBnetwork", keep=keep, loads="drop", generators="drop"))
    model = sk.truncate(exact, tol=1e-4, band=BAND)
    assert model.order <= 250 < exact.order
    assert max(gap(model, exact.admittance(hz).toarray(), hz) for hz in frequencies(30)) <= 1e-4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tol": 0}, "tol must be"),
        ({"tol": 2}, "below 1"),
        ({"tol": 1e-16}, "cannot be reached"),
        ({"band": (10, 1)}, "must rise"),
        ({"band": (0, 1)}, "low end"),
        ({"band": 5}, r"\(low_hz, high_hz\)"),
    ],
)
def test_bad_target(exact, options, message):
    with pytest.raises(sk.SparseKronError, match=message):
        sk.truncate(exact, **{"tol": 1e-3, "band": BAND} | options)


def test_model_with_a_growing_mode_is_refused():
    model = sk.reduce(sk.Network([(0, 1)], -1, 1, [0, 1]), nonpassive="keep")
    with pytest.raises(sk.SparseKronError, match="passive"):
        sk.truncate(model, tol=1e-3, band=BAND)


def test_the_dense_modes_of_a_feeder_are_not_taken_for_switches(case):
    exact = sk.reduce(case("ieee13", shunts="keep"))
    small = sk.truncate(exact, tol=1e-2, band=(1, 3e3))
    found, expected = (model.admittance(700).toarray() for model in (small, exact))
    assert np.linalg.norm(found - expected, 2) < 1e-2 * np.linalg.norm(expected, 2)
