"""The command line, as a user runs it."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from command_line import report, run

import sparsekron as sk

WYE = "wye.csv --keep a,b,c"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copy(Path(__file__).parents[2] / "cases" / "wye.csv", tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_info_prints_sizes_and_notes():
    outcome = run("info case118")
    assert "order   176" in outcome.stdout
    assert "shunt" in outcome.stderr
    found = report("info case118 --keep 4,8 -o info.json")
    assert [found[name] for name in ("nodes", "edges", "ports", "order")] == [118, 186, 110, 178]
    assert sum(found["block_orders"].values()) == found["blocks"]
    assert json.loads(Path("info.json").read_text())["notes"] == found["notes"]


def test_reduce_then_simulate_the_saved_model():
    run(f"reduce {WYE} -o wye.npz --plot sparsity.png")
    times = "--t-end 5 --dt 0.1 --method exact --initial -5,-5,10"
    run(f"simulate wye.npz --step 120,100,110 {times} -o step.csv --plot step.png")
    table = np.loadtxt("step.csv", delimiter=",", skiprows=1)
    assert table[-1, :2] == pytest.approx([5, 10.14652746], abs=1e-7)
    assert all(Path(name).read_bytes()[1:4] == b"PNG" for name in ("step.png", "sparsity.png"))
    Path("v.csv").write_text("t,c,a,b\n0,110,120,100\n5,110,120,100\n")
    run(f"simulate wye.npz --voltages v.csv {times} -o sampled.csv")
    assert np.loadtxt("sampled.csv", delimiter=",", skiprows=1) == pytest.approx(table)


def test_sinusoid_streams_chosen_ports_to_hdf5():
    drive = "--sinusoid 120 --hz 1.5 --phase-deg 0,30,-30 --initial -5,-5,10"
    run(f"simulate {WYE} {drive} --t-end 5 --dt 1e-4 --every 1000 --ports a -o w.h5 --plot w.svg")
    with h5py.File("w.h5") as file:
        assert file["currents"][-1] == pytest.approx([0.19562796], abs=1e-5)


def test_a_grid_is_driven_by_its_power_flow(case):
    run("simulate case14 --t-end 0.01 --initial steady --physical -o grid.csv")
    model = sk.reduce(case("case14"))
    expected = sk.simulate(model, sk.PowerFlow(), t_end=0.01, dt=50e-6, initial="steady")
    assert np.loadtxt("grid.csv", delimiter=",", skiprows=1)[:, 1:] == pytest.approx(
        expected.currents_ka
    )


def test_verify_passes_and_fails():
    found = report("verify case14 --plot error.png")
    assert found["relative_error"] < 1e-9 < found["admittance_error"]
    assert not report("verify case14 --max-error 1e-30", status=1)["passed"]


@pytest.mark.parametrize("band", ["1,1000", "1 1000"])
def test_truncate_and_export(band):
    few = "case118 --keep 0,50,100 --loads drop --generators drop"
    found = report(f"reduce {few} --tol 1e-3 --band {band} -o small.npz --plot y.png")
    assert found["order"] < 20
    assert (found["band"], found["error"] <= 1e-3) == ([1, 1000], True)
    assert report("export small.npz -o small.cir")["order"] == found["order"]
    assert ".subckt reduced" in Path("small.cir").read_text().lower()
    assert report("verify small.npz")["passed"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("reduce case181 -o x.npz", "case118"),
        ("reduce case14 --keep 999 -o x.npz", "999"),
        ("reduce wye.csv -o x.npz", "keep"),
        ("reduce bad.npz -o x.npz", "damaged"),
        ("reduce missing.npz", "Cannot read"),
        ("reduce bad.npz --loads drop", "already reduced"),
        (f"reduce {WYE} -o x.txt", ".npz"),
        (f"reduce {WYE} -o nowhere/x.npz", "does not exist"),
        (f"reduce {WYE} -o x.npz --plot x.xyz", ".png"),
        (f"reduce {WYE} --band 1,2", "--tol"),
        (f"simulate {WYE} -o x.csv", "--sinusoid"),
        (f"simulate {WYE} --step 1 -o wye.csv", "overwrite"),
        (f"simulate {WYE} --step 1 --dt 0 -o x.csv", "dt must be"),
        (f"simulate {WYE} --step 1,nan,2 -o x.h5", "NaN"),
        (f"simulate {WYE} --step 1,2 -o x.csv", "3 ports"),
        (f"simulate {WYE} --step one", "list of numbers"),
        (f"simulate {WYE} --step 1 --sinusoid 1", "one drive"),
        (f"simulate {WYE} --sinusoid 1", "--hz"),
        (f"simulate {WYE} --step 1 --initial warm", "steady, or edge currents"),
        (f"simulate {WYE} --step 1 --initial 1,1,1 -o x.h5", "KCL"),
        (f"simulate {WYE} --step 1 --t-end 1e9 -o x.csv", "--every"),
        (f"export {WYE} -o x.doc", ".cir"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(folder, line, message):
    Path("bad.npz").write_bytes(b"PK\x03\x04 cut short")
    outcome = run(f"{line} --json", status=2)
    assert message in outcome.stderr
    assert outcome.stdout == ""
    assert sorted(path.name for path in folder.iterdir()) == ["bad.npz", "wye.csv"]


def fresh_process(line, *flags):
    command = [sys.executable, *flags, "-m", "sparsekron", *shlex.split(line)]
    return subprocess.run(command, capture_output=True, text=True, check=True)


@pytest.mark.parametrize("command", ["", "simulate", "batch"])
def test_help_imports_nothing_heavy(command):
    outcome = fresh_process(f"{command} --help", "-X", "importtime")
    imported = {line.split("|")[-1].strip() for line in outcome.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"pandapower", "numba", "numpy", "dask", "matplotlib"}


def test_a_second_run_compiles_nothing():
    line = "simulate case14 --t-end 0.01"
    fresh_process(line)
    spy = (
        "import sys; from numba.core import event; from sparsekron.cli import cli\n"
        "with event.install_recorder('numba:compile') as compiled:\n"
        "    cli(sys.argv[1:], standalone_mode=False)\n"
        "print('compiled', [e.data['dispatcher'] for _, e in compiled.buffer])"
    )
    second = subprocess.run(
        [sys.executable, "-c", spy, *line.split()],
        capture_output=True,
        text=True,
        check=True,
        env=os.environ | {"NUMBA_DEBUG_CACHE": "1"},
    )
    assert "run_tiled" in second.stdout
    assert "compiling" not in second.stdout
    assert second.stdout.endswith("compiled []\n")
