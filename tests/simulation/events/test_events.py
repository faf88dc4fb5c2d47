"""Faults and breakers, against closed forms and the circuits that they leave."""

import copy
import pickle

import h5py
import numpy as np
import pytest
from circuits import assert_close, lattice, random_general_network, random_sinusoid
from scipy.optimize import brentq

import sparsekron as sk

OMEGA, DRIVE = 100 * np.pi, sk.Sinusoid(100, 50, 20)
METHODS = ["trapezoidal", "tr-bdf2", "exact"]


def feeder():
    """A source, a line of two halves, and a load."""
    edges = [("s", "m"), ("m", "e"), ("e", sk.GROUND)]
    return sk.reduce(sk.Network(edges, [0.2, 0.3, 20], [2e-3, 3e-3, 0.02], ["s"], frequency=50))


def steady(t, resistance, inductance):
    phasor = 100 * np.exp(1j * np.radians(20)) / (resistance + 1j * OMEGA * inductance)
    return (phasor * np.exp(1j * OMEGA * t)).real


def faulted(t, start):
    """The source's current under a bolted fault at m, with its DC offset."""
    offset = steady(start, 20.5, 0.025) - steady(start, 0.2, 2e-3)
    after = steady(t, 0.2, 2e-3) + offset * np.exp(-100 * (t - start))
    return np.where(t <= start, steady(t, 20.5, 0.025), after)


def fault_error(dt, method="trapezoidal", start=0.0123457):
    options = {"initial": "steady", "method": method, "events": [sk.Fault("m", start)]}
    result = sk.simulate(feeder(), DRIVE, t_end=0.04, dt=dt, **options)
    expected = faulted(result.t, start)
    return np.abs(result.currents[:, 0] - expected).max() / np.abs(expected).max()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("start", [0, 0.01, 0.0123457])
def test_a_fault_matches_its_closed_form(method, start):
    assert fault_error(1e-5, method, start) < 3e-6


def test_the_order_through_an_event_is_two():
    errors = [fault_error(dt) for dt in (4e-4, 2e-4, 1e-4, 5e-5)]
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([2, 2, 2], abs=0.1)


def test_a_breaker_opens_at_the_next_zero_of_its_current():
    events = [sk.Fault("m", 0.0123457), sk.Trip(("edge", 0), 0.03)]
    options = {"initial": "steady", "events": events, "record": "interior_voltages"}
    result = sk.simulate(feeder(), DRIVE, t_end=0.06, dt=1e-5, **options)
    expected = faulted(result.t, 0.0123457)
    turn = np.flatnonzero((expected[1:] * expected[:-1] < 0) & (result.t[:-1] > 0.03))[0]
    zero = brentq(lambda t: faulted(t, 0.0123457), *result.t[turn : turn + 2], xtol=1e-14)
    assert result.switchings[1].time == pytest.approx(zero, abs=1e-8)
    assert result.switchings[1][1:3] == ("edge 0", False)
    assert_close(result.currents[:, 0], expected * (result.t < zero), 3e-6)
    assert np.abs(result.interior_voltages[-1]).max() < 1e-6  # The island is dead.


def test_a_cleared_fault_leaves_the_circuit_as_it_was():
    events = [sk.Fault("m", 0.00501, end=0.02, resistance=0.5)]
    record = ["fault_currents", "edge_currents", "interior_voltages"]
    options = {"t_end": 0.08, "dt": 2e-5, "initial": "steady"}
    result = sk.simulate(feeder(), DRIVE, events=events, record=record, **options)
    plain = sk.simulate(feeder(), DRIVE, record=record[1:], **options)
    cleared = result.switchings[1].time
    during, flows = (result.t > 0.00501) & (result.t < cleared), result.edge_currents
    assert 0.02 < cleared < 0.031
    assert result.faults == ("m",)
    assert_close(result.fault_currents[:, 0], (flows[:, 0] - flows[:, 1]) * during)
    assert_close(result.interior_voltages[during, 0], 0.5 * result.fault_currents[during, 0])
    for name in record[1:]:
        assert_close(getattr(result, name)[-500:], getattr(plain, name)[-500:], 1e-6)


def test_nothing_rings_after_a_fault_across_a_capacitor():
    edges = [("s", "m"), ("m", sk.GROUND)]
    network = sk.Network(edges, [0.2, 0], [2e-3, 0], ["s"], capacitance=[np.inf, 1e-6])
    for start, resistance in ((0.01, 0), (0.010003, 1e-3), (0.0100099, 0.05)):
        events = [sk.Fault("m", start, resistance=resistance)]
        options = {"initial": "steady", "events": events, "record": "fault_currents"}
        result = sk.simulate(sk.reduce(network), DRIVE, t_end=0.02, dt=1e-5, **options)
        flow = result.fault_currents[result.t > start + 1.5e-5, 0]
        assert np.abs(np.diff(flow, 4)).max() < 1e-5 * np.abs(flow).max()


