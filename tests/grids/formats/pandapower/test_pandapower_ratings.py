"""Impedances, limits and bus details, against pandapower's short-circuit study and by hand."""

import copy

import numpy as np
import pandapower as pp
import pytest
from grid_samples import feeder
from pandapower.shortcircuit import calc_sc

from sparsekron.grids import load_case
from sparsekron.grids.formats.pandapower import read_net


def row_of(net, table):
    rows = read_net(net, None).injections
    return rows.where(rows.table == table)


def test_source_impedances_give_pandapowers_thevenin_impedance():
    net = feeder()
    net.ext_grid[["s_sc_max_mva", "rx_max"]] = 250.0, 0.2
    pp.create_sgen(net, 1, 1, sn_mva=2, generator_type="async", lrc_pu=5, rx=0.1)
    doubly_fed = {"kappa": 1.7, "max_ik_ka": 0.4, "rx": 0.15, "current_source": False}
    pp.create_sgen(net, 2, 1, sn_mva=2, generator_type="async_doubly_fed", **doubly_fed)
    rows = read_net(net, None).injections
    own = rows.impedance[~rows.is_load] * 20**2 / 10
    line = complex(*net.line.loc[0, ["r_ohm_per_km", "x_ohm_per_km"]]) * 2
    expected = 1 / (1 / own[2] + 1 / (line + 1 / (1 / own[0] + 1 / (line + own[1]))))
    study = copy.deepcopy(net)
    study.sgen["current_source"] = False
    calc_sc(study, bus=0)
    assert complex(*study.res_bus_sc.loc[0, ["rk_ohm", "xk_ohm"]]) == pytest.approx(expected)


def test_generator_impedance_is_on_the_grids_base():
    net = feeder()
    pp.create_gen(net, 1, 1, sn_mva=5, vn_kv=21, xdss_pu=0.2, rdss_ohm=0.4)
    pp.create_gen(net, 2, 1, sn_mva=5, xdss_pu=0.2)
    pp.create_gen(net, 3, 1, xdss_pu=0.2)
    found = row_of(net, "gen").impedance
    np.testing.assert_allclose(found[:2], [0.01 + 0.441j, 0.4j])
    assert np.isnan(found[2])
    assert np.isnan(row_of(net, "ext_grid").impedance).all()


def test_limits_are_on_what_is_injected():
    net = feeder()
    pp.create_gen(net, 1, 1, max_p_mw=3, min_q_mvar=-2)
    pp.create_storage(net, 2, 0.1, 1, min_p_mw=-1, max_p_mw=2, min_q_mvar=-3, max_q_mvar=4)
    pp.create_dcline(net, 1, 3, 0.1, 1, 0, 1, 1, max_p_mw=5, min_q_from_mvar=-1, max_q_to_mvar=2)
    expected = {
        "gen": [[np.nan, -0.2, 0.3, np.nan]],
        "storage": [[-0.2, -0.4, 0.1, 0.3]],
        "dcline": [[-0.5, -0.1, 0, np.nan], [0, np.nan, 0.5, 0.2]],
    }
    rows = read_net(net, None).injections
    found = np.column_stack([rows.lower, rows.upper]).view(float)
    for table, limits in expected.items():
        np.testing.assert_allclose(found[rows.table == table], limits)


def test_bus_details_in_memory_and_from_a_file(tmp_path):
    net = feeder((5, 1, 2, 3))
    pp.create_bus(net, 20, name="spare", in_service=False, index=0)
    pp.create_bus(net, 20, name="Süd", geodata=(1.5, -2), index=4)
    pp.create_xward(net, 1, 0.1, 0.05, 0.2, 0.1, 1, 8, 1.0)
    net.bus["zone"] = [3.0, np.nan, 1.0, 1.0, 7.0, 2.0]
    pp.to_json(net, str(tmp_path / "net.json"))
    for details in (read_net(net, None).details, load_case(tmp_path / "net.json").details):
        assert details.name.tolist() == ["", "", "", "Süd", "", ""]
        assert details.zone.tolist() == ["", "1", "1", "2", "3", ""]
        assert details.area is None
        assert details.coordinates[3].tolist() == [1.5, -2]
        assert np.isnan(np.delete(details.coordinates, 3, axis=0)).all()


def test_a_current_source_feeds_a_fault_with_k_times_its_rated_current():
    net = feeder()
    pp.create_sgen(net, 1, 1, sn_mva=2, k=1.5)
    pp.create_sgen(net, 2, 1, sn_mva=2)
    stated, unstated = row_of(net, "sgen").impedance
    assert 1 / abs(stated) == pytest.approx(1.5 * 2 / net.sn_mva)
    assert np.isnan(unstated)
