"""Saved models and streamed waveforms."""

import json
import os
import signal
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from circuits import assert_close, lattice, random_network, random_sinusoid, schur, wye

import sparsekron as sk

FIXTURES = Path(__file__).parents[1] / "fixtures"


def reloaded(model, folder):
    model.save(folder / "model.npz")
    return sk.ReducedModel.load(folder / "model.npz")


@pytest.mark.parametrize("basis", ["forest", "orthonormal", "modal"])
def test_round_trip(tmp_path, basis):
    model = sk.reduce(random_network(4, capacitors=True, island=True), basis=basis)
    back = reloaded(model, tmp_path)
    assert (back.notes, back.ports, back.basis) == (model.notes, model.ports, basis)
    assert back.network.edges == model.network.edges
    assert back.network.elements == model.network.elements
    assert np.array_equal(back.network.capacitance, model.network.capacitance)
    for name in "PLRB":
        assert_close(getattr(back, name), getattr(model, name), 0)
    assert [path.name for path in tmp_path.iterdir()] == ["model.npz"]


def test_labels_keep_their_types(tmp_path):
    labels = [1, "1", (2, "x"), 2.5, "Süd"]
    model = sk.reduce(sk.Network([(label, "n") for label in labels], 1, 1, labels))
    assert reloaded(model, tmp_path).ports == tuple(labels)


def test_failed_save_leaves_the_old_file(tmp_path):
    reloaded(sk.reduce(wye()), tmp_path)
    with pytest.raises(sk.SparseKronError, match="cannot be saved"):
        sk.reduce(sk.Network([(frozenset(), 1)], 1, 1, [1])).save(tmp_path / "model.npz")
    with pytest.raises(sk.SparseKronError, match="does not exist"):
        sk.reduce(wye()).save(tmp_path / "missing" / "model.npz")
    assert sk.ReducedModel.load(tmp_path / "model.npz").order == 2


def test_saved_grid_keeps_its_power_flow_and_bases(tmp_path, case):
    model = sk.reduce(case("example_multivoltage"))
    options = {"t_end": 0.01, "dt": 1e-4, "initial": "steady"}
    found, expected = (
        sk.simulate(each, sk.PowerFlow(), **options) for each in (reloaded(model, tmp_path), model)
    )
    assert_close(found.currents_ka, expected.currents_ka, 0)
    assert found.notes == expected.notes
    assert dict(found.network.grid.aliases) == dict(model.network.grid.aliases)


def test_truncated_round_trip(tmp_path):
    model = sk.truncate(sk.reduce(random_network(1, size=25)), tol=1e-2, band=(0.1, 10))
    back = reloaded(model, tmp_path)
    assert back.order == model.order < sk.reduce(model.network).order
    assert (back.error, back.tol, back.band) == (model.error, 1e-2, (0.1, 10))
    assert_close(back.admittance(2), model.admittance(2), 0)


def test_format_1_opens():
    exact = sk.ReducedModel.load(FIXTURES / "model_v1.npz")
    assert (exact.ports, exact.order, exact.network.grid.base_mva) == ((10, 20, 30), 4, 100)
    assert exact.network.resistance.tolist() == [0.01, 0.02, 0.0, 0.03, 0.01]
    assert {note.kind for note in exact.notes} >= {"shunt_dropped"}
    result = sk.simulate(exact, sk.PowerFlow(), t_end=1e-3, dt=1e-3, record="voltages")
    assert result.voltages_kv[0, 0] == pytest.approx(1.02 * 110 * (2 / 3) ** 0.5)
    small = sk.ReducedModel.load(FIXTURES / "truncated_v1.npz")
    expected = schur(lattice(6, 2), 7)
    assert small.order < 10
    assert np.abs(small.admittance(7) - expected).max() < small.tol * np.abs(expected).max()


def test_format_2_opens():
    feeder = sk.ReducedModel.load(FIXTURES / "feeder_v2.npz")
    assert ("line", "650632") in feeder.network.elements
    assert not feeder.network.per_unit
    assert feeder.network.links.nnz
    assert feeder.network.mutual_inductance.nnz
    assert sk.verify(feeder).injection_error < 1e-6
    small = sk.ReducedModel.load(FIXTURES / "equivalent_v2.npz")
    assert small.error < small.tol
    assert small.source_currents is not None
    assert small.shapes[0].capacitors is not None
    expected = sk.kron(small.network, 120).toarray()
    assert np.abs(small.admittance(120) - expected).max() < small.tol * np.abs(expected).max()


