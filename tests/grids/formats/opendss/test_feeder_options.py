"""The modelling options on a feeder."""

import pickle

import numpy as np
import pytest
from feeder_support import (
    SOURCE,
    assert_matches,
    engine_solution,
    gap,
    loaded,
    nodal_admittance,
    noted,
    response,
)

import sparsekron as sk
from sparsekron.grids import branch_elements, build_network, port_currents, port_voltages

pytest.importorskip("dss")

LOADS = f"""{SOURCE}
    edit load.a model=2
    new line.b bus1=a bus2=b
    new line.twin bus1=a bus2=b length=2
    new line.c bus1=b bus2=c
    new load.wye bus1=b kv=12.47 kw=300 pf=0.9 model=2
    new load.delta bus1=b conn=delta kv=12.47 kw=200 pf=-0.9 model=2
    new load.star bus1=b.1.2.3.4 kv=12.47 kw=90 model=2
    new load.across bus1=c.3.1 phases=1 kv=12.47 kw=70 model=2
    new load.one bus1=c.1.2 phases=1 conn=delta kv=12.47 kw=60 kvar=0 model=2
    new load.two bus1=c.1.2 phases=2 kv=12.47 kw=50 model=2
    new load.open bus1=c.1.2.3 phases=2 conn=delta kv=12.47 kw=40 model=2
    new load.nothing bus1=c kv=12.47 kw=0 kvar=0 model=2
    set loadmult=0.8 voltagebases=[12.47]
    calcvoltagebases
"""
SOURCES = f"""{SOURCE}
    new line.b bus1=a bus2=b
    new generator.wye bus1=b kv=12.47 kw=300 kva=500 xdpp=0.25 xrdp=10
    new generator.delta bus1=b conn=delta kv=12.47 kw=200 kva=400 xdpp=0.25 xrdp=10
    new pvsystem.roof bus1=b.1.2 phases=1 conn=delta kv=12.47 pmpp=50 kva=60 %r=0 %x=0
    new storage.cell bus1=b.3 phases=1 kv=7.2 kva=90 kwrated=90 state=charging %r=5 %x=40
    new isource.i bus1=a amps=2
    new isource.idle bus1=a.1 phases=1 amps=0
    new vsource.boost bus1=c bus2=b basekv=0.2 r1=1 x1=2 r0=1 x0=2
    new load.c bus1=c kv=12.47 kw=100
"""


@pytest.fixture(scope="module")
def loads(tmp_path_factory):
    return loaded(tmp_path_factory.mktemp("loads"), LOADS)


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    return loaded(tmp_path_factory.mktemp("sources"), SOURCES)


def assert_consistent(network):
    """The network draws the operating point's currents at its voltages."""
    assert gap(response(network, port_voltages(network))[0], port_currents(network)) < 1e-7
    source = network.grid.source
    assert gap(source.ybus @ source.voltage, source.current) < 1e-7


def test_loads_as_impedances_follow_their_connections(loads):
    network = build_network(loads, loads="impedance", shunts="keep")
    assert network.boundary == ("s.1", "s.2", "s.3")
    assert_matches(network, engine_solution(LOADS, "vsource"))
    assert_consistent(network)


def test_a_load_has_its_neutral_impedance_and_one_that_generates_stays_a_port(tmp_path):
    script = f"""{SOURCE}
        new load.n bus1=a.1.4 phases=1 kv=7.2 kw=100 kvar=0 rneut=5 xneut=2
        new load.solar bus1=a.3 phases=1 kv=7.2 kw=-20"""
    network = build_network(loaded(tmp_path, script), loads="impedance")
    assert noted(network, "load_kept_as_port") == {("load", "solar")}
    edge = network.elements.index(("load neutral", "n"))
    assert network.edges[edge] == ("a.4", sk.GROUND)
    assert (network.resistance[edge], 120 * np.pi * network.inductance[edge]) == pytest.approx(
        (5, 2)
    )


def test_a_kept_bus_comes_first_and_its_equipment_stays_outside(loads):
    network = build_network(loads, keep=["C", "a.1"], loads="impedance", shunts="keep")
    assert network.boundary == ("c.1", "c.2", "c.3", "a.1", "s.1", "s.2", "s.3")
    inside = {name for _, name in noted(network, "load_as_impedance")}
    assert inside == {"a", "wye", "delta", "star"}
    assert_consistent(network)
    assert network.grid.base_kv == pytest.approx(12.47)


