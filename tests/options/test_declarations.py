"""One declaration gives both a flag and a job key, and agrees with the library."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from batch_support import WYE_JOB, job_file

from sparsekron import circuit, export, grids, reduction, simulation
from sparsekron.options import ENGINE, JOB_OPTIONS
from sparsekron.simulation.engine import PLANS

ROOT = Path(__file__).parents[2]
OPTIONS = {option.key: option for option in (*JOB_OPTIONS, *ENGINE)}
# The library stands in for a build_network that has gained a keyword, and records what it gets.
PROGRAM = """
import json, sparsekron.grids
from sparsekron.cli import cli
seen, build = [], sparsekron.grids.build_network
def build_network(case, *, highest_hz=None, **others):
    seen.append(highest_hz)
    return build(case, **others)
sparsekron.grids.build_network = build_network
for line in (
    "info wye.csv --keep a,b --highest-hz 2.5kHz",
    "info wye.csv --keep a,b",
    "batch jobs.toml -o out --workers 0",
    "equivalent --help",
):
    cli(line.split(), standalone_mode=False)
print(json.dumps(seen))
"""


def test_one_new_line_is_a_flag_a_job_key_and_a_sweep(tmp_path):
    copy = tmp_path / "sparsekron"
    shutil.copytree(ROOT / "sparsekron", copy, ignore=shutil.ignore_patterns("__pycache__"))
    path, group = copy / "options" / "for_models.py", "_CIRCUIT = (\n"
    line = '    Option("highest_hz", FREQUENCY, "A new option."),\n'
    path.write_text(path.read_text().replace(group, group + line))
    jobs = '[[job]]\nname = "a"\nhighest_hz = "1kHz"\n'
    jobs += '[[job]]\nname = "b"\nsweep.highest_hz = [50, 60]\n'
    job_file(tmp_path, f"[defaults]\n{WYE_JOB}{jobs}")
    printed = subprocess.run(
        [sys.executable, "-c", PROGRAM],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    assert json.loads(printed.splitlines()[-1]) == [2500, None, 1000, 50, 60]
    assert "--highest-hz HZ A new option." in " ".join(printed.split())


@pytest.mark.parametrize(
    ("key", "choices"),
    [
        ("loads", grids.LOADS),
        ("generators", grids.GENERATORS),
        ("shunts", grids.SHUNTS),
        ("phases", grids.PHASES),
        ("basis", reduction.BASES),
        ("nonpassive", reduction.POLICIES),
        ("export.frame", export.FRAMES),
        ("simulate.method", simulation.METHODS),
        ("simulate.plan", PLANS),
        ("simulate.sinusoid.sequence", circuit.SEQUENCES),
    ],
)
def test_the_choices_are_the_librarys(key, choices):
    # The declarations spell them out, so that the help imports nothing heavy.
    assert set(OPTIONS[key].type.choices) == set(choices)


def test_every_quantity_can_be_recorded():
    names = list(simulation.QUANTITIES)
    assert OPTIONS["simulate.record"].type.read("record", names) == names
