"""The dq form: the same model at s + jω."""

import control
import numpy as np
import pytest
import scipy.io
from circuits import assert_close, random_network, wye
from export_support import mat_response, nodal, turning

import sparsekron as sk
from sparsekron import export

S = 0.3 + 2j


def test_an_rl_edge_has_the_textbook_form():
    model = sk.reduce(sk.Network([("a", sk.GROUND)], 2, 0.5, ["a"], frequency=50))
    system, x = export.to_control(model, frame="dq"), 50 * np.pi
    assert_close(np.linalg.inv(system(S)), [[2 + 0.5 * S, -x], [x, 2 + 0.5 * S]])
    assert (system.input_labels, system.output_labels) == (["v_d_a", "v_q_a"], ["i_d_a", "i_q_a"])


@pytest.mark.parametrize("seed", range(8))
def test_every_export_turns(tmp_path, seed):
    network = random_network(seed, capacitors=True, resistors=True)
    model, expected = sk.reduce(network), turning(lambda s: nodal(network, s), S, 1)
    export.write_model(model, tmp_path / "m.mat", frame="dq")
    assert_close(mat_response(tmp_path / "m.mat", S), expected)
    options = {"frame": "dq", "derivatives": True}
    for gain in (
        export.to_control(model, **options)(S),
        export.to_pymor(model, **options).transfer_function.eval_tf(S),
    ):
        assert_close(np.hsplit(gain, 2)[0] + S * np.hsplit(gain, 2)[1], expected)


def test_a_step_in_dq_is_the_envelope_of_a_simulation():
    model, phasors = sk.reduce(random_network(4, size=9)), np.array([1, 2j, -1 + 1j, 0.5, 1j])
    phasors = phasors[: len(model.ports)]
    drive = sk.Sinusoid(np.abs(phasors), 1, phase_deg=np.angle(phasors, deg=True))
    result = sk.simulate(model, drive, t_end=2, dt=1e-4, every=500)
    inputs = np.outer(phasors.view(float), np.ones(len(result.t)))
    dq = control.forced_response(export.to_control(model, frame="dq"), result.t, inputs).outputs
    waves = ((dq[::2] + 1j * dq[1::2]) * np.exp(2j * np.pi * result.t)).real
    assert_close(waves.T, result.currents, 1e-6)


def test_what_has_no_dq_form_is_refused(tmp_path):
    two_phases = sk.Network([("a.1", "a.2")], 1, 1, ["a.1", "a.2"], frequency=50)
    for network, options, message in [
        (wye(), {"frame": "dq"}, "frequency="),
        (wye(), {"frame": "qd"}, "not one of abc, dq"),
        (two_phases, {"frame": "dq"}, "unbalanced: bus a lacks"),
    ]:
        with pytest.raises(sk.SparseKronError, match=message):
            export.to_control(sk.reduce(network), **options)
    with pytest.raises(sk.SparseKronError, match=r"frame= does not apply to \.cir.*\.mat"):
        export.write_model(sk.reduce(wye()), tmp_path / "m.cir", frame="dq")


def star(inner, resistance=(1, 1, 1)):
    edges = [(f"a.{k}", inner[k - 1]) for k in (1, 2, 3)]
    edges += [(f"b.{k}", inner[k - 1]) for k in (1, 2, 3)] + [(node, "star") for node in inner]
    ports = ["b.2", "a.1", "a.2", "a.3", "b.1", "b.3"]
    return sk.Network(edges, [*resistance, 2, 2, 2, 3, 3, 3], 0.1, ports, frequency=1)


@pytest.mark.parametrize(("inner", "states"), [(["n.1", "n.2", "n.3"], 4), (["x", "y", "z"], 10)])
def test_three_balanced_phases_are_their_single_phase_circuit(tmp_path, inner, states):
    single = sk.Network([("a", "n"), ("b", "n"), ("n", sk.GROUND)], [1, 2, 3], 0.1, ["b", "a"])
    model, expected = sk.reduce(star(inner)), turning(lambda s: nodal(single, s), S, 1)
    system = export.to_control(model, frame="dq")
    assert_close(system(S), expected)
    assert (system.nstates, system.input_labels[:2]) == (states, ["v_d_b", "v_q_b"])
    export.write_model(model, tmp_path / "m.mat", frame="dq")
    assert_close(mat_response(tmp_path / "m.mat", S), expected)
    assert [cell.item() for cell in scipy.io.loadmat(tmp_path / "m.mat")["ports"].flat] == [
        "b",
        "a",
    ]


def test_an_unbalanced_circuit_is_refused():
    with pytest.raises(sk.SparseKronError, match=r"unbalanced.*bus a.*frame=\"abc\""):
        export.to_pymor(sk.reduce(star(["n.1", "n.2", "n.3"], (1, 1, 1.001))), frame="dq")
