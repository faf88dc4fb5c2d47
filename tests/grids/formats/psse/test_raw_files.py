"""PSS/E's records, against the circuits that its manual gives for them."""

import random
import re
import sys

import numpy as np
import pytest
from grid_samples import assert_same_network, noted, port_admittance, schur, write
from raw_files import raw_text, rawx_text

import sparsekron as sk
from sparsekron.grids import branch_elements, build_network, load_case, port_voltages

KV = np.array([230, 110, 20])
BUSES = [{"I": at + 1, "BASKV": kv, "IDE": 1 if at else 3} for at, kv in enumerate(KV)]
PLAIN = {
    "BUS": [
        {"I": 1, "IDE": 3, "NAME": "'Süd, 1/2'", "AREA": 4, "ZONE": 7},
        {"I": 2},
        {"I": 3, "IDE": 2},
        {"I": 9, "IDE": 4},
    ],
    "LOAD": [
        {"I": 2, "PL": 60, "QL": 20},
        {"I": 2, "ID": 2, "PL": 5, "STAT": 0},
        {"I": 9, "PL": 1},
    ],
    "FIXED SHUNT": [{"I": 2, "GL": 1, "BL": 4}],
    "GENERATOR": [
        {"I": 1, "VS": 1.02, "MBASE": 200, "ZR": 0.01, "ZX": 0.3},
        {"I": 3, "PG": 20, "VS": 1.01, "MBASE": 50, "XT": 0.1, "GTAP": 1.05, "QT": 30, "PB": 5},
    ],
    "BRANCH": [
        {"I": 1, "J": -2, "R": 0.01, "X": 0.1, "B": 0.04, "GI": 0.002, "BI": -0.03, "BJ": 0.05},
        {"I": 1, "J": 3, "X": 0.3, "STAT": 0},
    ],
    "TRANSFORMER": [({"I": 2, "J": 3}, (0, 0.2, 100), {"WINDV": 1.05}, {})],
    "SWITCHED SHUNT": [{"I": 2, "BINIT": 25}, {"I": 3, "BINIT": 50, "STAT": 0}],
}
LINE, UNIT = 1 / (0.01 + 0.1j), 1 / 0.2j
PLAIN_YBUS = np.array(
    [
        [LINE + 0.002 - 0.01j, -LINE, 0],
        [-LINE, LINE + 0.07j + UNIT / 1.05**2 + 0.01 + 0.29j, -UNIT / 1.05],
        [0, -UNIT / 1.05, UNIT],
    ]
)


@pytest.fixture
def read(tmp_path):
    def network(sections, version=33, keep=(1, 2, 3), **options):
        text = raw_text(sections, version) if isinstance(sections, dict) else sections
        return sk.read_case(write(tmp_path, "case.raw", text), keep=keep, shunts="keep", **options)

    return network


def ybus(network):
    grid = network.grid
    return schur(grid.source.ybus.toarray(), grid.source_row[network.port_index])


def injected(network):
    voltage = port_voltages(network)
    return 100 * voltage * (PLAIN_YBUS @ voltage).conj()


@pytest.mark.parametrize("version", [32, 33, 34, 35])
def test_every_version(read, tmp_path, version):
    network = read(PLAIN, version)
    np.testing.assert_allclose(port_admittance(network), PLAIN_YBUS, atol=1e-12)
    np.testing.assert_allclose(np.abs(port_voltages(network))[::2], [1.02, 1.01])
    np.testing.assert_allclose([injected(network)[1], injected(network)[2].real], [-60 - 20j, 20])
    idle = {"bus": (9,), "branch": (2,), "load": (2, 3), "shunt": (3,)}
    assert (network.frequency, noted(network, "out_of_service")) == (50, idle)
    assert noted(network, "shunt_fixed") == {"shunt": (2,)}
    grid = load_case(tmp_path / "case.raw")
    assert [column[0] for column in grid.details[:3]] == ["Süd, 1/2", "4", "7"]
    np.testing.assert_allclose(grid.injections.impedance[1:], [0.005 + 0.15j, 0.6j * 1.05**2])
    limits = [grid.injections.lower[2], grid.injections.upper[2]]
    np.testing.assert_allclose(limits, [0.05 - 9.99j, 9.99 + 0.3j])


