"""Simulation against closed forms and the unreduced equations."""

import numpy as np
import pytest
import scipy.linalg
from circuits import (
    WYE_INITIAL,
    assert_close,
    incidence,
    kcl_currents,
    lattice,
    null_space,
    random_network,
    random_sinusoid,
    schur,
    wye,
)

import sparsekron as sk
from sparsekron.reduction import pipelines_of
from sparsekron.simulation.engine.methods import METHODS

STATES = ["pseudoflows", "edge_currents", "capacitor_voltages", "interior_voltages"]
KINDS = {
    "RL": {},
    "RL and R": {"resistors": True},
    "RLC": {"capacitors": True},
    "any": {"capacitors": True, "resistors": True},
}
COSINES = sk.Sinusoid(120, 1.5, phase_deg=[0, 30, -30])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("voltages", "expected"),
    [
        (COSINES, [-2.86114558, -5.75257967, -2.16616101, -1.26695297, 0.19562796]),
        (sk.Step([120, 100, 110]), [-2.90949172, 2.87785496, 6.58085336, 9.23164095, 10.14652746]),
    ],
)
def test_the_papers_wye(method, voltages, expected):
    result = sk.simulate(
        sk.reduce(wye()), voltages, t_end=5, dt=1e-4, initial=WYE_INITIAL, method=method, every=1000
    )
    assert result.t[[1, 5, 10, 20, 50]] == pytest.approx([0.1, 0.5, 1, 2, 5])
    assert result.currents[[1, 5, 10, 20, 50], 0] == pytest.approx(expected, abs=1e-5)


def test_step_settles_and_the_heuristic_settles_elsewhere():
    for network, settled in (
        (wye(), 10.17607),
        (sk.single_frequency_equivalent(wye(), 1.5), 10.8694),
    ):
        result = sk.simulate(sk.reduce(network), sk.Step([120, 100, 110]), t_end=40, dt=0.01)
        assert result.currents[-1, 0] == pytest.approx(settled, abs=1e-5)


def closed_form(network, source, currents, t):
    """Port currents of an RLC network with every ℓ > 0, from one matrix exponential."""
    basis, outer = null_space(network), incidence(network)[0]
    order, edges = basis.shape[1], len(network.edges)
    phasors = source.amplitude * np.exp(1j * np.radians(source.phase_deg))
    omega = 2 * np.pi * source.frequency
    drive = outer.T @ np.column_stack([phasors.real, -phasors.imag])
    force = basis.T @ np.hstack([-network.resistance[:, None] * basis, -np.eye(edges), drive])
    system = np.zeros((order + edges + 2,) * 2)
    system[:order] = np.linalg.solve(basis.T * network.inductance @ basis, force)
    system[order:-2, :order] = basis / network.capacitance[:, None]
    system[-2:, -2:] = [[0, -omega], [omega, 0]]
    start = np.concatenate([basis.T @ currents, np.zeros(edges), [1, 0]])
    return np.array([outer @ basis @ (scipy.linalg.expm(system * at) @ start)[:order] for at in t])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("capacitors", [False, True])
def test_measured_order_is_the_declared_one(method, capacitors):
    network = random_network(1, capacitors=capacitors, size=12)
    source, currents, errors = random_sinusoid(network), kcl_currents(network), []
    for every in (20, 40, 80):
        options = {"t_end": 2, "dt": 0.2 / every, "every": every, "method": method}
        result = sk.simulate(sk.reduce(network), source, initial=currents, **options)
        errors.append(
            np.abs(result.currents - closed_form(network, source, currents, result.t)).max()
        )
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(
        METHODS[method].order, abs=0.1
    )


