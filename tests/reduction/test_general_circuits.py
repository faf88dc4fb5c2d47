"""Coupled, many-ended circuits against the paper's dense route."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from circuits import (
    assert_close,
    incidence,
    kcl_currents,
    null_space,
    random_general_network,
    random_sinusoid,
)

import sparsekron as sk

KINDS = [{}, {"floating": True}, {"capacitors": True, "resistors": True, "floating": True}]


def matrices(network):
    return network.resistance_matrix.toarray(), network.inductance_matrix.toarray()


def dense_admittance(network, hz):
    s, (resistance, inductance) = 2j * np.pi * hz, matrices(network)
    impedance = resistance + s * inductance + np.diag(1 / network.capacitance) / s
    basis = null_space(network)
    coupling = incidence(network)[0] @ basis
    return coupling @ np.linalg.solve(basis.T @ impedance @ basis, coupling.T)


def dense_step_response(network, voltages, currents, t):
    """Edge currents and capacitor voltages, from a null space and a matrix exponential."""
    basis, (resistance, inductance) = null_space(network), matrices(network)
    order, edges = basis.shape[1], len(basis)
    forces = [-resistance @ basis, -np.eye(edges), (voltages @ incidence(network)[0])[:, None]]
    rates = np.zeros((order + edges + 1,) * 2)
    rates[:order] = np.linalg.solve(basis.T @ inductance @ basis, basis.T @ np.hstack(forces))
    rates[order:-1, :order] = basis / network.capacitance[:, None]
    start = np.concatenate([basis.T @ currents, np.zeros(edges), [1]])
    states = np.array([scipy.linalg.expm(rates * time) @ start for time in t])
    return states[:, :order] @ basis.T, states[:, order:-1]


def dense_trapezoidal(network, result, dt):
    """Edge currents under a result's voltages, from its first state."""
    basis, (resistance, inductance) = null_space(network), matrices(network)
    charging = dt / 2 / network.capacitance
    impedance = 2 * inductance / dt + resistance + np.diag(charging)
    response = basis @ np.linalg.solve(basis.T @ impedance @ basis, basis.T)
    currents, charges = [result.edge_currents[0]], result.capacitor_voltages[0]
    for drops in (result.voltages[1:] + result.voltages[:-1]) / 2 @ incidence(network)[0]:
        mean = response @ (drops + 2 * inductance / dt @ currents[-1] - charges)
        currents.append(2 * mean - currents[-1])
        charges = charges + 2 * charging * mean
    return np.array(currents)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("basis", ["forest", "orthonormal", "modal"])
def test_basis_spans_the_null_space_and_gives_the_admittance(kind, basis):
    for seed in range(12):
        model = sk.reduce(random_general_network(seed, **kind), basis)
        network, found = model.network, model.P.toarray()
        expected = null_space(network)
        assert model.order == found.shape[1] == expected.shape[1] == model.block_orders.sum()
        assert_close(expected @ (expected.T @ found), found)
        assert np.linalg.matrix_rank(found) == model.order
        for projected, whole in zip((model.R, model.L), matrices(network), strict=True):
            assert_close(projected, found.T @ whole @ found)
        assert_close(model.B, incidence(network)[0] @ found)
        if basis == "orthonormal":
            assert_close(found.T @ found, np.eye(model.order))
        assert_close(model.admittance(0.7), dense_admittance(network, 0.7), 1e-9)
        assert_close(sk.kron(network, [0.7, 3])[1], dense_admittance(network, 3), 1e-9)
        if kind:
            assert "voltage_pinned" in {note.kind for note in model.notes}


@pytest.mark.parametrize("capacitors", [False, True])
def test_exact_method_matches_a_matrix_exponential(capacitors):
    for seed in range(16):
        model = sk.reduce(random_general_network(seed, capacitors=capacitors, floating=seed % 2))
        network = model.network
        voltages = np.random.default_rng(seed).normal(size=len(model.ports))
        start = kcl_currents(network, seed)
        record = ["edge_currents", "capacitor_voltages", "pseudoflows", "interior_voltages"]
        result = sk.simulate(
            model, sk.Step(voltages), t_end=2, dt=0.25, initial=start, method="exact", record=record
        )
        currents, charges = dense_step_response(network, voltages, start, result.t)
        assert_close(result.edge_currents, currents, 1e-9)
        assert_close(result.capacitor_voltages, charges, 1e-9)
        assert_close(result.currents, currents @ incidence(network)[0].T, 1e-9)
        assert_close(result.pseudoflows @ model.P.T, currents, 1e-9)
        # Under the recovered voltages, the currents' slopes must keep to KCL.
        (outer, inner), (resistance, inductance) = incidence(network), matrices(network)
        drops = (
            result.interior_voltages @ inner + voltages @ outer - currents @ resistance - charges
        )
        slopes = np.linalg.solve(inductance, drops.T)
        assert_close(inner @ slopes, np.zeros((len(inner), len(result.t))), 1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("plan", "threads"), [("modal", 1), ("cutset", 1), ("cutset", 2)])
def test_every_plan_matches_the_dense_route(kind, plan, threads):
    for seed in range(10):
        model = sk.reduce(random_general_network(seed, **kind))
        network, drive = model.network, random_sinusoid(model.network, seed)
        record = ["voltages", "edge_currents", "capacitor_voltages"]
        options = {"plan": plan, "threads": threads, "initial": kcl_currents(network, seed)}
        result = sk.simulate(model, drive, t_end=0.5, dt=0.01, record=record, **options)
        assert_close(result.edge_currents, dense_trapezoidal(network, result, 0.01), 1e-9)
        assert_close(result.currents, result.edge_currents @ incidence(network)[0].T, 1e-9)


