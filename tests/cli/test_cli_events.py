"""Events, current ports and drives that add, against closed forms."""

from pathlib import Path

import numpy as np
import pytest
from command_line import report, run

import sparsekron as sk
from sparsekron import plot

CHAIN = "simulate chain.csv --keep a,b --frequency 50 --dt 0.1ms --initial steady"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("chain.csv").write_text("from,to,r,l\na,n,1,0.001\nn,b,3,0.001\n")


def table(name="run.csv"):
    header = Path(name).read_text().splitlines()[0].split(",")
    columns = np.loadtxt(name, delimiter=",", skiprows=1).T
    return dict(zip((word.split()[0] for word in header), columns, strict=True))


def test_a_fault_through_a_resistance():
    found = report(f"{CHAIN} --step a=12 --fault n@10ms,r=1.5 --record fault_currents")
    assert found["peak_current"] == pytest.approx(12 / (1 + 1 / (1 / 3 + 1 / 1.5)))
    assert found["peak_fault_current"] == pytest.approx(6 / 1.5)
    assert [(x["name"], x["closed"]) for x in found["switchings"]] == [("fault at n", True)]


def test_an_ungrounded_fault_joins_its_nodes():
    run(f"{CHAIN} --step a=13,b=1 --fault a,n@10ms,r=1,ungrounded -o run.csv")
    assert table()["i_a"][-1] == pytest.approx(12 / 3.5)


def test_a_breaker_opens_at_a_zero_and_closes_on_time():
    events = "--trip edge.1@21ms --close 'edge 1@70ms'"
    found = report(f"{CHAIN} --sinusoid a=10 {events}")
    zero = 0.025 + np.arctan(100 * np.pi * 0.002 / 4) / (100 * np.pi)
    assert [x["time"] for x in found["switchings"]] == pytest.approx([zero, 0.07], abs=1e-6)
    assert [note["kind"] for note in found["notes"]].count("switched") == 2


@pytest.mark.parametrize("output", ["", "-o run.h5"])
def test_notes_of_the_stepping_are_shown(output):
    line = f"{CHAIN} --step a=1 --fault n@1ms:5ms,r=1 {output}"
    printed = run(line).stderr
    assert printed.count("closed at 0.001 s") == printed.count("has had no zero") == 1
    assert {"switched", "not_opened"} <= {note["kind"] for note in report(line)["notes"]}


@pytest.mark.parametrize("output", ["", "-o run.h5"])
def test_the_plot_shows_the_answers(output, monkeypatch):
    figures, draw = [], plot.waveforms
    monkeypatch.setattr(plot, "waveforms", lambda *a, **k: figures.append(draw(*a, **k)))
    drive = "--current-ports b --step a=1,b=2 --fault n@20ms,r=1 --record fault_currents"
    run(f"{CHAIN} {drive} --plot run.png {output}")
    _, voltages, faults = figures[0].axes
    assert (voltages.get_ylabel(), faults.get_ylabel()) == ("voltage (V)", "fault current (A)")
    assert [line.get_ydata()[0] for line in voltages.lines] == pytest.approx([1 + 2 * 4])
    assert faults.lines[0].get_ydata()[-1] == pytest.approx(1.5)


def test_the_summary_has_the_voltage_at_current_ports():
    line = f"{CHAIN} --current-ports b --step a=100 --step b=-2"
    assert report(line)["peak_voltage"] == pytest.approx(92)
    assert "voltage at a current port is 92 V" in run(line).stdout


@pytest.mark.parametrize(
    ("drive", "angles"),
    [
        ("--harmonic 5:1=0.1@30", [30, 150, -90]),
        ("--harmonic 5:1=0.04 --harmonic 5:1=0.06", [0, 120, -120]),
        ("--sinusoid 1=0.1 --hz 300 --power-flow", [0, -120, 120]),
    ],
)
def test_a_harmonic_adds_to_the_power_flow(drive, angles):
    line = "simulate case9.m --phases 3 --ports 1-2 --record voltages --t-end 2ms"
    run(f"{line} -o plain.csv")
    run(f"{line} {drive} -o run.csv")
    plain, found = table("plain.csv"), table()
    for phase, angle in enumerate(angles, 1):
        expected = 0.1 * np.cos(600 * np.pi * found["t"] + np.radians(angle))
        assert found[f"v_1.{phase}"] - plain[f"v_1.{phase}"] == pytest.approx(expected, abs=1e-12)
        assert found[f"v_2.{phase}"] == pytest.approx(plain[f"v_2.{phase}"], abs=1e-12)


def test_matching_the_power_flow_removes_the_injection_error():
    line = "simulate case9.m --t-end 1ms"
    assert report(line)["injection_error"] > 0.01
    assert report(f"{line} --match-power-flow")["injection_error"] < 1e-7
    run("reduce case9.m --match-power-flow -o model.npz")
    assert sk.ReducedModel.load("model.npz").source_currents is not None
    assert "--match-power-flow needs" in run("info model.npz --match-power-flow", 2).stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--fault n", "NODES@START"),
        ("--fault @1ms", "NODES@START"),
        ("--fault n@soon", "not a time"),
        ("--fault n@1ms:", "not a time"),
        ("--fault n@5ms:2ms", "not after its start"),
        ("--fault n@1ms,r=-1", "resistance"),
        ("--fault n@1ms,r=nan", "finite"),
        ("--fault n@1ms,earthed", "no place"),
        ("--fault z@1ms", "unknown node 'z'"),
        ("--fault n@1s", "outside the run"),
        ("--fault a@1ms", "ideal source"),
        ("--trip 7@1ms", "TABLE.ID@TIME"),
        ("--trip edge.1@1ms,phases=b", "phases=2,3"),
        ("--close edge.1@1ms,2", "phases=2,3"),
        ("--trip edge.9@1ms", "no edge of edge 9"),
        ("--close edge.1@-1ms", "The time"),
        ("--current-ports n", "current_ports"),
        ("--record fault_currents", "needs a --fault"),
        ("--harmonic 5", "ORDER:PEAKS"),
        ("--harmonic 0:1", "order"),
        ("--step 2", "or of none"),
        ("--step b=1,b=2", "once"),
        ("--step z=1", "'z'"),
    ],
)
def test_bad_input_is_refused_before_stepping(flags, message):
    assert message in run(f"{CHAIN} --step a=1 {flags} -o run.h5", 2).stderr
    assert not Path("run.h5").exists()
