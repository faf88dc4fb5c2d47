"""The power flow that a MATPOWER case poses, and what else the case says of its elements."""

import h5py
import numpy as np
import pytest
from grid_samples import CASE, assert_same_network, noted, port_admittance, write
from scipy.io import savemat

import sparsekron as sk
from sparsekron.grids import load_case, port_voltages
from sparsekron.grids.formats.matpower.script import case_tables

CHAIN = """\
function mpc = chain
mpc.baseMVA = 100;
mpc.bus = [
    1 3 0  0  0 0 1 1 0 230 1 1.1 0.9;
    4 1 70 10 0 0 2 1 0 230 8 1.1 0.9;
    3 1 25 5  0 0 2 1 0 230 7 1.1 0.9;
    2 1 0  0  0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [1 0 0 300 -200 1.02 100 1 Inf 10];
mpc.branch = [
    1 2 0.01 0.05 0    0 0 0 0 0 1 -360 360;
    2 3 0.01 0.06 0.02 0 0 0 0 0 1 -360 360;
    3 4 0.02 0.2  0    0 0 0 0 0 1 -360 360;
];
"""
LINK = "mpc.dcline = [1 4 1 50 0 0 0 1.01 0.99 10 200 -40 60 -70 80 1 0.02];\n"
ON, OFF = (f"mpc = toggle_dcline(mpc, '{state}');\n" for state in ("on", "off"))
GENERATOR = "mpc.gen(end + 1, :) = [{} 30 5 99 -99 {} 100 1 99 0];\n"

# With each, the voltages at buses 1 to 4 that MATPOWER 8.1's runpf gives.
FLOWS = {
    "losses": (
        LINK + ON,
        ([1.010000, 1.002543, 0.994642, 0.990000], [0, -1.3110, -2.9085, -5.4742]),
    ),
    "losses by name": (
        LINK + "c = idx_dcline;\nmpc.dcline(1, c.LOSS0) = 5;\n" + ON,
        ([1.010000, 1.002200, 0.994101, 0.990000], [0, -1.4283, -3.1693, -6.2128]),
    ),
    "toggled off": (
        LINK + ON + OFF,
        ([1.020000, 0.993394, 0.965658, 0.916767], [0, -2.5732, -5.8670, -14.8350]),
    ),
    "generator at a terminal": (
        LINK + GENERATOR.format(4, 1.05) + ON,
        ([1.010000, 1.004385, 0.997464, 0.990000], [0, -0.4375, -0.9723, 0.0074]),
    ),
    "island fed by a DC line": (
        LINK + "mpc.bus(2, [2 9]) = [3 7];\nmpc.branch(2, 11) = 0;\n" + ON,
        ([1.010000, 1.010000, 0.973308, 0.990000], [0, 0, 4.0851, 7.0000]),
    ),
    "first PV bus of the file": (
        "mpc.bus(2:3, 2) = 2;\nmpc.gen(1, 8) = 0;\n"
        + GENERATOR.format(3, 1.03)
        + GENERATOR.format(4, 1.05),
        ([1.030618, 1.030618, 1.030000, 1.050000], [0.6381, 0.6381, 0.6439, 0.0000]),
    ),
    "no slack bus": (
        LINK + "mpc.bus(1, 2) = 2;\n" + ON,
        ([1.010000, 1.002543, 0.994642, 0.990000], [0, -1.3110, -2.9085, -5.4742]),
    ),
    "last generator": (
        GENERATOR.format(1, 1.05),
        ([1.050000, 1.025000, 0.998860, 0.952608], [0, -2.4259, -5.5142, -13.8533]),
    ),
}


@pytest.fixture
def read(tmp_path):
    return lambda content, name="case.m": sk.read_case(
        write(tmp_path, name, content), keep=[1, 2, 3, 4], shunts="keep"
    )


@pytest.mark.parametrize("name", FLOWS)
def test_power_flow_is_matpowers(read, name):
    statements, (magnitude, angle) = FLOWS[name]
    expected = np.array(magnitude) * np.exp(1j * np.radians(angle))
    np.testing.assert_allclose(port_voltages(read(CHAIN + statements)), expected, atol=2e-6)


