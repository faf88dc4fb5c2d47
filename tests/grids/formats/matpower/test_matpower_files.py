"""MATPOWER's .m and .mat files."""

import io
import random
import subprocess
import sys

import h5py
import numpy as np
import pytest
from grid_samples import BUS, CASE, assert_same_network, noted, write
from scipy.io import savemat

import sparsekron as sk
from sparsekron.grids import case_path
from sparsekron.grids.formats.matpower.script import case_tables
from sparsekron.grids.power_flow.newton import port_voltages

NEXT_LINE = CASE.count("\n") + 1


@pytest.fixture
def read(tmp_path):
    return lambda content, name="case.m": sk.read_case(
        write(tmp_path, name, content), shunts="keep"
    )


def test_values_and_frequency(tmp_path):
    path = write(tmp_path, "case.m", CASE)
    assumed, given = sk.read_case(path), sk.read_case(path, frequency=50)
    assert (assumed.frequency, assumed.boundary) == (60, (1, 3))
    assert noted(assumed, "frequency_assumed")
    assert not noted(given, "frequency_assumed")
    np.testing.assert_allclose(given.inductance * 100 * np.pi, [0.1, 0.2])
    np.testing.assert_array_equal([given.resistance, given.ratio], [[0.01, 0.02], [1, 1.05]])


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("[50/3 -2, 1 - 2, 1-2 +3]", [[50 / 3, -2, -1, -1, 3]]),
        ("[-2^2 2^-1 2^3^2 1d2 .5 5. -Inf]", [[-4, 0.5, 64, 100, 0.5, 5, -np.inf]]),
        ("[1 (2) (3 -1)]", [[1, 2, 2]]),
        ("[1 2 ... rest ]\n 3 % a ] comment\n 4 5 6]", [[1, 2, 3], [4, 5, 6]]),
        ("[[1; 2] [3; 4]]'", [[1, 2], [3, 4]]),
        ("1./[2 4] .* (1:2:3)", [[0.5, 0.75]]),
        ("mpc.bus(end, [3 4]) * sin(acos(0.6))", [[32, 8]]),
        ("mpc.bus(mpc.bus(:, 2) == 1 & ~mpc.bus(:, 3), 1)", [[2]]),
        ("[size(mpc.bus, 1); find(mpc.bus(:, 3)); mpc.bus(end)]", [[3], [3], [0.9]]),
        ("[1 2 3\n4 5 6] + [10; 20]", [[11, 12, 13], [24, 25, 26]]),
    ],
)
def test_arithmetic_follows_matlab(expression, value):
    found = case_tables(f"{BUS}mpc.gen = {expression};").tables["gen"]
    np.testing.assert_allclose(found, value, rtol=1e-15)