SAVED = {
    "no comments": lambda text: re.sub(r"(?m)^0 /.*", "0", text),
    "other comments": lambda text: re.sub(r"(?m)^0 /.*", " 0 / next", text),
    "sections left out": lambda text: re.sub(
        r"(?s)BEGIN AREA.*BEGIN SWITCHED", "BEGIN SWITCHED", text
    ),
    "spaces": lambda text: text.replace(", ", " "),
    "double quotes": lambda text: text.replace("'", '"'),
    "apostrophe": lambda text: text.replace("Süd", "O'Hare"),
    "doubled quote": lambda text: text.replace("Süd", "Monks'' Way"),
    "quoted zero": lambda text: re.sub(r"(?m)^0 /.*", "'0'", text),
    "default winding": lambda text: text.replace("\n1, 0\n", "\n,0\n"),
    "blank winding": lambda text: text.replace("\n1, 0\n", "\n\n"),
    "Fortran": lambda text: text.replace("60, 20", "6.0D1, +2.E1"),
    "lower case": str.lower,
    "padded rows": lambda text: text.replace("\n", ",,,\n"),
    "control bytes": lambda text: text.replace("BEGIN LOAD DATA", "BEGIN LOAD DATA\0\x0c"),
    "defaults": lambda text: text.replace("2, '1', 1, 1, 1, 60", "2,,,,, 60"),
    "remarks": lambda text: text.replace("33, 0, 0, 0, 0\n", "33, 0, 0, 0, 0 / it's 5\n\n"),
    "no Q": lambda text: text[:-2],
    "Windows": lambda text: text.replace("\n", "\r\n").encode("cp1252") + b"\x1a",
    "UTF-16": lambda text: text.encode("utf-16"),
}


@pytest.mark.parametrize("version", [33, 35])
@pytest.mark.parametrize("saved", SAVED)
def test_saved_forms_read_like_the_clean_file(read, saved, version):
    assert_same_network(read(SAVED[saved](raw_text(PLAIN, version))), read(PLAIN))


def old_layout(version):
    """The plain case, with its fixed shunt, and up to 23 its load, in the record of their bus."""
    load = {"PL": 60, "QL": 20} if version == 23 else {}
    buses = [PLAIN["BUS"][0], {"I": 2, "GL": 1.0, "BL": 4} | load, *PLAIN["BUS"][2:]]
    sections = PLAIN | {"SWITCHED SHUNT": PLAIN["SWITCHED SHUNT"][:1]}
    if version <= 30:
        sections |= {"BUS": buses, "FIXED SHUNT": None}
    if version <= 26:
        branches = [*PLAIN["BRANCH"], {"I": 2, "J": 3, "X": 0.2, "RATIO": 1.05}]
        sections |= {"BRANCH": branches, "TRANSFORMER": None, "LOAD": not load and PLAIN["LOAD"]}
    return {name: records for name, records in sections.items() if records}


@pytest.mark.parametrize("header", ["version", "comment", "nothing"])
@pytest.mark.parametrize("version", [23, 26, 29, 30, 31])
def test_old_versions(read, version, header):
    first = {"version": f", {version}", "comment": f" / PSS/E-{version}.0", "nothing": ""}[header]
    rest = raw_text(old_layout(version), version).partition("\n")[2]
    network = read("0 100.0" + first + "\n" + re.sub(r"(?m)^0 /.*", "0", rest))
    np.testing.assert_allclose(port_admittance(network), PLAIN_YBUS, atol=1e-12)
    np.testing.assert_allclose([injected(network)[1], injected(network)[2].real], [-60 - 20j, 20])
    assert bool(noted(network, "version_assumed")) == (header == "nothing")


@pytest.mark.parametrize(("layout", "stated"), [(30, 33), (33, 30), (23, 33)])
def test_version_that_the_records_contradict(read, layout, stated):
    text = raw_text(old_layout(layout), layout).replace(f" {layout},", f" {stated},", 1)
    network = read(text.replace("7, 1, 1, 0", "7, 1, 1.0, 0") if layout == 33 else text)
    np.testing.assert_allclose(port_admittance(network), PLAIN_YBUS, atol=1e-12)
    assert noted(network, "version_assumed")


