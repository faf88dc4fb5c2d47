"""Waveforms, read back by other tools."""

import csv

import comtrade
import numpy as np
import pytest

import sparsekron as sk
from sparsekron import export


@pytest.mark.parametrize("physical", [False, True])
def test_comtrade_reads_back(tmp_path, case, physical):
    model, options = sk.reduce(case("case14")), {"t_end": 0.02, "dt": 5e-5, "every": 3}
    result = sk.simulate(model, sk.PowerFlow(), record="voltages", **options)
    files = export.write_waveforms(result, tmp_path / "run.cfg", physical=physical)
    record = comtrade.load(*map(str, files[:2]), use_double_precision=True)
    parts = (result.currents_ka, result.voltages_kv)
    expected = np.hstack(parts if physical else (result.currents, result.voltages))
    assert np.transpose(record.analog) == pytest.approx(expected, rel=1e-7)
    assert list(record.time) == pytest.approx(result.t)
    assert (record.analog_channel_ids[0], record.frequency) == ("i_0", 60)
    assert record.cfg.analog_channels[-1].uu == ("kV" if physical else "pu")
    assert "shunt" in files[2].read_text()


def test_csv_holds_every_float_and_no_formula(tmp_path):
    labels = ["=1+1", "x;=2", 'a,"b"\n@c']
    model = sk.reduce(sk.Network([(label, "n") for label in labels], 1, 1, labels))
    voltages = np.random.default_rng(0).normal(size=(2, 6, 3))
    result = sk.simulate(model, voltages, t_end=5, dt=1, record="interior_voltages")
    export.write_waveforms(result, tmp_path / "run.csv")
    with open(tmp_path / "run.csv", newline="") as stream:
        header, *rows = csv.reader(stream)
    assert header[:3] == ["t [s]", "i_=1+1 scenario 0 [A]", "i_x =2 scenario 0 [A]"]
    expected = np.column_stack([result.t, *result.currents, *result.interior_voltages])
    assert np.array_equal(np.array(rows, float), expected)
    export.write_waveforms(result, tmp_path / "run.cfg")
    assert comtrade.load(str(tmp_path / "run.cfg")).analog_count == 8
