"""Ports that are driven by current."""

from dataclasses import replace

import numpy as np
import pytest
from circuits import assert_close, random_general_network, random_network, random_sinusoid

import sparsekron as sk
from sparsekron.simulation.engine.plans import Forms

METHODS = ["trapezoidal", "tr-bdf2", "exact"]


def hybrid(admittance, fed, drive):
    """Return the voltage and current phasors, where `drive` is the current at the `fed` ports."""
    voltages = drive.copy()
    known = drive[fed] - admittance[np.ix_(fed, ~fed)] @ drive[~fed]
    voltages[fed] = np.linalg.solve(admittance[np.ix_(fed, fed)], known)
    return voltages, admittance @ voltages


def circuits():
    for seed in range(12):
        make = random_general_network if seed % 2 else random_network
        model = sk.reduce(make(seed, capacitors=seed % 3 > 0, resistors=seed % 4 > 1))
        fed = np.arange(len(model.ports)) % 2 == 0
        admittance = model.admittance(0.7).toarray()
        if np.linalg.svd(admittance[np.ix_(fed, fed)])[1].min() > 1e-3:
            yield model, fed, admittance


@pytest.mark.parametrize("method", METHODS)
def test_a_steady_run_has_the_phasors_of_the_hybrid_matrix(method):
    cases = list(circuits())
    assert len(cases) > 6
    for model, fed, admittance in cases:
        drive = random_sinusoid(model.network)
        phasors = drive.amplitude * np.exp(1j * np.radians(drive.phase_deg))
        options = {"dt": 1e-4, "initial": "steady", "method": method}
        options["current_ports"] = [port for port, x in zip(model.ports, fed, strict=True) if x]
        result = sk.simulate(model, drive, t_end=0.2, **options)
        turning = np.exp(2j * np.pi * 0.7 * result.t)[:, None]
        voltages, currents = hybrid(admittance, fed, phasors)
        # The exact method joins samples by lines, whose slope lags by half a step.
        limit = 1e-3 if method == "exact" else 1e-6
        rows = np.arange(2001) != (1 if method == "tr-bdf2" else -1)  # Its first stage is a line.
        assert_close(result.voltages[rows], (turning * voltages).real[rows], limit)
        assert_close(result.currents[rows], (turning * currents).real[rows], limit)
        stepper = sk.Stepper(model, voltages=drive, **options)
        for row in range(1, 5):
            assert_close(stepper.step((turning[row] * phasors).real), result.currents[row])
            assert_close(stepper.voltages, result.voltages[row])


