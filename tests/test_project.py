"""What the project declares about itself is true."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions, version
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
REQUIRED = {need.name: need.specifier for need in map(Requirement, PROJECT["dependencies"])}


def test_what_the_engine_imports_is_declared():
    sources = "".join(path.read_text() for path in ROOT.glob("sparsekron/simulation/**/*.py"))
    imported = set(re.findall(r"^ *(?:from|import) (\w+)(?:[. ]|$)", sources, re.MULTILINE))
    known = packages_distributions()
    used = {canonicalize_name(known[name][0]) for name in imported & known.keys()}
    assert "llvmlite" in used
    assert used <= REQUIRED.keys()


def test_libraries_whose_private_parts_are_used_stop_at_the_tested_release():
    for name in ("numba", "llvmlite", "pandapower"):
        major, minor = map(int, version(name).split(".")[:2])
        assert version(name) in REQUIRED[name]
        assert f"{major}.{minor + 1}.0" not in REQUIRED[name]


def test_no_test_skips_in_ci(tmp_path):
    shutil.copy(ROOT / "tests" / "conftest.py", tmp_path)
    (tmp_path / "test_a.py").write_text("import pytest\npytest.importorskip('not_installed')\n")
    (tmp_path / "test_b.py").write_text("import pytest\n@pytest.mark.skip\ndef test(): pass\n")
    command = [sys.executable, "-m", "pytest", "-q", "--continue-on-collection-errors"]
    for ci, outcome in (("", "2 skipped"), ("1", "2 errors")):
        environment = os.environ | {"CI": ci, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert outcome in done.stdout
