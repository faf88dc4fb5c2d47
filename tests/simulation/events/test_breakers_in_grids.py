"""Trip and Close in three phases, against the steady states of plain nodal algebra."""

import numpy as np
import pytest
from circuits import assert_close

import sparsekron as sk

TRIP, CLOSE, END = 0.01234, 0.3, 0.6


def edge_phasors(network, voltages, without=()):
    """Solve the steady state of the network less some edges. A dead island gets 0 V."""
    s, kept = 2j * np.pi * network.frequency, np.delete(np.arange(len(network.edges)), without)
    impedance = (network.resistance_matrix + s * network.inductance_matrix).toarray()
    impedance += np.diag(1 / network.capacitance / s)
    incidence = network.incidence.toarray()[:, kept]
    inner, outer = incidence[network.interior_index], incidence[network.port_index]
    equations = np.block([[impedance[np.ix_(kept, kept)], -inner.T], [inner, 0 * inner @ inner.T]])
    currents = np.zeros(len(network.edges), complex)
    known = np.append(outer.T @ voltages, np.zeros(len(inner)))
    currents[kept] = np.linalg.lstsq(equations, known)[0][: len(kept)]
    return currents


@pytest.mark.parametrize(
    ("name", "element", "options"),
    [
        ("ieee13", ("line", "692675"), {}),
        ("ieee13", ("transformer", "xfm1"), {}),
        ("case9.m", ("branch", 5), {"phases": 3}),
    ],
)
def test_each_phase_opens_at_its_own_zero_and_all_close_together(case, name, element, options):
    model = sk.reduce(case(name, loads="impedance", generators="thevenin", **options))
    network, omega = model.network, 2 * np.pi * model.network.frequency
    own = [at for at, each in enumerate(network.elements) if each == element]
    events = [sk.Trip(element, TRIP), sk.Close(element, CLOSE)]
    settings = {"dt": 2e-5, "initial": "steady", "record": ["voltages", "edge_currents"]}
    result = sk.simulate(model, sk.PowerFlow(), t_end=END, events=events, **settings)
    opened, closed = result.switchings[:3], result.switchings[3:]
    assert [entry.closed for entry in result.switchings] == [False] * 3 + [True] * 3
    assert [entry.time for entry in closed] == pytest.approx([CLOSE] * 3)
    assert np.diff([entry.time for entry in opened]).min() > 1e-4

    voltages = result.phasors("voltages")
    intact = edge_phasors(network, voltages)
    waits = (np.pi / 2 - np.angle(intact[own]) - omega * TRIP) % np.pi / omega
    assert opened[0].time == pytest.approx(TRIP + waits.min(), abs=2e-7)
    for entry in opened:
        edge = own[int(entry.name[-1]) - 1]
        current = result.edge_currents[:, edge] / abs(intact[edge])
        waiting = current[(result.t > TRIP) & (result.t < entry.time)]
        assert (waiting * waiting[0] > 0).all()
        assert abs(waiting[-1]) < 2 * omega * 2e-5
        assert np.abs(current[(result.t > entry.time) & (result.t < CLOSE)]).max() < 1e-9
    without = edge_phasors(network, voltages, own)
    assert_close(result.phasors("edge_currents", end=CLOSE - 1e-3), without, 1e-4)
    assert_close(result.phasors("edge_currents"), intact, 1e-4)


def test_line_charging_leaves_no_sawtooth_after_a_fault_or_its_clearing(case):
    model = sk.reduce(case("ieee13", shunts="keep", loads="impedance", generators="thevenin"))
    events = [sk.Fault("675.1", 0.01), sk.Trip("Line.692675", 0.04)]
    options = {"initial": "steady", "events": events, "record": ["interior_voltages"]}
    result = sk.simulate(model, sk.PowerFlow(), t_end=0.07, dt=5e-5, **options)
    voltage = result.to_frame()["interior_voltages"]["671.1"]
    for window in (voltage[0.015:0.039], voltage[0.055:]):
        sawtooth = np.abs(np.diff(window, 8)).max() / 2**8
        assert sawtooth < 1e-4 * voltage.iloc[0]
