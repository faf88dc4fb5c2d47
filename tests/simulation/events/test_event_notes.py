"""What a run with events says of its own answer, and the events that it refuses."""

import itertools

import numpy as np
import pandapower as pp
import pytest
from circuits import assert_close

import sparsekron as sk

STUDY = {"shunts": "keep", "loads": "impedance", "generators": "thevenin"}
STEADY = {"t_end": 0.04, "dt": 5e-5, "initial": "steady"}


def notes_of(network, *events, drive=None, **options):
    model, drive = sk.reduce(network), drive or sk.PowerFlow()
    return {n.kind: n for n in sk.simulate(model, drive, events=events, **STEADY | options).notes}


def test_loads_that_are_held_by_voltage_are_said_to_feed_a_fault(case):
    fault = sk.Fault("633.1", 0.01)
    note = notes_of(case("ieee13", **STUDY | {"loads": "port"}), fault)["ideal_source_feeds_fault"]
    assert "634.1" in note.elements
    assert "675.1" not in note.elements  # It is behind other ports.
    assert not any(port.startswith("vsource") for port in note.elements)
    held_source = notes_of(case("case9.m", loads="impedance"), sk.Fault(4, 0.01))
    assert held_source["ideal_source_feeds_fault"].elements == (1, 2, 3)


def test_a_proper_study_has_no_such_note_and_no_advice_that_leads_there(case):
    network = case("ieee13", **STUDY)
    notes = notes_of(network, sk.Fault("633.1", 0.01), sk.Trip("line.632633", 0.02))
    assert not [kind for kind in notes if "ideal" in kind or "island" in kind]
    assert "port" not in notes["injection_error"].message.partition("cause")[2]
    assert 'loads="port"' in notes_of(network)["injection_error"].message
    network = case("ieee13", **STUDY | {"loads": "port"})
    loads = [port for port in network.boundary if not port.startswith("vsource")]
    notes = notes_of(network, sk.Fault("633.1", 0.01), current_ports=loads)
    assert "ideal_source_feeds_fault" not in notes


def test_an_island_that_an_ideal_port_keeps_alive_or_overdrives_is_noted(case):
    network, trip = case("ieee13", **STUDY | {"loads": "port"}), sk.Trip("line.671684", 0.01)
    assert notes_of(network, trip)["ideal_source_holds_island"].elements == ("611.3", "652.1")
    notes = notes_of(network, trip, current_ports=["611.3", "652.1"])
    assert notes["current_port_feeds_island"].elements == ("611.3", "652.1")
    assert "ideal_source_holds_island" not in notes
    meshed = notes_of(case("case9.m"), sk.Trip("branch 2", 0.01))
    assert "ideal_source_holds_island" not in meshed


def test_a_tie_that_closes_onto_ports_held_at_no_voltage_is_noted():
    net = pp.create_empty_network()
    live, dead = pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, live)
    pp.create_load(net, dead, 1)
    for serving in (True, False):
        pp.create_line(
            net, live, dead if not serving else pp.create_bus(net, 20), 1, "NAYY 4x50 SE"
        )
    net.line.loc[1, "in_service"] = False
    notes = notes_of(sk.from_pandapower(net), sk.Close("line 1", 0.01))
    assert notes["ideal_source_holds_island"].elements == (dead,)


@pytest.mark.parametrize("serving", [False, True])
def test_a_machine_in_a_section_that_was_dead_is_noted_as_a_short_circuit(serving):
    net = pp.create_empty_network()
    near, far = pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, near)
    pp.create_gen(net, far, 2, sn_mva=5)
    pp.create_line(net, near, far, 1, "NAYY 4x50 SE", in_service=serving)
    notes = notes_of(sk.from_pandapower(net, **STUDY), sk.Close("line 0", 0.01))
    assert ("dead_source_connected" in notes) != serving
    assert serving or notes["dead_source_connected"].elements == ("gen 0",)


@pytest.mark.parametrize(("dt", "noted"), [(2e-3, True), (1e-4, True), (1e-5, False)])
def test_a_resonance_that_the_step_cannot_hold_is_noted_with_its_frequency(dt, noted):
    hz, inductance = 2000, 1e-3
    bank = [np.inf, 1 / (2 * np.pi * hz) ** 2 / inductance]
    edges = [("s", "b"), ("b", sk.GROUND)]
    network = sk.Network(edges, [0.1, 0], [inductance, 0], ["s"], capacitance=bank, frequency=50)
    notes = notes_of(network, sk.Close("edge 1", 0.02), drive=sk.Sinusoid(1, 50), dt=dt)
    assert ("resonance_unresolved" in notes) == noted
    assert not noted or "2,000 Hz" in notes["resonance_unresolved"].message


