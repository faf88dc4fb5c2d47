"""The reference of `verify`, against dense equations in 90 digits."""

import itertools
from functools import partial

import mpmath
import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg
from circuits import random_general_network, random_network

import sparsekron as sk
import sparsekron.simulation.run
from sparsekron.studies.reference import Reference
from sparsekron.studies.reference_start import steady_state

DT = 1e-3


def precise_currents(network, voltages):
    """Step from rest. A leak of 1e-40 S pins what floats, and changes no digit that counts."""
    with mpmath.workdps(90):
        incidence = network.incidence.toarray()
        outer = mpmath.matrix(incidence[network.port_index].tolist())
        inner = mpmath.matrix(incidence[network.interior_index].tolist())
        inertia = mpmath.matrix(network.inductance_matrix.toarray().tolist()) * 2 / DT
        charging = mpmath.diag([DT / 2 / c for c in network.capacitance.tolist()])
        resistance = mpmath.matrix(network.resistance_matrix.toarray().tolist())
        admittance = (inertia + resistance + charging) ** -1
        nodal = inner * admittance * inner.T + mpmath.eye(inner.rows) * mpmath.mpf(10) ** -40
        response = admittance - admittance * inner.T * nodal**-1 * inner * admittance
        flows, charges = mpmath.zeros(inner.cols, 1), mpmath.zeros(inner.cols, 1)
        rows = [np.zeros(outer.rows)]
        for before, after in itertools.pairwise(voltages.tolist()):
            ports = (mpmath.matrix(before) + mpmath.matrix(after)) / 2
            mean = response * (outer.T * ports + inertia * flows - charges)
            flows, charges = 2 * mean - flows, charges + 2 * charging * mean
            rows.append([float(value) for value in outer * flows])
    return np.array(rows)


def assert_precise(network, rng):
    voltages, rest = rng.normal(size=(6, len(network.boundary))), np.zeros(len(network.ends))
    found = Reference(network, DT).currents(voltages, rest, rest)
    expected = precise_currents(network, voltages)
    assert np.abs(found - expected).max() <= 1e-11 * np.abs(expected).max()


@pytest.mark.parametrize("seed", range(30))
def test_impedances_from_1e_minus_12_to_1e6(seed):
    """The ports hang on large impedances, so that no huge current hides the error of the rest."""
    rng = np.random.default_rng(seed)
    edges = [(int(rng.integers(node)), node) for node in range(1, 7)]
    edges += [tuple(rng.choice(7, 2, replace=False).tolist()) for _ in range(4)]
    edges += [("a", 0), ("b", 6), (3, sk.GROUND)]
    size = 10 ** np.append(rng.uniform(-12, 6, 10), rng.uniform(2, 6, 3))
    inductance = size * DT * rng.random(13) * (rng.random(13) < 0.6)
    capacitance = np.where(rng.random(13) < 0.2, DT / size, np.inf)
    assert_precise(sk.Network(edges, size, inductance, ["a", "b"], capacitance=capacitance), rng)


@pytest.mark.parametrize("seed", range(12))
def test_coupled_windings_with_a_floating_delta(seed):
    """Three units, wye to delta, feed a delta load through switches: B0 is a rank short."""
    rng, turns = np.random.default_rng(seed), [1.0, 3**0.5, 277.0][seed % 3]
    columns = []
    for phase in range(3):
        after = (phase + 1) % 3
        columns += [
            {phase: 1, 3 + phase: -turns, 3 + after: turns},
            {3 + phase: 1, 6 + phase: -1},
            {6 + phase: 1, 6 + after: -1},
        ]
    incidence = np.array([[column.get(node, 0) for column in columns] for node in range(9)])
    size = np.tile([1.0, 10 ** rng.uniform(-12, 0), 10 ** rng.uniform(-2, 6)], 3)
    same_kind = np.equal.outer(np.arange(9) % 3, np.arange(9) % 3)
    shape = np.sqrt(np.outer(size, size)) * (0.7 * np.eye(9) + 0.3 * same_kind)
    network = sk.Network.from_incidence(sp.csr_array(incidence), shape, DT * shape, [0, 1, 2])
    assert np.linalg.matrix_rank(incidence[3:]) == 5
    assert_precise(network, rng)