@pytest.mark.parametrize("method", ["trapezoidal", "tr-bdf2"])
def test_order_holds_with_capacitors_between_sources(method):
    network = sk.Network(
        [(0, 2), (2, 1), (0, sk.GROUND), (2, sk.GROUND)],
        resistance=[0, 0, 0, 1],
        inductance=[0, 0, 0, 0.1],
        capacitance=[1, 2, 0.5, np.inf],
        boundary=[0, 1],
    )
    phasors, errors = schur(network, 1) @ [1, 2j], []
    for dt in (4e-3, 2e-3):
        source = sk.Sinusoid([1, 2], 1, [0, 90])
        result = sk.simulate(
            sk.reduce(network), source, t_end=1, dt=dt, method=method, initial="steady"
        )
        expected = (np.exp(2j * np.pi * result.t)[:, None] * phasors).real
        errors.append(np.abs(result.currents - expected)[2:].max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_exact_method_does_not_depend_on_the_step(kind):
    for seed in range(25):
        network = random_network(seed, **KINDS[kind])
        corners = np.random.default_rng(seed).normal(size=(5, len(network.boundary)))
        source = sk.Samples(np.arange(5) * 0.5, corners)
        options = {"t_end": 2, "initial": kcl_currents(network), "method": "exact"}
        coarse = sk.simulate(sk.reduce(network), source, dt=0.5, **options)
        fine = sk.simulate(sk.reduce(network), source, dt=0.01, every=50, **options)
        assert_close(coarse.currents[1:], fine.currents[1:], 1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_all_methods_converge_to_one_answer(kind):
    for seed in range(15):
        network = random_network(seed, **KINDS[kind])
        options = {"t_end": 0.5, "dt": 2e-5, "every": 2500, "initial": kcl_currents(network)}
        model, source = sk.reduce(network), random_sinusoid(network)
        results = [sk.simulate(model, source, method=m, record=STATES, **options) for m in METHODS]
        for other in results[1:]:
            for name in ("currents", *STATES):
                assert_close(getattr(other, name), getattr(results[0], name), 1e-4)


def test_exact_method_on_a_lossless_loop():
    model = sk.reduce(sk.Network([(0, 1), (1, sk.GROUND)], 0, [0.5, 1.5], [0]))
    result = sk.simulate(model, lambda t: [3 * t], t_end=10, dt=2.5, method="exact", initial=[1, 1])
    assert_close(result.currents[:, 0], 1 + 3 * result.t**2 / 4, 1e-14)


def test_exact_method_refuses_a_huge_block_and_names_the_alternative():
    with pytest.raises(sk.SparseKronError, match=r"up to 2,000.*trapezoidal"):
        sk.simulate(sk.reduce(lattice(50, 4)), sk.Step(1), t_end=1, dt=0.1, method="exact")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("plan", ["auto", "modal", "cutset"])
def test_every_plan_and_basis_agrees_with_the_unreduced_equations(kind, plan):
    for seed in range(30):
        network = random_network(seed, island=seed % 4 == 0, **KINDS[kind])
        model = sk.reduce(network, basis=["forest", "orthonormal", "modal"][seed % 3])
        check = sk.verify(model, t_end=0.53, dt=0.01, plan=plan, threads=1 + seed % 2)
        assert check.relative_error < 1e-10


def test_tr_bdf2_is_the_same_in_both_forms():
    for seed in range(30):
        network = random_network(seed, resistors=seed % 2, capacitors=seed % 3 == 0)
        options = {"t_end": 2, "dt": 0.1, "method": "tr-bdf2", "initial": kcl_currents(network)}
        modal, cutset = (
            sk.simulate(sk.reduce(network), random_sinusoid(network), plan=plan, **options)
            for plan in ("modal", "cutset")
        )
        assert_close(modal.currents, cutset.currents)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("basis", ["forest", "orthonormal", "modal"])
def test_reconstruction_satisfies_every_edge_and_node(kind, basis):
    for seed in range(20):
        network, dt = random_network(seed, **KINDS[kind]), 0.02
        model, (outer, inner) = sk.reduce(network, basis=basis), incidence(network)
        charged = np.isfinite(network.capacitance) * np.linspace(1, 2, len(network.edges))
        result = sk.simulate(
            model,
            random_sinusoid(network),
            t_end=0.7,
            dt=dt,
            initial=kcl_currents(network),
            capacitor_voltages=charged,
            record=["voltages", *STATES],
            plan=["modal", "cutset"][seed % 2],
        )
        f, u = result.edge_currents, result.capacitor_voltages
        assert_close(result.pseudoflows @ model.P.T, f)
        assert_close(f @ outer.T, result.currents)
        assert_close(f @ inner.T, 0 * result.interior_voltages)
        across = (
            result.voltages @ outer + result.interior_voltages @ inner - network.resistance * f - u
        )
        assert_close(
            (across[1:] + across[:-1]) / 2, network.inductance * np.diff(f, axis=0) / dt, 1e-9
        )
        assert_close((f[1:] + f[:-1]) / 2 / network.capacitance, np.diff(u, axis=0) / dt, 1e-9)
        if network.inductance.all():
            assert_close(f[0], kcl_currents(network))
            assert_close(u[0], charged)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scenarios", [2, 18])
def test_recorded_scenarios_equal_single_runs(method, scenarios):
    network = random_network(5, size=30, capacitors=True, resistors=True)
    model, ports = sk.reduce(network), network.boundary[::-2]
    voltages = np.random.default_rng(0).normal(size=(scenarios, 51, len(network.boundary)))
    options = {"t_end": 0.5, "dt": 0.01, "method": method, "record": ["voltages", *STATES]}
    together = sk.simulate(model, voltages, every=7, ports=ports, threads=2, **options)
    assert together.ports == ports
    for at in (0, scenarios - 1):
        alone = sk.simulate(model, voltages[at], **options)
        assert_close(together.t, alone.t[::7])
        assert_close(together.currents[at], alone.currents[::7, ::-2])
        assert_close(together.voltages[at], voltages[at, ::7, ::-2])
        for name in STATES:
            assert_close(getattr(together, name)[at], getattr(alone, name)[::7], 1e-9)


def test_chunks_do_not_show(monkeypatch):
    network = random_network(5, size=30, capacitors=True)
    options = {"t_end": 1, "dt": 0.01, "record": STATES, "every": 37}
    whole = sk.simulate(sk.reduce(network), random_sinusoid(network), **options)
    monkeypatch.setattr("sparsekron.simulation.run._CHUNK_BYTES", 1)
    calls = []
    pieces = sk.simulate(
        sk.reduce(network), random_sinusoid(network), progress=lambda *a: calls.append(a), **options
    )
    assert (calls[0], calls[-1]) == ((16, 100), (100, 100))
    for name in ("currents", *STATES):
        assert_close(getattr(pieces, name), getattr(whole, name), 1e-13)


def test_every_kind_of_voltages_gives_the_same():
    def cosines(t):
        return 120 * np.cos(3 * np.pi * t + np.radians([0, 30, -30]))

    model, t = sk.reduce(wye()), np.arange(101) * 0.01
    array = cosines(t[:, None])
    expected = sk.simulate(model, COSINES, t_end=1, dt=0.01).currents
    for voltages in (
        cosines,
        array,
        array.tolist(),
        np.asfortranarray(array),
        sk.Samples(t, array),
    ):
        assert_close(sk.simulate(model, voltages, t_end=1, dt=0.01).currents, expected, 1e-13)


@pytest.mark.parametrize("kind", KINDS)
def test_steady_start_has_no_transient(kind):
    for seed in range(20):
        network = random_network(seed, **KINDS[kind])
        source = random_sinusoid(network)
        result = sk.simulate(
            sk.reduce(network), source, t_end=1, dt=1e-4, every=100, initial="steady"
        )
        phasors = schur(network, 0.7) @ (
            source.amplitude * np.exp(1j * np.radians(source.phase_deg))
        )
        assert_close(
            result.currents, (np.exp(1.4j * np.pi * result.t)[:, None] * phasors).real, 1e-5
        )


def test_steady_start_under_a_step_stays_put():
    started = 0
    for seed in range(40):
        network = random_network(seed, capacitors=True, resistors=True)
        source = sk.Step(np.arange(len(network.boundary)) + 1.0)
        try:
            result = sk.simulate(
                sk.reduce(network), source, t_end=3, dt=0.1, initial="steady", record=STATES
            )
        except sk.SparseKronError as error:
            if "no finite steady value" not in str(error):
                raise
            continue
        started += 1
        for name in STATES:
            assert_close(getattr(result, name)[-1], getattr(result, name)[0], 1e-9)
    assert started > 20


def test_capacitors_in_a_loop_share_their_charge_with_a_note():
    network = sk.Network([(0, 1), (1, sk.GROUND)], 0, 0, [0], capacitance=[1, 3])
    result = sk.simulate(sk.reduce(network), sk.Step(8), t_end=1, dt=0.5, record=STATES)
    assert_close(result.capacitor_voltages, [[6, 2]] * 3)
    assert_close(result.currents, [[0]] * 3)
    assert [(note.kind, note.elements) for note in result.notes] == [
        ("initial_charge_shared", (0, 1))
    ]


def test_tr_bdf2_damps_the_ringing_of_the_trapezoidal_rule():
    model = sk.reduce(sk.Network([(0, sk.GROUND)], 0, 0, [0], capacitance=1))
    ramp = sk.Samples([0, 0.5, 2], [[0], [1], [1]])
    ringing, damped = (
        sk.simulate(model, ramp, t_end=2, dt=0.1, method=method).currents[-5:, 0]
        for method in ("trapezoidal", "tr-bdf2")
    )
    assert_close(np.abs(ringing), [2] * 5)
    assert_close(damped, [0] * 5)


def test_pivot_that_cancels_is_put_off():
    # At node 2 the conductances sum to zero, although the block as a whole is passive.
    edges = [(0, 2), (2, 3), (3, 1), (3, 4), (4, 1), (4, 0), (3, 5), (5, 0), (5, 1), (4, 5)]
    network = sk.Network(edges, 0, [1, -1, 3, 2, 1, 1, 2, 1, 1, 1], [0, 1])
    model = sk.reduce(network, nonpassive="raise")
    assert sk.verify(model, plan="cutset").relative_error < 1e-10


@pytest.mark.parametrize("method", METHODS)
def test_no_interior_nodes_and_order_zero_are_valid(method):
    options = {"t_end": 1, "dt": 0.25, "method": method, "record": STATES}
    for edges in ([], [(0, 1), (1, 2)]):
        model = sk.reduce(sk.Network(edges, 1, 1, [0], nodes=[0]))
        result = sk.simulate(model, sk.Step(5), initial="steady", **options)
        assert (model.order, model.P.shape, model.L.shape) == (0, (len(edges), 0), (0, 0))
        assert_close(result.currents, np.zeros((5, 1)))
        assert_close(result.interior_voltages, np.full((5, len(edges)), 5))
        assert_close(model.admittance(50), [[0]])
    result = sk.simulate(sk.reduce(sk.Network([(0, 1)], 2, 0, [0, 1])), sk.Step([5, 1]), **options)
    assert_close(result.currents, [[2, -2]] * 5)


@pytest.mark.parametrize("method", METHODS)
def test_stepper_gives_the_numbers_of_simulate(method):
    network = random_network(5, size=30, capacitors=True, resistors=True)
    model, source = sk.reduce(network), random_sinusoid(network)
    options = {"initial": kcl_currents(network), "method": method}
    result = sk.simulate(model, source, t_end=0.4, dt=0.01, record="voltages", **options)
    stepper = sk.Stepper(model, 0.01, voltages=source, **options)
    with pytest.raises(sk.SparseKronError, match="NaN"):
        stepper.step(np.nan * result.voltages[1])
    currents = [stepper.currents, *(stepper.step(row) for row in result.voltages[1:])]
    assert_close(np.array(currents), result.currents)
    assert stepper.t == pytest.approx(0.4)


def test_verify_notices_a_wrong_model():
    model = sk.reduce(wye())
    pipelines_of(model).skeleton.circuit.resistance[0] *= 1.001
    assert sk.verify(model, t_end=1, dt=0.01).relative_error > 1e-6


def test_initial_currents_may_include_the_edges_of_an_island():
    network = random_network(4, island=True)
    model, currents = sk.reduce(network), kcl_currents(network)
    result = sk.simulate(model, sk.Step(0), t_end=1, dt=1, initial=currents, record="edge_currents")
    assert_close(result.edge_currents[0], currents[model.kept_edges])


def test_end_between_steps_is_noted():
    result = sk.simulate(sk.reduce(wye()), COSINES, t_end=1, dt=0.3)
    assert result.t[-1] == pytest.approx(0.9)
    assert [note.kind for note in result.notes] == ["t_end_rounded"]


def spoiled(shape, *at):
    voltages = np.ones(shape)
    voltages[at] = np.nan
    return voltages


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dt": 0}, "dt must be"),
        ({"dt": -1}, "dt must be"),
        ({"dt": np.nan}, "dt must be"),
        ({"t_end": np.inf}, "t_end must be"),
        ({"dt": 10}, "Lower dt"),
        ({"dt": 1e-13}, r"GB of memory.*every=.*ports=.*\.h5"),
        ({"method": "tr_bdf2"}, "Did you mean tr-bdf2"),
        ({"record": ["edge_current"]}, "Did you mean edge_currents"),
        ({"every": 0}, "every must be"),
        ({"threads": 1.5}, "threads must be"),
        ({"ports": ["n"]}, "no port is at 'n'"),
        ({"initial": [1, 1, 1]}, r"KCL at interior node n \(off by 3\)"),
        ({"initial": [1, -1]}, "each of the 3 edges"),
        ({"initial": [1, np.nan, 1]}, r"NaN or infinite at \[1\]"),
        ({"capacitor_voltages": [0, 1, 0]}, "edge 1: no capacitor"),
        ({"voltages": np.ones((3, 101))}, r"\(101, 3\)"),
        ({"voltages": np.ones((101, 3)) * 1j}, "real numbers"),
        ({"voltages": "abc"}, "real numbers"),
        ({"voltages": spoiled((101, 3), 0, 1)}, "step 0 .*column 1"),
        ({"voltages": spoiled((101, 3), 99, 2)}, "step 99 .*column 2"),
        ({"voltages": spoiled((6, 101, 3), 4, 40, 0), "plan": "cutset"}, "step 40 .*scenario 4"),
        ({"voltages": np.ones((101, 3)), "initial": "steady"}, "needs a Sinusoid"),
        ({"voltages": sk.Step([1, 2])}, "each of the 3 ports"),
        ({"voltages": lambda t: [1, 2]}, "each of the 3 ports"),
        ({"voltages": sk.Samples([0, 0.5], np.ones((2, 3)))}, "cover 0 to 0.5 s"),
        ({"voltages": sk.PowerFlow()}, "Sinusoid"),
        ({"model": wye()}, r"reduce\(network\)"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    usual = {"model": sk.reduce(wye()), "voltages": COSINES, "t_end": 1, "dt": 0.01}
    with pytest.raises(sk.SparseKronError, match=message):
        sk.simulate(**usual | options)


def test_nan_is_found_in_a_full_tile():
    with pytest.raises(sk.SparseKronError, match=r"step 20 .*column 5"):
        sk.simulate(sk.reduce(lattice(6, 12)), spoiled((65, 12), 20, 5), t_end=64, dt=1)


def test_overflow_of_a_kept_growing_mode_is_an_error():
    model = sk.reduce(sk.Network([(0, 1)], -1, 0.1, [0, 1]), nonpassive="keep")
    with pytest.raises(sk.SparseKronError, match="growing mode"):
        sk.simulate(model, sk.Step([1, 0]), t_end=100, dt=0.01)