def test_a_bank_in_a_feeder_is_noted_only_while_its_peak_is_low(case):
    model, peaks, noted = sk.reduce(case("ieee13", **STUDY)), [], []
    for dt in (2e-4, 2e-5, 5e-6):
        options = {"dt": dt, "events": [sk.Close("capacitor.cap2", 0.0195)], "t_end": 0.025}
        result = sk.simulate(model, sk.PowerFlow(), record="edge_currents", **STEADY | options)
        peaks.append(result.to_frame()["edge_currents"]["capacitor cap2"].abs().max())
        noted.append(any(note.kind == "resonance_unresolved" for note in result.notes))
    assert noted == [True, False, False]
    assert peaks[0] < 0.92 * peaks[2] < 0.93 * peaks[1]


@pytest.mark.parametrize(
    ("name", "element", "phases"),
    [
        ("ieee13", "transformer xfm1", None),
        ("ieee13", "line 632670", None),
        ("case9.m", "branch 2", 3),
    ],
)
def test_switchings_are_the_elements_own_conductors(case, name, element, phases):
    model = sk.reduce(case(name, phases=phases, **STUDY))
    result = sk.simulate(model, sk.PowerFlow(), events=[sk.Trip(element, 0.01)], **STEADY)
    assert sorted(entry.name for entry in result.switchings) == [f"{element}.{k}" for k in "123"]
    assert "not_opened" not in {note.kind for note in result.notes}


def test_a_fault_may_end_after_the_run(case):
    model = sk.reduce(case("case9.m", **STUDY))
    late, never = (
        sk.simulate(model, sk.PowerFlow(), events=[sk.Fault(4, 0.01, end=end)], **STEADY)
        for end in (5.0, None)
    )
    assert_close(late.currents, never.currents)
    assert late.notes == never.notes


def test_too_many_events_are_refused_without_being_read(case):
    model = sk.reduce(case("case9.m", **STUDY))
    for events in (itertools.repeat(sk.Trip("branch 1", 0.01)), [sk.Fault(4, 0.01)] * 1001):
        with pytest.raises(sk.TooLargeError, match="at most 10,000 events, of which 1,000"):
            sk.simulate(model, sk.PowerFlow(), events=events, **STEADY)


@pytest.mark.parametrize("tol", [None, 1e-2])
def test_a_joined_area_takes_events_only_within_it(tol):
    equivalent = sk.area_equivalent("case14.m", [6, 12, 13], tol=tol, band=(1, 500))
    joined = sk.join_area("case14.m", equivalent)
    for model, event in itertools.product(
        (joined, equivalent), (sk.Trip("branch 10", 0.01), sk.Trip("gen 2", 0.01), sk.Fault(2, 0))
    ):
        with pytest.raises(sk.SparseKronError, match="outside the area") as refusal:
            sk.simulate(model, sk.PowerFlow(), events=[event], **STEADY)
        assert "exact model" not in str(refusal.value)
    events = [sk.Fault(12, 0.01, resistance=0.1), sk.Trip("gen 4", 0.01)]
    result = sk.simulate(joined, sk.PowerFlow(), events=events, **STEADY)
    assert len(result.switchings) == 2
    assert not [note for note in result.notes if "ideal" in note.kind or "island" in note.kind]


def test_a_fault_that_bares_a_negative_value_is_refused_or_noted():
    def line(resistance, inductance, ports=("s",)):
        edges, values = [("s", "m"), ("m", sk.GROUND)], ([resistance, 5], [inductance, 0.02])
        return sk.Network(edges, *values, ports, frequency=50)

    fault, drive = sk.Fault("m", 0.01), sk.Sinusoid({"s": 1}, 50)
    with pytest.raises(sk.SparseKronError, match=r"negative reactance of edge 0.*keep="):
        notes_of(line(0.1, -1e-3), fault, drive=drive)
    advised = notes_of(line(0.1, -1e-3, ["s", "m"]), fault, drive=drive, current_ports=["m"])
    assert "negative_reactance_to_capacitor" in advised
    assert "edge 0" in notes_of(line(-0.01, 1e-3), fault, drive=drive)["fault_unstable"].message
    assert "fault_unstable" not in notes_of(
        line(-0.01, 1e-3), sk.Fault("m", 0, resistance=1), drive=drive
    )
