"""Which files an export makes, and what is left when it fails."""

import os

import pytest
from circuits import wye

import sparsekron as sk
from sparsekron import export


def write(path, volts=1):
    model = sk.reduce(sk.Network([("a", "n"), ("n", "b")], volts, 1, ["a", "b"], frequency=50))
    if path.suffix.lower() not in export.WAVEFORM_FORMATS:
        return export.write_model(model, path)
    result = sk.simulate(sk.reduce(wye()), sk.Step([volts, 0, 0]), t_end=1, dt=0.5)
    return export.write_waveforms(result, path)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("suffix", [".cir", ".mat", ".mtx", ".npz", ".csv", ".cfg", ".CFG"])
def test_files_of_lists_what_is_written(tmp_path, suffix):
    path = tmp_path / f"a.b{suffix}"
    write(path)
    assert write(path) == export.files_of(path)
    assert sorted(tmp_path.iterdir()) == sorted(export.files_of(path))


@pytest.mark.parametrize("existing", [False, True])
@pytest.mark.parametrize("call", ["fsync", "replace"])
@pytest.mark.parametrize("failing", [1, 2, 3])
@pytest.mark.parametrize("name", ["m.mtx", "run.cfg"])
def test_a_set_is_never_half_replaced(tmp_path, monkeypatch, name, failing, call, existing):
    if existing:
        write(tmp_path / name)
    before, real, calls = contents(tmp_path), getattr(os, call), []

    def full_disk(*arguments):
        calls.append(arguments)
        if len(calls) == failing:
            raise OSError(28, "No space left on device")
        real(*arguments)

    monkeypatch.setattr(os, call, full_disk)
    with pytest.raises(sk.SparseKronError, match="No space left"):
        write(tmp_path / name, volts=2)
    assert contents(tmp_path) == before
