"""Models read back by the tools that they are for, and what holds for every format."""

import sys

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
import scipy.io
from circuits import assert_close, lattice, random_network, schur, wye
from export_support import response

import sparsekron as sk
from sparsekron import export

KINDS = [{}, {"capacitors": True}, {"resistors": True}, {"capacitors": True, "resistors": True}]


@pytest.mark.parametrize("basis", ["forest", "orthonormal", "modal"])
@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_matlab_and_matrix_market_hold_the_admittance(tmp_path, kind, basis):
    for seed in range(5):
        network = random_network(seed, **kind)
        model, expected = sk.reduce(network, basis=basis), schur(network, 0.3)
        export.write_model(model, tmp_path / "m.mat")
        stored = scipy.io.loadmat(tmp_path / "m.mat")
        assert_close(response(*(stored[name] for name in "EABC"), 0.6j * np.pi), expected)
        assert_close(stored["D"], 0 * expected.real)
        assert [cell.item() for cell in stored["ports"].ravel()] == list(map(str, model.ports))
        A, E, B, C = map(scipy.io.mmread, export.write_model(model, tmp_path / "m.mtx"))
        assert_close(response(E, A, B, C, 0.6j * np.pi), expected)


def test_every_format_takes_a_truncated_model_and_order_0(tmp_path):
    small = sk.truncate(sk.reduce(lattice(8, 3)), tol=1e-3)
    empty = sk.reduce(sk.Network([("a", "n")], 1, 1, ["a"], frequency=50))
    for model in (small, empty):
        for suffix in export.MODEL_FORMATS:
            assert all(p.stat().st_size for p in export.write_model(model, tmp_path / f"m{suffix}"))
        assert export.to_control(model).nstates == model.order
    assert_close(export.to_control(small)(14j * np.pi), small.admittance(7))


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(sk.SparseKronError, match="pip install control"):
        export.to_control(sk.reduce(wye()))


def phasors(net, buses, offset=0):
    pp.runpp(net, trafo_model="pi", numba=False, tolerance_mva=1e-7)
    solved = net.res_bus.loc[buses]
    return (solved.vm_pu * np.exp(1j * np.radians(solved.va_degree + offset))).to_numpy()


@pytest.mark.parametrize("name", ["case118", "case300", "mv_oberrhein", "example_multivoltage"])
def test_pandapower_equivalent_gives_the_original_voltages(tmp_path, name):
    original = getattr(pn, name)()
    model = sk.reduce(sk.from_pandapower(original, shunts="keep"), nonpassive="keep")
    model.save(tmp_path / "model.npz")
    export.write_model(sk.ReducedModel.load(tmp_path / "model.npz"), tmp_path / "net.json")
    net = pp.from_json(str(tmp_path / "net.json"))
    assert len(net.bus) == len(model.ports) < len(original.bus) + 2
    buses = [port for port in model.ports if isinstance(port, int)]
    found = phasors(net, buses, net.bus.angle_offset_deg[buses])
    assert np.abs(found - phasors(original, buses)).max() < 1e-6
    loads = net.load[net.load.name.str.startswith("load")]
    assert loads.p_mw.sum() == pytest.approx((original.load.p_mw * original.load.scaling).sum())


def test_loads_inside_the_model_are_not_exported_twice():
    network = sk.read_case("case33bw", loads="impedance", keep=[17])
    net = export.to_pandapower(sk.reduce(network))
    assert net.load.bus.tolist() == [17]
    pp.runpp(net, numba=False)
    assert 3 < net.res_ext_grid.p_mw.sum() < 3.715


def test_a_phasor_equivalent_needs_a_frequency():
    with pytest.raises(sk.SparseKronError, match="frequency="):
        export.to_pandapower(sk.reduce(wye()))


def test_a_refused_export_writes_nothing(tmp_path):
    model = sk.reduce(wye())
    huge = sk.simulate(model, sk.Step([1e60, 0, 0]), t_end=1, dt=1)
    (tmp_path / "m_B.mtx").mkdir()
    for write, message in [
        (lambda: export.write_model(model, tmp_path / "m.cri"), r"Did you mean \.cir"),
        (lambda: export.write_model(model, tmp_path / "m.mtx"), "is a folder"),
        (lambda: export.write_model(wye(), tmp_path / "m.cir"), "reduce"),
        (lambda: export.write_waveforms(model, tmp_path / "m.csv"), "simulate"),
        (lambda: export.write_waveforms(huge, tmp_path / "m.cfg"), "too large"),
    ]:
        with pytest.raises(sk.SparseKronError, match=message):
            write()
    assert [path.name for path in tmp_path.iterdir()] == ["m_B.mtx"]
