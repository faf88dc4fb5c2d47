"""Models with sources inside, in every format."""

import numpy as np
import pytest
import scipy.io
from circuits import assert_close

import sparsekron as sk
from sparsekron import export


@pytest.fixture(scope="module")
def matched(case):
    return sk.reduce(case("case14"), match_power_flow=True)


def test_matlab_holds_the_sources_in_its_units(tmp_path, matched):
    grid = matched.network.grid
    amperes = 1e3 * np.sqrt(2 / 3) * grid.base_mva / grid.base_kv[matched.network.port_index]
    for physical, scale in ((False, 1), (True, amperes)):
        export.write_model(matched, tmp_path / "m.mat", physical=physical)
        stored = scipy.io.loadmat(tmp_path / "m.mat")
        assert_close(stored["source_currents"].ravel(), matched.source_currents * scale)
        assert stored["frequency"].item() == 60


def test_the_sources_of_three_phases_in_dq_are_those_of_one(tmp_path, case, matched):
    three = sk.reduce(case("case14", phases=3), match_power_flow=True)
    export.write_model(three, tmp_path / "m.mat", frame="dq")
    stored = scipy.io.loadmat(tmp_path / "m.mat")["source_currents"].ravel()
    assert_close(stored, matched.source_currents, 1e-6)


def test_text_formats_state_the_sources(tmp_path, matched):
    for name in ("m.mtx", "m.poles"):
        text = export.write_model(matched, tmp_path / name)[0].read_text()
        peaks = [float(part.split()[0]) for part in text.split("cosine of peak")[1:]]
        assert_close(peaks, np.abs(matched.source_currents))
