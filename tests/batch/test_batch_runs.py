import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from batch_support import WYE, WYE_JOB, job_file, models, summary
from click.testing import CliRunner

import sparsekron as sk
from sparsekron.batch import inputs, jobs, run_batch
from sparsekron.cli import cli

CASES = Path(__file__).parents[2] / "cases"
TWO = f'[defaults]\n{WYE_JOB}[[job]]\nname = "one"\n[[job]]\nname = "two"\n'
STEP_CSV = "t,a,b,c\n0,120,100,110\n5,120,100,110\n"


def run(folder, text):
    return run_batch(job_file(folder, text), folder / "out", workers=0)


def redone(folder, text):
    return [row["name"] for row in run(folder, text) if not row["reused"]]


def test_the_feeder_examples_all_reduce(tmp_path):
    rows = {row["name"]: row for row in run_batch(CASES / "feeders.toml", tmp_path, workers=0)}
    assert [row["error"] for row in rows.values()] == [""] * len(rows)
    assert rows["ieee-ieee_european_lv_asymmetric"]["order"] == 55
    assert rows["substation-case33bw"]["ports"] == 1
    assert models(tmp_path).keys() == rows.keys()


def test_an_outage_sweep_reads_once_and_agrees_with_pandapower(tmp_path, monkeypatch):
    import pandapower.networks

    reads, load_case = [], inputs.load_case
    monkeypatch.setattr(inputs, "load_case", lambda c, **k: reads.append(c) or load_case(c, **k))
    rows = run(
        tmp_path,
        '[[job]]\nname = "n"\ncase = "case14"\nsweep.outage = ["none", "line 3", "trafo"]\n'
        'sweep.shunts = ["drop", "keep"]',
    )
    assert reads == ["case14"]
    assert [row["outage"] for row in rows] == ["", "line 3", *(f"trafo {k}" for k in range(5))] * 2
    net = pandapower.networks.case14()
    net.line.loc[3, "in_service"] = False
    expected = sk.reduce(sk.from_pandapower(net, shunts="keep")).admittance(60).toarray()
    model = sk.ReducedModel.load(tmp_path / "out/n-shunts-keep-line-3/model.npz")
    np.testing.assert_allclose(model.admittance(60).toarray(), expected, atol=1e-10)


@pytest.mark.parametrize(
    ("drive", "current"),
    [
        ("step = [120, 100, 110]", 10.14652746),
        ('voltages = "v.csv"', 10.14652746),
        ("sinusoid = {amplitude = 120, frequency = 1.5, phase_deg = [0, 30, -30]}", 0.19562796),
    ],
)
def test_each_drive_gives_the_closed_form_of_the_wye(tmp_path, drive, current):
    (tmp_path / "v.csv").write_text(STEP_CSV)
    (row,) = run(
        tmp_path,
        f'[[job]]\nname = "w"\n{WYE_JOB}exports = ["cir"]\n[job.simulate]\n{drive}\n'
        't_end = 5\ndt = 5e-5\nevery = 50000\ninitial = [-5, -5, 10]\nports = ["a"]',
    )
    assert row["error"] == ""
    last = (tmp_path / "out/w/waveforms.csv").read_text().splitlines()[-1]
    assert [float(cell) for cell in last.split(",")] == pytest.approx([5, current], abs=1e-5)
    assert ".subckt reduced" in (tmp_path / "out/w/model.cir").read_text().lower()


def test_a_truncated_grid_is_driven_by_its_power_flow(tmp_path):
    (row,) = run(
        tmp_path,
        '[[job]]\nname = "t"\ncase = "case118.m"\nkeep = [1, 69]\nloads = "drop"\n'
        'generators = "drop"\ntol = 1e-3\nband = [1, 1e3]\nsimulate = {t_end = 0.01, dt = 1e-3}',
    )
    assert row["error"] == ""
    model = sk.ReducedModel.load(tmp_path / "out/t/model.npz")
    assert (model.band, model.order) == ((1, 1e3), row["order"])
    assert row["truncation_error"] == model.error <= 1e-3
    expected = sk.simulate(model, sk.PowerFlow(), t_end=0.01, dt=1e-3).currents[-1]
    last = (tmp_path / "out/t/waveforms.csv").read_text().splitlines()[-1]
    assert [float(cell) for cell in last.split(",")[1:]] == pytest.approx(expected, rel=1e-8)


