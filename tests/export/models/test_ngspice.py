"""Simulations and exported subcircuits against ngspice."""

import numpy as np
import pytest
from circuits import assert_close, kcl_currents, lattice, random_network, random_sinusoid, wye
from export_support import nodal, siemens
from spice import ac_currents, elements, relative_gap, subcircuit_gap, transient

import sparsekron as sk


@pytest.mark.parametrize("method", ["trapezoidal", "tr-bdf2", "exact"])
@pytest.mark.parametrize("seed", [4, 5, 7])
def test_rlc_transients_converge_to_ngspice(ngspice, tmp_path, seed, method):
    network = random_network(seed, capacitors=True, size=9)
    charged = np.isfinite(network.capacitance)
    assert charged.any()
    assert (network.ratio != 1).any()
    currents, voltages = kcl_currents(network), charged * np.linspace(-1, 2, len(charged))
    source = random_sinusoid(network)
    expected = transient(ngspice, tmp_path, elements(network, currents, voltages), source, 3, 2e-4)
    options = {"t_end": 3, "initial": currents, "capacitor_voltages": voltages, "method": method}
    gaps = [
        relative_gap(sk.simulate(sk.reduce(network), source, dt=dt, **options), *expected)
        for dt in (0.04, 0.02, 0.01, 0.001)
    ]
    assert np.log2(np.divide(gaps[:2], gaps[1:3])) == pytest.approx(2, abs=0.1)
    assert gaps[-1] < 1e-5


MODELS = {
    "wye": lambda: sk.reduce(wye()),
    "ratios": lambda: sk.reduce(random_network(4, size=14)),
    "resistors": lambda: sk.reduce(random_network(5, resistors=True, size=12)),
    "capacitors": lambda: sk.reduce(random_network(7, capacitors=True, size=12)),
    "meshed": lambda: sk.reduce(lattice(7, 12)),
    "truncated": lambda: sk.truncate(sk.reduce(random_network(1, size=25)), tol=1e-2),
}


@pytest.mark.parametrize("name", MODELS)
def test_subcircuit_matches_simulate(ngspice, tmp_path, name):
    model = MODELS[name]()
    source = random_sinusoid(model.network, hz=30 if name == "meshed" else 0.7)
    assert subcircuit_gap(ngspice, tmp_path, model, source, 1 / source.frequency) < 1e-5


@pytest.mark.parametrize("name", ["case118", "case300", "ieee_european_lv_asymmetric"])
def test_subcircuit_of_a_grid_matches_simulate(ngspice, tmp_path, case, name):
    model = sk.reduce(case(name))
    source = random_sinusoid(model.network, hz=50)
    assert subcircuit_gap(ngspice, tmp_path, model, source, 0.005) < 1e-5


def test_labels_are_never_directives(ngspice, tmp_path):
    labels = ["a\n.ends\nR1 p1 0 1", "b\r.include missing.cir", "#c\u2028é {x} $ \\\\"]
    network = sk.Network([(label, "n") for label in labels], [1, 2, 3], 1, labels)
    model = sk.reduce(network)
    assert subcircuit_gap(ngspice, tmp_path, model, random_sinusoid(network), 1) < 1e-5
    lines = (tmp_path / "model.cir").read_text(encoding="ascii").splitlines()
    assert [line for line in lines if line[0] == "."] == [
        ".subckt reduced p1 p2 p3",
        ".ends reduced",
    ]


@pytest.mark.parametrize("ports", [1004, 1005])
def test_ngspice_runs_any_number_of_ports(ngspice, tmp_path, ports):
    edges = [(at, f"n{at // 3}") for at in range(ports)] + [(at, at + 1) for at in range(ports - 1)]
    network = sk.Network(
        edges, *np.random.default_rng(0).uniform(1, 2, (2, len(edges))), range(ports)
    )
    voltages = np.cos(np.arange(ports))
    found = ac_currents(ngspice, tmp_path, sk.reduce(network), voltages, 1)
    assert_close(found, sk.kron(network, 1) @ voltages)
    assert (".subckt" in (tmp_path / "model.cir").read_text()) == (ports == 1004)


@pytest.mark.parametrize("shunts", ["drop", "keep"])
def test_a_grid_in_volts_and_amperes(ngspice, tmp_path, case, shunts):
    network = case("case118", shunts=shunts)
    volts = (
        1e3 * network.grid.base_kv[network.port_index] * np.cos(np.arange(len(network.boundary)))
    )
    found = ac_currents(ngspice, tmp_path, sk.reduce(network), volts, 170, physical=True)
    assert_close(found, nodal(network, 340j * np.pi) * siemens(network) @ volts)
