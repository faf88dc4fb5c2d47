"""The PSS/E files of the andes package, against their own voltages and ANDES's reader."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from grid_samples import noted, port_admittance, schur

import sparsekron as sk
from sparsekron.grids import load_case, port_voltages

andes = pytest.importorskip("andes")

FILES = {path.stem: path for path in Path(andes.__file__).parent.glob("cases/*/*.raw")}
SOLVED = ["ieee14", "kundur", "npcc", "wecc", "wscc9"]
UNSOLVED = ["ieee39", "N44_BC", "wscc9_3wxfr"]


@cache
def system(name):
    """Read a file without the generated code that only ANDES's solvers need."""
    found = andes.System(str(FILES[name]), no_undill=True, default_config=True, no_output=True)
    andes.io.parse(found)
    lines = found.Line
    records = re.split(r"(?im)^ *0 /.*begin (?:branch|transformer) data", FILES[name].read_text())[
        1
    ]
    # ANDES takes lines to be on 100 MVA whatever the file's base, and skips their end shunts.
    for at, record in enumerate(records.strip().splitlines()):
        lines.Sn.v[at] = found.config.mva
        shunts = map(float, record.split(",")[9:13])
        lines.g1.v[at], lines.b1.v[at], lines.g2.v[at], lines.b2.v[at] = shunts
    for at in range(lines.n):
        if abs(lines.x.v[at]) < 1e-12:  # What is left of a winding without impedance is rounding.
            lines.x.v[at] = 1e-8
    found.store_sparse_pattern = lambda models: None
    found.setup()
    return found


def stored_buses(name):
    """The file's own buses, which ANDES lists before its star points."""
    return [
        bus
        for bus, kv in zip(system(name).Bus.idx.v, system(name).Bus.Vn.v, strict=True)
        if kv != 1
    ]


def admittance(name):
    from kvxopt import matrix

    return schur(np.array(matrix(system(name).build_ybus())), np.arange(len(stored_buses(name))))


@pytest.mark.parametrize("name", SOLVED + UNSOLVED)
def test_admittance_matrix(name):
    network = sk.read_case(FILES[name], keep=stored_buses(name), shunts="keep")
    assert network.frequency == system(name).config.freq
    np.testing.assert_allclose(port_admittance(network), admittance(name), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("name", SOLVED)
def test_solved_files_give_their_own_voltages(name):
    network, bus = sk.read_case(FILES[name], keep=stored_buses(name)), system(name).Bus
    assert np.abs(port_voltages(network) - bus.v0.v * np.exp(1j * bus.a0.v)).max() < 5e-5
    assert not noted(network, "case_unsolved")


def test_generators_of_ieee14_are_at_their_reactive_limits():
    assert noted(sk.read_case(FILES["ieee14"]), "stored_voltage_held") == {"gen": (2, 3, 4, 5)}


def test_generators_were_added_to_ieee39_after_it_was_solved():
    assert noted(sk.read_case(FILES["ieee39"]), "case_unsolved") == {"bus": (25, 2, 20, 10)}


@pytest.mark.parametrize("name", UNSOLVED)
def test_unsolved_files_meet_their_schedules(name):
    buses, case = stored_buses(name), system(name)
    voltage = port_voltages(sk.read_case(FILES[name], keep=buses))
    mismatch = voltage * (admittance(name) @ voltage).conj()
    np.add.at(
        mismatch, case.Bus.idx2uid(case.PQ.bus.v), case.PQ.u.v * (case.PQ.p0.v + 1j * case.PQ.q0.v)
    )
    held, slack = case.Bus.idx2uid(case.PV.bus.v), case.Bus.idx2uid(case.Slack.bus.v)
    np.add.at(mismatch, held, -case.PV.u.v * case.PV.p0.v)
    reactive, gap = mismatch.imag[held], np.abs(voltage[held]) - case.PV.v0.v
    mismatch[slack], mismatch.imag[held] = 0, 0
    assert np.abs(mismatch).max() < 1e-6
    np.testing.assert_allclose(np.abs(voltage[slack]), case.Slack.v0.v)
    # Each plant holds its set-point within its limits, or is at the limit that leaves it short.
    least, most = (np.bincount(held, case.PV.u.v * q.v)[held] for q in (case.PV.qmin, case.PV.qmax))
    if name == "ieee39":  # Its last four are wind machines, limited by a power factor of 0.9.
        most[-4:] = case.PV.p0.v[-4:] * np.tan(np.arccos(0.9))
        least[-4:] = -most[-4:]
    expected = np.select([gap < -1e-8, gap > 1e-8], [most, least], reactive.clip(least, most))
    np.testing.assert_allclose(reactive, expected, atol=1e-5)


@pytest.mark.parametrize("name", ["kundur", "N44_BC"])
def test_machines_and_bus_details(name):
    grid, case = load_case(FILES[name]), system(name)
    machines = grid.injections.where(grid.injections.table == "gen")
    for model in (case.PV, case.Slack):
        rows = machines.where(np.searchsorted(machines.id, model.idx.v))
        own = (model.ra.vin + 1j * model.xs.vin) * case.config.mva / model.Sn.v
        np.testing.assert_allclose(rows.impedance, own)
        np.testing.assert_allclose(rows.lower, model.pmin.v + 1j * model.qmin.v)
        np.testing.assert_allclose(rows.upper, model.pmax.v + 1j * model.qmax.v)
    assert list(grid.labels) == case.Bus.idx.v
    for column in ("name", "area", "zone"):
        assert getattr(grid.details, column).tolist() == list(map(str, getattr(case.Bus, column).v))