@pytest.mark.parametrize("threads", [1, 2])
def test_feeding_back_the_currents_gives_the_voltages_and_the_interior(threads):
    for model, fed, _ in circuits():
        record = ["voltages", "edge_currents", "interior_voltages"]
        options = {"t_end": 0.5, "dt": 0.01, "record": record, "threads": threads}
        ramp = np.arange(51)[:, None].clip(2) - 2
        given = ramp * np.random.default_rng(0).normal(size=(9, 51, len(fed))) / 50
        forward = sk.simulate(model, given, **options)
        ports = [port for port, x in zip(model.ports, fed, strict=True) if x]
        mixed = np.where(fed, forward.currents, given)
        backward = sk.simulate(model, mixed, current_ports=ports, **options)
        for name in ("currents", *record):
            assert_close(getattr(backward, name), getattr(forward, name), 1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_a_current_step_charges_a_parallel_rc(method):
    edges = [("a", sk.GROUND), ("a", sk.GROUND)]
    model = sk.reduce(sk.Network(edges, [2, 0], 0, ["a"], capacitance=[np.inf, 0.25]))
    result = sk.simulate(model, sk.Step(3), t_end=2, dt=1e-3, current_ports=["a"], method=method)
    assert_close(result.voltages[:, 0], 6 * (1 - np.exp(-2 * result.t)), 1e-6)
    assert (result.currents == 3).all()


def test_a_current_that_starts_in_an_inductor_is_noted():
    model = sk.reduce(sk.Network([("a", sk.GROUND)], 2, 1, ["a"]))
    result = sk.simulate(model, sk.Step(3), t_end=1, dt=0.1, current_ports=["a"])
    assert_close(result.voltages[:, 0], np.full(11, 6.0))
    assert [note.kind for note in result.notes] == ["initial_current_set"]


def test_currents_with_nowhere_to_flow_are_named():
    model = sk.reduce(sk.Network([("a", "b"), ("c", sk.GROUND)], 2, 1, ["a", "b", "c"]))
    options = {"t_end": 1, "dt": 0.1, "current_ports": ["a", "b"]}
    late = sk.Samples([0, 0.5, 1], [[0, 0, 0], [0, 0, 0], [1, 0, 0]])
    for drive in (sk.Step([1, 0, 0]), sk.Sinusoid([1, 1, 0], 1, -90), late):
        with pytest.raises(sk.SparseKronError, match="port a, b have nowhere to flow"):
            sk.simulate(model, drive, **options)
    result = sk.simulate(model, sk.Step([1, -1, 0]), **options)
    assert_close(result.voltages[:, 0] - result.voltages[:, 1], np.full(11, 2.0))
    assert "voltage_pinned" in {note.kind for note in result.notes}


def test_a_direct_current_into_a_capacitor_has_no_steady_state():
    model = sk.reduce(sk.Network([("a", sk.GROUND)], 1, 0, ["a"], capacitance=1))
    with pytest.raises(sk.SparseKronError, match="port a have nowhere to flow at 0 Hz"):
        sk.simulate(model, sk.Step(1), t_end=1, dt=0.1, current_ports=["a"], initial="steady")


@pytest.mark.parametrize("shunts", ["keep", "drop"])
def test_power_flow_gives_such_ports_their_solved_currents(case, shunts):
    model = sk.reduce(case("case14.m", shunts=shunts), match_power_flow=shunts == "drop")
    settings = {"t_end": 0.02, "dt": 1e-6, "initial": "steady", "record": "voltages", "every": 100}
    held = sk.simulate(model, sk.PowerFlow(), **settings)
    fed = sk.simulate(model, sk.PowerFlow(), current_ports=model.ports[3:], **settings)
    assert_close(fed.voltages, held.voltages, 1e-6)
    assert_close(fed.currents, held.currents, 1e-6)


def test_verify_counts_the_sources_of_a_model(case):
    assert sk.verify(sk.reduce(case("case9.m"), match_power_flow=True)).relative_error < 1e-10


@pytest.mark.parametrize("initial", ["zero", "steady"])
@pytest.mark.parametrize("fed", [1, 2, 3])
def test_a_truncated_block_at_current_ports_steps_as_modes(monkeypatch, fed, initial):
    options = {"loads": "impedance", "generators": "drop", "shunts": "keep"}
    network = sk.read_case("case57", keep=[3, 20, 40], **options)
    model, dt = sk.truncate(sk.reduce(network), tol=1e-2, band=(1, 1000)), 5e-5
    drive = sk.Sinusoid([1.0, 0.5, 0.8], 230, [0, 40, -70])
    options = {"t_end": 200 * dt, "dt": dt, "initial": initial, "current_ports": model.ports[:fed]}
    options |= {"record": ["edge_currents", "capacitor_voltages"], "every": 3}
    built, planning = [], "sparsekron.simulation.engine.plans.planning"
    monkeypatch.setattr(f"{planning}.Forms", lambda *x: built.append(Forms(*x)) or built[-1])
    as_modes = sk.simulate(model, drive, **options)
    monkeypatch.setattr(f"{planning}.voltage_driven_poles", lambda *_: ([], None))
    as_edges = sk.simulate(replace(model), drive, **options)
    assert [len(forms.current_ports) for forms in built] == [fed, 0]
    for name in ("currents", "voltages", *options["record"]):
        # A truncated block's poles may lose 1e8 roundings, under either kind of drive.
        assert_close(getattr(as_modes, name), getattr(as_edges, name), 1e-8)
