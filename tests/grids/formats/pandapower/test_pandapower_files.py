"""pandapower's JSON and Excel files: round trips, edited files, the allow-list and limits."""

import json
import pickle
import sys
import zipfile

import openpyxl
import pandapower as pp
import pandapower.networks as pn
import pytest
from grid_samples import assert_same_network, write
from pandapower.control import ConstControl

import sparsekron as sk
from sparsekron.base.text import decoding


@pytest.fixture(scope="module")
def net():
    net = pn.example_simple()
    net.bus.loc[0, "name"] = "Süd"
    ConstControl(net, "load", "p_mw", [0])
    return net


@pytest.fixture(scope="module")
def expected(net):
    return sk.from_pandapower(net, shunts="keep")


@pytest.fixture(scope="module")
def document(net):
    return json.dumps(json.loads(pp.to_json(net)), ensure_ascii=False, indent=1)


@pytest.fixture(scope="module")
def workbook(net, tmp_path_factory):
    path = tmp_path_factory.mktemp("excel") / "net.xlsx"
    pp.to_excel(net, str(path))
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_json(tmp_path, document, expected, encoding):
    path = write(tmp_path, "net.JSON", document.replace("\n", "\r\n").encode(encoding))
    assert_same_network(sk.read_case(path, shunts="keep"), expected)


def table_with(cell):
    table = json.dumps({"columns": ["object"], "index": [0], "data": [[cell]]})
    return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": table}


MARKER = {"_module": "marker_module", "_class": "Thing", "_object": "{}"}


@pytest.mark.parametrize(
    "entry",
    [
        MARKER,
        table_with(MARKER),
        table_with(json.dumps(MARKER)),
        json.dumps(MARKER).replace("_module", "\\u005fmodule", 1),
        {"_module": "builtins", "_class": "eval", "_object": "1"},
        {"_module": "numpy", "_class": "load", "_object": "x.npy"},
        {"_module": "pandapower.file_io", "_class": "function", "_object": "from_pickle"},
    ],
    ids=range(7),
)
def test_json_outside_the_allow_list(tmp_path, monkeypatch, document, entry):
    write(tmp_path, "marker_module.py", "class Thing: ...")
    monkeypatch.syspath_prepend(tmp_path)
    edited = json.loads(document)
    edited["_object"]["extra"] = entry
    with pytest.raises(sk.SparseKronError, match="not on the allow-list"):
        sk.read_case(write(tmp_path, "net.json", json.dumps(edited)))
    assert "marker_module" not in sys.modules


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("net.json", '{\n"bus": [1,\n', "line 3.*not valid JSON"),
        ("net.json", "[1, 2]", "not a pandapower net"),
        ("net.json", '{"bus": 1, "bus": 2}', "'bus' twice"),
        ("net.json", '{"bus": 1}', "table bus is missing"),
        ("net.json", json.dumps({"bus": table_with(1) | {"_object": "/other.json"}}), "damaged"),
        ("net.json", "[" * 70 + "]" * 70, "limit of 64 levels"),
        ("net.json", "[" * 100_000, "limit of 64 levels"),
        ("net.json", pickle.dumps({}), "pickle"),
        ("net.p", pickle.dumps({}), "pickle"),
        ("net.xlsx", "from,to", "not a readable .xlsx"),
        ("net.docx", "0", "extension"),
    ],
    ids=range(11),
)
def test_bad_files(tmp_path, name, content, message):
    with pytest.raises(sk.SparseKronError, match=message):
        sk.read_case(write(tmp_path, name, content))


def test_excel(workbook, expected):
    assert_same_network(sk.read_case(workbook, shunts="keep"), expected)


def test_edited_excel(tmp_path, workbook, expected):
    book = openpyxl.load_workbook(workbook)
    for sheet in (book["line"], book["bus"], book["switch"]):
        for cell in sheet[1]:
            cell.value = cell.value and f" {cell.value.upper()}"
        for cell in sheet[2]:
            cell.value = None if cell.value is None else str(cell.value)
        sheet.insert_rows(3)
        sheet.insert_rows(1, 2)
        sheet.insert_cols(1)
        sheet["A1"] = "Edited by hand"
    book["bus"].move_range("B1:B20", cols=15)
    book["line"].title = "Line "
    book.create_sheet("remarks")["B2"] = "nothing"
    book.save(tmp_path / "edited.xlsx")
    assert_same_network(sk.read_case(tmp_path / "edited.xlsx", shunts="keep"), expected)


@pytest.mark.parametrize(
    ("sheet", "heading", "value", "message"),
    [
        ("line", "length_km", "1,5", "length_km of line 0 is not a number: '1,5'"),
        ("line", "length_km", None, "impedance of line 0 is NaN"),
        ("line", "in_service", None, "in_service of line 0 is neither"),
        ("controller", "object", json.dumps(MARKER), "not on the allow-list"),
    ],
    ids=range(4),
)
def test_bad_cells(tmp_path, workbook, sheet, heading, value, message):
    book = openpyxl.load_workbook(workbook)
    column = next(cell.column for cell in book[sheet][1] if cell.value == heading)
    book[sheet].cell(2, column).value = value
    book.save(tmp_path / "bad.xlsx")
    with pytest.raises(sk.SparseKronError, match=message):
        sk.read_case(tmp_path / "bad.xlsx")


def test_workbook_that_unpacks_past_the_limit(tmp_path):
    path = tmp_path / "large.xlsx"
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("sheet.xml", "w") as part,
    ):
        for _ in range(decoding.CASE_LIMIT // 10**6 + 1):
            part.write(bytes(10**6))
    with pytest.raises(sk.SparseKronError, match="unpacks to more than the limit of 256 MB"):
        sk.read_case(path)
