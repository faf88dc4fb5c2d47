"""Truncation with capacitors, against dense admittances and the exact model."""

import numpy as np
import pytest
from circuits import assert_close, lattice, random_general_network, schur

import sparsekron as sk
from sparsekron.reduction.truncation import krylov

BAND = (1, 400)


def cabled(side, ports, extra=(), damping=1.0):
    """A lattice with a capacitor at every node, and some more edges (from, to, r, l, c)."""
    base, random = lattice(side, ports), np.random.default_rng(1)
    count = len(base.edges)
    rows = [
        *zip(
            *zip(*base.edges, strict=True),
            damping * random.uniform(0.5, 2, count),
            random.uniform(5e-3, 2e-2, count),
            [np.inf] * count,
            strict=True,
        ),
        *((node, sk.GROUND, 0, 0, random.uniform(5e-6, 2e-5)) for node in base.nodes),
        *extra,
    ]
    tails, heads, *values, capacitance = zip(*rows, strict=True)
    edges = list(zip(tails, heads, strict=True))
    return sk.Network(edges, *values, base.boundary, capacitance=capacitance, frequency=50)


def dense(network, hz):
    """The port admittance by plain nodal algebra, for any network."""
    s, incidence = 2j * np.pi * hz, network.incidence.toarray()
    impedance = (network.resistance_matrix + s * network.inductance_matrix).toarray()
    nodal = incidence @ np.linalg.solve(
        impedance + np.diag(1 / network.capacitance / s), incidence.T
    )
    ports, inner = network.port_index, network.interior_index
    through = np.linalg.lstsq(nodal[inner][:, inner], nodal[inner][:, ports], rcond=1e-14)[0]
    return nodal[ports][:, ports] - nodal[ports][:, inner] @ through


def worst(model, frequencies, oracle=schur):
    exact = np.array([oracle(model.network, hz) for hz in frequencies])
    gaps = np.linalg.norm(model.admittance(frequencies) - exact, 2, axis=(1, 2))
    return (gaps / np.linalg.norm(exact, 2, axis=(1, 2))).max()


@pytest.fixture(scope="module")
def exact():
    return sk.reduce(cabled(11, 3))


@pytest.fixture(scope="module")
def small(exact):
    return sk.truncate(exact, tol=1e-3, band=BAND)


def test_tolerance_is_met_and_error_is_honest(exact, small):
    found = worst(small, np.random.default_rng(0).uniform(*BAND, 150))
    assert 0.98 * found <= small.error <= 1e-3
    assert worst(small, [50]) < 1e-10
    assert small.order < small.states < (exact.order + 121) / 4
    assert [note.kind for note in small.notes] == ["truncated"]


def test_it_is_passive_far_beyond_the_band(small):
    admittance = small.admittance(np.geomspace(1e-3, 1e7, 60))
    assert_close(admittance, admittance.mT)
    sizes = np.linalg.norm(admittance, axis=(1, 2))
    assert (np.linalg.eigvalsh(admittance.real).min(axis=1) > -1e-12 * sizes).all()


