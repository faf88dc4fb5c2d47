"""``python failing_writes.py FOLDER``: run every writer where it cannot finish, and report.

Each attempt is a forked process, so that a crash is seen as one and the imports are paid once.
"""

import contextlib
import gc
import io
import json
import os
import resource
import signal
import sys
from pathlib import Path

import numpy as np

import sparsekron as sk
from sparsekron.cli import cli

CASE = """function mpc = grid
mpc.version = '2'; mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 0 0 0 0 1 1 0 230 1 1.1 0.9
           3 1 60 15 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 300 -300 1.02 100 1 500 0];
mpc.branch = [1 2 0.01 0.05 0 0 0 0 0 0 1 -360 360; 2 3 0.01 0.05 0 0 0 0 0 0 1 -360 360];
"""
MODELS = [f"export ../grid.m -o out.{kind}" for kind in ("npz", "cir", "mat", "mtx", "json")]
RUNS = [f"simulate ../grid.m -o out.{kind}" for kind in ("csv", "cfg", "h5")]
PLOTS = [f"info ../grid.m --plot out.{kind}" for kind in ("png", "svg", "pdf")]
LINES = [*MODELS, *RUNS, *PLOTS, "info ../grid.m -o out.json"]
BATCH = "batch ../jobs.toml -o . --workers 0"


def command(line):
    errors = io.StringIO()
    with contextlib.redirect_stderr(errors), contextlib.redirect_stdout(io.StringIO()):
        status = cli(line.split(), standalone_mode=False)
    return status or 0, errors.getvalue()


def contents():
    return {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def attempt(action):
    """Return the exit status, the message and the files that differ afterwards."""
    before, (receiver, sender) = contents(), os.pipe()
    if not (child := os.fork()):
        status = 99
        try:
            status, message = action()
            os.write(sender, message.encode())
            gc.collect()
        finally:
            os._exit(status)
    os.close(sender)
    with open(receiver) as stream:
        message = stream.read()
    status, after = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), contents()
    changed = sorted(name for name in before | after if before.get(name) != after.get(name))
    return {"status": status, "message": message, "changed": changed}


def limited(line, size):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
    return command(line)


def terminated(line):
    """SIGTERM comes when a scratch file is whole, just before it would take its name."""
    sync = os.fsync

    def signalled(handle):
        if any(name.endswith(".part") and "journal" not in name for name in contents()):
            os.kill(os.getpid(), signal.SIGTERM)
        sync(handle)

    os.fsync = signalled
    return command(line)


def terminated_stream():
    model = sk.reduce(sk.read_case("../grid.m"))
    options = {"t_end": 1e6, "dt": 1e-3, "every": 1000, "threads": 1}
    options["progress"] = lambda *_: os.kill(os.getpid(), signal.SIGTERM)
    sk.simulate_to_file(model, sk.Step(np.ones(2)), "out.h5", **options)


def main(folder):
    (folder / "grid.m").write_text(CASE)
    (folder / "jobs.toml").write_text('[[job]]\nname = "a"\ncase = "grid.m"\n')
    report = {"limited": {}, "terminated": {}}
    for number, line in enumerate(LINES):
        (folder / str(number)).mkdir()
        os.chdir(folder / str(number))
        assert command(line)[0] == 0, line
        size = max(map(len, contents().values()))
        for name in contents():
            Path(name).write_text("old")
        gc.freeze()
        # At the first bytes, and at the last, which a writer may leave to its closing.
        for limit in (10, size - 20):
            outcome = attempt(lambda line=line, limit=limit: limited(line, limit))
            report["limited"][f"{line} under {limit}"] = outcome
        report["terminated"][line] = attempt(lambda line=line: terminated(line))
    report["terminated"]["simulate_to_file"] = attempt(terminated_stream)
    (folder / "batch").mkdir()
    os.chdir(folder / "batch")
    report["batch limited"] = attempt(lambda: limited(BATCH, 2000))
    report["batch terminated"] = attempt(lambda: terminated(BATCH))
    report["batch left"] = sorted(contents())
    print(json.dumps(report))


if __name__ == "__main__":
    sys.dont_write_bytecode = True  # Under the limit, Python would cache modules cut short.
    main(Path(sys.argv[1]).resolve())