@pytest.mark.parametrize("stated", [33, 34, 35])
def test_records_in_the_layout_of_another_version(read, stated):
    sections = {
        "BUS": BUSES[:2],
        "BRANCH": [
            "1, 2, '1', 0, 0.5, 0, 90, 90, 90, 0, 0, 0, 0.03, 1",
            "1, 2, '2', 0, 0.5, 0, 'spare'" + ", 90" * 12 + ", 0, 0, 0, 0, 0",
        ],
        "TRANSFORMER": [
            "1, 2, 0\n0, 0.1\n1.05, 0, 0, 9, 9, 9, 1, 0, 1.1, 0.9, 1, 1, 9, 4, 0, 0\n1"
        ],
        "IMPEDANCE CORRECTION": ["4, 0.9, 0.8, 1.0, 1.0, 1.1, 1.5"],
        "SWITCHED SHUNT": ["2, 1, 0, 1, 1.1, 0.9, 0, 100, '', 20, 1, 20"],
    }
    assert ybus(read(sections, stated, keep=[1, 2]))[1, 1] == pytest.approx(-2j + 0.03j - 8j + 0.2j)


def test_old_transformer_with_its_shunts_and_its_table(read):
    branch = {"I": 1, "J": 2, "X": 0.1, "RATIO": 1.05, "ANGLE": 10, "BI": -0.02, "GJ": 0.01}
    sections = {"BUS": BUSES[:2], "BRANCH": [branch]}
    sections["TRANSFORMER ADJUSTMENT"] = ["1, 2, '1', 0, 1.1, 0.9, 1.1, 0.9, 0.01, 4"]
    sections["IMPEDANCE CORRECTION"] = ["4, 0.9, 0.8, 1.0, 1.0, 1.1, 1.4"]
    series, tap = 1 / 0.12j, 1.05 * np.exp(1j * np.radians(10))
    expected = [[series / 1.05**2 - 0.02j, -series / tap.conj()], [-series / tap, series + 0.01]]
    np.testing.assert_allclose(ybus(read(sections, 23, keep=[1, 2])), expected)


def test_records_cut_short_take_their_defaults(read):
    sections = {
        "BUS": ["1,,230,3", "2,,110", "3"],
        "LOAD": ["2,,,,,30"],
        "GENERATOR": ["1"],
        "BRANCH": ["2,3,,,0.5"],
        "TRANSFORMER": ["1,2,,,2,2\n,0.25\n,\n,"],
    }
    network = read(sections)
    expected = np.array([[4, -4, 0], [-4, 6, -2], [0, -2, 2]]) / 1j
    np.testing.assert_allclose(ybus(network), expected)
    voltage = port_voltages(network)
    assert (abs(voltage[0]), (voltage * (expected @ voltage).conj())[1]) == pytest.approx((1, -0.3))


def test_quotes_in_names(tmp_path):
    buses = ["1, 'Monks'' Way ', 230, 3", "2, 'O'Hare', 230", '3, "it\'s", 230']
    grid = load_case(write(tmp_path, "case.raw", raw_text(PLAIN | {"BUS": [*buses, "9"]})))
    assert grid.details.name.tolist() == ["Monks' Way", "O'Hare", "it's", ""]


def test_whole_case_marked_as_a_change(read):
    text = raw_text(PLAIN).replace("0, 100.0", "1, 100.0")
    np.testing.assert_allclose(port_admittance(read(text)), PLAIN_YBUS, atol=1e-12)
    assert noted(read(text), "change_case")
    with pytest.raises(sk.SparseKronError, match=r"line 10: bus 9 is not in .* IC is 1"):
        read(text.replace("\n9, '', 230, 4, 1, 1, 1, 1, 0", ""))


def test_repeated_ids_are_kept_and_noted(read):
    twice = [{"I": 1, "J": 2, "X": 0.2}, {"I": 2, "J": 1, "X": 0.2}]
    network = read({"BUS": BUSES[:2], "BRANCH": twice}, keep=[1, 2])
    assert ybus(network)[0, 0] == pytest.approx(-10j)
    assert noted(network, "id_repeated") == {"branch": (2,)}


