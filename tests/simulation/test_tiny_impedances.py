"""Impedances from 1e-12 to 1e6 Ω in one circuit, against arithmetic of 80 digits."""

from itertools import pairwise

import mpmath
import numpy as np
import pytest
from circuits import incidence

import sparsekron as sk

HZ, DT, STEPS = 50, 1e-4, 30
mp = mpmath.mp.clone()
mp.dps = 80


def wide_network(seed):
    """A mesh of ordinary R, L and C edges, of which a third are tiny and some are huge."""
    rng, omega = np.random.default_rng(seed), 2 * np.pi * HZ
    size = int(rng.integers(4, 8))
    edges = [(int(rng.integers(node)), node) for node in range(1, size)]
    edges += [tuple(rng.choice(size, 2, replace=False).tolist()) for _ in range(rng.integers(1, 4))]
    series = len(edges)
    edges += [(int(node), sk.GROUND) for node in rng.choice(size, 3, replace=False)]
    tiny = (rng.random(len(edges)) < 0.4) & (np.arange(len(edges)) < series)
    ohms = 10 ** np.where(tiny, rng.uniform(-12, -4, len(edges)), rng.uniform(-1, 6, len(edges)))
    kind = rng.choice(["r", "l", "rl", "rl"] + ["c", "rlc"] * (seed % 2), len(edges)).astype("U3")
    kind[tiny] = rng.choice(["r", "r", "l", "rl"], tiny.sum())
    has = {letter: np.strings.find(kind, letter) >= 0 for letter in "rlc"}
    return sk.Network(
        edges,
        ohms * has["r"],
        ohms * has["l"] * rng.uniform(0.1, 3, len(edges)) / omega,
        rng.choice(size, 2, replace=False),
        capacitance=np.where(has["c"], rng.uniform(0.1, 3, len(edges)) / omega / ohms, np.inf),
        ratio=np.where(rng.random(len(edges)) < 0.15, 2.0, 1.0),
        frequency=HZ,
    )


class Precise:
    """Plain nodal analysis, which has digits to spare."""

    def __init__(self, network):
        self.outer, self.inner = (mp.matrix(part.tolist()) for part in incidence(network))
        self.r, self.l = mp.diag(network.resistance), mp.diag(network.inductance)
        self.s = mp.diag([1 / mp.mpf(c) for c in network.capacitance])

    def response(self, s):
        """From the emf in each edge to the edge currents."""
        impedance, inner = self.r + s * self.l + self.s / s, self.inner
        g = mp.diag([1 / impedance[k, k] for k in range(impedance.rows)])
        return g - g * inner.T * (inner * g * inner.T) ** -1 * inner * g

    def euler(self, length):
        """One backward Euler step of (f, u, v, v')."""
        cuts = np.cumsum([0, self.r.rows, self.r.rows, 2, 2]).tolist()
        f, u, v, slope = (mp.eye(cuts[-1])[a:b, :] for a, b in pairwise(cuts))
        v = v + length * slope
        f = self.response(1 / length) * (self.outer.T * v + self.l * f / length - u)
        parts = f, u + length * self.s * f, v, slope
        return mp.matrix([row for part in parts for row in part.tolist()])

    def ramp(self, method, slope):
        """Port currents from rest, under ``v = slope t``."""
        dt, unit = mp.mpf(DT), mp.eye(2 * self.r.rows + 4)
        if method == "trapezoidal":
            step = 2 * self.euler(dt / 2) - unit
        elif method == "tr-bdf2":
            gamma = 2 - mp.sqrt(2)
            half, weight = self.euler(gamma * dt / 2), 1 / (gamma * (2 - gamma))
            step = half * (weight * (2 * half - unit) + (1 - weight) * unit)
        else:
            step = self.euler(dt / 2**70)
            for _ in range(70):
                step = step * step
        state, rows = mp.matrix([0] * (step.rows - 2) + list(slope)), []
        for _ in range(STEPS):
            state = step * state
            rows.append([float(x) for x in self.outer * state[: self.r.rows, 0]])
        return np.array(rows)


def gap(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()


def test_admittance_and_steady_start():
    for seed in range(40):
        network = wide_network(seed)
        precise = Precise(network)
        matrix = precise.outer * precise.response(2j * mp.pi * HZ) * precise.outer.T
        expected, model = np.array(matrix.tolist(), complex), sk.reduce(network)
        assert gap(sk.kron(network, HZ).toarray(), expected) < 1e-10
        assert gap(model.admittance(HZ).toarray(), expected) < 1e-10
        first = sk.Stepper(model, DT, voltages=sk.Sinusoid([1, 0.3], HZ), initial="steady").currents
        assert np.abs(first - (expected @ [1, 0.3]).real).max() < 1e-10 * np.abs(expected).max()


@pytest.mark.parametrize(
    ("method", "seeds"),
    # At a kink TR-BDF2 bends the stage of a block with capacitors, which this oracle does not.
    [("trapezoidal", [*range(40), 111]), ("tr-bdf2", range(0, 40, 2)), ("exact", range(10))],
)
def test_every_method_and_plan(method, seeds):
    for seed in seeds:
        network, slope = wide_network(seed), [1000.0, -300.0]
        voltages = (np.arange(STEPS + 3) - 2).clip(0)[:, None] * DT * slope
        expected, model = Precise(network).ramp(method, slope), sk.reduce(network)
        for plan in ["auto"] if method == "exact" else ["auto", "modal", "cutset"]:
            options = {"dt": DT, "method": method, "plan": plan}
            result = sk.simulate(model, voltages, t_end=(STEPS + 2) * DT, **options)
            assert gap(result.currents[3:], expected) < 1e-8, (seed, plan)


@pytest.mark.parametrize("plan", ["modal", "cutset"])
@pytest.mark.parametrize("jumper", [1e-7, 1e-9, 1e-12])
def test_a_jumper_stays_steady_for_a_million_steps(plan, jumper):
    edges = [("a", "m"), ("m", "n"), ("n", "b"), ("m", sk.GROUND), ("n", sk.GROUND)]
    model = sk.reduce(sk.Network(edges, [100, jumper, 100, 100, 100], [1, 0, 1, 1, 2], ["a", "b"]))
    options = {"dt": 5e-5, "plan": plan, "initial": "steady", "every": 400}
    result = sk.simulate(model, sk.Sinusoid([1, 0], HZ), t_end=50, **options)
    assert gap(result.currents[-1], result.currents[100]) < 1e-8


def test_a_passive_circuit_never_gains_energy():
    for seed in range(20):
        model = sk.reduce(network := wide_network(seed))
        pulse = sk.Samples([0, 2 * DT, 0.01, 0.02, 99], [[0, 0], [0, 0], [1, -1], [0, 0], [0, 0]])
        record = ["edge_currents", "capacitor_voltages"]
        for plan in ("modal", "cutset"):
            result = sk.simulate(model, pulse, t_end=10, dt=DT, every=200, record=record, plan=plan)
            stored = np.where(np.isfinite(network.capacitance), network.capacitance, 0)
            energy = result.edge_currents**2 @ network.inductance
            energy += result.capacitor_voltages**2 @ stored
            assert energy[1:].max() <= energy[1] * (1 + 1e-7), (seed, plan)
