"""The feeders that go by name, against the working group's published solutions."""

import json
import sys

import numpy as np
import pytest
from feeder_support import SOURCE, gap, response

import sparsekron as sk
from cases.make_feeders import feeder_text
from sparsekron.grids import (
    FEEDERS,
    build_network,
    case_path,
    port_currents,
    port_voltages,
)
from sparsekron.grids.formats import opendss
from sparsekron.grids.formats.opendss.feeder import make_feeder

# Nodes, ports, and the published load in kW.
SIZES = {
    "ieee13": (41, 22, 3466),
    "ieee34": (95, 57, 1769),
    "ieee37": (117, 58, 2457),
    "ieee123": (278, 99, 3490),
}


@pytest.mark.parametrize("name", FEEDERS)
def test_a_named_feeder_needs_no_engine_and_carries_its_load(name, monkeypatch):
    monkeypatch.setitem(sys.modules, "dss", None)
    monkeypatch.setitem(sys.modules, "dss_python_backend", None)
    network = sk.read_case(name, shunts="keep")
    nodes, ports, load = SIZES[name]
    assert (len(network.nodes), len(network.boundary)) == (nodes, ports)
    assert case_path(name) is None
    assert not network.per_unit
    assert np.isfinite(network.grid.coordinates).mean() > 0.9
    currents, voltage = response(network, port_voltages(network))
    assert gap(currents, port_currents(network)) < 1e-7
    assert gap(list(voltage.values()), network.grid.source.voltage) < 1e-7
    power = (port_voltages(network) * currents.conj()).real / 2e3
    at_loads = [not port.startswith(("sourcebus.", "150.")) for port in network.boundary]
    assert -power[at_loads].sum() == pytest.approx(load, rel=0.02)  # Some vary with voltage.


def test_an_elements_edges_are_its_conductors_in_order():
    network = sk.read_case("ieee13", shunts="keep", keep=[632])
    assert network.boundary[:4] == ("632.1", "632.2", "632.3", "sourcebus.1")
    first = network.elements.index(("line", "632645"))
    assert network.edges[first : first + 2] == (("632.3", "645.3"), ("632.2", "645.2"))
    assert ("line shunt", "632645") in network.elements
    # 500 ft of configuration 603, whose phases have about 1.33 Ω a mile.
    assert network.resistance[first] == pytest.approx(1.33 * 500 / 5280, rel=0.01)


def test_another_frequency_keeps_the_reactances_and_is_noted():
    own, other = (sk.read_case("ieee13", shunts="keep", frequency=f) for f in (None, 50))
    assert (own.frequency, other.frequency) == (60, 50)
    assert np.allclose(50 * other.inductance, 60 * own.inductance, atol=0)
    assert "frequency_changed" in {note.kind for note in other.notes}


def test_a_near_name_is_suggested():
    with pytest.raises(sk.SparseKronError, match="Did you mean ieee"):
        sk.read_case("ieee1234")


def test_a_stored_record_gives_the_same_network(tmp_path):
    pytest.importorskip("dss")
    (tmp_path / "a.dss").write_text(SOURCE + "new transformer.t buses=[a b]\nopen line.feed 1 3")
    record = opendss.run_script(tmp_path / "a.dss")
    direct, stored = (
        build_network(make_feeder(each, None, "a"), shunts="keep")
        for each in (record, json.loads(feeder_text(record, "Nobody")))
    )
    assert stored.edges == direct.edges
    assert np.array_equal(stored.inductance, direct.inductance)
    assert np.array_equal(port_currents(stored), port_currents(direct))
