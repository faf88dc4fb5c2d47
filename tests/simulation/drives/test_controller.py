"""A compiled law gives what the same law gives round a Stepper."""

import numba
import numpy as np
import pytest
from circuits import assert_close, lattice

import sparsekron as sk


@numba.njit
def integral(t, results, drive, state):
    state[0] += 1e-4 * (np.sin(100 * t) - results[0])
    drive[0] += 300 * state[0] - 0.5 * results[0]


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "tr-bdf2", "current_ports": [8]}, {"events": [sk.Trip(("edge", 3), 0.004)]}],
)
def test_a_law_in_the_loop_equals_one_round_a_stepper(monkeypatch, options):
    monkeypatch.setattr("sparsekron.simulation.run._CHUNK_BYTES", 2000)
    mesh = lattice(3, 2)
    model = sk.reduce(sk.Network(mesh.edges, mesh.resistance, mesh.inductance, [0, 4, 8]))
    base = sk.Sinusoid([0, 1, 0.1], 50, -90)
    controller = sk.Controller(integral, [0.0])
    result = sk.simulate(
        model, base, t_end=0.03, dt=1e-4, controller=controller, record="voltages", **options
    )
    stepper, state = sk.Stepper(model, 1e-4, voltages=base, record="voltages", **options), [0.0]
    for _ in range(300):
        drive = base.amplitude * np.sin([100 * np.pi * (stepper.t + 1e-4)])
        integral.py_func(stepper.t, stepper.currents, drive, state)
        stepper.step(drive)
    assert_close(result.currents, stepper.result().currents)
    assert_close(result.voltages, stepper.result().voltages)
    assert_close(result.controller_state, state)
    assert controller.state == [0.0]


def failing(t, results, drive, state):
    if t > 0.5:
        raise ValueError


def spoiling(t, results, drive, state):
    drive[1] = np.nan if t > 0.45 else 0


@pytest.mark.parametrize(
    ("law", "message"),
    [(failing, "raised"), (spoiling, "NaN.*step 6.*column 1"), (lambda t: t, "cannot compile")],
)
def test_a_bad_law_is_reported(law, message):
    model = sk.reduce(lattice(3, 2))
    with pytest.raises(sk.SparseKronError, match=message):
        sk.simulate(model, sk.Step(1), t_end=1, dt=0.1, controller=sk.Controller(law))
