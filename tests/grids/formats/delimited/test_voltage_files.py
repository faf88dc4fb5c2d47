"""Voltage files: their units and labels, and long ones in every dialect."""

import random
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from grid_samples import CASE, write

import sparsekron as sk
from benchmarks.voltage_files import DIALECTS
from sparsekron.base.text import decoding
from sparsekron.circuit import assemble
from sparsekron.grids import read_voltages
from sparsekron.grids.formats.delimited import voltages


def star(*ports):
    return sk.Network([(port, "n") for port in ports], [1] * len(ports), [1] * len(ports), ports)


@pytest.mark.parametrize(
    "head",
    [
        "t,a,b\nms,kV,V",
        "t,a,b [V]\n[ms],(kV),",
        "# t,a,b\n# time and voltages, as measured\n# ms,kV,V",
        "t,a,b\n\nmsec,kV,Volt",
    ],
)
def test_row_of_units(tmp_path, head):
    times, values = read_voltages(
        write(tmp_path, "v.csv", head + "\n0,1,2\n20,3,4"), star("a", "b")
    )
    assert (times.tolist(), values.tolist()) == ([0, 0.02], [[1000, 2], [3000, 4]])


@pytest.mark.parametrize("header", ["t;632.10;632.1;632.2", "t;v_632,10;V(632.1);632,2 [V]"])
def test_labels_of_conductors_are_text(tmp_path, header):
    path = write(tmp_path, "v.csv", header + "\n0;1;2;3\n1;4;5;6,5")
    values = read_voltages(path, star("632.1", "632.2", "632.10"))[1]
    assert values.tolist() == [[2, 3, 1], [5, 6.5, 4]]


def test_grid_in_volts(tmp_path):
    grid = sk.read_case(write(tmp_path, "case.m", CASE), keep=[1, 2, 3])
    fields = ("nodes", "ends", "port_index", "resistance", "inductance", "capacitance", "ratio")
    feeder = assemble(
        **{name: getattr(grid, name) for name in (*fields, "element_table", "element_id")},
        frequency=60,
        notes=(),
        grid=replace(grid.grid, per_unit=False),
    )
    path = write(tmp_path, "v.csv", "t,1,2 [kV],3 [pu]\n0,0,0,0\n1,5,2,0.5")
    np.testing.assert_allclose(read_voltages(path, feeder)[1][1], [5, 2000, 55e3 * np.sqrt(2 / 3)])


SAMPLES = np.column_stack([np.arange(12000), np.random.default_rng(0).normal(0, 5e3, (12000, 4))])
LONG = "t,1,2,3,4\n" + "".join(",".join(f"{x:.5f}" for x in row) + "\n" for row in SAMPLES)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_long_files_are_read_in_bulk_and_in_little_memory(tmp_path, monkeypatch, dialect):
    path, network = write(tmp_path, "v.csv", DIALECTS[dialect](LONG)), star(4, 1, 3, 2)
    monkeypatch.setattr(voltages, "_checked_rows", None)
    tracemalloc.start()
    try:
        times, values = read_voltages(path, network)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    np.testing.assert_allclose(
        np.column_stack([times, values]), SAMPLES[:, [0, 4, 1, 3, 2]], 0, 6e-6
    )
    assert peak < 5 * path.stat().st_size


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("12000;1;2;3", "line 12002: column 4 is blank"),
        ("12000;1;2;3;4;5", "line 12002: the row has more cells"),
        ("11999;1;2;3;4", "line 12002: time must increase"),
        ("12000;1.5;2;3;4", "line 12002: 1.5 has a decimal point, but 0,00000 on line 2"),
        ("12000;1.500;2;3;4", "line 12002: 1.500 is ambiguous"),
    ],
)
def test_faults_far_into_a_file(tmp_path, row, message):
    with pytest.raises(sk.SparseKronError, match=message):
        read_voltages(
            write(tmp_path, "v.csv", DIALECTS["decimal commas"](LONG) + row), star(1, 2, 3, 4)
        )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_blocks_may_end_anywhere(tmp_path, monkeypatch, encoding):
    content = 't;Süd;remark\r\n0;1.500;"two\r\nlines"\r\r\n1;2.25;é\r2;3;\r\n2;4'
    for size in range(1, 20):
        monkeypatch.setattr(decoding, "_BLOCK", size)
        whole = write(tmp_path, "v.csv", content[:-3].encode(encoding))
        assert read_voltages(whole, star("Süd"))[1].ravel().tolist() == [1.5, 2.25, 3]
        with pytest.raises(sk.SparseKronError, match="line 6: time must increase"):
            read_voltages(write(tmp_path, "v.csv", content.encode(encoding)), star("Süd"))


CELLS = ["7", "-2", " 3 ", "1.5", "1,5", "1.234", "1,234", "1.234,5", "1,234.5", "1 234", "1'234.5"]
CELLS += [
    "12.34.5",
    "1234.567,8",
    "1e3",
    "1D-2",
    ".5",
    "\u22124",
    "",
    "nan",
    "x",
    '"8"',
    "'9'",
    '="6"',
]
CELLS += [
    '"1,5"',
    '"1;5"',
    "1.234.567",
    "1 23",
    "# c",
    "1e999",
    "1.234e2",
    "1_0",
    "0x1",
    "1.",
    "+1",
]


def test_bulk_reading_agrees_with_reading_cell_by_cell(tmp_path, monkeypatch):
    rng, network, read = random.Random(0), star("a", "b"), 0

    def outcome():
        try:
            return [array.tolist() for array in read_voltages(tmp_path / "v.csv", network)]
        except sk.SparseKronError:
            return None

    for _ in range(600):
        pool, remark = ["1", *rng.sample(CELLS, 2)], rng.choice([[], ["x"]])
        table = [["b", "t", "a", *remark]]
        table += [
            [rng.choice(pool), str(t), *rng.choices(pool, k=rng.choice([1] * 9 + [2]))]
            for t in range(3)
        ]
        delimiter = rng.choice(",;\t| ")
        write(tmp_path, "v.csv", "\n".join(map(delimiter.join, table)))
        found = outcome()
        with monkeypatch.context() as patch:
            patch.setattr(voltages, "bulk_numbers", lambda *_: None)
            assert found == outcome(), (delimiter, table)
        read += found is not None
    assert 100 < read < 500
