"""Fault sweeps, scans, area equivalents and export options in job files."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest
from batch_support import job_file, summary
from scipy.io import loadmat

import sparsekron as sk
from sparsekron.batch.jobfile import read_job_file
from sparsekron.batch.jobs import fingerprint
from sparsekron.batch.planning import TaskPlanner

CHAIN = '[[job]]\nname = "a"\ncase = "chain.csv"\nkeep = [1, 4]\n'
RUN = 'simulate.t_end = "0.1s"\nsimulate.dt = "0.1ms"\nsimulate.initial = "steady"\n'
GRID = '[[job]]\nname = "a"\ncase = "case9.m"\n'


def batch(folder, text):
    (folder / "chain.csv").write_text("from,to,r,l\n1,2,1,0.001\n2,3,1,0.001\n3,4,2,0.001\n")
    return sk.run_batch(job_file(folder, text), folder / "out", workers=0)


def test_a_fault_sweep_has_its_peaks_and_resumes(tmp_path):
    text = CHAIN + RUN + 'simulate.step = {1 = 12}\nsimulate.fault = "*@10ms,r=2"\n'
    rows = batch(tmp_path, text + 'sweep.fault_bus = "2-3"')
    assert [row["name"] for row in rows] == ["a-bus-2", "a-bus-3"]
    for row, before, after in zip(summary(tmp_path / "out"), (1, 2), (3, 2), strict=True):
        current = 12 / (before + 1 / (1 / 2 + 1 / after))
        fault = (12 - before * current) / 2
        peaks = [float(row[f"peak_{x}"]) for x in ("current", "fault_current", "fault_ka")]
        assert peaks == pytest.approx([current, fault, fault / 1000], rel=1e-6)
        assert f"fault at {row['fault_bus']} closed" in row["notes"]
    again = batch(tmp_path, text + 'sweep.fault_bus = "all"')
    assert [row["reused"] for row in again] == [False, True, True, False]
    assert again[1]["peak_current"] == rows[0]["peak_current"]


def test_all_buses_are_those_with_the_faults_phases():
    path = Path(__file__).parents[2] / "cases" / "fault_sweep.toml"
    jobs = TaskPlanner().jobs(read_job_file(path), "jobs")
    buses = {job.fault_bus for job in jobs if job.recipe.family == "one-phase"}
    assert {"632", "652", "684"} <= buses
    assert not {"611", "645", "646"} & buses


def test_a_job_without_a_fault_sweep_has_the_fingerprint_of_journal_version_1(tmp_path):
    (job,) = read_job_file(job_file(tmp_path, GRID + 'shunts = "keep"'))
    parts = [sk.__version__, [job.recipe.case.digest, None], {"shunts": "keep"}, None]
    assert fingerprint(job) == hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def test_current_ports_harmonics_and_breakers(tmp_path):
    drive = 'frequency = 50\nsimulate.step = 0\nsimulate.harmonic = "2:4=3"\n'
    (row,) = batch(tmp_path, CHAIN + RUN + drive + "simulate.current_ports = 4")
    assert row["peak_voltage"] == pytest.approx(3 * abs(4 + 200j * np.pi * 0.003), rel=1e-3)
    (row,) = batch(tmp_path, CHAIN + RUN + drive + 'simulate.trip = "edge 1@50ms"')
    waves = np.loadtxt(tmp_path / "out/a/waveforms.csv", delimiter=",", skiprows=1)
    assert abs(waves[600:, 1:]).max() < 1e-9 < 0.5 < row["peak_current"]


def test_scans_and_export_options(tmp_path):
    text = GRID + 'shunts = "keep"\nexports = ["mat", "poles", "s6p"]\nexport.frame = "dq"\n'
    text += 'export.band = [10, 20]\nscan = { ports = 5, band = [60, "1kHz"] }'
    (row,) = batch(tmp_path, text)
    assert row["error"] == ""
    folder = tmp_path / "out" / "a"
    assert loadmat(folder / "model.mat")["B"].shape[1] == 12
    assert "\n10.0 " in (folder / "model.s6p").read_text()
    found = sk.scan(sk.ReducedModel.load(folder / "model.npz"), (60, 1000), ports=[5])
    hz = np.loadtxt(folder / "resonances.csv", delimiter=",", skiprows=1, usecols=2)
    assert hz == pytest.approx(found.resonances.frequency.to_numpy())
    assert (folder / "scan.csv").read_text().startswith("f [Hz],z_5 [pu]")


def test_a_scan_of_every_bus(tmp_path):
    (row,) = batch(
        tmp_path, GRID + 'scan = { ports = "all", refine = false, frequencies = [250, 350] }'
    )
    curves = np.loadtxt(tmp_path / "out" / "a" / "scan.csv", delimiter=",", skiprows=1)
    assert (row["error"], curves.shape, curves[:, 0].tolist()) == ("", (2, 1 + 5 * 9), [250, 350])


def test_an_area_follows_its_file(tmp_path):
    def ports(more=""):
        (row,) = batch(tmp_path, GRID + 'area = "buses.txt"\n' + more)
        model = sk.ReducedModel.load(tmp_path / "out/a/model.npz")
        return model.ports, model.source_currents is not None, row["reused"]

    (tmp_path / "buses.txt").write_text("1\n4\n")
    assert [ports(), ports()] == [((4,), True, False), ((4,), True, True)]
    (tmp_path / "buses.txt").write_text("1,4,5,9")
    assert ports() == ((5, 9), True, False)
    assert ports("match_power_flow = false") == ((5, 9), False, False)
    assert "gen 1" in ports("join = true")[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RUN + 'simulate.fault = "*@1ms"', "both, or neither"),
        (RUN + 'simulate.fault = "4@1ms"\nsweep.fault_bus = "all"', "both, or neither"),
        (RUN + 'simulate.fault = "*@1ms"\nsweep.fault_bus = [4, 77]', "unknown bus 77"),
        (RUN + 'simulate.fault = "*.2@1ms"\nsweep.fault_bus = "all"', "phases = 3"),
        (RUN + 'simulate.fault = "4@1ms,r=-1"', "resistance"),
        (RUN + "simulate.fault = 4", "must be text"),
        (RUN + 'simulate.trip = "branch 1@2s"', "outside the run"),
        (RUN + "simulate.step = {4.1 = 2}", "in quotes"),
        (RUN + 'simulate.record = "fault_currents"', "needs simulate.fault"),
        ('exports = "cir"\nexport.frame = "dq"', "needs one of mat, mtx"),
        ("within = 1", "within needs area"),
        ('area = [4]\nshunts = "drop"', "shunts does not apply"),
        ('area = "none.txt"', "no file"),
        ("scan.band = [5, 1]", "band must rise"),
        ("match_power_flow = 1", "true or false"),
    ],
)
def test_faults_of_the_file(tmp_path, text, message):
    with pytest.raises(sk.SparseKronError, match=message):
        batch(tmp_path, GRID + text)
    assert not (tmp_path / "out").exists()
