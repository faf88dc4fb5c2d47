"""Requests that are too large are refused before anything is allocated."""

import itertools
import subprocess
import sys

import numpy as np
import pytest
from circuits import wye

import sparsekron as sk

# Each result takes 400 MB or more, and the process may map only 250 MB beyond what it has.
LIMITED = """
import resource, psutil, sparsekron as sk
spokes = [(port, "hub") for port in range(5000)]
star = sk.reduce(sk.Network(spokes, [1] * 5000, [0.01] * 5000, range(5000)))
sk.simulate, sk.Sinusoid
mapped = psutil.Process().memory_info().{field}
resource.setrlimit(resource.{kind}, (mapped + 250_000_000,) * 2)
for request in (
    lambda: star.admittance(50),
    lambda: star.L,
    lambda: sk.simulate(star, sk.Sinusoid(1, 50), t_end=1, dt=1e-4),
):
    try:
        request()
    except sk.TooLargeError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces these limits.")
@pytest.mark.parametrize(("kind", "field"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_memory_checks_respect_ulimit(kind, field):
    script = LIMITED.format(kind=kind, field=field)
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.count("(ulimit sets it)") == 3, done.stderr


@pytest.mark.parametrize(
    "many",
    [
        lambda: range(1, 10**12),
        lambda: range(1, 10**30),
        lambda: itertools.count(1),
        lambda: [range(1, 10**12)] * 2,
        lambda: np.broadcast_to(50.0, (10**6, 10**6)),
    ],
)
def test_too_many_frequencies_are_refused(many):
    model = sk.reduce(wye())
    for request in (
        model.admittance,
        lambda hz: sk.kron(wye(), hz),
        lambda hz: sk.scan(model, frequencies=hz),
    ):
        with pytest.raises(sk.TooLargeError, match="limit of 1,000,000 frequencies"):
            request(many())


def test_frequencies_may_come_from_a_generator():
    model = sk.reduce(sk.Network([("a", sk.GROUND)], [2], [0.01], ["a"]))
    found = model.admittance(50 * order for order in (1, 5))
    assert found.ravel() == pytest.approx([1 / (2 + 1j * np.pi), 1 / (2 + 5j * np.pi)])


def test_an_allocation_that_no_check_foresaw_is_too_large_too(monkeypatch):
    model = sk.reduce(wye())
    monkeypatch.setattr(
        "sparsekron.reduction.frequency.phasor.SteadyState", lambda *_: np.empty(2**56)
    )
    with pytest.raises(sk.TooLargeError, match="The admittance ran out of memory"):
        model.admittance(50)


def test_an_allocation_that_fails_while_streaming_is_too_large(monkeypatch, tmp_path):
    model = sk.reduce(wye())
    monkeypatch.setattr("sparsekron.simulation.streaming._append", lambda *_: np.empty(2**56))
    with pytest.raises(sk.TooLargeError, match="The simulation ran out of memory"):
        sk.simulate_to_file(model, sk.Step(1.0), tmp_path / "run.h5", t_end=1, dt=0.5)
    assert not list(tmp_path.iterdir())
