"""The examples in cases/, the README and docs/ all run."""

import doctest
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import sparsekron
from sparsekron.cli import cli

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def test_package_docstring():
    outcome = doctest.testmod(sparsekron)
    assert outcome.attempted > 0 == outcome.failed


@pytest.mark.parametrize("name", ["wye_delta", "external_grid", "controller"])
def test_case_draws_its_plot(name, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name, str(tmp_path)])
    runpy.run_path(str(ROOT / "cases" / f"{name}.py"), run_name="__main__")
    assert any(path.read_bytes()[1:4] == b"PNG" for path in tmp_path.iterdir())


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_page(page, tmp_path, monkeypatch, capsys):
    """Run the Python blocks, and the shell lines that call sparsekron; follow the links.

    A comment after a ``print`` says what it prints.
    """
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "page"}
    shutil.copytree(ROOT / "cases", tmp_path / "cases")
    monkeypatch.chdir(tmp_path)
    for language, block in BLOCK.findall(text):
        if language == "python":
            exec(compile(block, page.name, "exec"), namespace)
            printed = capsys.readouterr().out
            for promised in re.findall(r"^print\(.*\)  # (.*)$", block, re.MULTILINE):
                assert promised in printed
            continue
        for line in block.replace("\\\n", " ").splitlines():
            if line.startswith("sparsekron "):
                outcome = CliRunner().invoke(cli, shlex.split(line, comments=True)[1:])
                assert outcome.exit_code == 0, f"{line}\n{outcome.output}"
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target
