"""What a net says of its operating point is used, or named in a note."""

import numpy as np
import pandapower as pp
import pytest
from grid_samples import feeder, noted, result_voltages, solved

import sparsekron as sk
from sparsekron.grids import port_voltages
from sparsekron.grids.formats.pandapower import read_net

pytestmark = pytest.mark.filterwarnings("ignore")
BUSES = [0, 1, 2, 3]


@pytest.mark.parametrize("device", ["svc", "ssc"])
def test_a_compensator_does_not_take_up_what_a_load_draws(device):
    net = feeder()
    net.load[["const_z_p_percent", "const_z_q_percent"]] = 100.0
    if device == "svc":
        pp.create_svc(net, 3, 20, -200, 1.0, 140, controllable=False)
    else:
        pp.create_ssc(net, 3, 0, 5, set_vm_pu=0.98)
    grid = read_net(net, None)
    (power,) = grid.injections.power[grid.injections.table == device] * net.sn_mva
    assert power == pytest.approx(-1j * solved(net)[f"res_{device}"].q_mvar[0], abs=1e-5)
    assert not noted(grid, "power_flow_differs")


@pytest.mark.parametrize(
    ("table", "column"),
    [
        ("load", "scaling"),
        ("load", "q_mvar"),
        ("line", "parallel"),
        ("line", "g_us_per_km"),
        ("ext_grid", "vm_pu"),
    ],
)
def test_an_empty_cell_takes_its_default(table, column):
    net, whole = feeder(), feeder()
    net[table][column] = np.nan
    whole[table][column] = float(column in ("scaling", "parallel", "vm_pu"))
    network = sk.from_pandapower(net, keep=BUSES)
    expected = result_voltages(solved(whole), BUSES)
    np.testing.assert_allclose(port_voltages(network), expected, atol=1e-8)
    assert noted(network, "default_taken") == {table: tuple(net[table].index)}
