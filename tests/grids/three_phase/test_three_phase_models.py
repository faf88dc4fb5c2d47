"""Three-phase grids, reduced, stepped and saved."""

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from three_phase import phase_results, substation

import sparsekron as sk
from sparsekron.grids import port_currents, port_voltages

pytestmark = pytest.mark.filterwarnings("ignore")


def test_the_european_lv_feeder_matches_runpp_3ph_in_each_phase():
    net = pandapower.networks.ieee_european_lv_asymmetric("off_peak_1440")
    model = sk.reduce(sk.from_pandapower(net, phases=3))
    pp.runpp_3ph(net, numba=False)
    voltages = port_voltages(model.network)
    np.testing.assert_allclose(voltages, phase_results(net, model.ports), atol=1e-12)
    run = sk.simulate(model, sk.PowerFlow(), t_end=0.02, dt=1e-5, initial="steady")
    found = np.abs(run.currents[:, :3]).max(axis=0) * net.sn_mva / (np.sqrt(3) * 11)
    expected = net.res_trafo_3ph.loc[0, [f"i_{phase}_hv_ka" for phase in "abc"]].astype(float)
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_a_grid_with_shifters_in_loops_draws_the_power_flows_currents():
    network = sk.read_case("case89pegase.m", phases=3, shunts="keep")
    checked = sk.verify(sk.reduce(network, nonpassive="keep"))
    assert checked.injection_error < 1e-8
    assert checked.admittance_error < 1e-12
    assert checked.relative_error < 1e-9


@pytest.mark.parametrize("group", ["Dyn", "YNd", "Yy", "YNyn"])
def test_a_saved_model_keeps_its_unbalanced_operating_point(tmp_path, group):
    net = substation(group, 150 * ("d" in group.lower()))
    pp.create_asymmetric_load(net, 40, 1.5, 0.4, 0, 0.3, type="delta")
    network = sk.from_pandapower(net, phases=3, shunts="keep", generators="thevenin")
    sk.reduce(network).save(tmp_path / "model.npz")
    model = sk.ReducedModel.load(tmp_path / "model.npz")
    np.testing.assert_array_equal(port_currents(model.network), port_currents(network))
    checked = sk.verify(model)
    assert checked.injection_error < 1e-7
    assert checked.admittance_error < 1e-10
