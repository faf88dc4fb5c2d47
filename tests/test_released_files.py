"""Files that release a85ac19 wrote or read itself keep their meaning."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from circuits import assert_close

import sparsekron as sk

RELEASED = Path(__file__).parent / "fixtures" / "a85ac19"
MODELS = ["truncated_feeder", "joined_area", "three_phase_grid"]


@pytest.mark.parametrize("name", MODELS)
def test_a_saved_model_gives_the_currents_that_it_gave(name):
    model = sk.ReducedModel.load(RELEASED / f"{name}.npz")
    result = sk.simulate(model, sk.PowerFlow(), t_end=2e-3, dt=1e-4, every=10, initial="steady")
    with np.load(RELEASED / "currents.npz") as currents:
        assert_close(result.currents, currents[name], 1e-8)


@pytest.mark.parametrize("name", MODELS)
def test_a_saved_model_opens_whole(name, tmp_path):
    sk.ReducedModel.load(RELEASED / f"{name}.npz").save(tmp_path / "again.npz")
    with np.load(RELEASED / f"{name}.npz") as old, np.load(tmp_path / "again.npz") as new:
        for key in set(old) - {"header"}:
            np.testing.assert_array_equal(new[key], old[key], err_msg=key)
        before, after = (json.loads(file["header"].tobytes()) for file in (old, new))
    for key in ("nodes", "notes", "units", "basis", "frequency", "truncation"):
        assert after.get(key) == before.get(key), key
    assert after["grid"].items() >= before["grid"].items()


def test_a_waveform_file_has_all_that_version_1_had(tmp_path):
    model = sk.reduce(sk.Network([("a", "n"), ("b", "n")], [1, 2], [0.5, 0.25], ["a", "b"]))
    options = {"t_end": 0.3, "dt": 0.1, "record": ["interior_voltages"]}
    path = sk.simulate_to_file(model, sk.Step([1, 0]), tmp_path / "run.h5", **options)
    with h5py.File(RELEASED / "waveforms.h5") as old, h5py.File(path) as new:
        assert dict(new.attrs).items() >= dict(old.attrs).items()
        assert new["notes"][()] == old["notes"][()]
        for name in ("t", "currents", "interior_voltages"):
            assert_close(new[name][...], old[name][...])
            assert new[name].attrs["unit"] == old[name].attrs["unit"]
        for name, labels in old["columns"].items():
            assert list(new["columns"][name]) == list(labels)


@pytest.fixture
def batch(tmp_path):
    return shutil.copytree(RELEASED / "batch", tmp_path / "batch")


def test_a_job_that_the_journal_lists_is_not_redone(batch):
    (row,) = sk.run_batch(batch / "jobs.toml", batch / "results", workers=1)
    assert (row["reused"], row["status"], row["order"]) == (True, "ok", 2)


def test_every_job_key_is_still_known(batch):
    """Any known key may be false, which leaves it unset."""
    job = (batch / "jobs.toml").read_text().partition("simulate")[0]
    keys = set((RELEASED / "job_keys.txt").read_text().split()) - {"name", "case", "keep"}
    unset = "".join(f"{key} = false\n" for key in sorted(keys))
    (batch / "all.toml").write_text(job + unset)
    (row,) = sk.run_batch(batch / "all.toml", batch / "all", workers=1)
    assert row["status"] == "ok"
    (batch / "all.toml").write_text(job + unset + "never_a_key = false\n")
    with pytest.raises(sk.SparseKronError, match="never_a_key"):
        sk.run_batch(batch / "all.toml", batch / "all", workers=1)
