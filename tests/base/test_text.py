"""Stray control characters in the text files of every reader."""

import numpy as np
import pytest

import sparsekron as sk
from sparsekron.base import read_text

EDGES = "# feeder of 1987\nfrom,to,r,l\nmill,weir,0.25,0.004\nweir,ground,12.5,0.03\n"
VOLTAGES = "# record of 1987\nt,mill\n0,0.25\n0.5,12.5\n"
CASE = """% case of 1987
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 20 1 1.1 0.9
2 1 12.5 4 0 0 1 1 0 20 1 1.1 0.9
];
mpc.gen = [1 0 0 50 -50 1 100 1 50 0];
mpc.branch = [1 2 0.25 0.5 0 0 0 0 0 0 1 -360 360];
"""
STRAYS = {
    "NUL at each line's end": lambda text: text.replace("\n", "\0\r\n").encode(),
    "NUL within CRLF": lambda text: text.replace("\n", "\r\0\n").encode(),
    "NUL before a number": lambda text: text.replace("12.5", "\x0012.5").encode(),
    "NUL in a name": lambda text: text.replace("mill", "mi\0ll", 1).encode(),
    "NUL in a comment": lambda text: text.replace("of 1987", "of 19\x0087").encode(),
    "form feed": lambda text: text.replace("\n", "\n\f", 2).encode(),
    "escape": lambda text: text.replace("12.5", "12.5\x1b").encode(),
    "terminal colours": lambda text: text.replace("mill", "\x1b[1;31mmill\x1b[0m", 1).encode(),
    "Ctrl-Z on a line": lambda text: text.encode() + b"\x1a\r\n",
    "padding of many blocks": lambda text: text.encode() + b"\x1a" + bytes(200_001),
    "padded UTF-16": lambda text: text.encode("utf-16-le") + bytes(1001),
    "UTF-16 and Ctrl-Z": lambda text: text.encode("utf-16") + b"\x1a",
}


@pytest.fixture(scope="module")
def saved_net():
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    mill, weir = pp.create_bus(net, 20, name="mill"), pp.create_bus(net, 20)
    pp.create_ext_grid(net, mill)
    pp.create_line_from_parameters(net, mill, weir, 1, 12.5, 2, 0, 1)
    pp.create_load(net, weir, 0.1)
    return pp.to_json(net)


@pytest.mark.parametrize("saved", STRAYS.values(), ids=STRAYS)
def test_stray_control_characters_change_nothing(tmp_path, saved_net, saved):
    def written(name, text):
        (tmp_path / name).write_bytes(saved(text))
        return tmp_path / name

    circuit = sk.read_case(written("edges.csv", EDGES), keep=["mill"])
    assert circuit.resistance.tolist() == [0.25, 12.5]
    assert sk.Samples.from_csv(written("v.csv", VOLTAGES), circuit).values.tolist() == [
        [0.25],
        [12.5],
    ]
    assert sk.read_case(written("case.m", CASE)).resistance.tolist() == [0.25]
    assert sk.read_case(written("net.json", saved_net)).resistance == pytest.approx([12.5 / 400])


@pytest.mark.parametrize("control", "\0\f\x1a\x7f")
def test_a_control_character_between_digits_is_refused(tmp_path, control):
    (tmp_path / "case.m").write_text(CASE.replace("12.5", f"1{control}2.5"))
    with pytest.raises(sk.SparseKronError, match="line 5: a control character stands between"):
        sk.read_case(tmp_path / "case.m")


@pytest.mark.parametrize(
    "data", [np.random.default_rng(3).bytes(600), np.arange(40.0).tobytes(), bytes(range(256))]
)
def test_binary_data_is_refused(tmp_path, data):
    (tmp_path / "edges.csv").write_bytes(data)
    with pytest.raises(sk.SparseKronError, match="binary data"):
        read_text(tmp_path / "edges.csv")
