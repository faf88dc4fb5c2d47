"""Edge lists and voltage files, clean and as people really save them."""

import numpy as np
import pytest
from grid_samples import CASE, assert_same_network, noted, write

import sparsekron as sk
from sparsekron.base.text import decoding
from sparsekron.grids import branch_elements, build_network, load_case
from sparsekron.grids.formats.delimited.voltages import read_voltages

EDGES = "from,to,r,l,c,ratio\n1,Süd,0.98,0.55,,\nb,Süd,1200.5,0.64,0.002,1.05\nSüd,ground,3,0,,\n"
CIRCUIT = sk.Network(
    [(1, "Süd"), ("b", "Süd"), ("Süd", sk.GROUND)],
    [0.98, 1200.5, 3],
    [0.55, 0.64, 0],
    ["b", 1],
    capacitance=[np.inf, 0.002, np.inf],
    ratio=[1, 1.05, 1],
)
VOLTAGES = "t,1,b\n0,1200.5,-2\n0.5,3,4.25\n"

ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
SAVED = {
    **{name: lambda clean, name=name: clean.encode(name) for name in ENCODINGS},
    "mixed encodings": lambda clean: clean.encode().replace("ü".encode(), b"\xfc", 1),
    "crlf": lambda clean: clean.replace("\n", "\r\n"),
    "cr": lambda clean: clean.replace("\n", "\r"),
    "semicolons": lambda clean: clean.replace(",", ";"),
    "decimal commas": lambda clean: clean.replace(",", ";").replace(".", ","),
    "thousands": lambda clean: clean.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "tabs": lambda clean: clean.replace(",", "\t"),
    "sep line": lambda clean: "sep=!\n" + clean.replace(",", "!"),
    "capitals": lambda clean: clean[: clean.index("\n")].upper() + clean[clean.index("\n") :],
    "blank rows": lambda clean: "\n" + clean.replace("\n", "\n\n,,\n"),
    "title": lambda clean: "Feeder 7, measured\n\n" + clean,
    "comments": lambda clean: "# " + clean + "# the end\n",
    "rows commented out": lambda clean: (
        clean
        + "".join(
            f"{mark}{row}\n" for mark in ("#", " # ", "% ", "//") for row in clean.splitlines()
        )
    ),
    "quoted comment": lambda clean: clean + '"# 1","b","1"\n"# 1","b","1","1"\n',
    "comment with a quote": lambda clean: clean.replace("\n", '\n# 2,"inch\n', 1),
    "titles like headers": lambda clean: "Voltage over time\n# from,to,time\n" + clean,
    "padding": lambda clean: clean.replace(",", " ,\xa0"),
    "quotes": lambda clean: '"' + clean.replace(",", '","').replace("\n", '"\n"')[:-1],
    "trailing commas": lambda clean: clean.replace("\n", ",,\n"),
    "remarks": lambda clean: clean.replace("\n", ",remark\n"),
    "minus sign": lambda clean: clean.replace("-", "\u2212"),
    "decomposed": lambda clean: clean.replace("ü", "u\u0308", 1),
}


@pytest.mark.parametrize("saved", SAVED)
def test_saved_forms_read_like_the_clean_file(tmp_path, saved):
    path = write(tmp_path, "edges.csv", SAVED[saved](EDGES))
    assert_same_network(sk.read_case(path, keep=["b", "1"]), CIRCUIT)
    times, values = read_voltages(write(tmp_path, "v.csv", SAVED[saved](VOLTAGES)), CIRCUIT)
    assert (times.tolist(), values.tolist()) == ([0, 0.5], [[-2, 1200.5], [4.25, 3]])


def test_units_order_and_notes(tmp_path):
    content = "L [mH],name,To,From,r_kohm,C (µF)\n550,x,Süd,1.0,2,3\n1,y,SÜD,1.0,1,\n"
    network = sk.read_case(write(tmp_path, "e.csv", content.encode("cp1252")), keep=[1.0])
    assert network.edges == (("1.0", "Süd"), ("1.0", "SÜD"))
    found = [network.resistance[0], network.inductance[0], network.capacitance[0]]
    np.testing.assert_allclose(found, [2000, 0.55, 3e-6])
    assert noted(network, "column_ignored") == {"column": ("name",)}
    assert noted(network, "encoding_assumed") == noted(network, "similar_names") != {}


