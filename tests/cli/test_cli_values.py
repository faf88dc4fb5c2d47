"""Ranges, units and lists on the command line, what it says of a run, and what it may overwrite."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from batch_support import feeder_files
from command_line import run

import sparsekron as sk

CHAIN = ["1", "2", "4", "5", "9", "2-4", "x-1"]
DRIVE = "t,1\n0,1\n1,1\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    rows = (f"{a},{b},1,0.01\n" for a, b in zip(CHAIN, [*CHAIN[1:], "ground"], strict=True))
    (tmp_path / "chain.csv").write_text("from,to,r,l\n" + "".join(rows))
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("flags", "ports"),
    [
        ("--keep 1-5", "1 2 4 5"),
        ("--keep 2-4,x-1,4-9", "2-4 x-1 4 5 9"),
        ("--keep 9 --keep 1,2 --keep 2,4", "9 1 2 4"),
        ("--keep 1-4,2-5", "1 2 4 5"),
    ],
)
def test_keep_takes_ranges_and_adds_up(flags, ports):
    run(f"reduce chain.csv {flags} -o model.npz")
    assert list(map(str, sk.ReducedModel.load("model.npz").ports)) == ports.split()


def test_a_range_of_a_grids_buses():
    run("reduce case14.m --keep 4-7 --loads drop --generators drop -o model.npz")
    assert sk.ReducedModel.load("model.npz").ports == (4, 5, 6, 7)


def test_every_list_adds_up_and_every_time_takes_a_unit():
    case = "simulate chain.csv --keep 1-4"
    run(
        f"{case} --sinusoid 1,2,3 --phase-deg 0,10,20 --hz 1500 --dt 50e-6 --t-end 0.002 "
        "--ports 4,1,2 --record voltages,interior_voltages -o plain.csv"
    )
    run(
        f"{case} --sinusoid 1 --sinusoid 2,3 --phase-deg 0,10 --phase-deg 20 --hz 1.5kHz --dt 50us "
        "--t-end '2 ms' --ports 4 --ports 1-2 --record voltages --record interior-voltages -o b.csv"
    )
    assert Path("b.csv").read_text() == Path("plain.csv").read_text()
    assert np.loadtxt("b.csv", delimiter=",", skiprows=1).shape == (41, 11)


def test_every_frequency_takes_a_unit():
    line = "info chain.csv --keep 1 --frequency 0.05kHz --tol 1e-3 --band 100mHz 2kHz --json"
    found = json.loads(run(line).stdout)
    assert (found["frequency"], found["band"]) == (50, [0.1, 2000])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--keep 5-1", "write 1-5"),
        ("--keep 1-99999999999", "from 1 to 9"),
        ("--keep 1,2 --ports 1-5", "not among the ports"),
        ("--keep 1 --dt 50Hz", "--dt"),
        ("--keep 1 --sequence zero", "--sinusoid"),
        ("--keep 1 --phases 3", "circuit already"),
    ],
)
def test_bad_values_are_refused_by_name(flags, message):
    assert message in run(f"simulate chain.csv --step 1 {flags}", 2).stderr


def test_one_line_gives_the_injection_error_and_each_note_prints_once():
    outcome = run("simulate case118.m --t-end 1ms")
    (line,) = (line for line in outcome.output.splitlines() if "injection" in line)
    assert "29%" in line
    assert "--shunts keep" in line
    assert outcome.output.count("left out shunt") == outcome.output.count("switch-on") == 1
    clean = run("simulate case118.m --t-end 1ms --shunts keep --initial steady").output
    assert "injection" not in clean
    assert "switch-on" not in clean
    assert run("verify case118.m --t-end 1ms").output.count(line) == 1


@pytest.mark.parametrize("command", ["simulate", "verify"])
def test_json_has_the_injection_error(command):
    def figure(case):
        return json.loads(run(f"{command} {case} --t-end 1ms --json").stdout)["injection_error"]

    assert figure("case118.m --sinusoid 1") == pytest.approx(0.29, abs=0.005)
    assert figure("chain.csv --keep 1 --step 1") is None


@pytest.mark.parametrize(
    "line",
    [
        "simulate chain.csv --voltages drive.dat -o drive.cfg",
        "simulate chain.csv --voltages drive.hdr -o sub/../drive.cfg",
        "simulate chain.csv --voltages link.csv -o drive.cfg",
        "simulate chain.csv --voltages drive.dat -o hard.csv",
        "simulate chain.csv --voltages drive.dat -o here/drive.cfg",
        "simulate chain.csv --voltages drive.png --plot drive.png",
        "simulate '~/chain.csv' --step 1 -o chain.csv",
        "simulate chain.csv --step 1 -o new.csv --plot new.svg",
        "verify chain.csv --voltages drive.json -o drive.json",
        "export chain.csv -o matrices.mtx",
    ],
)
def test_no_output_replaces_an_input_or_another_output(folder, monkeypatch, line):
    monkeypatch.setenv("HOME", str(folder))
    for kind in ("dat", "hdr", "png", "json"):
        Path(f"drive.{kind}").write_text(DRIVE)
    Path("sub").mkdir()
    os.link("drive.dat", "hard.csv")
    links = {"link.csv": "drive.dat", "here": ".", "new.svg": "new.csv"}
    for link, target in (links | {"matrices_B.mtx": "chain.csv"}).items():
        os.symlink(target, link)
    before = {path: path.is_file() and path.read_bytes() for path in folder.iterdir()}
    assert "would overwrite" in run(f"{line} --keep 1", 2).stderr
    assert {path: path.is_file() and path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize("output", ["common/lines.cfg", "feeder/shape.csv", "'feeder/the map.csv'"])
def test_no_output_replaces_a_file_that_a_script_reads(folder, output):
    feeder_files(folder)
    assert "would overwrite an input" in run(f"simulate feeder/Master.dss -o {output}", 2).stderr