def test_perfect_coupling_has_no_inverse_and_needs_none():
    edges, coupling = [("a", "n"), ("m", sk.GROUND), ("n", sk.GROUND), ("m", "b")], {(0, 1): 1.0}
    perfect = sk.Network(edges, [0, 0, 2, 3], [1, 1, 0, 0], ["a", "b"], mutual_inductance=coupling)
    voltages, rest = np.array([[1.0, 0], [1, 0]]), np.zeros(4)
    loops = np.array([[2 / DT + 2, 2 / DT], [2 / DT, 2 / DT + 3]])
    found = Reference(perfect, DT).currents(voltages, rest, rest)
    assert found[1] == pytest.approx(2 * np.linalg.solve(loops, [1, 0]), rel=1e-11)


def test_the_factor_of_a_dense_graph_grows_with_its_edges(monkeypatch):
    sizes = []

    def counted(*arguments, **options):
        factor = scipy.sparse.linalg.splu(*arguments, **options)
        sizes.append(factor.nnz)
        return factor

    monkeypatch.setattr("sparsekron.studies.reference.splu", counted)
    edges = np.array(list(itertools.combinations(range(60), 2)))
    values = np.random.default_rng(0).uniform(0.1, 1, len(edges))
    check = sk.verify(sk.reduce(sk.Network(edges, values, values / 100, [0, 1, 2])), t_end=1e-3)
    assert check.relative_error < 1e-10
    assert max(sizes) < 3 * len(edges)
    values[-3:] = 1e-12
    Reference(sk.Network(edges, values, values / 100, [0, 1, 2]), DT)
    assert max(sizes) < 3 * len(edges)


def starts(model, rng):
    """Zero, steady and given states, as arguments of `verify`."""
    has_capacitor = np.isfinite(model.network.capacitance)
    charged = rng.normal(size=len(has_capacitor)) * has_capacitor
    return [
        {"initial": "zero"},
        {"initial": "steady"},
        {"initial": "zero", "capacitor_voltages": charged},
        {"initial": model.P @ rng.normal(size=model.order), "capacitor_voltages": charged},
    ]


@pytest.mark.parametrize("make", [random_network, random_general_network])
@pytest.mark.parametrize("seed", range(12))
def test_the_reference_finds_each_initial_state_by_itself(make, seed):
    rng, model = np.random.default_rng(seed), sk.reduce(make(seed, capacitors=True, resistors=True))
    ports = len(model.ports)
    drive = sk.Sinusoid(rng.normal(size=ports), 0.7, rng.uniform(0, 360, ports))
    for start in starts(model, rng):
        assert sk.verify(model, drive, t_end=0.1, dt=0.02, **start).error < 1e-9


def test_the_steady_state_of_a_constant_voltage():
    """2 A divide inversely as two lossless coils; 6 V divide inversely as two capacitors."""
    edges = [("a", "n"), ("n", sk.GROUND), ("n", sk.GROUND), ("a", "m"), ("m", sk.GROUND)]
    capacitance = [np.inf, np.inf, np.inf, 1, 2]
    network = sk.Network(edges, [3, 0, 0, 1, 0], [0, 1, 3, 0, 0], ["a"], capacitance=capacitance)
    currents, capacitors = steady_state(network, [(0.0, np.array([6 + 0j]))])
    assert currents == pytest.approx([2, 1.5, 0.5, 0, 0])
    assert capacitors == pytest.approx([0, 0, 0, 4, 2])


@pytest.mark.parametrize("which", range(4))
def test_verify_sees_a_wrong_initial_state(monkeypatch, which):
    """The reduced run starts with 1 V too much on its capacitor, and then steps rightly."""
    right = sparsekron.simulation.run.beginning_of

    def wrong(*arguments):
        found = right(*arguments)
        found.start.capacitors[:] += 1
        return found._replace(start=found.start._replace(drops=None))

    model = sk.reduce(sk.Network([("a", sk.GROUND)], [2], [0.5], ["a"], capacitance=[0.1]))
    start = starts(model, np.random.default_rng(1))[which]
    check = partial(sk.verify, model, sk.Sinusoid(5, 1), t_end=1, dt=0.01, **start)
    assert check().relative_error < 1e-12
    monkeypatch.setattr(sparsekron.simulation.run, "beginning_of", wrong)
    assert check().relative_error > 0.01