def test_failures_cost_only_their_jobs_and_name_the_users_file(tmp_path):
    (tmp_path / "bad.csv").write_text(WYE.replace("0.99", "oops"))
    rows = run(
        tmp_path,
        TWO + 'keep = ["z"]\n[[job]]\nname = "three"\ncase = "bad.csv"\nsweep.outage = "all"\n'
        '[[job]]\nname = "four"\nsimulate = {t_end = 1, dt = 1}',
    )
    assert [row["status"] for row in summary(tmp_path / "out")] == ["ok", *["failed"] * 3]
    assert "'z'" in rows[1]["error"]
    assert rows[2]["error"].startswith("bad.csv")
    assert "simulate.step" in rows[3]["error"]
    assert list(models(tmp_path / "out")) == ["one"]


def test_only_what_changed_is_redone(tmp_path, monkeypatch):
    (tmp_path / "v.csv").write_text(STEP_CSV)
    text = TWO + 'simulate = {t_end = 1, dt = 0.5, voltages = "v.csv"}\n'
    assert redone(tmp_path, text) == ["one", "two"]
    first = (tmp_path / "out/summary.csv").read_bytes()
    assert redone(tmp_path, "# A remark\n" + text) == []
    assert (tmp_path / "out/summary.csv").read_bytes() == first
    text += 'basis = "modal"'
    assert redone(tmp_path, text) == ["two"]
    (tmp_path / "v.csv").write_text(STEP_CSV.replace("120", "121"))
    assert redone(tmp_path, text) == ["two"]
    (tmp_path / "out/two/waveforms.csv").unlink()
    assert redone(tmp_path, text) == ["two"]
    model = tmp_path / "out/one/model.npz"
    model.write_bytes(model.read_bytes()[::-1])
    assert redone(tmp_path, text) == ["one"]
    (tmp_path / "wye.csv").write_text(WYE.replace("0.98", "0.97"))
    assert redone(tmp_path, text) == ["one", "two"]
    monkeypatch.setattr(jobs, "__version__", "another")
    assert redone(tmp_path, text) == ["one", "two"]


def test_stale_outputs_go_and_the_users_files_stay(tmp_path):
    out = tmp_path / "out"
    run(tmp_path, TWO + 'exports = ["cir"]\n[[job]]\nname = "n"\nsweep.outage = "all"')
    (out / "two/model.txt").write_text("mine")
    (out / "two/.model.npz.0123abcd.part").write_text("torn")
    run(tmp_path, TWO + 'keep = ["z"]\n[[job]]\nname = "n"\nsweep.outage = "edge 1"')
    assert [path.name for path in (out / "two").iterdir()] == ["model.txt"]
    assert sorted(models(out)) == ["n-edge-1", "one"]
    run(tmp_path, f'[[job]]\nname = "other"\n{WYE_JOB}')
    assert sorted(models(out)) == ["n-edge-1", "one", "other"]


def test_an_interrupted_run_leaves_nothing_stale(tmp_path):
    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    run(tmp_path, TWO)
    (tmp_path / "wye.csv").write_text(WYE.replace("0.98", "0.97"))
    with pytest.raises(KeyboardInterrupt):
        run_batch(tmp_path / "jobs.toml", tmp_path / "out", workers=0, progress=interrupt)
    assert list(models(tmp_path / "out")) == ["one"]
    assert not (tmp_path / "out/summary.csv").exists()
    assert redone(tmp_path, TWO) == ["two"]


def test_an_input_that_changes_during_the_run_fails_its_jobs(tmp_path):
    def edit(done, total):
        (tmp_path / "wye.csv").write_text(WYE + "a,b,1,1\n")

    rows = run_batch(job_file(tmp_path, TWO), tmp_path / "out", workers=0, progress=edit)
    assert ["changed during the run" in row["error"] for row in rows] == [True, True]