def test_notes_on_dc_lines(read):
    plain, on, off = (read(CHAIN + LINK + toggle) for toggle in ("", ON, OFF))
    np.testing.assert_array_equal(port_voltages(plain), port_voltages(on))
    assert (noted(plain, "dcline_assumed_on"), noted(on, "dcline_assumed_on")) == (
        {"dcline": (1,)},
        {},
    )
    assert noted(on, "dcline_power") == noted(off, "out_of_service") == {"dcline": (1,)}
    assert noted(on, "set_point_overridden") == {"gen": (1,)}


def test_limits(tmp_path):
    sources = load_case(write(tmp_path, "case.m", CHAIN + LINK)).injections
    limits = 100 * np.column_stack([sources.lower, sources.upper])[~sources.is_load]
    np.testing.assert_allclose(limits[1:], [[-200 - 40j, -10 + 60j], [8.8 - 70j, 195 + 80j]])
    generator = [
        sources.lower[2].real,
        sources.lower[2].imag,
        sources.upper[2].real,
        sources.upper[2].imag,
    ]
    np.testing.assert_allclose(generator, [0.1, -2, np.nan, 3])


NAMES = ["one", "it's; 4%", "Süd", ""]


def as_script(path):
    names = (
        "mpc.bus_name = {\n'one ';\n'it''s; 4%';\n\"x\"; % a remark\n''};\nmpc.bus_name{3} = 'Süd';"
    )
    return write(path.parent, "case.m", CHAIN + names)


def as_cells(path):
    savemat(path, {"mpc": case_tables(CHAIN).tables | {"bus_name": np.array(NAMES, object)}})
    return path


def as_characters(path):
    savemat(path, case_tables(CHAIN).tables | {"bus_name": NAMES})
    return path