@pytest.mark.parametrize("method", ["trapezoidal", "tr-bdf2", "exact"])
def test_a_steady_start_stays_steady(method):
    for seed in range(8):
        model = sk.reduce(random_general_network(seed, **KINDS[2]))
        drive = random_sinusoid(model.network, seed)
        phasors = drive.amplitude * np.exp(1j * np.radians(drive.phase_deg))
        options = {"dt": 1e-4, "initial": "steady", "method": method}
        result = sk.simulate(model, drive, t_end=0.3, record="voltages", **options)
        turning = np.exp(2j * np.pi * 0.7 * result.t)[:, None]
        expected = (turning * (dense_admittance(model.network, 0.7) @ phasors)).real
        assert_close(result.currents, expected, 1e-6)
        stepper = sk.Stepper(model, voltages=drive, **options)
        assert_close([stepper.step(v) for v in result.voltages[1:9]], result.currents[1:9])


def delta_delta():
    """Three cores between two deltas, with a line and a delta load beyond: a knot that floats."""
    ring = np.eye(3) - np.roll(np.eye(3), 1, axis=0)
    none, unit = np.zeros((3, 3)), np.eye(3)
    matrix = np.block([[ring, none, none], [-2 * ring, unit, none], [none, -unit, ring]])
    line = 0.3 * np.ones((3, 3)) + 0.7 * unit
    resistance = scipy.linalg.block_diag(0.1 * unit, line, 5 * unit)
    inductance = scipy.linalg.block_diag(0.2 * unit, 0.5 * line, unit)
    return sk.Network.from_incidence(matrix, resistance, inductance, [0, 1, 2], frequency=1)


def test_a_floating_level_is_noted_and_has_a_mean_of_zero():
    model = sk.reduce(delta_delta())
    assert model.order == 9 - 5
    assert [note.count for note in model.notes if note.kind == "voltage_pinned"] == [1]
    drive = sk.Sinusoid([1, 2, 3], 1, [0, -120, 120])
    result = sk.simulate(model, drive, t_end=1, dt=0.01, record="interior_voltages")
    assert np.abs(result.interior_voltages).max() > 0.5
    assert_close(result.interior_voltages.sum(axis=1), np.zeros(101))
    assert_close(model.admittance(1), dense_admittance(model.network, 1))


def test_truncation_keeps_its_promises_and_its_file(tmp_path):
    shrunk = 0
    for seed in range(6):
        exact = sk.reduce(random_general_network(seed, floating=True))
        small = sk.truncate(exact, tol=1e-3, band=(0.05, 20))
        small.save(tmp_path / "small.npz")
        again = sk.ReducedModel.load(tmp_path / "small.npz")
        shrunk += again.order < exact.order
        assert again.P.shape[1] == again.order
        assert_close(again.admittance(1), dense_admittance(exact.network, 1), 1e-8)
        expected = dense_admittance(exact.network, 0.3)
        gap = np.linalg.norm(again.admittance(0.3).toarray() - expected, 2)
        assert gap <= 1e-3 * np.linalg.norm(expected, 2)
    assert shrunk >= 3


def three_coils(name, mutual):
    values = {"resistance": np.eye(3), "inductance": np.eye(3)}
    values[name] = (1 - mutual) * np.eye(3) + mutual
    return sk.Network.from_incidence(sp.eye_array(3), *values.values(), range(3), frequency=1)


@pytest.mark.parametrize("name", ["resistance", "inductance"])
def test_an_indefinite_bundle_is_found_and_repaired(name):
    network = three_coils(name, -0.8)  # No pair is coupled above 1, but the three together are.
    with pytest.raises(sk.SparseKronError, match=f"negative {name} at edge 0, edge 1, edge 2"):
        sk.reduce(network, nonpassive="raise")
    assert_close(sk.reduce(network, nonpassive="keep").admittance(2), dense_admittance(network, 2))
    model = sk.reduce(network)
    assert any(note.kind.startswith("negative") for note in model.notes)
    for matrix in matrices(model.network):
        assert np.linalg.eigvalsh(matrix).min() > -1e-12
    if name == "inductance":
        assert_close(model.admittance(1), dense_admittance(network, 1))


def test_an_indefinite_bundle_that_its_loops_make_passive_stays():
    coils = three_coils("inductance", -0.8)
    star = np.vstack([np.eye(3), -np.ones(3)])
    network = sk.Network.from_incidence(star, 1, coils.inductance_matrix, range(3))
    assert sk.reduce(network, nonpassive="raise").notes == ()


def test_perfect_coupling_needs_some_resistance():
    edges, coupled = [("a", sk.GROUND), ("b", sk.GROUND)], {(0, 1): 2.0}
    lossy = sk.Network(edges, 1, [1, 4], ["a", "b"], mutual_inductance=coupled)
    assert_close(sk.kron(lossy, 1), dense_admittance(lossy, 1))
    with pytest.raises(sk.SparseKronError, match="edge 0, edge 1 meet no impedance"):
        sk.reduce(sk.Network(edges, 0, [1, 4], ["a", "b"], mutual_inductance=coupled))


def test_homogeneous_equivalent_of_a_coupled_circuit():
    base = random_general_network(3)
    inductance = base.inductance_matrix
    network = sk.Network.from_incidence(base.incidence, 2 * inductance, inductance, base.boundary)
    assert_close(sk.kron(sk.homogeneous_equivalent(network), 0.4), dense_admittance(network, 0.4))
    with pytest.raises(sk.SparseKronError, match="not homogeneous"):
        sk.homogeneous_equivalent(base)