def test_damaged_files_are_refused_or_read_right(tmp_path):
    path, rng = tmp_path / "damaged.npz", np.random.default_rng(0)
    good = (FIXTURES / "truncated_v1.npz").read_bytes()
    expected, refused = sk.ReducedModel.load(FIXTURES / "truncated_v1.npz").admittance(3), 0
    for at in rng.integers(len(good), size=300):
        path.write_bytes(good[:at] + bytes([good[at] ^ 0x55]) + (good[at + 1 :] if at % 5 else b""))
        try:
            assert_close(sk.ReducedModel.load(path).admittance(3), expected, 0)
        except sk.SparseKronError:
            refused += 1
    assert refused > 200


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("ends", np.full((60, 2), 99), "out of range"),
        ("resistance", np.full(60, np.nan), "NaN"),
        ("ratio", np.ones(3), "wrong type or shape"),
        ("ratio", np.array([print] * 60), "pickle"),
        ("shape_edges_0", None, "damaged"),
        ("header", {"format": "sparsekron model", "version": 99}, "Upgrade"),
    ],
)
def test_edited_files_are_refused(tmp_path, name, value, message):
    with np.load(FIXTURES / "truncated_v1.npz") as stored:
        arrays = {key: stored[key] for key in stored if key != name}
    if isinstance(value, dict):
        value = np.frombuffer(json.dumps(value).encode(), np.uint8)
    np.savez(tmp_path / "edited.npz", **arrays | ({} if value is None else {name: value}))
    with pytest.raises(sk.SparseKronError, match=message):
        sk.ReducedModel.load(tmp_path / "edited.npz")


@pytest.mark.parametrize("scenarios", [(), (3,)])
def test_streamed_file_equals_the_result(tmp_path, monkeypatch, scenarios):
    monkeypatch.setattr("sparsekron.simulation.run._CHUNK_BYTES", 1)
    monkeypatch.setattr("sparsekron.simulation.streaming._UNSYNCED_BYTES", 1)
    model = sk.reduce(random_network(4, island=True))
    voltages = np.random.default_rng(0).normal(size=(*scenarios, 101, len(model.ports)))
    options = {"t_end": 1, "dt": 0.01, "every": 20, "record": ["edge_currents", "voltages"]}
    result = sk.simulate(model, voltages, **options)
    with h5py.File(sk.simulate_to_file(model, voltages, tmp_path / "run.h5", **options)) as file:
        assert file.attrs["complete"]
        assert file["currents"].attrs["unit"] == "A"
        assert list(file["columns/currents"].asstr()) == [str(port) for port in model.ports]
        assert json.loads(file["notes"][()])[0]["kind"] == "island_dropped"
        for name in ("t", "currents", "edge_currents", "voltages"):
            assert_close(file[name][...], getattr(result, name), 0)


def test_streaming_memory_does_not_grow_with_the_steps(tmp_path):
    network, peaks = lattice(8, 50), []
    model = sk.reduce(network)
    for steps in (100, 50_000, 250_000):
        tracemalloc.start()
        sk.simulate_to_file(model, random_sinusoid(network), tmp_path / "run.h5", t_end=steps, dt=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1] < 250_000 * 50 * 8 / 4


def test_interrupt_leaves_a_readable_file_marked_incomplete(tmp_path):
    model, source = sk.reduce(wye()), sk.Step([1, 2, 3])
    options = {"dt": 1e-3, "every": 1000, "threads": 2}

    def interrupt(done, total):
        os.kill(os.getpid(), signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            sk.simulate_to_file(
                model, source, tmp_path / "run.h5", t_end=1e7, progress=interrupt, **options
            )
    finally:
        signal.signal(signal.SIGINT, previous)
    with h5py.File(tmp_path / "run.h5") as file:
        assert not file.attrs["complete"]
        assert 1 < file["t"][-1] < 1e7
        expected = sk.simulate(model, source, t_end=file["t"][-1], **options)
        assert_close(file["currents"][...], expected.currents)


def test_failed_stream_leaves_no_file(tmp_path):
    voltages = np.ones((101, 3))
    voltages[77] = np.nan
    with pytest.raises(sk.SparseKronError, match="step 77"):
        sk.simulate_to_file(sk.reduce(wye()), voltages, tmp_path / "run.h5", t_end=100, dt=1)
    with pytest.raises(sk.SparseKronError, match="GB free"):
        sk.simulate_to_file(sk.reduce(wye()), sk.Step(1), tmp_path / "run.h5", t_end=1e14, dt=1)
    assert not list(tmp_path.iterdir())