@pytest.mark.parametrize(("side", "inductance"), [(6, 3000), (11, 700)], ids=["dense", "sparse"])
def test_a_resonance_a_hundred_thousandth_wide_is_kept(side, inductance):
    """The trap is so weak that 0.1% away from its frequency it moves Y by far less than `tol`."""
    plain, hz = cabled(side, 2), 217.3
    node, omega = plain.interior[len(plain.interior) // 2], 2 * np.pi * hz
    trap = (node, sk.GROUND, omega * inductance * 1e-5, inductance, 1 / omega**2 / inductance)
    network = cabled(side, 2, [trap])

    def effect(at):
        return np.linalg.norm(schur(network, at) - schur(plain, at), 2) / np.linalg.norm(
            schur(plain, at), 2
        )

    assert effect(hz) > 1e-2 > 20 * effect(1.001 * hz)
    model = sk.truncate(sk.reduce(network), tol=1e-2, band=BAND)
    assert model.order < sk.reduce(network).order
    assert worst(model, hz * (1 + np.linspace(-3e-5, 3e-5, 25))) <= 1e-2


def test_the_error_is_relative_at_an_antiresonance():
    model = sk.truncate(sk.reduce(cabled(6, 1, damping=0.01)), tol=1e-2, band=BAND)
    coarse = np.linspace(*BAND, 800)
    sizes = np.abs([schur(model.network, hz)[0, 0] for hz in coarse])
    dips = coarse[1:-1][(sizes[1:-1] < sizes[:-2]) & (sizes[1:-1] < sizes[2:])]
    assert len(dips) > 1
    assert worst(model, np.add.outer(dips, np.linspace(-0.5, 0.5, 41)).ravel()) <= 1e-2


def test_a_lossless_circuit():
    exact = sk.reduce(cabled(6, 2, damping=0))
    model = sk.truncate(exact, tol=1e-2, band=BAND)
    assert model.order < exact.order
    assert worst(model, np.random.default_rng(0).uniform(*BAND, 100)) <= 1e-2


def test_a_path_of_capacitors_from_a_port():
    plain = cabled(6, 2)
    network = cabled(6, 2, [(plain.boundary[0], plain.interior[9], 0, 0, 3e-5)])
    model = sk.truncate(sk.reduce(network), tol=1e-6, band=BAND)
    assert model.order < sk.reduce(network).order
    assert worst(model, np.random.default_rng(0).uniform(*BAND, 40)) <= 1e-6


def test_random_coupled_circuits():
    shrunk = 0
    for seed in range(14):
        exact = sk.reduce(random_general_network(seed, capacitors=True, resistors=bool(seed % 2)))
        model = sk.truncate(exact, tol=1e-2, band=(0.05, 2))
        shrunk += model.order < exact.order
        for hz in np.random.default_rng(seed).uniform(0.05, 2, 10):
            expected = dense(exact.network, hz)
            distance = np.linalg.norm(model.admittance(hz).toarray() - expected, 2)
            assert distance <= 1e-2 * np.linalg.norm(expected, 2) + 1e-12
    assert shrunk >= 3


@pytest.mark.parametrize("method", ["trapezoidal", "tr-bdf2", "exact"])
def test_runs_and_interior_values_follow_the_exact_model(exact, small, method):
    names = ["edge_currents", "interior_voltages", "capacitor_voltages"]
    drive = sk.Sinusoid([1, 2, -1], 50) + sk.Sinusoid([0.5, 0, 0.3], 310)
    options = {"t_end": 0.02, "dt": 5e-5, "method": method, "record": names, "initial": "steady"}
    found, expected = (sk.simulate(model, drive, **options) for model in (small, exact))
    for name, tolerance in (("currents", 2e-3), *((name, 5e-2) for name in names)):
        wanted = getattr(expected, name)
        assert np.abs(getattr(found, name) - wanted).max() <= tolerance * np.abs(wanted).max()


def test_it_is_saved(small, tmp_path):
    small.save(tmp_path / "small.npz")
    loaded = sk.ReducedModel.load(tmp_path / "small.npz")
    assert loaded.states == small.states
    assert_close(loaded.admittance([3, 300]), small.admittance([3, 300]), 1e-13)


def test_a_grid_in_three_phases(case):
    options = {"loads": "impedance", "generators": "drop", "shunts": "keep", "phases": 3}
    exact = sk.reduce(case("case30", keep=(11,), **options))
    model = sk.truncate(exact, tol=1e-2, band=(1, 1500))
    assert model.states < exact.order / 2
    assert worst(model, np.random.default_rng(0).uniform(1, 1500, 8), dense) <= 1e-2


def test_progress_is_reported(exact):
    calls = []
    sk.truncate(exact, tol=0.1, band=(10, 100), progress=lambda *call: calls.append(call))
    done, total = np.transpose(calls)
    assert done.tolist() == list(range(1, len(calls) + 1))
    assert (total > done).all()
    assert total[-1] <= done[-1] + 1


def test_a_tolerance_out_of_reach_gives_the_figure_and_the_remedy(exact, monkeypatch):
    monkeypatch.setattr(krylov, "MOST_STATES", 20)
    with pytest.raises(sk.SparseKronError, match=r"error is [\d.e-]+ with \d+ states.*Raise tol"):
        sk.truncate(exact, tol=1e-6, band=BAND)


def test_the_error_holds_in_the_dips_of_a_real_grid(case):
    """Near 896 Hz, ‖Y‖ dips between two frequencies at which it is level."""
    options = {"loads": "impedance", "generators": "drop", "shunts": "keep"}
    exact = sk.reduce(case("case118", keep=(74, 60, 98), **options))
    model, hz = sk.truncate(exact, tol=1e-2, band=(1, 2500)), np.linspace(880, 910, 31)
    assert 0.98 * worst(model, hz) <= model.error <= 1e-2
