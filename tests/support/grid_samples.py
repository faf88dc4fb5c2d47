"""Small cases, and dense oracles, for the tests of the readers."""

import copy
import functools

import numpy as np

BUS = """\
mpc.bus = [
    1 3 0  0  0 0  1 1 0 110 1 1.1 0.9;
    2 1 0  0  0 10 1 1 0 110 1 1.1 0.9;
    3 1 40 10 0 0  1 1 0 110 1 1.1 0.9;
];
"""
CASE = f"""\
function mpc = three  % Süd
mpc.version = '2';
mpc.baseMVA = 100;
{BUS}mpc.gen = [1 0 0 99 -99 1.02 100 1 99 0];
mpc.branch = [
    1 2 0.01 0.1 0.02 0 0 0 0    0 1 -360 360;
    2 3 0.02 0.2 0    0 0 0 1.05 0 1 -360 360;
];
"""
CABLE = "NA2XS2Y 1x240 RM/25 12/20 kV"


def write(folder, name, content):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def matpower_text(buses, branches, generators=(1,)):
    """Write a case from {id: (Pd, Qd)} and (from, to, r, x[, b, tap, shift]) rows."""

    def kind(bus):
        return 3 if bus == generators[0] else 2 if bus in generators else 1

    rows = [(*row, 0, 0, 0)[:7] for row in branches]
    tables = {
        "bus": [f"{bus} {kind(bus)} {p} {q} 0 0 1 1 0 110" for bus, (p, q) in buses.items()],
        "gen": [f"{bus} 0 0 0 0 1 100 1" for bus in generators],
        "branch": ["{} {} {} {} {} 0 0 0 {} {} 1".format(*row) for row in rows],
    }
    parts = (f"mpc.{name} = [\n" + ";\n".join(lines) + "\n];\n" for name, lines in tables.items())
    return "mpc.baseMVA = 100;\n" + "".join(parts)


def schur(matrix, ports):
    inner = np.setdiff1d(np.arange(len(matrix)), ports)
    solved = np.linalg.solve(matrix[np.ix_(inner, inner)], matrix[np.ix_(inner, ports)])
    return matrix[np.ix_(ports, ports)] - matrix[np.ix_(ports, inner)] @ solved


def port_admittance(network):
    """The network's admittance at nominal frequency, in the model's own angles."""
    omega = 2 * np.pi * network.frequency
    reactance = omega * network.inductance - 1 / (omega * network.capacitance)
    incidence = network.incidence.toarray()
    return schur(
        incidence / (network.resistance + 1j * reactance) @ incidence.T, network.port_index
    )


@functools.cache
def _empty_net():
    import pandapower

    return pandapower.create_empty_network(sn_mva=10)


def feeder(ids=(0, 1, 2, 3)):
    """A 20 kV pandapower net on 10 MVA: an external grid, a chain of cables, and a load."""
    import pandapower as pp

    net = copy.deepcopy(_empty_net())
    pp.create_buses(net, len(ids), 20, index=list(ids))
    pp.create_ext_grid(net, ids[0], vm_pu=1.02)
    pp.create_lines(net, ids[:-1], ids[1:], 2, CABLE)
    pp.create_load(net, ids[-1], 1, 0.3)
    return net


def solved(net, **options):
    import pandapower

    net = copy.deepcopy(net)
    pandapower.runpp(net, trafo_model="pi", numba=False, **options)
    return net


def result_voltages(net, buses):
    rows = net.res_bus.loc[list(buses)]
    return (rows.vm_pu * np.exp(1j * np.radians(rows.va_degree))).to_numpy()


def noted(network, kind):
    """The elements of one kind of note, by table."""
    return {note.table: note.elements for note in network.notes if note.kind == kind}


def assert_same_network(found, expected):
    assert found.edges == expected.edges
    assert found.boundary == expected.boundary
    assert found.elements == expected.elements
    for name in ("resistance", "inductance", "capacitance", "ratio"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-12)