@pytest.mark.parametrize(
    "content",
    [
        CASE.encode("utf-16"),
        CASE.encode("utf-16-be"),
        CASE.encode("utf-8-sig"),
        CASE.encode("cp1252"),
        CASE.replace("\n", "\r\n"),
        CASE.replace("\n", "\r"),
        CASE.replace("mpc", "grid"),
        CASE.replace(";\n ", "\n ").replace("0 1", "0, 1"),
        CASE.replace("mpc.", "").replace("mpc =", "[baseMVA, bus, gen, branch] ="),
        CASE + "%{\nmpc.baseMVA = 1;\n%}\nend\nfunction other\nmpc.baseMVA = 1;",
        CASE + "return;\nmpc.baseMVA = 1;",
        CASE + "mpc.bus_name = {'a%]''s'; \"b;\"};\nmpc.gencost = f(1); disp('done')",
        CASE + "k = 0;\nif k\nfor i = 1:2\nf(i)\nend\nelseif k < 1\nk = 2;\nelse\nf(1)\nend",
        CASE + "define_constants;\nmpc.gen(:, PMAX) = unknown(2);",
        CASE + "mpc.branch(end + 1, :) = mpc.branch(1, :);\nmpc.branch(3, :) = [];",
        CASE.replace("40 10", "4e4 1e4") + "mpc.bus(:, 3:4) = mpc.bus(:, 3:4) / 1e3;",
    ],
    ids=range(16),
)
def test_other_spellings_give_the_same_case(read, content):
    found, expected = read(content), read(CASE)
    assert_same_network(found, expected)
    np.testing.assert_allclose(port_voltages(found), port_voltages(expected))


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("mpc = scale_load(2, mpc);", "replaces mpc"),
        ("[mpc, ok] = runpf(mpc);", "not run"),
        ("mpc.('bus') = 1;", "replaces mpc"),
        ("eval('mpc.baseMVA = 1');", "could change the data"),
        ("x = evalc('mpc.baseMVA = 1');", "could change the data"),
        ("other_script", "could change the data"),
        ("for k = 1:2, mpc.bus(k, 3) = 1; end", "for block"),
        ("if rand > 0.5, mpc.baseMVA = 1; end", "rand is neither"),
        ("k = f(2);\nmpc.bus(:, 3) = k;", "f is neither"),
        ("s.a = 2; s = f(1); mpc.baseMVA = s.a;", "s.a is neither"),
        ("mpc.baseMVA *= 2;", "not plain arithmetic"),
        ("mpc.bus(:, 3) = mpc.bus(9, 3);", "index 9"),
        ("mpc.bus(:, 3) = [1 2];", "does not fit"),
        ("mpc.bus = mpc.bus * mpc.bus;", r"matrix \*"),
        ("mpc.gen = [1 2", "cut short"),
        ("mpc.gen = 1 ...", "cut short"),
        ("if 1", "no end"),
        ("x = " + "(" * 100 + "1" + ")" * 100, "limit of 64"),
        ("if 1, " * 100, "limit of 64"),
        ("mpc.gen = 1:1e12;", "limit of 20,000,000"),
        ("mpc.gen = 1:1e-320:2;", "limit of 20,000,000"),
        ("mpc.gen = zeros(1e300, 0);", "limit of 20,000,000"),
        ("mpc.gen(1e7, 1e7) = 1;", "limit of 20,000,000"),
        ("x = zeros(4000); " * 20, "computes more than the limit"),
    ],
    ids=lambda value: value[:24],
)
def test_statements_are_refused_by_line(read, statement, message):
    with pytest.raises(sk.SparseKronError, match=f"line {NEXT_LINE}: .*{message}"):
        read(CASE + statement)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("40 10", "40", "line 7: this row has 12 numbers, but the first, on line 5, has 13"),
        ("40 10", "4O 10", "line 7: 'O' is not plain"),
        ("40 10", "NaN 10", r"PD of bus must be finite: nan in row 3 \(line 7\)"),
        ("3 1 40", "2 7 40", r"(?s)3 faults.*used twice.*BUS_TYPE.*T_BUS of branch.*line 12"),
        ("mpc.baseMVA = 100", "mpc.baseMVA = 0", "baseMVA must be one positive"),
        ("mpc.branch", "mpc.lines", "does not set branch"),
        (" 100 1 99 0]", "]", r"gen \(line 9\) has 6 columns"),
    ],
)
def test_faults_in_tables(read, old, new, message):
    with pytest.raises(sk.SparseKronError, match=message):
        read(CASE.replace(old, new))


def test_status_dc_lines_and_unknown_equipment(read):
    network = read(
        CASE + "mpc.dcline = [1 2 1 5 4.9 0 0 1 1];\nmpc.convdc = [1 2];\nmpc.branch(2, 11) = 0;"
        "\nmpc.bus(:, 10) = 0;"
    )
    assert network.boundary == (1, 2, 3)
    assert noted(network, "out_of_service") == {"branch": (2,)}
    assert noted(network, "table_ignored") == {"table": ("convdc",)}
    assert np.isnan(network.grid.base_kv).all()


def test_conversions_that_depend_on_each_other():
    """case141 lists apparent power in kVA, and splits it by a power factor of 0.85."""
    power = sk.read_case("case141.m").grid.source.power
    np.testing.assert_allclose(np.cos(np.angle(-power[power != 0])), 0.85)
    assert 1 < -power.real.sum() < 2


def test_files_that_are_no_cases():
    with pytest.raises(sk.SparseKronError, match="contab_ACTIVSg200"):
        sk.read_case(case_path("case9.m").with_name("contab_ACTIVSg200.m"))


