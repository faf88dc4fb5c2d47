"""The examples in cases/, the README and docs/ all run."""

import doctest
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import sparsekron
from sparsekron.cli import cli

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
INVERTERS = ROOT / "docs/tutorials/inverters.md"
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def test_package_docstring():
    outcome = doctest.testmod(sparsekron)
    assert outcome.attempted > 0 == outcome.failed


@pytest.mark.parametrize("name", ["wye_delta", "external_grid", "controller"])
def test_case_draws_its_plot(name, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name, str(tmp_path)])
    runpy.run_path(str(ROOT / "cases" / f"{name}.py"), run_name="__main__")
    assert any(path.read_bytes()[1:4] == b"PNG" for path in tmp_path.iterdir())


def run_page(page, folder, capsys):
    """Run the Python blocks, and the shell lines that call sparsekron; return the variables.

    A comment after a ``print`` says what it prints, and each picture must be drawn by its page.
    """
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "page"}
    for language, block in BLOCK.findall(text):
        if language == "python":
            exec(compile(block, page.name, "exec"), namespace)
            printed = capsys.readouterr().out
            for promised in re.findall(r"^print\(.*\)  # (.*)$", block, re.MULTILINE):
                assert promised in printed
        else:
            run_commands(block)
    for picture in re.findall(r"!\[.*\]\((.*)\)", text):
        assert (folder / Path(picture).name).read_bytes()[1:4] == b"PNG"
    return namespace


def run_commands(script):
    for line in script.replace("\\\n", " ").splitlines():
        if line.startswith("sparsekron "):
            outcome = CliRunner().invoke(cli, shlex.split(line, comments=True)[1:])
            assert outcome.exit_code == 0, f"{line}\n{outcome.output}"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with a copy of cases/."""
    shutil.copytree(ROOT / "cases", tmp_path / "cases")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page != INVERTERS], ids=lambda p: p.name
)
def test_page(page, folder, capsys):
    run_page(page, folder, capsys)


def test_the_eigenvalues_predict_where_the_inverters_lose_stability(folder, capsys):
    tutorial = run_page(INVERTERS, folder, capsys)
    gains, rates = tutorial["limit"] * np.array([0.98, 1.02]), []
    for gain in gains:
        t, power = tutorial["swing"](gain, t_end=2)
        peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] > power[2:]))
        peaks = peaks[t[peaks] > 1]
        rates.append(np.polyfit(t[peaks], np.log(power[peaks]), 1)[0])
    assert rates[0] < 0 < rates[1]
    assert np.interp(0, rates, gains) == pytest.approx(tutorial["limit"], rel=0.01)


def test_the_demo_draws_a_feeder_and_a_large_grid(folder):
    recipe = re.search(r"^demo:.*?\n\n", (ROOT / "Makefile").read_text(), re.MULTILINE | re.DOTALL)
    (folder / "out").mkdir()
    run_commands(recipe[0].replace("\t$(BIN)/", ""))
    drawn = {path.stem for path in folder.glob("out/*.png")}
    assert drawn == {"ieee123_small", "ieee123", "case9241pegase"}


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
    ):
        path = page.parent / (target or page.name)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings}


def test_the_readme_lists_every_page_and_the_api_page_every_name():
    readme, api = ((ROOT / name).read_text("utf-8") for name in ("README.md", "docs/api.md"))
    assert [page for page in PAGES[1:] if page.relative_to(ROOT).as_posix() not in readme] == []
    assert [name for name in sparsekron.__all__ if not re.search(rf"[`.]{name}\b", api)] == []
