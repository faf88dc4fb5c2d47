"""The command faults, its job keys and its plot."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from batch_support import job_file, summary
from command_line import report, run

import sparsekron as sk

FREE = {"shunts": "keep", "loads": "impedance", "generators": "thevenin"}
FLAGS = "--shunts keep --loads impedance --generators thevenin --t-end 20ms --dt 100us"
RUN = {"t_end": 0.02, "dt": 1e-4}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_command_reports_writes_and_draws_the_table(case):
    options = {"nodes": ["675", "632.2"], "kind": "line_ground", "start": 0.002, "resistance": 0.5}
    expected = sk.fault_levels(sk.reduce(case("ieee13", **FREE)), **RUN, **options)
    line = f"faults ieee13 {FLAGS} --nodes 675,632.2 --kind line_ground --start 2ms --resistance .5"
    found = report(f"{line} -o faults.csv --plot faults.png")
    written = pd.read_csv("faults.csv", dtype={"bus": str, "phases": str})
    for table in (pd.DataFrame(found["faults"]), written):
        pd.testing.assert_frame_equal(table.set_index("bus"), expected)
    assert found["kind"] == "line_ground"
    assert Path("faults.png").read_bytes()[1:4] == b"PNG"
    assert f"{expected.peak_ka['675']:.5g}" in run(line).stdout


def test_the_command_takes_ranges_and_explains_an_infinite_current():
    found = report("faults case14 --nodes 5-7 --t-end 10ms")
    assert [(row["bus"], row["peak"] is None) for row in found["faults"]] == [
        (5, True),
        (6, False),
        (7, True),
    ]
    assert {"fault_shorts_source", "ideal_source_feeds_fault"} <= {
        x["kind"] for x in found["notes"]
    }
    assert "phases=3" in run("faults case14 --kind line_line", status=2).output


def test_of_many_buses_the_highest_peaks_are_listed():
    lines = run(f"faults case118 {FLAGS}").stdout.partition("faults: 118;")[2].splitlines()[2:]
    peaks = [float(line.split()[2]) for line in lines]
    assert len(peaks) == 40
    assert peaks == sorted(peaks, reverse=True)


JOB = """
[[job]]
name = "a"
case = "ieee13"
shunts = "keep"
loads = "impedance"
generators = "thevenin"
faults.t_end = "20ms"
"""


def test_a_job_sweeps_the_kinds(tmp_path, case):
    text = JOB + 'faults.dt = "100us"\nsweep.faults.kind = ["line_ground", "line_line"]'
    sk.run_batch(job_file(tmp_path, text), "out", workers=0)
    expected = sk.fault_levels(sk.reduce(case("ieee13", **FREE)), **RUN, kind="line_line")
    written = pd.read_csv("out/a-kind-line_line/faults.csv")
    assert written.peak.to_numpy() == pytest.approx(expected.peak.to_numpy())
    assert ["fewer than" in row["notes"] for row in summary(tmp_path / "out")] == [False, True]
    again = sk.run_batch(job_file(tmp_path, text), "out", workers=0)
    assert [row["reused"] for row in again] == [True, True]


@pytest.mark.parametrize(
    ("more", "message"), [("", "faults needs faults.dt"), ("faults.dt = 1", "Lower dt")]
)
def test_a_job_without_a_fit_step_is_refused_before_it_runs(tmp_path, more, message):
    with pytest.raises(sk.SparseKronError, match=message):
        sk.run_batch(job_file(tmp_path, JOB + more), "out", workers=0)


def test_the_plot_names_the_highest_peaks_and_counts_the_infinite_ones(case):
    table = sk.fault_levels(sk.reduce(case("case118", loads="impedance")), **RUN)
    finite = table[np.isfinite(table.peak)].sort_values("peak_ka", ascending=False)
    figure = sk.plot.fault_levels(table)
    named, every = figure.axes
    assert [int(label.get_text()) for label in named.get_yticklabels()] == list(finite.index[:20])
    assert every.lines[1].get_ydata() == pytest.approx(finite.peak_ka.to_numpy())
    assert "54 with an infinite peak" in figure.get_suptitle()
    sk.plot.fault_levels(table[np.isinf(table.peak)], path="none.png")
    with pytest.raises(sk.SparseKronError, match="table that fault_levels returns"):
        sk.plot.fault_levels(table.peak)
