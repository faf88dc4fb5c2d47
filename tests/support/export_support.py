"""Circuits that are hard on the exports, and plain algebra to compare them with."""

import numpy as np
import scipy.io
import scipy.linalg

import sparsekron as sk


def nodal(network, s):
    """The port admittance at any complex s, from dense B Z⁻¹ Bᵀ; a floating level is allowed."""
    impedance = (network.resistance_matrix + s * network.inductance_matrix).toarray()
    incidence = network.incidence.toarray()
    whole = incidence @ np.linalg.solve(
        impedance + np.diag(1 / network.capacitance) / s, incidence.T
    )
    ports, inner = network.port_index, network.interior_index
    mixed = whole[np.ix_(inner, ports)]
    inside = np.linalg.pinv(whole[np.ix_(inner, inner)], rcond=1e-12)
    return whole[np.ix_(ports, ports)] - mixed.T @ inside @ mixed


def many_ended(seed, *, capacitors=True, perfect=False, floating=False):
    """A ring with chords, in coupled bundles of three, with third entries in some columns.

    `perfect` gives the first bundle k = 1. `floating` adds a loop that only coupling reaches.
    """
    rng, size = np.random.default_rng(seed), 7
    pairs = [(at, (at + 1) % size) for at in range(size)]
    pairs += [rng.choice(size, 2, replace=False) for _ in range(4)]
    pairs += [(7, 8), (8, 7)] if floating else []
    incidence = np.zeros((size + 2 * floating, len(pairs) + 1))
    incidence[rng.integers(size), -1] = 1
    for edge, (tail, head) in enumerate(pairs):
        incidence[tail, edge], incidence[head, edge] = 1, -1
        if tail < size and rng.random() < 0.3:
            incidence[rng.integers(size), edge] += rng.uniform(0.2, 0.7)
    count = incidence.shape[1]
    shapes = [rng.normal(size=(2, n, n)) for n in np.diff([*range(0, count, 3), count])]
    bundles = [0.2 * shape @ shape.mT + 0.3 * np.eye(shape.shape[1]) for shape in shapes]
    if perfect:
        bundles[0][1] = np.outer(*[rng.uniform(0.5, 1, 3) * [1, -1, 1]] * 2)
    resistance, inductance = (scipy.linalg.block_diag(*(b[k] for b in bundles)) for k in (0, 1))
    capacitance = np.where(
        capacitors & (rng.random(count) < 0.3), rng.uniform(0.3, 2, count), np.inf
    )
    return sk.Network.from_incidence(
        incidence, resistance, inductance, [0, 3, 5], capacitance=capacitance, frequency=1.0
    )


def delta_wye(unbalance=0.0):
    """A source bus, a delta-wye bank, and a coupled line with capacitors, to a load bus."""
    nodes = [f"{bus}.{phase}" for bus in ("s", "m", "n", "load") for phase in (1, 2, 3)]
    one, turn, none = np.eye(3), np.roll(np.eye(3), 1, axis=0), np.zeros((3, 3))
    incidence = np.block(
        [
            [one, none, none, none, none],
            [-one, (one - turn) / np.sqrt(3), none, none, none],
            [none, -one, one, one, none],
            [none, none, -one, none, one - turn],
        ]
    )
    coupled = 0.6 * one + 0.4
    resistance = scipy.linalg.block_diag(0.3 * one, 0.1 * one, 0.5 * coupled, none, 40 * one)
    resistance[6, 6] *= 1 + unbalance
    inductance = scipy.linalg.block_diag(2 * one, 3 * one, 4 * coupled, none, none) * 1e-3
    return sk.Network.from_incidence(
        incidence,
        resistance,
        inductance,
        nodes[:3] + nodes[9:],
        nodes=nodes,
        capacitance=np.repeat([np.inf, np.inf, np.inf, 1e-4, np.inf], 3),
        frequency=50,
    )


def response(E, A, B, C, s):
    E, A, B, C = (matrix.toarray() for matrix in (E, A, B, C))
    return C @ np.linalg.solve(s * E - A, B)


def mat_response(path, s):
    stored = scipy.io.loadmat(path)
    return response(*(stored[name] for name in "EABC"), s) + stored["D"].toarray()


def siemens(network):
    """What turns a grid's per-unit admittance into siemens, entry by entry."""
    kv = network.grid.base_kv[network.port_index]
    return network.grid.base_mva / np.outer(kv, kv)


def turning(admittance, s, hz):
    """The real 2 by 2 blocks of a complex transfer function, port by port."""
    ahead = admittance(s + 2j * np.pi * hz)
    behind = admittance(np.conj(s) + 2j * np.pi * hz).conj()
    return np.kron(ahead + behind, np.eye(2) / 2) + np.kron(ahead - behind, [[0, 0.5j], [-0.5j, 0]])


def pole_sum(form, s):
    return np.tensordot(1 / (s - form.poles), form.residues, 1) + form.D + s * form.E