def test_the_journal_may_be_torn_misleading_or_newer(tmp_path):
    run(tmp_path, TWO)
    journal = tmp_path / "out/.journal.jsonl"
    header, one, two = journal.read_text().splitlines()
    astray = json.loads(one) | {"name": "..", "checksums": {"model.npz": 0, "wye.csv": 0}}
    journal.write_text("\n".join([header, one, json.dumps(astray), "[]", two[:50]]))
    assert redone(tmp_path, TWO) == ["two"]
    assert (tmp_path / "wye.csv").exists()
    journal.write_text(json.dumps(json.loads(header) | {"version": 99}))
    with pytest.raises(sk.SparseKronError, match="format version 99"):
        run(tmp_path, TWO)


@pytest.mark.parametrize("name", ["one", "summary.csv", ".journal.jsonl", ".lock"])
def test_a_link_in_the_output_folder_is_refused(tmp_path, name):
    (tmp_path / "out").mkdir()
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "out" / name).symlink_to(tmp_path / "elsewhere")
    with pytest.raises(sk.SparseKronError, match="is a link"):
        run(tmp_path, TWO)
    assert not list((tmp_path / "elsewhere").iterdir())


def test_inputs_and_other_files_are_not_overwritten(tmp_path):
    path = job_file(tmp_path, TWO.replace("wye.csv", "summary.csv"))
    shutil.copy(tmp_path / "wye.csv", tmp_path / "summary.csv")
    (tmp_path / "one").write_text("mine")
    with pytest.raises(sk.SparseKronError, match=r"(?s)one is in the way.*could be overwritten"):
        run_batch(path, tmp_path, workers=0)
    with pytest.raises(sk.SparseKronError, match="it is a file"):
        run_batch(path, tmp_path / "one", workers=0)
    assert (tmp_path / "summary.csv").read_text() == WYE


def test_two_runs_cannot_share_a_folder(tmp_path):
    with pytest.raises(sk.SparseKronError, match="Another batch"):
        run_batch(
            job_file(tmp_path, TWO),
            tmp_path / "out",
            workers=0,
            progress=lambda *_: run(tmp_path, TWO),
        )
    assert redone(tmp_path, TWO) == ["one", "two"]


def test_no_cell_of_the_summary_is_a_formula(tmp_path):
    (tmp_path / "@bad.csv").write_text("nothing")
    run(tmp_path, TWO.replace('"one"', '"=SUM(1,2)"') + 'case = "@bad.csv"')
    rows = summary(tmp_path / "out")
    assert "=SUM(1,2)" in rows[0]["name"]
    assert "@bad.csv" in rows[1]["error"]
    assert not [cell for row in rows for cell in row.values() if cell.startswith(tuple("=+-@"))]


@pytest.mark.parametrize(
    "cluster",
    [{"workers": -1}, {"workers": 1.5}, {"scheduler": ""}, {"workers": 2, "scheduler": "x"}],
)
def test_a_bad_choice_of_cluster_is_refused(tmp_path, cluster):
    with pytest.raises(sk.SparseKronError, match=next(iter(cluster))):
        run_batch(job_file(tmp_path, TWO), tmp_path / "out", **cluster)


@pytest.mark.parametrize(("extra", "status"), [("", 0), ('keep = ["z"]', 1), ("kep = 1", 2)])
def test_the_commands_exit_status(tmp_path, extra, status):
    path = job_file(tmp_path, TWO + extra)
    arguments = ["batch", str(path), "-o", str(tmp_path / "out"), "--workers", "0", "--json"]
    result = CliRunner().invoke(cli, arguments)
    assert result.exit_code == status
    assert ["", "failed: two", "Did you mean keep"][status] in result.stderr
    if status < 2:
        report = json.loads(result.stdout)
        assert (report["ok"], report["failed"]) == (2 - status, status)
        assert [report["jobs"][0][key] for key in ("nodes", "edges", "ports", "order")] == [
            4,
            3,
            3,
            2,
        ]
