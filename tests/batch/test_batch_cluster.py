"""Real schedulers and worker processes, all on the loopback interface."""

import asyncio
import json
import os
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import dask.config
import psutil
import pytest
from batch_support import WYE_JOB, assert_same_models, job_file, models, summary, wait_until
from distributed import Client, LocalCluster

import sparsekron as sk
from sparsekron.batch import dispatch, run_batch

OUTAGES = Path(__file__).parents[2] / "cases" / "case118_outages.toml"
SMALL = f'[[job]]\nname = "w"\n{WYE_JOB}sweep.outage = "all"'


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    out = tmp_path_factory.mktemp("serial")
    assert [row["status"] for row in run_batch(OUTAGES, out, workers=0)] == ["ok"] * 186
    return out


def local_workers(parent=None):
    found = []
    for child in psutil.Process(parent).children():
        with suppress(psutil.Error):
            found += [child] * ("sparsekron.batch.worker" in child.cmdline())
    return found


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def customise_workers(tmp_path, monkeypatch, code):
    """Have each local worker run some code as its interpreter starts."""
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "sitecustomize.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path / "site")


@contextmanager
def own_cluster(workers, folder):
    """Yield a scheduler and Dask's own worker processes, which nothing restarts."""
    http = {"dashboard_address": "127.0.0.1:0"}
    with ExitStack() as stack:
        cluster = stack.enter_context(
            LocalCluster(
                n_workers=0, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=http
            )
        )
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
        command += ["--no-nanny", "--nthreads", "2", "--local-directory", str(folder)]
        processes = []
        for _ in range(workers):
            processes.append(stack.enter_context(subprocess.Popen(command, cwd=folder)))
            stack.callback(processes[-1].kill)
        wait_until(lambda: len(cluster.scheduler.running) == workers)
        yield cluster, processes


def test_an_existing_cluster_needs_no_shared_files_and_may_lose_a_worker(
    tmp_path, tmp_path_factory, serial
):
    def hide(folder=str(tmp_path)):
        def refuse(event, arguments):
            if event == "open" and folder in str(arguments[0]):
                raise FileNotFoundError(arguments[0])

        sys.addaudithook(refuse)

    def kill_one(done, total):
        if done:
            processes[0].kill()

    path = job_file(
        tmp_path,
        f'[[job]]\nname = "w"\n{WYE_JOB}simulate = {{t_end = 1, dt = 1, voltages = "v.csv"}}',
    )
    (tmp_path / "v.csv").write_text("t,a,b,c\n0,1,2,3\n1,1,2,3\n")
    with own_cluster(2, tmp_path_factory.mktemp("remote")) as (cluster, processes):
        address = cluster.scheduler_address
        with Client(address, set_as_default=False) as client:
            client.run(hide)
        rows = run_batch(OUTAGES, tmp_path / "out", scheduler=address, progress=kill_one)
        assert processes[0].wait() != 0
        rows += run_batch(path, tmp_path / "wye", scheduler=address)
    assert [row["error"] for row in rows] == [""] * 187
    assert_same_models(tmp_path / "out", serial)
    assert (tmp_path / "wye/w/waveforms.csv").exists()


def test_a_local_cluster_stays_on_loopback_and_outlives_all_its_workers(tmp_path, serial):
    killed, listening = [], []

    def kill_all(done, total):
        if done and not killed:
            killed.extend(local_workers())
            for process in (psutil.Process(), *killed):
                sockets = process.net_connections()
                listening.extend(s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN)
            for process in killed:
                process.kill()

    rows = run_batch(OUTAGES, tmp_path, workers=2, progress=kill_all)
    assert len(killed) == 2
    assert set(listening) == {"127.0.0.1"}
    assert [row["error"] for row in rows] == [""] * 186
    assert_same_models(tmp_path, serial)
    assert not local_workers()


def test_a_job_that_kills_its_worker_fails_alone(tmp_path, monkeypatch, serial):
    code = """
import os, signal, threadpoolctl
from sparsekron import grids
build = grids.build_network
def build_or_die(case, *, outage, **options):
    if outage == ("line", 20):
        os.kill(os.getpid(), signal.SIGKILL)
    if outage == ("line", 21):
        assert {pool["num_threads"] for pool in threadpoolctl.threadpool_info()} == {1}
    return build(case, outage=outage, **options)
grids.build_network = build_or_die
"""
    customise_workers(tmp_path, monkeypatch, code)
    rows = run_batch(OUTAGES, tmp_path / "out", workers=2)
    (failure,) = [row for row in rows if row["status"] == "failed"]
    assert failure["name"] == "case118-line-20"
    assert "worker died" in failure["error"]
    assert_same_models(tmp_path / "out", serial, missing=[failure["name"]])