RAWX = {
    "bus": [{"ibus": at, "baskv": 230, "ide": kind} for at, kind in ((1, 3), (2, 1), (3, 2))],
    "load": [{"ibus": 2, "pl": 35, "ql": 20}],
    "fixshunt": [{"ibus": 2, "gl": 1, "bl": 4}],
    "generator": [{"ibus": 1, "vs": 1.02}, {"ibus": 3, "pg": "20", "vs": 1.01}],
    "acline": [
        {"ibus": 1, "jbus": 2, "rpu": 0.01, "xpu": 0.1, "bpu": 0.04, "gi": 0.002, "bi": -0.03}
        | {"bj": 0.05, "name": 'it\'s "new"'},
        {"ibus": 1, "jbus": 3, "xpu": 0.3, "stat": 0},
    ],
    "transformer": [{"ibus": 2, "jbus": 3, "x1_2": 0.1, "windv1": 1.05, "tab1": 7}],
    "impcor": [{"itable": 7, "tap": tap, "refact": f} for tap, f in ((1, 1), (1.1, 3))],
    "swshunt": [{"ibus": 2, "binit": 25}],
    "indmach": [{"ibus": 2, "pset": 25}],
    "zone": [{"izone": 1, "zoname": "ALL"}],
}


@pytest.mark.parametrize(
    "saved", [str, str.upper, lambda text: text.encode("utf-16")], ids=range(3)
)
def test_rawx(tmp_path, saved):
    text = rawx_text(**RAWX, battery=[{"ibus": 2}])
    content = saved(text).replace("NULL", "null") if saved is str.upper else saved(text)
    network = sk.read_case(write(tmp_path, "case.RAWX", content), keep=[1, 2, 3], shunts="keep")
    np.testing.assert_allclose(port_admittance(network), PLAIN_YBUS, atol=1e-12)
    np.testing.assert_allclose([injected(network)[1], injected(network)[2].real], [-60 - 20j, 20])
    assert (network.frequency, noted(network, "table_ignored")) == (50, {"table": ("battery",)})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.3,", '"0,3",', r"table acline, row 2: .*not a number \(XPU\)"),
        ('"xpu"', '"x"', "table acline, row 1: the record stops short of XPU"),
        ('"bl"', '"GL"', "table fixshunt, row 1: 'gl' is given twice"),
        ("0.3,", "0,3,", "table acline, row 2: a row must be a list of at most"),
        ("0.3,", "0.3", r"line \d+, column \d+: not valid JSON"),
        ('"network"', '"grid"', "is not a PSS/E case"),
        ("35,", "36,", "version 36"),
    ],
    ids=range(7),
)
def test_damaged_rawx(tmp_path, old, new, message):
    with pytest.raises(sk.SparseKronError, match=message):
        load_case(write(tmp_path, "case.rawx", rawx_text(**RAWX).replace(old, new, 1)))


def test_frequency(read):
    assert noted(read(PLAIN, frequency=60), "frequency_changed")
    assert not noted(read(PLAIN, frequency=50), "frequency_changed")
    unstated = read(raw_text(PLAIN, frequency=""))
    assert (unstated.frequency, bool(noted(unstated, "frequency_assumed"))) == (60, True)


def windings_ybus(ohms, turns_kv, magnetising_siemens):
    """Windings on one core, each behind its impedance on a winding of 1 kV, in per unit."""
    count = len(ohms)
    core = np.diag(np.append(1 / ohms, np.sum(1 / ohms)))
    core[:count, count] = core[count, :count] = -1 / ohms
    siemens = schur(core, np.arange(count)) / np.outer(np.conj(turns_kv), turns_kv)
    siemens[0, 0] += magnetising_siemens
    return siemens * np.outer(KV[:count], KV[:count]) / 100


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("cm", [1, 2])
@pytest.mark.parametrize("cz", [1, 2, 3])
@pytest.mark.parametrize("cw", [1, 2, 3])
def test_one_transformer_in_every_code(read, cw, cz, cm, count):
    rated, tapped = np.array([220, 105, 21]), np.array([235, 115.5, 20.5])
    angles, ratings = np.array([5, 0, -30]), np.array([50, 40, 30])
    ohms = np.array([1e-5 + 1e-3j, 2e-5 + 1.5e-3j, 4e-5 + 3e-3j])
    magnetising = 6e-7 - 1e-5j
    measured = []
    for between, rating in zip(ohms + np.roll(ohms, -1), ratings, strict=True):
        z = between * (100 if cz == 1 else rating)
        measured += [z.real * rating * 1e6, abs(z), rating] if cz == 3 else [z.real, z.imag, rating]
    if cm == 1:
        mag = magnetising.real * 230**2 / 100, magnetising.imag * 230**2 / 100
    else:
        mag = magnetising.real * 220e3**2, abs(magnetising) * 220**2 / 50
    settings = tapped / {1: KV, 2: 1, 3: rated}[cw]
    head = {"I": 1, "J": 2, "K": 3 * (count == 3), "CW": cw, "CZ": cz, "CM": cm}
    windings = [{"WINDV": settings[k], "NOMV": rated[k], "ANG": angles[k]} for k in range(count)]
    unit = (head | {"MAG1": mag[0], "MAG2": mag[1]}, measured[: 9 if count == 3 else 3], *windings)
    network = read({"BUS": BUSES[:count], "TRANSFORMER": [unit]}, keep=range(1, count + 1))
    turns = tapped * np.exp(1j * np.radians(angles))
    expected = windings_ybus(ohms[:count], turns[:count], magnetising)
    np.testing.assert_allclose(ybus(network), expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("head", "rating", "words"),
    [({"CW": 4}, 100, "CW 4 is unknown"), ({"CZ": 2}, 0, "CZ 2 needs a base")],
)
def test_code_that_cannot_be_used_is_read_as_per_unit(read, head, rating, words):
    unit = ({"I": 2, "J": 3} | head, (0, 0.2, rating), {"WINDV": 1.05}, {})
    network = read(PLAIN | {"TRANSFORMER": [unit]})
    np.testing.assert_allclose(port_admittance(network), PLAIN_YBUS, atol=1e-12)
    assert noted(network, "reader_diagnostic") == {"transformer": (1,)}
    assert sum(words in note.message for note in network.notes) == 1


