"""The power flow of MATPOWER cases, and the distance of a model from its source."""

from dataclasses import replace

import numpy as np
import pytest
from grid_samples import matpower_text, port_admittance, schur, write

import sparsekron as sk
from sparsekron.grids import build_network, load_case
from sparsekron.grids.power_flow import fidelity, newton
from sparsekron.grids.power_flow.fidelity import admittance_gap
from sparsekron.grids.power_flow.newton import bus_voltages, port_voltages


def two_buses(folder, megawatts, extra=""):
    content = matpower_text({1: (0, 0), 2: (megawatts, 0)}, [(1, 2, 0, 0.5)]) + extra
    return sk.read_case(write(folder, "case.m", content))


@pytest.mark.parametrize("start", ["", "mpc.bus(2, 8) = 0;", "mpc.bus(2, 9) = 170;"])
def test_closed_form_from_any_start(tmp_path, start):
    """A resistive load behind x has |V| = cos δ, with sin 2δ = 2 P x."""
    delta = np.arcsin(2 * 0.6 * 0.5) / 2
    expected = [1, np.cos(delta) * np.exp(-1j * delta)]
    np.testing.assert_allclose(port_voltages(two_buses(tmp_path, 60, start)), expected, atol=1e-8)


def test_no_power_flow_names_the_other_drives(tmp_path):
    drives = ".*Sinusoid, Step or sampled.*--sinusoid, --step or --voltages FILE"
    for network, reason in [
        (two_buses(tmp_path, 101), "past its limit"),
        (two_buses(tmp_path, 10, "mpc.gen(1, 8) = 0;"), "no slack"),
        (two_buses(tmp_path, 10, "mpc.gen(1, 6) = NaN;"), "gen 1 has no usable"),
        (sk.Network([(1, 2)], 1, 1, [1]), "plain circuit"),
    ]:
        with pytest.raises(sk.SparseKronError, match=reason + drives):
            port_voltages(network)


@pytest.mark.parametrize("case", ["case39.m", "case60nordic.m"])
def test_flat_start_finds_the_solution_in_the_file(case):
    loaded = load_case(case)
    flat = replace(loaded, voltage=np.ones_like(loaded.voltage))
    np.testing.assert_allclose(bus_voltages(build_network(flat)), loaded.voltage, atol=1e-5)


def test_gap_is_the_frobenius_distance(monkeypatch):
    network = sk.read_case("case300.m")
    model = port_admittance(network)
    source = port_admittance(sk.read_case("case300.m", shunts="keep"))
    np.testing.assert_allclose(
        schur(network.grid.source.ybus.toarray(), network.port_index), source, atol=1e-9
    )
    expected = np.linalg.norm(model - source) / np.linalg.norm(source)
    assert admittance_gap(network, model.__matmul__) == pytest.approx(expected, rel=1e-9)
    monkeypatch.setattr(fidelity, "EXACT_PORTS", 10)
    assert admittance_gap(network, model.__matmul__) == pytest.approx(expected, rel=0.1)


def test_gap_where_no_current_can_flow():
    network = sk.read_case("case33bw.m", loads="drop")
    assert admittance_gap(network, np.zeros_like) < 1e-12
    with pytest.raises(sk.SparseKronError, match="plain circuit"):
        admittance_gap(sk.Network([(1, 2)], 1, 1, [1]), np.zeros_like)


def test_an_unsolved_case_is_solved_once(monkeypatch):
    network, starts, solve = sk.read_case("case9.m"), [], newton.newton
    monkeypatch.setattr(newton, "newton", lambda *given: starts.append(1) or solve(*given))
    newton.port_voltages(network)
    newton.port_currents(network)
    assert starts == [1]
