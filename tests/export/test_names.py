"""Users' names in files: distinct, and in any script."""

import csv
import shutil
import subprocess

import comtrade
import h5py
import pytest
import scipy.io

import sparsekron as sk
from sparsekron import export
from sparsekron.circuit import changed
from sparsekron.simulation import column_labels


def written_names(result, folder):
    export.write_waveforms(result, folder / "run.csv")
    export.write_waveforms(result, folder / "run.cfg")
    with open(folder / "run.csv", newline="", encoding="utf-8") as stream:
        header = next(csv.reader(stream))[1:]
    return header, comtrade.load(str(folder / "run.cfg")).analog_channel_ids


def test_the_two_shunts_of_a_line_have_their_own_columns(tmp_path):
    model = sk.reduce(sk.read_case("case14", shunts="keep"))
    options = {"t_end": 1e-3, "dt": 1e-3, "record": "edge_currents"}
    header, channels = written_names(sk.simulate(model, sk.PowerFlow(), **options), tmp_path)
    sk.simulate_to_file(model, sk.PowerFlow(), tmp_path / "run.h5", **options)
    with h5py.File(tmp_path / "run.h5") as file:
        stored = list(file["columns/edge_currents"])
    for names in (header, channels, stored):
        assert len(set(names)) == len(names)
    assert {"f_line 0", "f_line shunt 0 at 0", "f_line shunt 0 at 1"} <= set(channels)


def test_names_stay_apart_when_a_format_respells_or_cuts_them(tmp_path):
    labels = [1, "1", "1 (2)", "a b", "a;b", "a,b", "a b ", "x" * 200 + "1", "x" * 200 + "2"]
    model = sk.reduce(sk.Network([(label, "n") for label in labels], 1, 1, labels))
    result = sk.simulate(model, sk.Step(range(9)), t_end=1, dt=1)
    header, channels = written_names(result, tmp_path)
    assert len(set(header)) == len(set(channels)) == 9
    assert channels[:4] == ["i_1", "i_1 (3)", "i_1 (2)", "i_a b"]
    assert max(map(len, channels)) == 128


def test_the_conductors_of_an_element_are_named_like_nodes():
    edges = [("a.1", "b.1"), ("a.3", "b.3"), ("b.1", "b.3"), ("b.1", sk.GROUND), ("b.3", "c.3")]
    network = sk.Network(edges, 1, 1, ["a.1", "a.3"])
    network = changed(network, element_id=network.element_id // 2)
    names = column_labels(network, network.boundary, "edge_currents", 5)
    assert names == ["edge 0.1", "edge 0.3", "edge 1.1.3", "edge 1.1", "edge 2"]


FOREIGN = ["é", "变电站", "a😀", "Zürich", "", "plain"]


def foreign_model():
    network = sk.Network([(label, "n") for label in FOREIGN], 1, 1, FOREIGN, frequency=50)
    return sk.reduce(changed(network, notes=(sk.Note("test", "left out Łódź"),)))


def test_matlab_names_in_any_script(tmp_path):
    export.write_model(foreign_model(), tmp_path / "m.mat")
    stored = scipy.io.loadmat(tmp_path / "m.mat")
    assert ["".join(cell) for cell in stored["ports"].flat] == FOREIGN
    assert stored["notes"].item().item() == "left out Łódź"
    # MATLAB's own encoding, whose length in units is the length that the header states.
    assert "Zürich".encode("utf-16-le") in (tmp_path / "m.mat").read_bytes()


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
def test_octave_reads_names_in_any_script(tmp_path):
    export.write_model(foreign_model(), tmp_path / "m.mat")
    script = "load m.mat; disp(strjoin([ports; notes]', '|'))"
    shown = subprocess.run(["octave", "--eval", script], cwd=tmp_path, capture_output=True).stdout
    assert shown.decode().strip().split("|") == [*FOREIGN, "left out Łódź"]


def test_every_format_takes_names_in_any_script(tmp_path):
    model = foreign_model()
    for suffix in export.MODEL_FORMATS:
        assert export.write_model(model, tmp_path / f"Köln{suffix}")[0].stat().st_size
    result = sk.simulate(model, sk.Step(range(6)), t_end=1, dt=1)
    header, channels = written_names(result, tmp_path)
    assert channels == [f"i_{label}" for label in FOREIGN]
    assert header == [f"i_{label} [A]" for label in FOREIGN]


def test_comtrade_states_each_channels_phase_and_circuit(tmp_path):
    edges = [("a.1", "b.1"), ("a.3", "b.3"), ("b.3", "b.1"), ("b.3", "b.4"), ("b.4", sk.GROUND)]
    model = sk.reduce(sk.Network(edges, 1, 1, ["a.1", "a.3", "b.4"]))
    result = sk.simulate(model, sk.Step([1, 2, 0]), t_end=1, dt=1, record="edge_currents")
    export.write_waveforms(result, tmp_path / "run.cfg")
    channels = comtrade.load(str(tmp_path / "run.cfg")).cfg.analog_channels
    assert [channel.ph for channel in channels] == ["A", "C", "N", "A", "C", "CA", "CN", "N"]
    assert [channel.ccbm for channel in channels[:4]] == ["a", "a", "b", "edge 0"]