def test_correction_between_buses_needs_one_controlled_winding(read):
    with pytest.raises(sk.SparseKronError, match=r"line \d+: with ZCOD 1, exactly one winding"):
        read(three_windings(head={"ZCOD": 1}, first={"TAB": 1}), 35)


def three_windings(reactances=(0.1, 0.2, 0.25), head=None, first=None):
    measured = [value for x in reactances for value in (0, x, 100)]
    windings = ({"WINDV": 1.05} | (first or {}), {"WINDV": 0.95, "ANG": 30}, {})
    unit = ({"I": 1, "J": 2, "K": 3} | (head or {}), measured, *windings)
    return {"BUS": BUSES, "TRANSFORMER": [unit]}


TURNS = KV * [1.05, 0.95 * np.exp(1j * np.radians(30)), 1]


@pytest.mark.parametrize(("status", "idle"), [(2, 1), (3, 2), (4, 0)])
def test_one_winding_out_of_service(read, status, idle):
    ohms = np.array([0.075j, 0.025j, 0.175j]) / 100
    ohms[idle] = 1e12
    network = read(three_windings(head={"STAT": status}))
    np.testing.assert_allclose(ybus(network), windings_ybus(ohms, TURNS, 0), atol=1e-10)


def test_winding_without_impedance(read):
    expected = windings_ybus(np.array([0.1j, 1e-9j, 0.2j]) / 100, TURNS, 0)
    np.testing.assert_allclose(ybus(read(three_windings((0.1, 0.2, 0.3)))), expected, atol=1e-6)


def test_outage_takes_all_windings(tmp_path):
    sections = three_windings() | {"BRANCH": [{"I": 1, "J": 2, "X": 0.1}]}
    grid = load_case(write(tmp_path, "case.raw", raw_text(sections)))
    assert branch_elements(grid) == [("branch", 1), ("transformer", 1)]
    assert build_network(grid, keep=[1, 2], outage=("transformer", 1)).edges == ((1, 2),)


@pytest.mark.parametrize(
    ("version", "table", "winding", "factor"),
    [
        (33, "1, 0.9, 0.8, 1.0, 1.0, 1.1, 1.3", {"WINDV": 1.05}, 1.15),
        (33, "1, 0.9, 0.8, 1.0, 1.0, 1.1, 1.3", {"WINDV": 1.2}, 1.3),
        (32, "1, -20, 1.5, 0, 1, 20, 1.5", {"ANG": 10, "COD": 3}, 1.25),
        (35, "1, 0.9, 0.8, 0, 1.0, 1.0, 0, 1.1, 1.3, 0.2, 0, 0, 0", {"WINDV": 1.05}, 1.15 + 0.1j),
        (
            35,
            "1"
            + "".join(f", {-k}, 1, 0" for k in range(6, 0, -1))
            + "\n0, 1, 0, 20, 2, 0, 0, 0, 0",
            {"ANG": 10, "COD": -3},
            1.5,
        ),
    ],
    ids=range(5),
)
def test_impedance_correction(read, version, table, winding, factor):
    unit = ({"I": 1, "J": 2}, (0.02, 0.1, 100), winding | {"TAB": 1}, {"WINDV": 1.1})
    sections = {"BUS": BUSES[:2], "TRANSFORMER": [unit], "IMPEDANCE CORRECTION": [table]}
    found = ybus(read(sections, version, keep=[1, 2]))[1, 1]
    np.testing.assert_allclose(1 / found, (0.02 + 0.1j) * factor * 1.1**2)


