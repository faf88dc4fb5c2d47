"""No writer loses an old file, or leaves a scrap, when the disk fills or SIGTERM comes."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs fork and resource limits")


def python(*arguments, **options):
    command = [sys.executable, "-B", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=900, **options)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    script = Path(__file__).parents[1] / "support" / "failing_writes.py"
    outcome = python(script, tmp_path_factory.mktemp("writes"))
    assert outcome.returncode == 0, outcome.stderr
    return json.loads(outcome.stdout)


def test_every_writer_fails_cleanly_under_a_file_size_limit(report):
    assert len(report["limited"]) == 24
    for line, outcome in report["limited"].items():
        assert (outcome["status"], outcome["changed"]) == (2, []), (line, outcome)
        assert "Error: Cannot write out" in outcome["message"], line
        assert "File too large" in outcome["message"], line


def test_sigterm_leaves_the_old_files_and_no_other(report):
    assert len(report["terminated"]) == 13
    for line, outcome in report["terminated"].items():
        assert (outcome["status"], outcome["changed"]) == (-signal.SIGTERM, []), line


def test_a_batch_leaves_no_scrap_either(report):
    assert report["batch limited"]["status"] == 1
    assert "File too large" in report["batch limited"]["message"]
    assert report["batch terminated"]["status"] == -signal.SIGTERM
    assert not [name for name in report["batch left"] if name.endswith(".part")]


def test_a_kernel_runs_where_its_cache_cannot_be_written_and_says_that_it_compiles(tmp_path):
    (tmp_path / "twice.py").write_text(
        "import resource\n"
        "from sparsekron.base import kernel, on_compiling\n"
        "def twice(x): return 2 * x\n"
        "twice.__module__ = 'sparsekron'\n"
        "twice = kernel(twice)\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))\n"
        "with on_compiling(lambda: print('compiling')):\n"
        "    print(twice(2), twice(2.5))\n"
    )
    outcome = python(tmp_path / "twice.py", env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
    assert outcome.stdout == "compiling\n4 5.0\n", outcome.stderr
