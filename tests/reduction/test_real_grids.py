"""Public grids, end to end."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from circuits import assert_close, lattice

import sparsekron as sk
from sparsekron.base import linalg


@pytest.mark.parametrize(
    ("name", "order"),
    [
        ("case118", 176),
        ("case300", 346),
        ("ieee_european_lv_asymmetric", 55),
        ("case9241pegase", 13148),
    ],
)
def test_reduced_grid_agrees_with_the_unreduced_one(case, name, order):
    model = sk.reduce(case(name))
    check = sk.verify(model)
    assert model.order == order
    assert np.abs(check.reduced.currents[0]).max() > 0.1
    assert check.relative_error < 1e-9


@pytest.mark.parametrize("options", [{"shunts": "keep"}, {"shunts": "keep", "loads": "impedance"}])
@pytest.mark.parametrize("name", ["case300", "example_multivoltage"])
def test_grid_with_capacitors_agrees_with_the_unreduced_one(case, name, options):
    assert sk.verify(sk.reduce(case(name, **options))).relative_error < 1e-9


def test_verify_shows_what_dropping_shunts_costs(case):
    assert sk.verify(sk.reduce(case("case118", shunts="keep"))).admittance_error < 1e-9
    assert 1e-4 < sk.verify(sk.reduce(case("case118"))).admittance_error < 0.1


@pytest.mark.parametrize("method", ["trapezoidal", "tr-bdf2", "exact"])
def test_steady_start_reproduces_the_power_flow(method):
    net = pn.case118()
    model = sk.reduce(sk.from_pandapower(net, shunts="keep"))
    pp.runpp(net, trafo_model="pi", numba=False)
    hz, steps = model.network.frequency, 200_000 if method == "exact" else 2000
    options = {"t_end": 1 / hz, "dt": 1 / hz / steps, "every": steps // 40, "method": method}
    result = sk.simulate(model, sk.PowerFlow(), initial="steady", record="voltages", **options)
    # Over a period, the mean of these products is half of the three-phase power in per unit.
    turning = np.exp(-2j * np.pi * hz * result.t[1:])
    volts, amps = (turning @ wave[1:] / 20 for wave in (result.voltages_kv, result.currents_ka))
    shunt = net.res_shunt.groupby(net.shunt.bus).sum().reindex(net.bus.index, fill_value=0)
    outside = net.res_bus[["p_mw", "q_mvar"]] - shunt[["p_mw", "q_mvar"]]
    expected = -(outside.p_mw + 1j * outside.q_mvar)[list(model.ports)].to_numpy()
    assert np.abs(1.5 * volts * amps.conj() - expected).max() / net.sn_mva < 1e-4


def test_cholmod_and_superlu_give_the_same_currents(cholmod, case, monkeypatch):
    calls, factor = [], cholmod.cholesky
    monkeypatch.setattr(cholmod, "cholesky", lambda *a, **k: calls.append(1) or factor(*a, **k))
    for network in (lattice(20, 6), case("case300")):
        assert sk.verify(sk.reduce(network), plan="cutset").relative_error < 1e-10
    assert len(calls) == 2
    with_cholmod = sk.verify(sk.reduce(network), plan="cutset").reduced.currents
    monkeypatch.setattr(linalg, "cholmod", lambda: None)
    assert_close(sk.verify(sk.reduce(network), plan="cutset").reduced.currents, with_cholmod)
    assert len(calls) == 3