def test_close_starts_open_and_reclosing_follows_a_trip():
    options = {"t_end": 0.1, "dt": 2e-5, "initial": "steady"}
    result = sk.simulate(feeder(), DRIVE, events=[sk.Close(("edge", 1), 0.01301)], **options)
    after = steady(result.t, 20.5, 0.025)
    after -= steady(0.01301, 20.5, 0.025) * np.exp(-820 * (result.t - 0.01301).clip(0))
    assert_close(result.currents[:, 0], after * (result.t > 0.01301), 3e-5)
    events = [sk.Close("edge 1", 0.05), sk.Trip("edge 1", 0.01)]
    result = sk.simulate(feeder(), DRIVE, events=events, **options)
    assert [entry.closed for entry in result.switchings] == [False, True]
    assert_close(result.currents[-1000:, 0], steady(result.t[-1000:], 20.5, 0.025), 1e-5)


def test_a_direct_current_is_not_cut():
    options = {"initial": "steady", "events": [sk.Trip(("edge", 0), 0.01)]}
    result = sk.simulate(feeder(), sk.Step(41), t_end=0.02, dt=1e-4, **options)
    assert_close(result.currents[:, 0], np.full(201, 2.0))
    assert "not_opened" in {note.kind for note in result.notes}


def test_coupled_conductors_open_one_by_one_and_leave_the_smaller_circuit():
    for seed in (0, 3, 5):
        network = random_general_network(seed)
        lossy = network.resistance_matrix + 5 * network.inductance_matrix
        parts = network.incidence, lossy, network.inductance_matrix
        model = sk.reduce(sk.Network.from_incidence(*parts, network.boundary, frequency=0.7))
        drive, out = random_sinusoid(model.network, seed), [0, len(model.network.ends) - 2]
        events = [sk.Trip(("edge", model.network.element_id[at]), 0.3) for at in out]
        result = sk.simulate(model, drive, t_end=8, dt=1e-3, initial="steady", events=events)
        assert len(result.switchings) == 2
        kept, whole = np.delete(np.arange(len(model.network.ends)), out), model.network
        matrices = (x[kept][:, kept] for x in (whole.resistance_matrix, whole.inductance_matrix))
        smaller = sk.Network.from_incidence(whole.incidence[:, kept], *matrices, whole.port_index)
        phasors = drive.amplitude * np.exp(1j * np.radians(drive.phase_deg))
        assert_close(result.phasors(), sk.kron(smaller, 0.7) @ phasors, 1e-5)


@pytest.mark.parametrize("nodes", [["b.1", "b.2"], "b"])
def test_an_ungrounded_fault_joins_its_nodes(nodes):
    edges = [(f"s.{k}", f"b.{k}") for k in (1, 2, 3)]
    model = sk.reduce(sk.Network(edges, 1, 1e-3, ["s.1", "s.2", "s.3"], frequency=50))
    events = [sk.Fault(nodes, 0.001, resistance=0.5, grounded=False)]
    phasors, line = np.array([1, 2j, -3]), 1 + 1j * OMEGA * 1e-3
    result = sk.simulate(model, sk.Sinusoid(phasors, 50), t_end=0.05, dt=1e-5, events=events)
    between = np.array([1, -1, 0]) * (phasors[0] - phasors[1]) / (2 * line + 0.5)
    expected = (phasors - phasors.mean()) / (line + 0.5) if nodes == "b" else between
    assert_close(result.phasors(), expected, 1e-6)


def test_scenarios_files_steppers_and_their_copies_agree(tmp_path, monkeypatch):
    monkeypatch.setattr("sparsekron.simulation.run._CHUNK_BYTES", 3000)
    model = sk.reduce(lattice(5, 6))
    t = np.arange(301)[:, None] * 1e-4
    drive = np.stack([np.sin(OMEGA * t * k + np.arange(6)) * np.sin(40 * t) ** 3 for k in (1, 2)])
    events = [sk.Fault(model.network.interior[3], 0.00525, end=0.01), sk.Trip(("edge", 7), 0.012)]
    options = {"dt": 1e-4, "events": events, "current_ports": model.ports[:1]}
    options["record"] = ["edge_currents", "interior_voltages", "fault_currents"]
    both = sk.simulate(model, drive, t_end=0.03, every=3, **options)
    sk.simulate_to_file(model, drive, tmp_path / "run.h5", t_end=0.03, every=3, **options)
    with h5py.File(tmp_path / "run.h5") as file:
        assert_close(file["fault_currents"][:], both.fault_currents)
        assert b"edge 7 opened" in file["notes"][()]
    stepper = sk.Stepper(model, voltages=sk.Samples(t[:, 0], drive[1]), **options)
    for step, row in enumerate(drive[1, 1:]):
        if step % 50 == 3:
            saved = stepper.save_state()
            copy.deepcopy(stepper).step(row + 1)
            stepper.step(row - 1)
            stepper.restore_state(pickle.loads(pickle.dumps(saved)))
        stepper.step(row)
    alone = stepper.result()
    assert len(alone.switchings) == 3
    for name in ("currents", "voltages", *options["record"]):
        assert_close(getattr(alone, name)[::3], getattr(both, name)[1], 1e-8)