def test_pandapower_is_not_imported(tmp_path):
    path = write(tmp_path, "edges.csv", "from,to,r,l\n1,2,1,1")
    code = (
        f"import sys, sparsekron as sk; sk.read_case('case9.m');"
        f"sk.read_case({str(path)!r}, keep=[1]);"
        "sys.exit(bool({'pandapower', 'pandas', 'matpower', 'numba'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


PIECES = [*"[](){};,:'\"%\n=+-*/^~&|.0 9", "...", "end", "if ", "else", "mpc.bus", "mpc", "1e999"]
PIECES += ["NaN", "[]", "%{\n", "function ", "zeros(", "size(", "find(", "1e308", "1e-320", "é"]
SCRIPT = (
    CASE + "[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD] = idx_bus;\nk = find(mpc.bus(:, PD) > 0);\n"
    "if size(k, 1)\nmpc.bus(k, [PD 4]) = mpc.bus(end, 3:4)' / 2^2;\nelse\nk(1, :) = [];\nend\n"
)


def mutated(rng):
    text = SCRIPT
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(rng.choice([0, len(CASE) - 9]), len(SCRIPT))
        text = text[:at] + rng.choice(["", rng.choice(PIECES)]) + text[at + rng.choice([0, 1, 3]) :]
    return text


@pytest.mark.filterwarnings("error")
def test_fuzzed_scripts_read_or_are_refused(read):
    rng, outcomes = random.Random(0), []
    for _ in range(1000):
        try:
            outcomes.append(np.isfinite(read(mutated(rng)).resistance).all())
        except sk.SparseKronError:
            outcomes.append(None)
    assert set(outcomes) == {True, None}


def mat_bytes(variables, **options):
    stream = io.BytesIO()
    savemat(stream, variables, **options)
    return stream.getvalue()


TABLES = dict(case_tables(CASE).tables)


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("name", ["mpc", "grid", ""])
def test_mat(read, name, compress):
    fields = TABLES | {"version": "2", "bus_name": np.array(["a", "bc", ""], object), "none": []}
    content = mat_bytes({name: fields} if name else fields, do_compression=compress)
    assert_same_network(read(content, "case.mat"), read(CASE))


def test_mat_73(tmp_path, read):
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        for name, table in TABLES.items():
            file[f"mpc/{name}"] = table.T
    content = b"MATLAB 7.3 MAT-file".ljust(512) + (tmp_path / "new.mat").read_bytes()[512:]
    assert_same_network(read(content, "case.mat"), read(CASE))


def test_bad_mat_files(read):
    nested = TABLES
    for _ in range(70):
        nested = {"inner": nested}
    for content, message in [
        (CASE, "not a binary MAT-file"),
        (mat_bytes({"mpc": TABLES})[:-20], "damaged or cut short"),
        (mat_bytes({"a": TABLES, "b": TABLES}), r"several cases \(a, b\)"),
        (mat_bytes({"x": 1}), "does not set baseMVA, bus, gen, branch"),
        (mat_bytes({"mpc": TABLES | {"bus": "text"}}), "bus must be a matrix"),
        (mat_bytes(nested), "limit of 64"),
    ]:
        with pytest.raises(sk.SparseKronError, match=message):
            read(content, "case.mat")


@pytest.mark.filterwarnings("error")
def test_values_that_overflow_are_refused_without_a_warning(read):
    with pytest.raises(sk.SparseKronError, match="resistance is NaN or infinite at shunt 2"):
        read(CASE + "mpc.bus(2, 5) = 1e-310;")


@pytest.mark.filterwarnings("error")
def test_fuzzed_mat_files_read_or_are_refused(read):
    rng, whole, outcomes = random.Random(0), mat_bytes({"mpc": TABLES | {"version": "2"}}), set()
    for _ in range(400):
        content = bytearray(whole)
        content[rng.randrange(120, len(whole))] = rng.choice(
            [rng.randrange(20), rng.randrange(256)]
        )
        try:
            outcomes.add(np.isfinite(read(bytes(content), "case.mat").resistance).all())
        except sk.SparseKronError:
            outcomes.add(None)
    assert outcomes == {True, None}
