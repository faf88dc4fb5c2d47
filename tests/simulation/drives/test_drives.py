"""Drives add, scale, and take phasors and labels; each is compared with its formula."""

import pickle

import numpy as np
import pytest
from circuits import assert_close, random_network, schur, wye

import sparsekron as sk
from sparsekron.simulation import bind

T = np.arange(41) * 0.025
LABELS = ["x.3", "x.1", "x.2", "x.4", "y.2"]


def star(labels):
    return sk.Network([(label, sk.GROUND) for label in labels], 1, 1, labels)


def waves(drive, network=None):
    model = sk.reduce(network or wye())
    return sk.simulate(model, drive, t_end=1, dt=0.025, record="voltages").voltages


def cosine(peak, hz, degrees=0):
    return np.multiply(peak, np.cos(2 * np.pi * hz * T[:, None] + np.radians(degrees) * np.ones(1)))


def test_every_kind_of_term_adds_subtracts_and_scales():
    stored = np.random.default_rng(0).normal(size=(41, 3))
    ramp = sk.Samples([0, 1], [[0, 0, 0], [1, 2, 3]])
    wave = sk.Sinusoid([1, 2, 3], 2, 30)
    drive = (lambda t: [t * t, 0, 1]) - 2 * (wave - ramp / 4) + -sk.Step([1, 0, 5]) - stored + 7
    expected = np.outer(T * T, [1, 0, 0]) + np.outer(T, [0.5, 1, 1.5]) - stored + [6, 7, 3]
    expected -= cosine([2, 4, 6], 2, 30)
    assert_close(waves(drive), expected)
    assert_close(waves(np.array([1, 0, -2]) * drive), expected * [1, 0, -2])
    assert_close(waves(drive * {"b": 0.5}), expected * [1, 0.5, 1])
    assert_close(waves(sum([wave] * 3)), cosine([3, 6, 9], 2, 30))
    assert_close(waves(pickle.loads(pickle.dumps(wave + ramp))), waves(wave) + waves(ramp))


def test_a_term_without_scenarios_joins_each_scenario():
    stored = np.random.default_rng(0).normal(size=(4, 41, 3))
    kept = stored.copy()
    assert_close(waves(stored + sk.Sinusoid(1, 2)), kept + cosine(1, 2))
    assert (stored == kept).all()


def test_complex_amplitudes_and_factors_turn_the_phase():
    expected = cosine([2, 1, 5], 3, np.array([100, 190, 10 + np.degrees(np.arctan2(4, 3))]))
    assert_close(waves(sk.Sinusoid([2j, -1, 3 + 4j], 3, 10)), expected)
    assert_close(waves(1j * sum([sk.Sinusoid([2, 1j, 4 - 3j], 3, 10)])), expected)


def test_values_by_label():
    network = star(LABELS)
    assert_close(waves(sk.Step({"y.2": 2, "X": 1}), network)[0], [1, 1, 1, 1, 2])
    assert_close(waves(sk.Step({"x": [1, 2, 3, 4]}), network)[0], [3, 1, 2, 4, 0])
    assert_close(waves(sk.Step({}), network)[0], np.zeros(5))
    found = waves(sk.Sinusoid({"x.1": 2j, "y": 1}, 1, {"y": 45}), network)
    assert_close(found, cosine([0, 2, 0, 0, 1], 1, np.array([0, 90, 0, 0, 45])))
    assert_close(waves(sk.Samples([0, 1], {"y": [0, 2]}), network), np.outer(T, [0, 0, 0, 0, 2]))
    assert_close(waves(lambda t: {"x.2": t}, network), np.outer(T, [0, 0, 1, 0, 0]))


@pytest.mark.parametrize(("sequence", "lag"), [("positive", 120), ("negative", -120), ("zero", 0)])
def test_balanced_drive_takes_phases_from_labels(sequence, lag):
    drive = sk.Sinusoid.balanced(2, 1, 10, sequence=sequence)
    angles = 10 - lag * np.array([2, 0, 1, 0, 1])
    assert_close(waves(drive, star(LABELS)), cosine([2, 2, 2, 0, 2], 1, angles))
    assert_close(waves(drive), cosine(2, 1, 10 - lag * np.arange(3)))


@pytest.mark.parametrize("seed", range(4))
def test_a_sum_of_tones_starts_steady(seed):
    network = random_network(seed, capacitors=True, size=10)
    rng, ports = np.random.default_rng(seed), len(network.boundary)
    tones = {hz: rng.normal(size=ports) + 1j * rng.normal(size=ports) for hz in (0.3, 0.9)}
    drive = sum(sk.Sinusoid(phasors / 2, hz) for hz, phasors in [*tones.items()] * 2)
    assert [hz for hz, _ in bind(drive, network, 1, 1).tones] == [0.3, 0.9]
    model = sk.reduce(network)
    result = sk.simulate(model, drive, t_end=0.2, dt=1e-4, initial="steady", record="voltages")
    expected = sum(
        np.outer(np.exp(2j * np.pi * hz * result.t), schur(network, hz) @ phasors).real
        for hz, phasors in tones.items()
    )
    assert_close(result.currents, expected, 1e-6)
    stepper = sk.Stepper(model, 1e-4, voltages=drive, initial="steady")
    by_label = dict(zip(model.ports, result.voltages[1], strict=True))
    assert_close(stepper.step(by_label), result.currents[1])


def test_power_flow_gives_currents_at_current_ports(case):
    network = case("case9.m", shunts="keep")
    loads = np.isin(network.boundary, [5, 7, 9])
    ((hz, voltages),) = bind(sk.PowerFlow(), network, 1, 1).tones
    drive = bind(0.5 * sk.PowerFlow() + sk.Sinusoid(0, hz), network, 1, 1, loads)
    assert drive.power_flow
    assert not bind(sk.Step(1), network, 1, 1).power_flow
    expected = np.where(loads, schur(network, hz) @ voltages, voltages)
    assert_close(drive.tones[0][1], 0.5 * expected, 1e-7)


@pytest.mark.parametrize(
    ("drive", "message"),
    [
        (lambda: 1j * sk.Step(1), "complex factor"),
        (lambda: sk.Step({"z": 1}), "no port is at 'z'"),
        (lambda: sk.Step({"x": 1, "x.1": 2}), "port 'x.1' twice"),
        (lambda: sk.Step({"x": [1, 2]}), "each of the 4 ports"),
        (lambda: sk.Step({"x": np.nan}), r"values\['x'\] is NaN"),
        (lambda: sk.Step(1) * sk.Step(1), "factor must be numbers"),
        (lambda: sk.Step(1) * [1, 2], "each of the 6 ports"),
        (lambda: sk.Step(1) / 0, "divided by 0"),
        (lambda: sk.Step(1) + sk.PowerFlow, "is a class"),
        (lambda: sk.Step(1) + np.ones((2, 41, 6)) + np.ones((3, 41, 6)), "scenarios: 2, 3"),
        (lambda: sk.Samples([0, 1], {"x": [1, 2, 3]}), r"not \(2,\)"),
        (lambda: {"x": 1}, r"Step\(\{"),
        (lambda: sk.Sinusoid.balanced(1, 50), "port 'dc' has none"),
        (lambda: sk.Sinusoid.balanced(1, 50, sequence="pos"), "positive"),
    ],
)
def test_bad_drives_name_their_cause(drive, message):
    with pytest.raises(sk.SparseKronError, match=message):
        waves(drive(), star([*LABELS, "dc"]))
