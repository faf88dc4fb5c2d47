"""Small feeders, OpenDSS's own solution of them, and a network's by plain nodal algebra."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from sparsekron.grids import load_case

SOURCE = """
new circuit.test basekv=12.47 bus1=s mvasc3=200 mvasc1=180
new line.feed bus1=s bus2=a r1=0.3 x1=0.6 r0=0.7 x0=1.9 c1=300 c0=150
new load.a bus1=a.2 phases=1 kv=7.2 kw=120 kvar=40
"""
EQUIPMENT = "vsource isource vccs load generator pvsystem storage indmach012 upfc"


class Solution(NamedTuple):
    """Peak phasors by node: the voltage, and what loads and sources inject."""

    voltage: dict
    current: dict


def loaded(folder, script):
    path = folder / "master.dss"
    path.write_text(script, encoding="utf-8")
    return load_case(path)


def engine_solution(script, outside=EQUIPMENT):
    """Solve a script in this process. Only the classes `outside` count as injections."""
    from dss import DSS

    for line in ("clear", "set defaultbasefrequency=60", *script.splitlines()):
        DSS.Text.Command = line
    DSS.Text.Command = "solve tolerance=1e-9 miniterations=40 maxiterations=500 maxcontroliter=100"
    circuit = DSS.ActiveCircuit
    assert circuit.Solution.Converged
    peak = np.sqrt(2) * circuit.AllBusVolts.view(complex)
    current = defaultdict(complex)
    for name in circuit.AllElementNames:
        circuit.SetActiveElement(name)
        element = circuit.ActiveCktElement
        if element.Enabled and name.partition(".")[0].lower() in outside.split():
            buses = np.repeat(
                [bus.split(".")[0] for bus in element.BusNames], element.NumConductors
            )
            drawn = element.Currents.view(complex)
            for bus, node, value in zip(buses, element.NodeOrder, drawn, strict=True):
                current[f"{bus}.{node}"] -= np.sqrt(2) * value
    return Solution(dict(zip(circuit.AllNodeNames, peak, strict=True)), current)


def nodal_admittance(network, frequency=None):
    s = 2j * np.pi * (frequency or network.frequency)
    impedance = (network.resistance_matrix + s * network.inductance_matrix).toarray()
    impedance += np.diag(1 / network.capacitance / s)
    incidence = network.incidence.toarray()
    return incidence @ np.linalg.solve(impedance, incidence.T)


def response(network, port_voltages):
    """Return the port currents, and every node's voltage."""
    admittance, ports, inside = (
        nodal_admittance(network),
        network.port_index,
        network.interior_index,
    )
    voltage = np.zeros(len(network.nodes), complex)
    voltage[ports] = port_voltages
    pushed = -admittance[inside] @ voltage
    voltage[inside] = np.linalg.solve(admittance[np.ix_(inside, inside)], pushed)
    return admittance[ports] @ voltage, dict(zip(network.nodes, voltage, strict=True))


def gap(found, expected):
    return np.abs(np.subtract(found, expected)).max() / np.abs(expected).max()


def assert_matches(network, solution, tolerance=1e-7):
    """At the engine's port voltages, a passive network has its currents and other voltages."""
    currents, voltage = response(network, [solution.voltage[port] for port in network.boundary])
    assert gap(currents, [solution.current[port] for port in network.boundary]) < tolerance
    shared = [node for node in network.nodes if node in solution.voltage]
    assert gap([voltage[x] for x in shared], [solution.voltage[x] for x in shared]) < 10 * tolerance
    for matrix in (network.resistance_matrix.toarray(), network.inductance_matrix.toarray()):
        scale = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1))
        assert np.linalg.eigvalsh(matrix / np.outer(scale, scale)).min() > -1e-14


def noted(network, kind):
    """Return the (table, name) of all that the notes of one kind name."""
    notes = [note for note in network.notes if note.kind == kind]
    return {(note.table, name) for note in notes for name in note.elements}