@pytest.mark.parametrize(
    "row", [",,kΩ,mH,µF,", "-,-,[kohm],[mH],[uF],[-]", "node,node,(kOhm),mH,uF,pu", "# ,,kΩ,mH,uF,"]
)
def test_row_of_units_in_an_edge_list(tmp_path, row):
    content = f"from,to,r,l [mH],c,ratio\n\n{row}\na,b,2,550,3,1.05\n"
    network = sk.read_case(write(tmp_path, "e.csv", content), keep=["a", "b"])
    found = [network.resistance, network.inductance, network.capacitance, network.ratio]
    np.testing.assert_allclose(found, [[2000], [0.55], [3e-6], [1.05]])


def test_names_that_look_like_comments_or_numbers(tmp_path):
    content = 'from,to,r,l\n"#1",632.1,1,1\n632.10,#1,1,1\n632.2,#1,1,1\n'
    network = sk.read_case(write(tmp_path, "e.csv", content), keep=["632"])
    assert network.edges == (("#1", "632.1"), ("632.10", "#1"), ("632.2", "#1"))
    assert network.boundary == ("632.1", "632.2", "632.10")


def test_whole_numbers_are_integer_labels(tmp_path):
    path = write(tmp_path, "e.txt", "from to  r l\n 5.0 7  1 1\n7.0 GND 1 1\n")
    assert sk.read_case(path, keep=["5"], frequency=50).edges == ((5, 7), (7, sk.GROUND))


def test_outage_in_an_edge_list(tmp_path):
    loaded = load_case(write(tmp_path, "edges.csv", EDGES))
    network = build_network(loaded, keep=[1], outage=branch_elements(loaded)[1])
    assert network.elements == (("edge", 0), ("edge", 2))
    assert noted(network, "island_dropped") == {"node": ("b",)}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("1,2,3,4\n", "no header row.*Line 1 reads"),
        ("from,to,r,l\n", "no edges"),
        ("from,to,r,x\n1,2,3,4", "no column l.*reactance"),
        ("from,to,r,R,l\n1,2,3,4,5", "'r' and 'R' both give r"),
        ("from,to,r [pu],l\n1,2,3,4", "unit of 'r .pu.' is unclear"),
        ("from,to,r,l\n1,2,0,98,0,55", "line 2: .*more cells.*Decimal commas"),
        ("from;to;r;l\n1;2;1.234;4", "line 2: 1.234 is ambiguous"),
        ("from\tto\tr\tl\n1\t2\t1,234\t4", "line 2: 1,234 is ambiguous"),
        ("from;to;r;l\n1;2;0.5;4\n1;2;0,5;4", "line 2: 0.5 has a decimal point.*line 3"),
        ('from,to,r,l\n1,"2,3,4\n1,2,3,4\n', "line 2: a quote is never closed"),
        (
            "from,to,r,l\n\n1,2,NaN,1\n1,,1,1\n1,2,0,0",
            "(?s)line 3: r is 'NaN'.*4: to is.*5: the edge",
        ),
        ("from,to,r,l,c\n1,2,1,1,0", "line 2: c is in series"),
        ("from,to,r,l\n1,2,1,1\x001", "line 2: a control character stands between digits"),
        ("from,to,r,l\n1,2,1,1".encode("utf-16")[:-1], "line 2.*UTF-16 but is damaged"),
        (b"PK\x03\x04", "Excel workbook"),
        ("from,to,r,l\n3,2,1,1", "unknown node 1. The nodes are 2, 3"),
        ("from,to,r,l\n1,#2,1,1\n#2,3,1,1", "line 3: the row reads as a comment, yet #2 is a node"),
        ("id,from,to,r,l\n#1,1,2,1,1", "no edges.*are comments"),
        ("from,to,r,l [H]\n,,ohm,mH\n1,2,1,1", "heading says H, but the row of units says mH"),
        ("from,to,r,l\n,,ohm/km,mH\n1,2,1,1", "unit of 'r' is unclear"),
        ("from,to,r,l\na,H,,\n1,2,1,1", "line 2: r is blank"),
    ],
    ids=range(22),
)
def test_bad_edge_lists(tmp_path, content, message):
    with pytest.raises(sk.SparseKronError, match=message):
        sk.read_case(write(tmp_path, "edges.csv", content), keep=[1])


