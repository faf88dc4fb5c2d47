"""What the pandapower export carries beyond the circuit, and what it refuses."""

import numpy as np
import pandapower as pp
import pytest
from grid_samples import CASE, feeder, result_voltages, solved, write

import sparsekron as sk
from sparsekron import export

LIMITS = ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]


def test_limits_come_back_and_bind_as_in_the_original(tmp_path):
    original = feeder()
    original.ext_grid[LIMITS] = -5.0, 6.0, -7.0, 8.0
    original.load[LIMITS] = 0.5, 2.0, 0.1, np.nan
    pp.create_gen(original, 1, 0.5, 1.03, min_p_mw=0.1, max_p_mw=2, min_q_mvar=-1, max_q_mvar=0.4)
    pp.create_gen(original, 3, 0.1, 1.02)
    pp.create_sgen(original, 3, 0.2, max_p_mw=0.3)
    model = sk.reduce(sk.from_pandapower(original, shunts="keep"))
    export.write_model(model, tmp_path / "net.json")
    net = pp.from_json(str(tmp_path / "net.json"))
    for table in ("ext_grid", "load", "gen", "sgen"):
        found, expected = (n[table].reindex(columns=LIMITS).astype(float) for n in (net, original))
        np.testing.assert_allclose(found, expected)
    ours, theirs = (solved(n, enforce_q_lims=True) for n in (net, original))
    assert theirs.res_gen.q_mvar[0] == pytest.approx(0.4)
    np.testing.assert_allclose(*(result_voltages(n, model.ports) for n in (ours, theirs)))


def test_limits_of_a_matpower_case(tmp_path):
    case = write(tmp_path, "three.m", CASE.replace("99 -99 1.02", "Inf -30 1.02"))
    net = export.to_pandapower(sk.reduce(sk.read_case(case)))
    found = net.ext_grid.reindex(columns=LIMITS).astype(float)
    np.testing.assert_allclose(found, [[0, 99, -30, np.nan]])


def test_source_currents_make_up_for_what_the_model_drops():
    original = feeder()
    pp.create_shunt(original, 1, -2)
    model = sk.reduce(sk.from_pandapower(original), match_power_flow=True)
    found, expected = (solved(net) for net in (export.to_pandapower(model), original))
    np.testing.assert_allclose(*(result_voltages(net, model.ports) for net in (found, expected)))
    np.testing.assert_allclose(found.res_ext_grid, expected.res_ext_grid, atol=1e-6)


@pytest.mark.parametrize(
    ("case", "message"), [("case4gs.m", "without phases=3"), ("ieee13", "volts and ohms")]
)
def test_conductors_are_refused(tmp_path, case, message):
    model = sk.reduce(sk.read_case(case, phases=3))
    with pytest.raises(sk.SparseKronError, match=message):
        export.write_model(model, tmp_path / "net.json")
    assert not (tmp_path / "net.json").exists()


def test_coupled_edges_are_refused():
    edges, mutual = [("a", "n"), ("n", "b")], {(0, 1): 0.5}
    network = sk.Network(edges, [1, 1], [1, 1], ["a", "b"], mutual_inductance=mutual, frequency=50)
    with pytest.raises(sk.SparseKronError, match="coupled edges"):
        export.to_pandapower(sk.reduce(network))