def test_a_truncated_model_takes_events_at_its_ports_only():
    exact = sk.reduce(lattice(8, 3))
    small = sk.truncate(exact, tol=1e-6, band=(1, 2e4))
    options = {"t_end": 0.03, "dt": 2e-5, "current_ports": small.ports[1:], "initial": "steady"}
    events, drive = [sk.Fault(small.ports[1], 0.01, resistance=1)], sk.Sinusoid([1, 0, 0], 50)
    found, expected = (sk.simulate(x, drive, events=events, **options) for x in (small, exact))
    assert_close(found.voltages, expected.voltages, 1e-4)
    for event in (sk.Fault(exact.network.interior[20], 0.01), sk.Trip(("edge", 30), 0.01)):
        with pytest.raises(sk.SparseKronError, match=r"truncated block.*keep="):
            sk.simulate(small, drive, events=[event], **options)


def test_an_island_that_is_still_fed_is_an_error():
    model = sk.reduce(sk.Network([("s", "a")], 1, 1e-3, ["s", "a"]))
    options = {"t_end": 0.05, "dt": 1e-4, "current_ports": ["a"], "initial": "steady"}
    with pytest.raises(sk.SparseKronError, match=r"port a have nowhere to flow at t = 0\.01"):
        sk.simulate(model, DRIVE, events=[sk.Trip(("edge", 0), 0.01)], **options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sk.Fault("x", 0.01), "unknown node 'x'"),
        (lambda: sk.Fault("m", 0.5), "0.5 s is outside the run"),
        (lambda: sk.Fault("m", -1), "start must be"),
        (lambda: sk.Fault("m", 0.02, end=0.01), "not after its start"),
        (lambda: sk.Fault("m", 0.01, resistance=-1), "resistance must be"),
        (lambda: sk.Fault("s", 0.01), "short an ideal source"),
        (lambda: sk.Fault("m", 0.01, grounded=False), "needs two"),
        (lambda: sk.Trip(("line", 1), 0.01), "no edge of line 1.*tables are edge"),
        (lambda: sk.Close(("edge", 9), 0.01), "edge ids are 0, 1, 2"),
        (lambda: sk.Trip(1, 0.01), "a table and an id"),
        (lambda: "fault", "list of Fault, Trip and Close"),
    ],
)
def test_bad_events_are_refused_before_any_step(make, message):
    with pytest.raises(sk.SparseKronError, match=message):
        sk.simulate(feeder(), DRIVE, t_end=0.1, dt=1e-4, events=[make()], progress=pytest.fail)


def resonant():
    edges = [("s", "m"), ("m", sk.GROUND), ("m", "e"), ("e", sk.GROUND)]
    parts = [0.5, 0, 0.3, 20], [5e-3, 0, 3e-3, 0.02], ["s"]
    return sk.reduce(sk.Network(edges, *parts, capacitance=[np.inf, 2e-4, np.inf, np.inf]))


def test_the_order_stays_two_where_capacitors_are_left_to_settle():
    options = {
        "t_end": 0.04,
        "initial": "steady",
        "events": [sk.Fault("e", 0.0123457, resistance=1)],
    }
    ends = [
        sk.simulate(resonant(), DRIVE, dt=2e-5 / k, every=k, **options).currents
        for k in (1, 2, 4, 8)
    ]
    changes = np.abs(np.diff(ends, axis=0)).max(axis=(1, 2))
    assert np.log2(changes[:-1] / changes[1:]) == pytest.approx([2, 2], abs=0.1)


def test_a_stepper_lets_capacitors_settle_as_a_run_does():
    options = {"dt": 1e-4, "initial": "steady", "events": [sk.Fault("e", 0.00123, end=0.01)]}
    result = sk.simulate(resonant(), DRIVE, t_end=0.04, record="voltages", **options)
    stepper = sk.Stepper(resonant(), voltages=DRIVE, **options)
    assert len(result.switchings) == 2
    assert_close([stepper.step(row) for row in result.voltages[1:]], result.currents[1:], 1e-8)


@pytest.mark.parametrize("suffix", [".csv", ".cfg"])
def test_fault_currents_are_exported(tmp_path, suffix):
    options = {"events": [sk.Fault("m", 0.001)], "record": "fault_currents"}
    result = sk.simulate(feeder(), DRIVE, t_end=0.002, dt=1e-4, **options)
    sk.export.write_waveforms(result, tmp_path / f"run{suffix}", physical=True)
    assert "fault_m" in (tmp_path / f"run{suffix}").read_text()
    assert_close(result.to_frame()["fault_currents"]["m"].to_numpy(), result.fault_currents[:, 0])