def as_hdf5(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, table in case_tables(CHAIN).tables.items():
            file[f"mpc/{name}"] = table.T
        for at, name in enumerate(NAMES):
            file[f"#refs#/{at}"] = np.array([[ord(letter)] for letter in name] or [0, 0], np.uint16)
            file[f"#refs#/{at}"].attrs.update(MATLAB_class=np.bytes_("char"), MATLAB_empty=not name)
        cells = [[file[f"#refs#/{at}"].ref for at in range(4)]]
        file.create_dataset("mpc/bus_name", data=cells, dtype=h5py.ref_dtype)
    return write(path.parent, path.name, b"MATLAB 7.3".ljust(512) + path.read_bytes()[512:])


def octave_text(name, value):
    """Write a value as Octave's save does."""
    if isinstance(value, dict):
        kind, body = "scalar struct", f"# ndims: 2\n 1 1\n# length: {len(value)}\n"
        body += "".join(map(octave_text, value, value.values()))
    elif isinstance(value, list):
        kind, body = "cell", f"# rows: {len(value)}\n# columns: 1\n"
        body += "".join(octave_text("<cell-element>", cell) for cell in value)
    elif isinstance(value, str):
        kind, body = "sq_string", f"# elements: 1\n# length: {len(value.encode())}\n{value}\n"
    elif callable(value):
        kind, body = "function handle", "# subtype: scopedfunction\nf\n# rows: 1\n# columns: 1\n"
        body += octave_text("<cell-element>", "parent")
    elif isinstance(value, range):
        kind, body = "lazy_index", octave_text("index_value", np.array([value]))
    elif np.size(value) == 1:
        kind, body = "scalar", f"{np.ravel(value)[0]}\n"
    else:
        kind, body = "matrix", "# rows: {}\n# columns: {}\n".format(*value.shape)
        body += "".join(f" {' '.join(map(str, row))}\n".replace("inf", "Inf") for row in value)
    return f"# name: {name}\n# type: {kind}\n{body}\n\n"


def as_octave(path):
    fields = {"bus_name": NAMES} | case_tables(CHAIN).tables
    return write(path.parent, path.name, "# Created by Octave 8.4.0\n" + octave_text("mpc", fields))


@pytest.mark.parametrize("save", [as_script, as_cells, as_characters, as_hdf5, as_octave])
def test_bus_details(tmp_path, save):
    details = load_case(save(tmp_path / "case.mat")).details
    assert details.name.tolist() == ["one", "", "Süd", "it's; 4%"]
    assert (details.area.tolist(), details.zone.tolist()) == (list("1122"), list("1178"))


def test_names_that_do_not_match_the_buses(read):
    network = read(CHAIN + "mpc.bus_name = {'a', 'b'};")
    assert network.grid.names is None
    assert any("2 names for 4 buses" in note.message for note in network.notes)


@pytest.mark.parametrize(("state", "toggle"), [(1, ON), (0, OFF)])
def test_octave_text(read, state, toggle):
    hooks = {"userfcn": {"ext2int": {"fcn": print, "on": range(2)}, "status": {"dcline": state}}}
    content = octave_text("x", 1) + octave_text("grid", hooks | case_tables(CHAIN + LINK).tables)
    found, expected = read(content.replace("\n", " \r\n"), "case.mat"), read(CHAIN + LINK + toggle)
    assert_same_network(found, expected)
    np.testing.assert_array_equal(port_voltages(found), port_voltages(expected))
    for end in (content.index("# name: dcline", 400), -20):
        with pytest.raises(sk.SparseKronError, match="damaged or cut short"):
            read(content[:end], "case.mat")


def test_branch_vectors_that_do_not_fit(tmp_path):
    with pytest.raises(sk.SparseKronError, match="branch_g has 3 entries"):
        sk.read_case(write(tmp_path, "case.m", CASE + "mpc.branch_g = [1 2 3];"))


def test_case_from_pandapower(tmp_path):
    import pandapower as pp
    from pandapower.converter.matpower import to_mpc

    net = pp.create_empty_network()
    buses = [pp.create_bus(net, kv) for kv in (110, 20, 20, 20)]
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", tap_pos=3)
    net.trafo["shift_degree"] = 0.0
    for serving, leakage in ((False, 900), (True, 40)):
        pp.create_line_from_parameters(
            net, 1, 2, 2, 0.1, 0.1, 200, 1, g_us_per_km=leakage, in_service=serving
        )
    ends = {
        "rtf_pu": 0.02,
        "xtf_pu": 0.05,
        "gf_pu": 0.01,
        "gt_pu": 0.03,
        "bf_pu": 0.02,
        "bt_pu": 0.05,
    }
    pp.create_impedance(net, 2, 3, 0.01, 0.04, 10, **ends)
    pp.create_load(net, 3, 4, 1)
    to_mpc(net, str(tmp_path / "case.mat"), init="flat")
    pp.runpp(net, numba=False)
    network = sk.read_case(tmp_path / "case.mat", keep=np.add(buses, 1), shunts="keep")
    assert not noted(network, "table_ignored")
    expected = net._ppc["internal"]["Ybus"].toarray()
    np.testing.assert_allclose(network.grid.source.ybus.toarray(), expected, rtol=1e-12)
    np.testing.assert_allclose(port_admittance(network)[:2], expected[:2], rtol=1e-10)
    np.testing.assert_allclose(np.abs(port_voltages(network)), net.res_bus.vm_pu, atol=1e-8)

    net.load["const_z_q_percent"] = 50.0
    to_mpc(net, str(tmp_path / "case.mat"), init="flat", voltage_depend_loads=True)
    assert noted(sk.read_case(tmp_path / "case.mat"), "load_model") == {"bus": (4,)}


def test_a_slack_bus_without_a_generator(read):
    bare = read(CHAIN + "mpc.gen = [];\nmpc.bus(1, 8) = 1.02;\n")
    np.testing.assert_allclose(port_voltages(bare), port_voltages(read(CHAIN)), atol=1e-9)
    assert noted(bare, "slack_assumed") == {"bus": (1,)}
    second = read(CHAIN + "mpc.bus(3, 2) = 3;\n")
    np.testing.assert_allclose(port_voltages(second), port_voltages(read(CHAIN)), atol=1e-9)
    assert noted(second, "slack_ignored") == {"bus": (3,)}


def test_an_island_with_no_slack_that_a_dc_line_feeds(read):
    """It is the island of `FLOWS`, whose angles are 7° ahead."""
    network = read(CHAIN + LINK + "mpc.branch(2, 11) = 0;\n")
    expected = [1.01, 1.01, 0.973308 * np.exp(1j * np.radians(4.0851 - 7)), 0.99]
    np.testing.assert_allclose(port_voltages(network), expected, atol=2e-6)
    assert noted(network, "slack_assumed") == {"dcline": (1,)}


def test_a_stated_frequency_is_used(read):
    network = read(CHAIN + "mpc.freq = 50;\n")
    assert network.inductance[0] == pytest.approx(0.05 / (100 * np.pi))
    assert "frequency_assumed" not in {note.kind for note in network.notes}
