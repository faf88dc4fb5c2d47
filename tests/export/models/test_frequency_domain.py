"""Poles and residues, and Touchstone."""

import numpy as np
import pandas as pd
import pytest
import skrf
from circuits import assert_close, lattice, random_network, wye
from export_support import nodal, siemens

import sparsekron as sk
from sparsekron import export


def table_admittance(path, width, s):
    table, total = pd.read_csv(path, sep=" ", comment="#"), np.zeros((width, width), complex)
    for row in table.itertuples():
        pole = complex(row.pole_real, row.pole_imag)
        factor = 1 / (s - pole) if row.term == "R" else {"D": 1, "E": s}[row.term]
        total[row.row - 1, row.column - 1] += complex(row.real, row.imag) * factor
    return total


def test_poles_of_a_series_rlc_beside_a_resistor_and_a_capacitor():
    edges = [("a", sk.GROUND)] * 3
    network = sk.Network(edges, [2, 4, 0], [1, 0, 0], ["a"], capacitance=[0.2, np.inf, 3])
    poles, residues, D, E = export.to_poles(sk.reduce(network))
    assert_close(poles, [-1 + 2j, -1 - 2j])
    assert_close(residues.ravel(), [0.5 + 0.25j, 0.5 - 0.25j])
    assert_close([D.item(), E.item()], [0.25, 3])


@pytest.mark.parametrize("basis", ["forest", "modal"])
def test_poles_sum_to_the_admittance_and_are_stable(tmp_path, basis):
    for seed in range(20):
        network = random_network(seed, capacitors=seed % 4 > 0, resistors=seed % 2)
        model = sk.reduce(network, basis=basis)
        export.write_model(model, tmp_path / "m.poles")
        found = table_admittance(tmp_path / "m.poles", len(model.ports), 0.1 + 2j)
        assert_close(found, nodal(network, 0.1 + 2j))
        assert (export.to_poles(model).poles.real <= 0).all()


def test_poles_of_a_grid_in_siemens(tmp_path, case):
    network = case("case14", shunts="keep")
    export.write_model(sk.reduce(network), tmp_path / "m.poles", physical=True)
    found = table_admittance(tmp_path / "m.poles", len(network.boundary), 900j)
    assert_close(found, nodal(network, 900j) * siemens(network))


def test_a_repeated_pole_is_right_or_refused():
    critical = sk.Network([("a", sk.GROUND)], 2, 1, ["a"], capacitance=1)
    try:
        poles, residues, *_ = export.to_poles(sk.reduce(critical))
    except sk.SparseKronError as error:
        message = str(error)
    else:
        message = "repeated"
        assert np.sum(residues.ravel() / (1j - poles)) == pytest.approx(0.5, abs=1e-6)
    assert "repeated" in message


@pytest.mark.parametrize("name", ["m.s1p", "m.s2p", "m.S3P", "m.s5p", "m2.ts", "m5.ts"])
def test_touchstone_reads_back(tmp_path, name):
    network = lattice(3, int(next(filter(str.isdigit, name))))
    export.write_model(sk.reduce(network), tmp_path / name, band=(2, 500))
    read = skrf.Network(str(tmp_path / name))
    assert read.f[[0, -1]] == pytest.approx([2, 500])
    assert_close(read.y[::9], [nodal(network, 2j * np.pi * hz) for hz in read.f[::9]])


@pytest.mark.parametrize("physical", [False, True])
def test_touchstone_of_a_grid(tmp_path, case, physical):
    network, path = case("case9", shunts="keep"), tmp_path / "m.s6p"
    export.write_model(sk.reduce(network), path, band=(50, 70), physical=physical)
    read = skrf.Network(str(path))
    expected = nodal(network, 100j * np.pi) * (siemens(network) if physical else 1)
    assert_close(read.y[0], expected)
    assert (read.z0 == (50 if physical else 1)).all()


def test_touchstone_resolves_a_narrow_resonance(tmp_path):
    edges = [("a", sk.GROUND)] * 2
    network = sk.Network(edges, [0.5, 100], [1, 0], ["a"], capacitance=[1e-7, np.inf])
    export.write_model(sk.reduce(network), tmp_path / "m.s1p", band=(1, 2500))
    size = np.abs(skrf.Network(str(tmp_path / "m.s1p")).y.ravel())
    assert size.max() == pytest.approx(2.01, rel=0.01)
    assert (size > size.max() / np.sqrt(2)).sum() >= 5


def test_bad_requests_are_refused(tmp_path):
    for name, options, message in [
        ("m.s2p", {}, r"m\.s3p"),
        ("m.s3p", {"band": (5, 1)}, "band must rise"),
        ("m.cir", {"band": (1, 5)}, r"band= does not apply.*\.sNp"),
        ("m.npz", {"physical": True}, "physical= does not apply"),
    ]:
        with pytest.raises(sk.SparseKronError, match=message):
            export.write_model(sk.reduce(wye()), tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
