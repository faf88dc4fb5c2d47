"""Source currents make a model's steady state the power flow's, whatever it leaves out."""

import pickle
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from circuits import assert_close, wye

import sparsekron as sk
from sparsekron.simulation import injection_error, injection_notes


@pytest.fixture(scope="module")
def solved():
    net = pn.case30()
    pp.runpp(net, tolerance_mva=1e-10, numba=False)
    return net


@pytest.fixture(scope="module")
def matched(solved):
    network = sk.from_pandapower(solved, keep=[0, 6, 29], loads="drop", generators="drop")
    return sk.reduce(network, match_power_flow=True)


def test_the_steady_currents_are_pandapowers(solved, matched):
    buses = solved.res_bus.loc[list(matched.ports)]
    voltage = (buses.vm_pu * np.exp(1j * np.radians(buses.va_degree))).to_numpy()
    current = np.conj(-(buses.p_mw + 1j * buses.q_mvar).to_numpy() / solved.sn_mva / voltage)
    for model in (matched, sk.truncate(matched, tol=1e-2)):
        steady = model.admittance(model.network.frequency) @ voltage
        assert_close(steady + model.source_currents, current, 1e-7)
        assert injection_error(model) < 1e-10
        assert not injection_notes(model)
        assert "power_flow_matched" in [note.kind for note in model.notes]


def test_there_are_none_unless_asked_for(matched):
    plain = sk.reduce(matched.network)
    assert plain.source_currents is None
    assert injection_error(plain) > 0.1
    assert "power_flow_matched" not in [note.kind for note in plain.notes]


def test_wrong_ones_are_named_as_the_cause(matched):
    (note,) = injection_notes(replace(matched, source_currents=2 * matched.source_currents))
    assert "source_currents" in note.message


def test_they_are_saved_and_pickled_with_the_current_ports(matched, tmp_path):
    model = replace(matched, current_ports=(29, 6))
    model.save(tmp_path / "model.npz")
    for copy in (sk.ReducedModel.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model))):
        assert np.array_equal(copy.source_currents, model.source_currents)
        assert copy.current_ports == (29, 6)


def test_a_plain_circuit_has_no_power_flow_to_match():
    with pytest.raises(sk.SparseKronError, match=r"come from the power flow.*plain circuit"):
        sk.reduce(wye(), match_power_flow=True)
