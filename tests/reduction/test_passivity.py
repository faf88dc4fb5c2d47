"""Negative values: kept where harmless, repaired where not."""

import numpy as np
import pytest
from circuits import assert_close, impedance, null_space, random_network

import sparsekron as sk


def with_negatives(seed):
    base, rng = random_network(seed), np.random.default_rng(seed)
    flip = np.where(rng.random((2, len(base.edges))) < 0.3, -rng.uniform(0.05, 1), 1)
    return sk.Network(
        base.edges,
        base.resistance * flip[0],
        base.inductance * flip[1],
        base.boundary,
        ratio=base.ratio,
        frequency=50,
    )


def lowest(basis, weights):
    return np.linalg.eigvalsh(basis.T * weights @ basis).min(initial=1)


def test_repair_is_passive_and_no_repaired_edge_could_be_given_back():
    repaired = survivors = 0
    for seed in range(200):
        given = with_negatives(seed)
        model, basis = sk.reduce(given), null_space(given)
        for name in ("resistance", "inductance"):
            before, after = getattr(given, name), getattr(model.network, name)
            assert lowest(basis, after) > -1e-10
            for edge in np.flatnonzero(before != after):
                assert before[edge] < 0 == after[edge]
                assert lowest(basis, np.where(np.arange(len(after)) == edge, before, after)) < -1e-9
                assert any(edge in note.elements for note in model.notes)
                repaired += 1
            survivors += (after < 0).sum()
        assert_close(impedance(model.network, 50).imag, impedance(given, 50).imag)
    assert min(repaired, survivors) > 100


def star(leg, **options):
    return sk.Network([(0, 3), (1, 3), (2, 3)], 0.1, [1, 1, leg], [0, 1, 2], **options)


def test_negative_star_leg_stays_while_its_block_is_passive():
    assert sk.reduce(star(-0.49), nonpassive="raise").notes == ()
    model = sk.reduce(star(-0.51, frequency=50))
    assert [(note.kind, note.elements) for note in model.notes] == [
        ("negative_reactance_to_capacitor", (2,))
    ]


def test_keep_and_raise():
    model = sk.reduce(star(-0.6), nonpassive="keep")
    assert model.network.inductance[2] == -0.6
    assert model.notes[0].kind == "nonpassive_kept"
    with pytest.raises(sk.SparseKronError, match="negative inductance at edge 2"):
        sk.reduce(star(-0.6), nonpassive="raise")
    with pytest.raises(sk.SparseKronError, match="frequency="):
        sk.reduce(star(-0.6))
    with pytest.raises(sk.SparseKronError, match="needs passive blocks"):
        _ = sk.reduce(star(-5), basis="modal", nonpassive="keep").P


def test_bare_negative_resistance_is_opened_at_ground_and_refused_in_series():
    model = sk.reduce(sk.Network([(0, 1), (1, sk.GROUND)], [1, -5], [1, 0], [0, 1]))
    assert model.kept_edges.tolist() == [True, False]
    assert model.notes[0].kind == "negative_conductance_dropped"
    with pytest.raises(sk.SparseKronError, match="would short"):
        sk.reduce(sk.Network([(0, 1)], -1, 0, [0, 1]))


@pytest.mark.parametrize("share", [0.5, 0.999, 1.001])
def test_many_negative_edges_are_judged_as_few_are(monkeypatch, share):
    """Each cell of a ladder has an edge that takes back a share of what lies in series with it."""
    cells = range(0, 200, 2)
    edges = [(at + k, at + k + 1) for at in cells for k in (0, 1)]
    edges += [(at + k, sk.GROUND) for at in cells for k in (1, 2)]
    inductance = np.r_[np.ones(200), np.full(200, 1e9)]
    inductance[1:200:2] = -share * np.random.default_rng(0).permutation(np.linspace(1, 1.0005, 100))
    network = sk.Network(edges, 1, inductance, [0, 200], frequency=50)
    counted = sk.reduce(network)
    monkeypatch.setattr("sparsekron.reduction.passivity._COLUMNS", 1000)
    assert counted.notes == sk.reduce(network).notes
    assert bool(counted.notes) == (share > 1)
