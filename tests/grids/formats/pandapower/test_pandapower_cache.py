"""The cache of named grids: the same grid without pandapower, and harmless when it fails."""

import dataclasses
import os
import subprocess
import sys

import numpy as np
import pandapower as pp
import pytest

from sparsekron.grids.formats.pandapower import named_network, read_named, read_net
from sparsekron.grids.formats.pandapower.files import cache
from sparsekron.grids.formats.pandapower.files.cache import cached

NAME = "example_simple"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SPARSEKRON_CACHE", str(tmp_path))
    return tmp_path / "grids"


def assert_identical(found, expected):
    assert type(found) is type(expected)
    if dataclasses.is_dataclass(expected):
        found, expected = vars(found), vars(expected)
    if isinstance(expected, dict):
        found, expected = tuple(found.items()), tuple(expected.items())
    if isinstance(expected, tuple):
        for pair in zip(found, expected, strict=True):
            assert_identical(*pair)
    else:
        np.testing.assert_array_equal(found, expected, strict=True)


def test_a_kept_grid_is_the_same_and_needs_no_pandapower(folder, monkeypatch):
    expected = read_net(named_network(NAME), None)
    read_named(NAME, None)
    assert read_named(NAME, 60.0).frequency == 60
    monkeypatch.delattr(pp.networks, NAME)
    assert_identical(read_named(NAME, None), expected)
    program = (
        "import sys; from sparsekron.grids.formats.pandapower import read_named;"
        f"grid = read_named({NAME!r}, None);"
        "print(len(grid.labels), {'pandapower', 'pandas'} & set(sys.modules))"
    )
    run = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    assert run.stdout == f"{len(expected.labels)} set()\n"


def test_a_grid_whose_power_flow_failed_is_not_kept(folder, monkeypatch):
    monkeypatch.setattr(pp, "runpp", None)
    read_named(NAME, None)
    assert not folder.exists()


@pytest.mark.parametrize("damage", ["empty", "cut", "changed"])
def test_a_damaged_entry_is_made_again(folder, damage):
    values = np.random.default_rng(0).random(1000)
    cached("a", lambda: (values,))
    (path,) = folder.iterdir()
    data = path.read_bytes()
    changed = data[:3000] + bytes([data[3000] ^ 1]) + data[3001:]
    path.write_bytes({"empty": b"", "cut": data[:3000], "changed": changed}[damage])
    assert cached("a", lambda: "again") == cached("a", lambda: "a third time") == "again"


def test_other_versions_have_other_entries(monkeypatch):
    assert cached("a", lambda: 1) == cached("a", lambda: 2) == 1
    monkeypatch.setattr(cache, "_fingerprint", cache._fingerprint.__wrapped__)
    monkeypatch.setattr(cache.metadata, "version", lambda name: "0.1")
    assert cached("a", lambda: 3) == 3


@pytest.mark.parametrize("setting", ["off", "file"])
def test_switched_off_or_unwritable(tmp_path, monkeypatch, setting):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    monkeypatch.setenv("SPARSEKRON_CACHE", setting)
    assert [cached("a", lambda: 1), cached("a", lambda: 2)] == [1, 2]
    assert os.listdir() == ["file"]


def test_objects_are_never_kept(folder):
    for value in (np.array([None]), {"a": range(3)}):
        assert cached("a", lambda value=value: value, lambda _: True) is value
    assert not folder.exists()


def test_the_oldest_entries_go_and_nothing_else(folder, monkeypatch):
    monkeypatch.setattr(cache, "ENTRY_LIMIT", 2)
    cached("a", lambda: 1)
    (folder / "mine.npz").touch()
    for path in folder.iterdir():
        os.utime(path, (0, 0))
    for name in "bc":
        cached(name, lambda: 1)
    assert [cached(name, lambda: 2) for name in "cba"] == [1, 1, 2]
    assert (folder / "mine.npz").exists()