def test_dropping_leaves_the_other_ports(loads):
    assert build_network(loads, loads="drop").boundary == ("s.1", "s.2", "s.3")
    network = build_network(loads, generators="drop")
    assert "s.1" in network.interior
    assert noted(network, "generator_dropped") == {("vsource", "source")}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": ["cc"]}, "unknown bus or node 'cc'. Did you mean c"),
        ({"keep": ["c", "c.2"]}, "c.2 is repeated"),
        ({"phases": 1}, "no single-phase form"),
        ({"loads": "drop", "generators": "drop"}, "no boundary"),
        ({"outage": ("line", "twine")}, "no line twine in service. Did you mean twin"),
    ],
)
def test_refusals(loads, options, message):
    with pytest.raises(sk.SparseKronError, match=message):
        build_network(loads, **options)


@pytest.mark.parametrize("outage", [("line", "twin"), ("line", "c"), ("load", "delta")])
def test_an_outage_has_the_operating_point_of_the_feeder_without_it(loads, outage):
    network = build_network(pickle.loads(pickle.dumps(loads)), shunts="keep", outage=outage)
    solution = engine_solution(LOADS + "disable {}.{}".format(*outage))
    assert not any(name == outage[1] and outage[0] in table for table, name in network.elements)
    assert gap(port_voltages(network), [solution.voltage[x] for x in network.boundary]) < 1e-6
    assert gap(port_currents(network), [solution.current[x] for x in network.boundary]) < 1e-6
    assert bool(noted(network, "not_energised")) == (outage[1] == "c")
    assert branch_elements(loads) == [("line", name) for name in ("feed", "b", "twin", "c")]


def test_thevenin_sources_drive_the_solved_currents(sources):
    network = build_network(sources, generators="thevenin", shunts="keep")
    assert_consistent(network)
    voltage = dict(zip(network.boundary, port_voltages(network), strict=True))
    turn = np.exp(-2j * np.pi / 3 * np.arange(3))
    for name, kv in (("source", 12.47), ("boost", 0.2)):
        found = [voltage[f"vsource {name}.{k}"] for k in (1, 2, 3)]
        assert gap(found, 1e3 * kv * np.sqrt(2 / 3) * turn) < 1e-7
    inner, solved = response(network, port_voltages(network))[1], engine_solution(SOURCES).voltage
    assert gap([inner[node] for node in solved], list(solved.values())) < 1e-8
    assert noted(network, "source_impedance_assumed") == {("pvsystem", "roof"), ("isource", "i")}
    assert noted(network, "source_kept_as_port") == {("isource", "idle")}


def test_thevenin_impedances_are_on_each_sources_rating(sources):
    network = build_network(sources, generators="thevenin")
    admittance = nodal_admittance(network)

    def own(name, phases):
        at = [network.nodes.index(f"{name}.{k + 1}") for k in range(phases)]
        return admittance[np.ix_(at, at)]

    machine = (0.025 + 0.25j) * 12470**2
    assert np.allclose(own("generator wye", 3), np.eye(3) * 500e3 / machine)
    assert np.allclose(own("generator delta", 3), (np.eye(3) - 1 / 3) * 400e3 / machine)
    assert np.allclose(own("storage cell", 1), 90e3 / 7200**2 / (0.05 + 0.4j))


def test_a_source_at_a_kept_bus_has_no_internal_node(sources):
    network = build_network(sources, generators="thevenin", keep=["s"], shunts="keep")
    assert not any(node.startswith("vsource source") for node in network.nodes)
    assert_consistent(network)


def test_a_feeder_that_does_not_converge_has_a_network_but_no_power_flow(tmp_path):
    script = SOURCE + "new load.huge bus1=a kv=12.47 kw=9e5 vminpu=0 vlowpu=0"
    network = build_network(loaded(tmp_path, script))
    assert len(network.edges) == 3
    with pytest.raises(sk.SparseKronError, match="does not converge"):
        port_voltages(network)


def test_controls_that_hunt_are_noted_and_the_solution_still_holds(tmp_path):
    script = f"""{SOURCE}
        new capacitor.big bus1=a kvar=9000
        new capcontrol.c line.feed 2 big type=voltage ptratio=60 on=121 off=122 deadtime=0
        solve"""
    network = build_network(loaded(tmp_path, script), shunts="keep")
    assert "controls_unsettled" in {note.kind for note in network.notes}
    assert_consistent(network)
