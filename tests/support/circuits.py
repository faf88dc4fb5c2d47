"""Test circuits, and dense oracles that share no code with the product."""

import numpy as np
import scipy.linalg
import scipy.sparse

import sparsekron as sk

WYE_INITIAL = [-5, -5, 10]


def wye():
    return sk.Network(
        [("a", "n"), ("b", "n"), ("c", "n")],
        resistance=[0.98, 0.99, 0.58],
        inductance=[0.55, 0.64, 0.77],
        boundary=["a", "b", "c"],
    )


def random_network(seed, *, capacitors=False, resistors=False, island=False, size=None):
    """A multigraph with ratios, ground, parallel edges, self-loops, dead ends and r = 0."""
    rng = np.random.default_rng(seed)
    size = size or int(rng.integers(2, 16))
    edges = [(int(rng.integers(node)), node) for node in range(1, size)]
    edges += [tuple(rng.integers(size, size=2).tolist()) for _ in range(rng.integers(size + 1))]
    edges += [edges[rng.integers(len(edges))] for _ in range(rng.integers(3))]
    edges += [(int(rng.integers(size)), sk.GROUND) for _ in range(rng.integers(3))]
    if island:
        edges += [(1000, 1001), (1001, 1002), (1002, 1000)]
    edges = [edges[at][:: rng.choice([1, -1])] for at in rng.permutation(len(edges))]
    count = len(edges)
    resistance = rng.uniform(0.2, 2, count) * (rng.random(count) > 0.25)
    inductance = rng.uniform(0.2, 2, count)
    capacitance = np.where(
        capacitors & (rng.random(count) < 0.4), rng.uniform(0.2, 2, count), np.inf
    )
    if resistors:
        inductance[(rng.random(count) < 0.5) & ((resistance > 0) | (capacitance < np.inf))] = 0
    return sk.Network(
        edges,
        resistance=resistance,
        inductance=inductance,
        capacitance=capacitance,
        ratio=np.where(rng.random(count) < 0.25, rng.choice([0.5, 0.8, 1.25, 2], count), 1),
        boundary=rng.permutation(size)[: rng.integers(1, size // 2 + 2)],
        frequency=1.0,
    )


def random_general_network(seed, *, capacitors=False, resistors=False, floating=False):
    """Bundles of up to three coupled edges, each with up to four entries in B.

    With `floating`, a coupled ring that touches nothing else makes B0 rank deficient.
    """
    rng = np.random.default_rng(seed)
    size = int(rng.integers(3, 12))
    sizes = rng.integers(1, 4, size).tolist() + [3, 2] * floating
    count = sum(sizes)
    matrix = np.zeros((size + 3 * floating, count))
    for edge in range(count):
        nodes = rng.choice(size, min(size, rng.choice([1, 2, 2, 2, 3, 4])), replace=False)
        gains = np.append([1, -1], rng.uniform(0.5, 2, 2) * rng.choice([-1, 1], 2))
        matrix[nodes, edge] = gains[: len(nodes)] * rng.choice([1, 1, -1, 1.25])
    if floating:
        matrix[size:, -5:-2] = np.eye(3) - np.roll(np.eye(3), 1, axis=0)
        matrix[:, -1] = 0
        matrix[size : size + 2, -1] = 1, -1

    def definite(order, rank):
        factor = rng.normal(size=(order, rank))
        return factor @ factor.T / 4 + (rank == order) * np.diag(rng.uniform(0.2, 1, order))

    resistance, inductance = [], []
    for order in sizes:
        rank = rng.integers(order + 1) if resistors and rng.random() < 0.6 else order
        inductance.append(definite(order, rank))
        lossless = rank == order and rng.random() < 0.3
        resistance.append(definite(order, rng.integers(order) if lossless else order))
    used = np.flatnonzero(matrix[:size].any(axis=1))
    return sk.Network.from_incidence(
        scipy.sparse.csr_array(matrix),
        scipy.sparse.block_diag(resistance),
        scipy.sparse.block_diag(inductance),
        rng.permutation(used)[: rng.integers(1, len(used) // 2 + 2)],
        capacitance=np.where(
            capacitors & (rng.random(count) < 0.3), rng.uniform(0.2, 2, count), np.inf
        ),
        frequency=1.0,
    )


def lattice(side, ports, seed=0):
    rng = np.random.default_rng(seed)
    node = np.arange(side * side).reshape(side, side)
    across = np.column_stack([node[:, :-1].ravel(), node[:, 1:].ravel()])
    down = np.column_stack([node[:-1].ravel(), node[1:].ravel()])
    edges = np.concatenate([across, down])
    return sk.Network(
        edges,
        resistance=rng.uniform(0.01, 1, len(edges)),
        inductance=rng.uniform(1e-3, 1e-2, len(edges)),
        boundary=rng.choice(side * side, ports, replace=False),
        frequency=50,
    )


def incidence(network):
    """Return B1 and B0, built entry by entry from the labels."""
    row = {label: at for at, label in enumerate(network.boundary + network.interior)}
    matrix = np.zeros((len(row), len(network.edges)))
    for at, (tail, head) in enumerate(network.edges):
        if tail is not sk.GROUND:
            matrix[row[tail], at] += 1 / network.ratio[at]
        if head is not sk.GROUND:
            matrix[row[head], at] -= 1
    for node, at, gain in zip(*network.links.coords, network.links.data, strict=True):
        matrix[row[network.nodes[node]], at] += gain
    return matrix[: len(network.boundary)], matrix[len(network.boundary) :]


def null_space(network):
    inner = incidence(network)[1]
    return scipy.linalg.null_space(inner) if len(inner) else np.eye(inner.shape[1])


def impedance(network, hz):
    s = 2j * np.pi * hz
    return network.resistance + s * network.inductance + (1 / network.capacitance) / s


def schur(network, hz):
    outer, inner = incidence(network)
    weights = 1 / impedance(network, hz)
    mixed = (outer * weights) @ inner.T
    return (outer * weights) @ outer.T - mixed @ np.linalg.solve(
        (inner * weights) @ inner.T, mixed.T
    )


def kcl_currents(network, seed=0):
    basis = null_space(network)
    return basis @ np.random.default_rng(seed).normal(size=basis.shape[1])


def random_sinusoid(network, seed=0, hz=0.7):
    rng, ports = np.random.default_rng(seed), len(network.boundary)
    return sk.Sinusoid(rng.uniform(0.5, 2, ports), hz, phase_deg=rng.uniform(-180, 180, ports))


def assert_close(found, expected, tolerance=1e-10):
    """Compare relative to the largest value, or to 1 where all values are smaller."""
    found, expected = (x.toarray() if hasattr(x, "toarray") else x for x in (found, expected))
    assert np.shape(found) == np.shape(expected)
    scale = np.abs(expected).max(initial=1.0)
    assert np.abs(np.subtract(found, expected)).max(initial=0.0) <= tolerance * scale
