"""Files with characteristics, capability curves and controllers, and files of early versions."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from grid_samples import assert_same_network, feeder, noted, result_voltages, solved, write
from pandapower import control
from pandapower.control.util import characteristic
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object
from pandapower.timeseries import DFData, OutputWriter

import sparsekron as sk
from sparsekron.grids.power_flow.newton import port_voltages


def assert_solves_like(network, net):
    expected = result_voltages(solved(net), network.boundary)
    np.testing.assert_allclose(port_voltages(network), expected, atol=1e-8)


@pytest.fixture(scope="module")
def net():
    """A transformer for each kind of characteristic, a capability curve, and controllers."""
    net = feeder()
    net.ext_grid["bus"] = high = pp.create_bus(net, 110, geodata=(3, 4))
    for _ in range(5):
        pp.create_transformer(net, high, 0, "25 MVA 110/20 kV", tap_pos=2)
    taps, percent = [1, 3, 4, 9], [11.0, 12, 14, 15]
    characteristic.Characteristic(net, np.array(taps), tuple(percent))
    characteristic.SplineCharacteristic(net, taps, percent)
    characteristic.SplineCharacteristic(net, taps, percent, interpolator_kind="Pchip")
    characteristic.SplineCharacteristic(
        net, taps[1:], percent[1:], kind="linear", fill_value=(9, 8)
    )
    characteristic.LogSplineCharacteristic(net, taps, percent)
    net.trafo = net.trafo.drop(columns=["tap_dependency_table", "id_characteristic_table"]).assign(
        tap_dependent_impedance=True, vk_percent_characteristic=range(5), shift_degree=0.0
    )
    pp.create_gen(
        net, 2, 1, 1.05, id_q_capability_characteristic=3, curve_style="straightLineYValues"
    )
    limits = {"p_mw": [0.0, 4], "q_min_mvar": [-1.0, -0.6], "q_max_mvar": [1.0, 0.2]}
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 3} | limits)
    create_q_capability_characteristics_object(net)
    control.DiscreteTapControl(net, 0, 0.99, 1.01)
    control.ConstControl(net, "load", "p_mw", [0], ["a"], DFData(pd.DataFrame({"a": [1.0, 2]})))
    pp.set_user_pf_options(net, enforce_q_lims=np.True_, delta_q=np.float64(0.01))
    return net


@pytest.mark.parametrize(("name", "save"), [("net.json", pp.to_json), ("net.xlsx", pp.to_excel)])
def test_curves_and_controllers(tmp_path, net, name, save):
    save(net, str(tmp_path / name))
    network = sk.read_case(tmp_path / name)
    assert_same_network(network, sk.from_pandapower(net))
    assert_solves_like(network, net)
    assert len(set(network.inductance[network.element_table == "trafo"])) == 5
    items = network.grid.equipment
    assert items.upper[items.table == "gen"].imag * 10 == pytest.approx([0.8])
    assert noted(network, "controller_ignored") == {"controller": (0, 1)}
    assert network.grid.coordinates[4].tolist() == [3, 4]


def test_a_faulty_curve_matters_only_if_it_is_used(tmp_path, net):
    text = pp.to_json(net).replace("x_vals", "x_values", 1)
    with pytest.raises(sk.SparseKronError, match="Characteristic of the net has no value at 2"):
        sk.read_case(write(tmp_path, "net.json", text))
    unused = feeder()
    characteristic.SplineCharacteristic(unused, [1], [2, 3])
    assert sk.read_case(write(tmp_path, "net.json", pp.to_json(unused))).boundary == (0, 3)


def test_what_is_no_part_of_the_power_flow_cannot_stop_the_read(tmp_path):
    net = feeder()
    OutputWriter(net, [0], None).log_variable("res_bus", "vm_pu", eval_function=np.max)
    net["profiles"] = {"load": pd.DataFrame([[1, 2]], columns=["a", "a"])}
    net["twice"] = pd.DataFrame([[1, 2]], columns=pd.MultiIndex.from_tuples([("a", 1), ("a", 2)]))
    net.line["owners"] = [["a", "b"], {"c": 1}, (1, 2)]
    net.load["sn_mva"] = "unknown"
    net.bus["geo"] = ['{"coordinates": [null, 1], "type": "Point"}', "5", None, "{"]
    assert_solves_like(sk.read_case(write(tmp_path, "net.json", pp.to_json(net))), feeder())


EARLY = {
    "bus": {"name": ["a", "b"], "vn_kv": [20.0, 20.0], "type": "b", "in_service": True},
    "bus_geodata": {"x": [1.0, 2.0], "y": [3.0, 4.0]},
    "ext_grid": {"bus": [0], "vm_pu": 1.02, "va_degree": 0.0, "in_service": True},
    "load": {"bus": [1], "p_kw": 1500.0, "q_kvar": 300.0, "scaling": 1.0, "in_service": True},
    "sgen": {"bus": [1], "p_kw": -500.0, "q_kvar": 0.0, "scaling": 1.0, "in_service": True}
    | {"type": None},
    "line": {"from_bus": [0], "to_bus": 1, "length_km": 2.0, "r_ohm_per_km": 0.122}
    | {"x_ohm_per_km": 0.112, "c_nf_per_km": 304.0, "imax_ka": 0.4, "parallel": 1}
    | {"in_service": True},
}


@pytest.mark.parametrize("suffix", ["json", "xlsx"])
@pytest.mark.parametrize("stated", [{"version": 1.4}, {"version": 1.5, "sn_kva": 5000.0}], ids=str)
def test_early_versions(tmp_path, suffix, stated):
    tables = {name: pd.DataFrame(columns) for name, columns in EARLY.items()}
    tables["parameters"] = pd.DataFrame({"parameter": {"name": "old", "f_hz": 60.0} | stated})
    path = tmp_path / f"old.{suffix}"
    if suffix == "json":
        path.write_text(json.dumps({name: json.loads(t.to_json()) for name, t in tables.items()}))
    else:
        with pd.ExcelWriter(path, engine="openpyxl") as book:
            for name, table in tables.items():
                table.to_excel(book, sheet_name=name)
    network, same = sk.read_case(path), feeder((0, 1))
    same.f_hz = 60
    assert (network.frequency, network.grid.base_mva) == (60, stated.get("sn_kva", 1000) / 1000)
    assert network.grid.coordinates.tolist() == [[1, 3], [2, 4]]
    assert_solves_like(network, same)