@pytest.mark.parametrize(("zcod", "star"), [(0, [0.15, 0.025, 0.175]), (1, [0.125, 0.075, 0.125])])
def test_impedance_correction_of_three_windings(read, zcod, star):
    sections = three_windings(head={"ZCOD": zcod}, first={"TAB": 1, "COD": 1})
    sections["IMPEDANCE CORRECTION"] = ["1, 1, 1, 0, 1.1, 3, 0, 0, 0, 0"]
    expected = windings_ybus(1j * np.array(star) / 100, TURNS, 0)
    np.testing.assert_allclose(ybus(read(sections, 35)), expected)


def test_switching_devices(read):
    switches = [{"I": 2, "J": 4}, {"I": 1, "J": 3, "STAT": 0}, {"I": 4, "J": 5, "X": 0.01}]
    buses = [*PLAIN["BUS"], {"I": 4}, {"I": 5}]
    network = read(PLAIN | {"BUS": buses, "SYSTEM SWITCHING DEVICE": switches}, 34, keep=[1, 4, 3])
    np.testing.assert_allclose(port_admittance(network), PLAIN_YBUS, atol=1e-12)
    assert noted(network, "buses_fused") == {"switch": (1,)}
    assert ("switch", 3) in network.elements


STORED = np.array([1.02, 0.97 * np.exp(-0.05j), 0.95 * np.exp(-0.01j)])
POWER = 100 * STORED * (PLAIN_YBUS @ STORED).conj()


def solved(loads=None, generator=None, **sections):
    """The plain case with `STORED` as its solution, in five decimals."""
    buses = [
        bus | {"VM": f"{abs(voltage):.5f}", "VA": f"{np.angle(voltage, deg=True):.4f}"}
        for bus, voltage in zip(PLAIN["BUS"], STORED, strict=False)
    ]
    second = {"I": 3, "PG": POWER[2].real, "QG": POWER[2].imag, "VS": 0.95} | (generator or {})
    loads = [{"I": 2, "PL": -POWER[1].real, "QL": -POWER[1].imag}] if loads is None else loads
    changed = {"BUS": buses, "LOAD": loads, "GENERATOR": [PLAIN["GENERATOR"][0], second]}
    return PLAIN | changed | {name.replace("_", " "): rows for name, rows in sections.items()}


@pytest.mark.parametrize("generator", [{"VS": 1, "QT": POWER[2].imag}, {"VS": 0.97, "IREG": 2}])
def test_solved_limits_and_remote_regulation_are_kept(read, generator):
    network = read(solved(generator=generator))
    np.testing.assert_allclose(port_voltages(network), STORED, atol=1e-7)
    assert noted(network, "stored_voltage_held") == {"gen": (2,)}


def test_set_point_that_was_changed_after_solving(read):
    assert abs(port_voltages(read(solved(generator={"VS": 1}))))[2] == pytest.approx(1)


def test_remote_regulation_without_a_solution(read):
    network = read(solved([{"I": 2, "PL": 10}], {"VS": 0.97, "IREG": 2}))
    assert noted(network, "case_unsolved") == {"bus": (2,)}
    assert noted(network, "remote_regulation") == {"gen": (2,)}


def test_wind_machine_at_a_fixed_power_factor(read):
    machines = [PLAIN["GENERATOR"][0], {"I": 3, "PG": 20, "WMOD": 3, "WPF": -0.8}]
    np.testing.assert_allclose(injected(read(PLAIN | {"GENERATOR": machines}))[2], 20 - 15j)


def test_loads_that_depend_on_voltage_and_generate(read):
    # YQ is a susceptance, so an inductive load has a negative one.
    varying = (10 + 4j) * 0.97 + (8 + 6j) * 0.97**2 - (3 + 1j)
    rest = -POWER[1] - varying
    load = {"I": 2, "PL": rest.real, "QL": rest.imag, "IP": 10, "IQ": 4, "YP": 8, "YQ": -6}
    network = read(solved([load | {"DGENP": 3, "DGENQ": 1, "DGENF": 1}]), 34)
    np.testing.assert_allclose(port_voltages(network), STORED, atol=1e-7)
    assert noted(network, "load_model") == {"load": (1,)}