def test_a_killed_script_leaves_no_workers_and_resumes(tmp_path, serial):
    # The script has no __main__ guard, and holds still once some jobs are over.
    script, out = tmp_path / "study.py", tmp_path / "out"
    script.write_text(
        "import sys\nfrom sparsekron.batch import run_batch\n"
        "run_batch(*sys.argv[1:], workers=2, progress=lambda done, _: done > 4 and input())"
    )
    with subprocess.Popen([sys.executable, script, OUTAGES, out], stdin=subprocess.PIPE) as run:
        try:
            wait_until(lambda: len(models(out)) > 4 or run.poll() is not None)
            workers = local_workers(run.pid)
        finally:
            run.kill()
    assert len(workers) == 2
    wait_until(lambda: all(map(has_ended, workers)))
    before = {name: path.stat().st_mtime_ns for name, path in models(out).items()}
    assert not (out / "summary.csv").exists()

    command = [sys.executable, "-m", "sparsekron", "batch", OUTAGES, "-o", out, "--json"]
    again = subprocess.run([*command, "--workers", "2"], capture_output=True, check=True)
    assert 4 < json.loads(again.stdout)["reused"] == len(before) < 186
    assert {name: models(out)[name].stat().st_mtime_ns for name in before} == before
    assert [row["status"] for row in summary(out)] == ["ok"] * 186
    assert not list(out.rglob("*.part"))
    assert_same_models(out, serial)


def test_it_runs_inside_an_event_loop_as_in_a_notebook(tmp_path):
    async def cell():
        return run_batch(job_file(tmp_path, SMALL), tmp_path / "out", workers=1)

    environment = dict(os.environ)
    assert [row["order"] for row in asyncio.run(cell())] == [1, 1, 1]
    assert os.environ == environment


def test_workers_that_cannot_start_end_the_run(tmp_path, monkeypatch):
    customise_workers(tmp_path, monkeypatch, "import sys\nsys.modules['distributed'] = None")
    rows = run_batch(job_file(tmp_path, SMALL), tmp_path / "out", workers=1)
    assert ["workers do not start" in row["error"] for row in rows] == [True] * 3


def test_a_cluster_without_workers_ends_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(dispatch, "NO_WORKER_SECONDS", 0.2)
    with own_cluster(0, tmp_path) as (cluster, _):
        path = job_file(tmp_path, SMALL)
        rows = run_batch(path, tmp_path / "out", scheduler=cluster.scheduler_address)
    assert ["had no worker" in row["error"] for row in rows] == [True] * 3


def test_a_scheduler_that_closes_ends_the_run(tmp_path, monkeypatch):
    wait = dispatch.wait
    with own_cluster(0, tmp_path) as (cluster, _):
        monkeypatch.setattr(dispatch, "wait", lambda *given: (cluster.close(), wait(*given))[1])
        path = job_file(tmp_path, SMALL)
        rows = run_batch(path, tmp_path / "out", scheduler=cluster.scheduler_address)
    assert ["scheduler was lost" in row["error"] for row in rows] == [True] * 3


def test_an_unreachable_scheduler_is_named_and_earlier_results_stay(tmp_path):
    run_batch(job_file(tmp_path, SMALL), tmp_path / "out", workers=0)
    path = job_file(tmp_path, SMALL + '\nbasis = "modal"')
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(sk.SparseKronError, match="Cannot reach a Dask scheduler"):
            run_batch(path, tmp_path / "out", scheduler=f"127.0.0.1:{silent.getsockname()[1]}")
    assert len(models(tmp_path / "out")) == 3


def test_a_result_that_never_arrives_is_asked_for_again(tmp_path, monkeypatch):
    from concurrent.futures import Future

    from distributed.cfexecutor import ClientExecutor

    submit, lost = ClientExecutor.submit, [Future()]
    monkeypatch.setattr("sparsekron.batch.dispatch._IDLE_SECONDS", 0.5)
    monkeypatch.setattr(
        ClientExecutor, "submit", lambda *given: lost.pop() if lost else submit(*given)
    )
    rows = run_batch(OUTAGES, tmp_path, workers=2)
    assert not lost
    assert [row["error"] for row in rows] == [""] * 186
