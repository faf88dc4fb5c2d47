"""The injection error, against pandapower's own results, and the notes of a run."""

import json

import h5py
import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from circuits import schur, wye

import sparsekron as sk
from sparsekron.simulation import injection_error

TIMES = {"t_end": 1e-3, "dt": 1e-4}


def ring(folder, *, charging=0.0, shift=0.0, resistance=0.01, load=60, generation=10):
    """Four buses in a ring, with a load at 3 and a generator at 4."""
    buses = [(1, 3, 0), (2, 1, 0), (3, 1, load), (4, 2, 0)]
    branches = [(1, 2, 0.01, 0, 0), (2, 3, 0.01, 1.02, shift), (3, 4, resistance, 0.97, 0)]
    branches.append((4, 1, 0.01, 0, 0))
    (folder / "ring.m").write_text(
        "function mpc = ring\nmpc.version = '2';\nmpc.baseMVA = 100;\nmpc.bus = ["
        + "".join(f"{n} {kind} {p} {p / 4} 0 0 1 1 0 230 1 1.1 0.9;" for n, kind, p in buses)
        + f"];\nmpc.gen = [1 0 0 300 -300 1 100 1 500 0; 4 {generation} 0 300 -300 1 100 1 500 0];"
        + "\nmpc.branch = ["
        + "".join(
            f"{a} {b} {r} 0.1 {charging} 0 0 0 {tap} {angle} 1 -360 360;"
            for a, b, r, tap, angle in branches
        )
        + "];\n"
    )
    return folder / "ring.m"


def note_of(model, kind="injection_error", **options):
    notes = sk.simulate(model, sk.PowerFlow(), **TIMES, **options).notes
    return " ".join(note.message for note in notes if note.kind == kind)


@pytest.mark.parametrize(
    ("options", "low", "high"),
    [({}, 0.285, 0.295), ({"shunts": "keep"}, 0, 1e-6), ({"loads": "impedance"}, 0.1, 1)],
)
def test_the_figure_is_the_gap_to_pandapowers_currents(options, low, high):
    net = pandapower.networks.case118()
    pp.runpp(net, trafo_model="pi", numba=False, tolerance_mva=1e-9)
    network = sk.from_pandapower(net, **options)
    ports = list(network.boundary)
    power = np.zeros(118, complex)
    tables = {"gen": 1, "ext_grid": 1} | ({} if "loads" in options else {"load": -1})
    for table, sign in tables.items():
        result = net[f"res_{table}"]
        np.add.at(power, net[table].bus, sign * (result.p_mw + 1j * result.q_mvar) / net.sn_mva)
    voltages = (net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).to_numpy()
    wanted = (power / voltages).conj()[ports]
    gap = schur(network, network.frequency) @ voltages[ports] - wanted
    found = sk.verify(sk.reduce(network), **TIMES).injection_error
    assert found == pytest.approx(np.abs(gap).max() / np.abs(wanted).max(), abs=1e-7)
    assert low <= found < high


@pytest.mark.parametrize(
    ("faults", "options", "remedy"),
    [
        ({"charging": 0.4, "shift": 0.5, "resistance": -0.002}, {}, "--shunts keep"),
        ({"charging": 0.02, "shift": 8, "resistance": -0.002}, {}, "--phases 3"),
        ({"charging": 0.02, "shift": 0.2, "resistance": -0.04}, {}, "--nonpassive keep"),
        ({"charging": 0.02, "load": 200}, {"loads": "impedance"}, "--loads port"),
        ({"charging": 0.8}, {"loads": "impedance"}, "--shunts keep"),
        ({"generation": 50}, {"loads": "impedance", "generators": "drop", "keep": [1]}, "--gen"),
        ({"load": 150}, {"loads": "drop", "generators": "drop", "keep": [1]}, "--loads port"),
    ],
)
def test_the_largest_of_several_causes_is_named(tmp_path, faults, options, remedy):
    model = sk.reduce(sk.read_case(ring(tmp_path, **faults), **options))
    message = note_of(model)
    assert remedy in message
    assert message.count("(--") == 1
    model.save(tmp_path / "model.npz")
    assert note_of(sk.ReducedModel.load(tmp_path / "model.npz")) == message


def test_a_truncated_model_keeps_the_figure_and_its_cause(case):
    exact = sk.reduce(case("case33bw.m", loads="impedance", keep=(18, 33)))
    small = sk.truncate(exact, tol=0.1)
    assert small.order < exact.order
    assert injection_error(small) == pytest.approx(injection_error(exact), rel=1e-8)
    assert "--loads port" in note_of(small)


def test_every_kind_of_run_under_the_power_flow_has_the_notes(tmp_path):
    model = sk.reduce(sk.read_case(ring(tmp_path, charging=0.4)))
    drive, new = sk.PowerFlow() + sk.Step(0.01), ["injection_error", "switch_on"]
    with h5py.File(sk.simulate_to_file(model, drive, tmp_path / "run.h5", **TIMES)) as file:
        assert [note["kind"] for note in json.loads(file["notes"][()])][-2:] == new
    assert [note.kind for note in sk.Stepper(model, 1e-4, voltages=drive).notes][-2:] == new
    assert f"{100 * injection_error(model):.0f}%" in note_of(model)
    assert not note_of(model, "switch_on", initial="steady")
    assert not {note.kind for note in sk.simulate(model, sk.Step(1), **TIMES).notes} & set(new)
    assert not note_of(sk.reduce(sk.read_case(tmp_path / "ring.m", shunts="keep")))


def test_no_power_flow_no_figure(tmp_path):
    assert sk.verify(sk.reduce(wye())).injection_error is None
    assert sk.verify(sk.reduce(sk.read_case(ring(tmp_path, load=1e5)))).injection_error is None


def test_a_grid_that_carries_nothing_has_no_error():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0, vm_pu=1.03, va_degree=17)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.1, 0.3, 0, 1)
    assert injection_error(sk.reduce(sk.from_pandapower(net, keep=[1]))) == 0