DEVICES = {
    "TWO-TERMINAL DC": ["'A', 1, 5, 40, 500\n2, 2, 30, 5\n1, 2, 30, 15"],
    "VSC DC LINE": ["'A', 1, 0.7\n1, 1, 1, 150, 1.02\n2, 2, 2, -40, 0.8"],
    "MULTI-TERMINAL DC": ["'A', 2, 1, 0, 1, 1\n1, 2\n2, 2\n1, 1"],
    "FACTS DEVICE": ["'A', 1, 2, 1, 40, 10, 1.02"],
    "GNE": ["'A', 'M', 1, 2, 2, 1, 0\n1, 1, 2\n0, 0.5\n0"],
    "INDUCTION MACHINE": ["2, '1', 1, 1, 1, 1, 1, 1, 1, 1, 50, 230, 2, 40"],
}


def test_diagnostics_become_notes(read):
    sections = three_windings(first={"TAB": 9})
    sections["SUBSTATION"] = ["1, 'S', 10, 20, 0.1\n1, 'a', 2, 1\n0\n0\n0"]
    network = read(sections, 35)
    assert any("correction table(s) 9" in note.message for note in network.notes)
    assert noted(network, "table_ignored") == {"table": ("substation",)}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" 33, 0, 1, 50", " 36", "line 1: the file is of version 36"),
        (" 33, 0, 1, 50", " 27", "line 1: the file is of version 27"),
        ("0, 100.0, 33", "0;100.0;33", "line 1: .* with commas or spaces"),
        ("'', 230, 2", "1, 2, 230", "line 6: the bus's type is 230"),
        ("0, 100.0", "0, 0", "line 1: the base power"),
        ("0, 100.0", "Title: a", "is not a PSS/E case"),
        ("60, 20", "6O, 20", "line 9: field 6 is '6O'"),
        ("1, 3, '1', 0, 0.3", "1, 44, '1', 0, 0.3", "line 19: bus 44 is not in the bus data"),
        ("1, 3, '1', 0, 0.3", "1, 3, '1', 0 /", "line 19: .*stops short of XPU"),
        ("1/2'", "1/2", "line 4: a quote is never closed"),
        ("\n0, 0.2, 100", "", "line 21: this TRANSFORMER record lacks a line"),
        ("\n9, ''", "\n2, ''", "line 7: bus 2 is in the bus data twice"),
        ("BEGIN FACTS DEVICE DATA", "BEGIN FACTS\n'A', 77", "bus 77 is not in the bus data"),
        ("\n9, '1'", "\n0, '1'", "line 11: bus 0 is not in the bus data"),
    ],
    ids=range(14),
)
def test_damaged_files(read, old, new, message):
    with pytest.raises(sk.SparseKronError, match=message):
        read(raw_text(PLAIN).replace(old, new, 1))


def test_every_cut_is_refused(read):
    text = raw_text(PLAIN)
    for end in range(60, text.index("0 / END OF SWITCHED"), 13):
        with pytest.raises(sk.SparseKronError, match=r"line \d+: .*(short|never closed)"):
            read(text[:end])


@pytest.mark.filterwarnings("error")
def test_fuzzed_files_read_or_are_refused(read):
    sections = PLAIN | DEVICES
    sections["TRANSFORMER"] = PLAIN["TRANSFORMER"] + three_windings()["TRANSFORMER"]
    rng, whole, outcomes = random.Random(0), raw_text(sections), set()
    pieces = ["", ",", "'", "\n", "/", "0", "-", "9", "4", "1e308", "nan", "\n0\n", ".", "Q"]
    digits = [found.start() for found in re.finditer(r"\d", whole)]
    for at in rng.sample(digits, 200):
        try:
            network = read(whole[:at] + rng.choice(pieces) + whole[at + rng.choice([0, 1]) :])
            outcomes.add(np.isfinite(network.resistance).all())
        except sk.SparseKronError:
            outcomes.add(None)
    assert outcomes == {True, None}


def test_no_extra_is_needed(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "powerio", None)
    np.testing.assert_allclose(port_admittance(read(PLAIN)), PLAIN_YBUS, atol=1e-12)
