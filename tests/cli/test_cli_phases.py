"""Three-phase grids on the command line."""

from pathlib import Path

import numpy as np
import pytest
from command_line import report

import sparsekron as sk


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_feeder_runs_at_its_operating_point():
    found = report("simulate ieee123 --shunts keep --initial steady --plot feeder.png")
    assert found["injection_error"] < 1e-6
    assert Path("feeder.png").read_bytes()[1:4] == b"PNG"


@pytest.mark.parametrize("case", ["ieee13", "ieee37", "ieee37 --shunts keep --generators thevenin"])
def test_a_feeder_passes_verify(case):
    assert report(f"verify {case} --t-end 2ms")["relative_error"] < 1e-9


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [("", "--shunts keep"), ("--shunts keep --loads drop", "--loads port")],
)
def test_a_feeders_injection_error_has_its_cause(flags, remedy):
    notes = report(f"simulate ieee13 {flags} --t-end 1ms")["notes"]
    assert remedy in next(note["message"] for note in notes if note["kind"] == "injection_error")


def test_a_bus_stands_for_its_nodes():
    report("reduce ieee13 --keep 632,684.3 -o feeder.npz")
    assert sk.ReducedModel.load("feeder.npz").ports[:4] == ("632.1", "632.2", "632.3", "684.3")
    report("simulate feeder.npz --ports 632 --ports 675.2 --t-end 1ms -o run.csv")
    header = Path("run.csv").read_text().splitlines()[0].split(",")[1:]
    assert [name.split()[0][-5:] for name in header] == ["632.1", "632.2", "632.3", "675.2"]


@pytest.mark.parametrize(
    ("flags", "angles"),
    [
        ("", [0, -120, 120]),
        ("--phase-deg 30", [30, -90, 150]),
        ("--phase-deg 30 --sequence negative", [30, 150, -90]),
        ("--sequence zero", [0, 0, 0]),
    ],
)
def test_a_sinusoid_is_balanced_on_a_three_phase_grid(flags, angles):
    recording = "--ports 1-2 --record voltages --t-end 1ms -o run.csv"
    report(f"simulate case9.m --phases 3 --sinusoid 2 {flags} {recording}")
    table = np.loadtxt("run.csv", delimiter=",", skiprows=1)
    expected = 2 * np.cos(2 * np.pi * 60 * table[:, :1] + np.radians(angles * 2))
    assert table[:, -6:] == pytest.approx(expected, abs=1e-12)


def test_single_poles_open_and_close_in_a_command_and_in_a_job():
    trip, close = "branch.2@5ms,phases=2,3", "branch.2@30ms, Phase=3"
    run = "--initial steady --t-end 40ms --dt 0.1ms"
    found = report(f"simulate case9.m --phases 3 {run} --trip {trip} --close '{close}'")
    switched = sorted((each["name"], each["closed"]) for each in found["switchings"])
    assert switched == [("branch 2.2", False), ("branch 2.3", False), ("branch 2.3", True)]
    Path("jobs.toml").write_text(
        '[[job]]\nname = "a"\ncase = "case9.m"\nphases = 3\n[job.simulate]\ninitial = "steady"\n'
        f't_end = 0.04\ndt = 1e-4\ntrip = "{trip}"\nclose = "{close}"'
    )
    (row,) = sk.run_batch("jobs.toml", "out", workers=0)
    assert row["peak_current"] == pytest.approx(found["peak_current"])
    assert "branch 2.2" in row["notes"]
    assert "branch 2.1" not in row["notes"]
