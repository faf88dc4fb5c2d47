"""The commands scan and equivalent, and the options of export."""

import json
from pathlib import Path

import numpy as np
import pytest
from command_line import report, run
from scipy.io import loadmat

import sparsekron as sk
from sparsekron.cli.output import print_json

TANK = "scan tank.csv --keep a --band 10,1kHz"
RESONANCE = 1 / (2 * np.pi * np.sqrt(0.01 * 1e-4))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    edges = "a,ground,50,0,\na,ground,0,0.01,\na,ground,0,0,1e-4\n"
    Path("tank.csv").write_text("from,to,r,l,c\n" + edges)


def test_a_scan_finds_the_resonance_of_a_tank():
    (found,) = report(TANK)["resonances"]
    assert (found["port"], found["kind"]) == ("a", "parallel")
    assert [found["frequency"], found["magnitude"]] == pytest.approx([RESONANCE, 50], rel=1e-4)
    assert "159.15" in run(TANK).stdout


def test_a_scan_writes_and_draws_its_curves():
    run(f"{TANK} --frequencies 250Hz -o scan.csv --plot scan.png --plot-kind admittance")
    hz, size, r, x, g, b = np.loadtxt("scan.csv", delimiter=",", skiprows=1).T
    s = 2j * np.pi * hz
    expected = 1 / 50 + 1 / (0.01 * s) + 1e-4 * s
    assert 250 in hz
    assert g + 1j * b == pytest.approx(expected)
    assert r + 1j * x == pytest.approx(1 / expected)
    assert size == pytest.approx(1 / abs(expected))
    assert Path("scan.png").read_bytes()[1:4] == b"PNG"


def test_a_scan_by_sequence_or_by_conductor():
    line = "scan ieee13 --ports 675 --band 50,70 --open-ports none --sequence"
    assert report(f"{line} zero,positive")["curves"] == ["675 zero", "675 positive"]
    assert report(f"{line} none")["curves"] == ["675.1", "675.2", "675.3"]


def test_a_scan_of_every_bus():
    line = "scan case9.m --shunts keep --ports all --no-refine --frequencies 250,350,550,650"
    found = report(line)
    assert (found["curves"], found["frequencies"]) == (list(range(1, 10)), 4)
    assert "quality" not in run(f"{line} --plot map.png --plot-kind map").stdout
    assert Path("map.png").read_bytes()[1:4] == b"PNG"


def test_json_has_no_infinity(capsys):
    print_json({"rows": [{"quality": np.inf, "sizes": (np.float64("nan"), 1.5)}]})
    assert json.loads(capsys.readouterr().out) == {
        "rows": [{"quality": None, "sizes": [None, 1.5]}]
    }


@pytest.mark.parametrize("area", ["1,4-5,9", "1,4 --area 5,9", "buses.txt", "4 --within 1"])
def test_each_way_to_name_an_area(area):
    Path("buses.txt").write_text("bus\n1\n4\n5\n9\n")
    assert report(f"equivalent case9.m --area {area} -o rest.npz")["port_labels"] == [5, 9]
    expected = sk.area_equivalent("case9.m", [1, 4, 5, 9]).source_currents
    assert sk.ReducedModel.load("rest.npz").source_currents == pytest.approx(expected)


def test_an_equivalent_of_a_numbered_area_is_truncated_and_exported():
    found = report("equivalent case30.m --area area:3 --tol 0.05 --band 1,300 --physical -o a.cir")
    assert found["error"] <= 0.05
    assert found["band"] == [1, 300]
    assert "per unit on" not in Path("a.cir").read_text()


def test_a_joined_area_holds_its_power_flow():
    run("equivalent case9.m --area 4 --within 1 --join -o study.npz")
    found = report("simulate study.npz --initial steady --t-end 20ms")
    assert found["peak_voltage"] == pytest.approx(1.04, rel=1e-3)  # The set-point of bus 1.


def test_the_options_of_an_export():
    ports = report("export case9.m --frame dq -o dq.mat")["ports"]
    assert loadmat("dq.mat")["B"].shape[1] == 2 * ports
    run("export tank.csv --keep a --band 20,2kHz -o tank.s1p")
    hz = np.loadtxt("tank.s1p", comments=("!", "#"))[:, 0]
    assert [hz[0], hz[-1]] == pytest.approx([20, 2000])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("export case9.m --frame dq -o a.cir", "--frame needs -o with one of .mat, .mtx"),
        ("export case9.m --physical -o a.npz", "--physical needs"),
        ("export case9.m --band 1,5 -o a.cir", "give --tol too"),
        ("scan tank.csv --keep a --band 5,1", "band must rise"),
        ("scan tank.csv --keep a -o tank.csv", "would overwrite an input"),
        ("scan tank.csv --keep a --sequence postive", "positive"),
        ("equivalent case9.m --area missing.txt", "no file"),
        ("equivalent case9.m --area 99", "unknown bus 99"),
        ("equivalent case9.m --area area:1 --area 4", "give it alone"),
        ("equivalent case9.m --area 4 --keep 4", "--join"),
    ],
)
def test_bad_input(line, message):
    assert message in run(line, 2).stderr
