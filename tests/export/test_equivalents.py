"""Truncated models with capacitors, and models with sources inside, in every format."""

import numpy as np
import pytest
import scipy.io
import skrf
from circuits import assert_close, lattice
from export_support import mat_response, nodal, pole_sum, siemens, turning
from spice import ac_currents, relative_gap, subcircuit_gap, transient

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


def ladder(bare):
    """A lattice with a capacitor at every node; `bare` adds capacitors and resistors at ports."""
    shape, rng = lattice(6, 2), np.random.default_rng(0)
    edges = [*shape.edges, *((node, sk.GROUND) for node in shape.interior)]
    values = [[*shape.resistance], [*shape.inductance], [np.inf] * len(shape.edges)]
    extra = [(0, 0, farads) for farads in rng.uniform(1e-6, 1e-5, len(shape.interior))]
    if bare:
        edges += [(port, shape.interior[at]) for at, port in enumerate(shape.boundary)]
        edges.append(shape.boundary)
        extra += [(0, 0, 2e-6), (30, 0, np.inf), (0, 0, 1e-6)]
    resistance, inductance, capacitance = np.hstack([values, np.transpose(extra)])
    return sk.Network(
        edges, resistance, inductance, shape.boundary, capacitance=capacitance, frequency=50
    )


@pytest.fixture(scope="module", params=[False, True], ids=["inductive", "bare"])
def small(request):
    exact = sk.reduce(ladder(request.param))
    model = sk.truncate(exact, tol=1e-2, band=(1, 600))
    assert model.order < exact.order / 3
    return model


def test_every_linear_form_of_a_truncated_model(tmp_path, small):
    s, expected = 700j * np.pi, small.admittance(350).toarray()
    assert np.linalg.norm(expected - nodal(small.network, s), 2) < 1e-2 * np.linalg.norm(
        expected, 2
    )
    export.write_model(small, tmp_path / "m.mat")
    assert_close(mat_response(tmp_path / "m.mat", s), expected)
    assert scipy.io.loadmat(tmp_path / "m.mat")["A"].shape[0] <= 2 * small.order + 2
    assert_close(pole_sum(export.to_poles(small), s), expected, 1e-8)
    for gain in (
        export.to_control(small, derivatives=True)(s),
        export.to_pymor(small, derivatives=True).transfer_function.eval_tf(s),
    ):
        assert_close(gain[:, :2] + s * gain[:, 2:], expected)
    export.write_model(small, tmp_path / "m.mat", frame="dq")
    dq = turning(lambda s: small.admittance(abs(s) / 2 / np.pi).toarray(), 40j, 50)
    assert_close(mat_response(tmp_path / "m.mat", 40j), dq)


def test_ngspice_runs_a_truncated_model_in_few_elements(ngspice, tmp_path, small):
    found = ac_currents(ngspice, tmp_path, small, [1, -2], 350)
    assert_close(found, small.admittance(350) @ [1, -2], 1e-8)
    assert subcircuit_gap(ngspice, tmp_path, small, sk.Sinusoid([1, 2], 90, -90), 0.01) < 1e-4
    assert len((tmp_path / "model.cir").read_text().splitlines()) < 20 * small.order + 20


def test_an_area_equivalent_in_volts_with_its_sources(ngspice, tmp_path):
    model = sk.area_equivalent("case118", [0, 1, 2, 11, 116], tol=1e-2, band=(1, 500))
    network = model.network
    volts = 1e3 * np.sqrt(2 / 3) * network.grid.base_kv[network.port_index]
    amperes, drive = 2e6 / 3 * network.grid.base_mva / volts, np.cos(np.arange(len(volts)))
    result = sk.simulate(model, sk.Sinusoid(drive, 170, -90), t_end=0.01, dt=1e-6, every=100)
    export.write_model(model, tmp_path / "model.cir", physical=True)
    pins = " ".join(f"p{at + 1}" for at in range(len(volts)))
    body, source = (
        [".include model.cir", f"X1 {pins} reduced"],
        sk.Sinusoid(drive * volts, 170, -90),
    )
    t, currents = transient(ngspice, tmp_path, body, source, 0.01, 2e-6)
    assert relative_gap(result, t, currents / amperes) < 1e-4
    assert np.abs(model.source_currents).max() > 0.1 * np.abs(result.currents).max()

    path = tmp_path / f"m.s{len(volts)}p"
    export.write_model(model, path, physical=True)
    read = skrf.Network(str(path))
    assert read.f[[0, -1]] == pytest.approx([1, 500])
    assert_close(read.y[-1], model.admittance(500).toarray() * siemens(network))
