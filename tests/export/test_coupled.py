"""Every export of coupled, many-ended circuits, feeders and three-phase grids."""

import comtrade
import numpy as np
import pytest
import scipy.io
import skrf
from circuits import assert_close, random_sinusoid
from export_support import (
    delta_wye,
    many_ended,
    mat_response,
    nodal,
    pole_sum,
    response,
    siemens,
    turning,
)
from spice import ac_currents, subcircuit_gap

import sparsekron as sk
from sparsekron import export

KINDS = [{"capacitors": False}, {}, {"perfect": True}, {"floating": True}]
S = 0.2 + 3j


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_linear_systems_hold_the_admittance(tmp_path, kind):
    for seed, basis in enumerate(["forest", "forest", "orthonormal", "modal"]):
        network = many_ended(seed, **kind)
        model, expected = sk.reduce(network, basis=basis), nodal(network, S)
        export.write_model(model, tmp_path / "m.mat")
        assert_close(mat_response(tmp_path / "m.mat", S), expected)
        A, E, B, C = map(scipy.io.mmread, export.write_model(model, tmp_path / "m.mtx"))
        assert_close(response(E, A, B, C, S), expected)
        assert_close(export.to_control(model)(S), expected)
        assert_close(export.to_pymor(model).transfer_function.eval_tf(S), expected)
        assert_close(pole_sum(export.to_poles(model), S), expected)


def test_perfect_coupling_leaves_one_state():
    edges, mutual = [("a", sk.GROUND), ("b", sk.GROUND)], {(0, 1): 2.0}
    network = sk.Network(edges, [1, 3], [1, 4], ["a", "b"], mutual_inductance=mutual)
    system = export.to_control(sk.reduce(network))
    assert system.poles() == pytest.approx([-3 / 7])
    assert_close(system(S), nodal(network, S))


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_ngspice_agrees_in_time_and_frequency(ngspice, tmp_path, kind):
    for seed in range(3):
        network = many_ended(seed, **kind)
        model, voltages = sk.reduce(network), [1, -2, 0.5]
        found = ac_currents(ngspice, tmp_path, model, voltages, 0.4)
        assert_close(found, nodal(network, 0.8j * np.pi) @ voltages)
    assert subcircuit_gap(ngspice, tmp_path, model, random_sinusoid(network), 2) < 1e-5
    kinds = {line[0] for line in (tmp_path / "model.cir").read_text().splitlines()}
    assert kinds >= set("KHEF")


def test_ngspice_takes_coupling_that_no_k_can_state(ngspice, tmp_path):
    edges = [("a", "n"), ("n", "b"), ("n", sk.GROUND)]
    network = sk.Network(edges, 1, [-0.2, 3, 2], ["a", "b"], mutual_inductance={(0, 1): -0.3})
    found = ac_currents(ngspice, tmp_path, sk.reduce(network, nonpassive="keep"), [1, 2], 0.4)
    assert_close(found, nodal(network, 0.8j * np.pi) @ [1, 2])


def test_a_feeder_is_written_in_volts_with_or_without_physical(ngspice, tmp_path, case):
    model = sk.reduce(case("ieee37", shunts="keep"))
    voltages = 3e3 * np.cos(np.arange(len(model.ports)))
    expected = sk.kron(model.network, 300) @ voltages
    for physical in (False, True):
        found = ac_currents(ngspice, tmp_path, model, voltages, 300, physical=physical)
        assert_close(found, expected, 1e-8)
        assert "Units: V, A" in (tmp_path / "model.cir").read_text()


def test_a_feeder_has_a_state_space_and_waveforms_by_phase(tmp_path, case):
    model = sk.reduce(case("ieee13", shunts="keep"))
    plain, derivative = np.hsplit(export.to_control(model, derivatives=True)(600j), 2)
    assert_close(plain + 600j * derivative, sk.kron(model.network, 300 / np.pi), 1e-8)
    with pytest.raises(sk.SparseKronError, match="unbalanced"):
        export.to_control(model, frame="dq")
    result = sk.simulate(model, sk.PowerFlow(), t_end=1e-3, dt=1e-4, record="edge_currents")
    for physical, unit, scale in ((False, "A", 1), (True, "kA", 1e-3)):
        export.write_waveforms(result, tmp_path / "run.cfg", physical=physical)
        record = comtrade.load(str(tmp_path / "run.cfg"))
        at = record.analog_channel_ids.index("i_671.2")
        channel = record.cfg.analog_channels[at]
        assert (channel.ph, channel.ccbm, channel.uu) == ("B", "671", unit)
        assert list(record.analog[at]) == pytest.approx(scale * result.currents[:, at], rel=1e-6)
    assert "f_line 650632.3" in record.analog_channel_ids


def test_a_three_phase_grid_in_volts(ngspice, tmp_path, case):
    network = case("case9", phases=3, shunts="keep")
    voltages = 1e5 * np.cos(np.arange(len(network.boundary)))
    found = ac_currents(ngspice, tmp_path, sk.reduce(network), voltages, 90, physical=True)
    assert_close(found, nodal(network, 180j * np.pi) * siemens(network) @ voltages)


def test_touchstone_of_a_coupled_circuit(tmp_path):
    network = many_ended(1, floating=True)
    export.write_model(sk.reduce(network), tmp_path / "m.s3p", band=(1, 3))
    assert_close(skrf.Network(str(tmp_path / "m.s3p")).y[0], nodal(network, 2j * np.pi))


def test_dq_through_a_delta_wye_bank_keeps_its_angle(tmp_path):
    network = delta_wye()
    balanced = np.kron(np.eye(2), np.exp(-2j * np.pi / 3 * np.arange(3))[:, None])
    expected = turning(lambda s: balanced.conj().T @ nodal(network, s) @ balanced / 3, S, 50)
    system = export.to_control(sk.reduce(network), frame="dq")
    assert_close(system(S), expected)
    assert system.nstates == 6
    export.write_model(sk.reduce(network), tmp_path / "m.mat", frame="dq")
    assert_close(mat_response(tmp_path / "m.mat", S), expected)
    with pytest.raises(sk.SparseKronError, match="unbalanced"):
        export.to_control(sk.reduce(delta_wye(unbalance=0.01)), frame="dq")


@pytest.mark.parametrize("shunts", ["drop", "keep"])
def test_a_grid_has_one_dq_form_in_one_phase_or_three(case, shunts):
    one, three = (
        export.to_control(
            sk.reduce(case("case14", phases=phases, shunts=shunts)), frame="dq", derivatives=True
        )
        for phases in (1, 3)
    )
    assert_close(three(S), one(S), 1e-9)
    assert (three.nstates, three.input_labels) == (one.nstates, one.input_labels)


def test_a_feeders_switch_does_not_cost_its_slow_poles_their_digits(case):
    model = sk.reduce(case("ieee13", shunts="keep", loads="impedance"))
    form = export.to_poles(model)
    assert form.poles.real.max() <= 0
    assert_close(pole_sum(form, 120j * np.pi), sk.kron(model.network, 60), 1e-7)