def test_missing_boundary_file_and_size(tmp_path):
    path = write(tmp_path, "edges.csv", EDGES)
    with pytest.raises(sk.SparseKronError, match=r"no boundary.*--keep"):
        sk.read_case(path)
    with pytest.raises(sk.SparseKronError, match=r"Did you mean edges\.csv"):
        sk.read_case(tmp_path / "edge.csv")
    with pytest.raises(sk.SparseKronError, match="is a folder"):
        sk.read_case(tmp_path)
    with pytest.raises(sk.SparseKronError, match="Cannot read"):
        read_voltages(tmp_path / "none.csv", CIRCUIT)
    with open(path, "r+b") as stream:
        stream.truncate(decoding.CASE_LIMIT + 1)
    with pytest.raises(sk.SparseKronError, match="limit of 256 MB"):
        sk.read_case(path, keep=[1])


def test_voltage_units_and_fused_ids(tmp_path):
    network = sk.read_case(write(tmp_path, "case.m", CASE + "mpc.branch(1, 3:4) = 0;"))
    peak = 110 * np.sqrt(2) / np.sqrt(3)
    content = f"V_3 [kV],Time (ms),v_2 [pu]\n{peak},0,0.5\n{-peak / 2},20,1\n"
    times, values = read_voltages(write(tmp_path, "v.csv", content), network)
    np.testing.assert_allclose(times, [0, 0.02])
    np.testing.assert_allclose(values, [[0.5, 1], [1, -0.5]])
    unrated = sk.read_case(write(tmp_path, "case.m", CASE + "mpc.bus(:, 10) = 0;"), keep=[2])
    with pytest.raises(sk.SparseKronError, match="no base voltage"):
        read_voltages(tmp_path / "v.csv", unrated)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,b\n0,0\n1,1", "no header row with a time column"),
        ("t,1,c\n0,0,0\n1,1,1", "(?s)column 'c'.*no column for port b"),
        ("t,1,b,Süd\n0,0,0,0\n1,1,1,1", "column 'Süd'.*keep="),
        ("t,1,v_1,b\n0,0,0,0\n1,1,1,1", "both give port 1"),
        ("t,1 [pu],b\n0,0,0\n1,1,1", "no base voltage"),
        ("t [h],1 [A],b\n0,0,0\n1,1,1", "(?s)unit of time.*unit must be"),
        ("t,1,b\n0,0,0", "at least two rows"),
        ("t,1,b\n0,0,0\n1,nan,1\n1,1,", "(?s)line 3: column 1 is 'nan'.*b is blank.*4: time must"),
        ("t,1,b\n0,0,0\n#REF!,1,1\n2,1,1", "line 3: column t is '#REF!'"),
        ("t,1 [V],b\ns,kV,A\n0,0,0\n1,1,1", "(?s)'b': the unit must be.*heading says V"),
    ],
    ids=range(10),
)
def test_bad_voltage_files(tmp_path, content, message):
    with pytest.raises(sk.SparseKronError, match=message):
        read_voltages(write(tmp_path, "v.csv", content), CIRCUIT)


@pytest.mark.parametrize("slip", ["old mill.", "old  mill", "\uff4fld mill"])
def test_a_slip_in_a_name_is_noted(tmp_path, slip):
    path = tmp_path / "edges.csv"
    path.write_text(f"from,to,r,l\na,old mill,1,1\n{slip},gnd,1,1\n", encoding="utf-8")
    notes = {note.kind: note.elements for note in sk.read_case(path, keep=["a"]).notes}
    assert notes["similar_names"] == ("old mill", slip)
