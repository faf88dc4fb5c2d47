"""Ranges, units and names in job files, the notes of a summary, and inputs among the outputs."""

import json
import os

import numpy as np
import pytest
from batch_support import WYE, WYE_JOB, feeder_files, job_file

import sparsekron as sk

RELEASED_FINGERPRINT = "cda4891b5006ebc74b715d43478146af6f04c885b71281dfd46ccf99036020e8"
"""What release 018979b wrote in its journal for the first of the jobs below."""


@pytest.mark.parametrize(
    "values", [(50, 0.01, 5e-5, 1500), ('"50Hz"', '"10 ms"', '"50us"', '"1.5kHz"')]
)
def test_a_job_keeps_its_released_fingerprint_with_or_without_units(tmp_path, values):
    options = (
        'outage = "edge 1"\nfrequency = {}\n'
        "simulate = {{ t_end = {}, dt = {}, sinusoid = {{ amplitude = 1, frequency = {} }} }}\n"
    )
    path = job_file(tmp_path, f'[[job]]\nname = "a"\n{WYE_JOB}{options.format(*values)}')
    assert sk.run_batch(path, tmp_path / "out", workers=0)[0]["status"] == "ok"
    entry = (tmp_path / "out" / ".journal.jsonl").read_text().splitlines()[-1]
    assert json.loads(entry)["fingerprint"] == RELEASED_FINGERPRINT


def test_bad_units_and_phases_are_faults_of_the_file(tmp_path):
    text = f'[[job]]\nname = "a"\n{WYE_JOB}phases = 2\nsimulate = {{ t_end = 1, dt = "5kHz" }}\n'
    with pytest.raises(sk.SparseKronError, match=r"(?s)1 or 3.*simulate.dt: '5kHz' is not a time"):
        sk.run_batch(job_file(tmp_path, text), tmp_path / "out", workers=0)


def test_ranges_and_the_notes_of_a_run(tmp_path):
    text = '[[job]]\nname = "a"\ncase = "case118.m"\nkeep = ["9-11", 5]\n'
    text += 'simulate = { t_end = "1ms", dt = "100us", ports = "1-3" }\n'
    (row,) = sk.run_batch(job_file(tmp_path, text), tmp_path / "out", workers=0)
    assert sk.ReducedModel.load(tmp_path / "out/a/model.npz").ports[:4] == (9, 10, 11, 5)
    assert (tmp_path / "out/a/waveforms.csv").read_text().splitlines()[0].count(",") == 3
    for words in ("injection error", "switch-on", "left out shunt"):
        assert row["notes"].count(words) == 1


def test_an_input_among_the_outputs_of_a_lost_job_is_not_removed(tmp_path):
    job = f'[[job]]\nname = "a"\n{WYE_JOB}simulate = {{ t_end = 1, dt = 0.1, DRIVE }}\n'
    sweep = job.replace("DRIVE", "step = 1") + 'sweep.basis = ["forest"]\n'
    sk.run_batch(job_file(tmp_path, sweep), tmp_path / "out", workers=0)
    again = job.replace("DRIVE", 'voltages = "out/a-basis-forest/waveforms.csv"')
    with pytest.raises(sk.SparseKronError, match="could be overwritten"):
        sk.run_batch(job_file(tmp_path, again), tmp_path / "out", workers=0)
    assert (tmp_path / "out/a-basis-forest/waveforms.csv").exists()


def test_a_link_or_the_job_file_in_the_place_of_an_output_is_refused(tmp_path):
    (tmp_path / "a").mkdir()
    (tmp_path / "mine.csv").write_text(WYE)
    os.symlink(tmp_path / "mine.csv", tmp_path / "a" / "waveforms.csv")
    text = '[[job]]\nname = "a"\n' + WYE_JOB.replace("wye.csv", "a/waveforms.csv")
    path = job_file(tmp_path, text).rename(tmp_path / "summary.csv")
    with pytest.raises(sk.SparseKronError, match=r"(?s)waveforms.csv could.*summary.csv could"):
        sk.run_batch(path, tmp_path, workers=0)


def test_feeders_by_name_with_outages_by_text_ids(tmp_path):
    text = """
        [defaults]
        case = "ieee13"
        keep = 632
        [[job]]
        name = "one"
        outage = "Line.684652"
        simulate = { t_end = "1ms", dt = "1ms", ports = 632, record = "voltages", sinusoid = DRIVE }
        [[job]]
        name = "n1"
        sweep.outage = ["line 645646", "Transformer XFM1"]
    """.replace("DRIVE", "{ amplitude = 100, frequency = 60 }")
    rows = sk.run_batch(job_file(tmp_path, text), tmp_path / "out", workers=0)
    assert [(row["name"], row["outage"], row["error"]) for row in rows] == [
        ("one", "line 684652", ""),
        ("n1-line-645646", "line 645646", ""),
        ("n1-transformer-xfm1", "transformer xfm1", ""),
    ]
    model = sk.ReducedModel.load(tmp_path / "out/one/model.npz")
    assert ("line", "684652") not in model.network.elements
    first = np.loadtxt(tmp_path / "out/one/waveforms.csv", delimiter=",", skiprows=1)[0]
    assert first[-3:] == pytest.approx([100, -50, -50])


def test_a_sweep_over_phases(tmp_path):
    text = '[[job]]\nname = "a"\ncase = "case9.m"\nsweep.phases = [1, 3]\n'
    one, three = sk.run_batch(job_file(tmp_path, text), tmp_path / "out", workers=0)
    assert (three["name"], three["ports"]) == ("a-phases-3", 3 * one["ports"])


def test_a_script_is_redone_when_a_file_that_it_redirects_to_changes(tmp_path):
    pytest.importorskip("dss")
    lines = feeder_files(tmp_path)
    path = job_file(tmp_path, '[[job]]\nname = "a"\ncase = "feeder/Master.dss"\n')

    def run():
        (row,) = sk.run_batch(path, tmp_path / "out", workers=0)
        assert not row["error"]
        model = sk.ReducedModel.load(tmp_path / "out/a/model.npz")
        return row["reused"], model.network.resistance.max()

    assert [run(), run()] == [(False, pytest.approx(1)), (True, pytest.approx(1))]
    lines.write_text(lines.read_text().replace("length=1", "length=2"))
    assert run() == (False, pytest.approx(2))
