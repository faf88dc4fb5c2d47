"""The search for poles in samples, on rational functions whose poles are given."""

import numpy as np
import pytest

from sparsekron.reduction.truncation.resonances import search_resonances

LOW, HIGH = 10.0, 1e4


def allowed(omega):
    return np.full(len(omega), 1e-2)


@pytest.mark.parametrize("ports", [1, 3, 9])
def test_faint_and_narrow_poles_are_found_among_many_wide_ones(ports):
    """Each narrow peak is only as high as the error allowed, and two millionths wide."""
    random = np.random.default_rng(ports)
    wide = random.uniform(100, HIGH, 80) * (1j - 0.02)
    narrow = random.uniform(LOW, HIGH, 12) * (1j - 2e-6)
    poles, peaks = np.append(wide, narrow), np.append(np.full(80, 0.5), np.full(12, 1e-2))
    shapes = random.normal(size=(len(poles), ports))
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)

    def admittance(omega):
        s = 1j * omega[:, None]
        terms = -peaks * poles.real * (1 / (s - poles) + 1 / (s - poles.conj()))
        return np.einsum("fk,ka,kb->fab", terms, shapes, shapes) + np.eye(ports) / 2

    found = search_resonances(admittance, LOW, HIGH, allowed)
    assert (np.abs(found[:, None] - narrow).min(axis=0) < -narrow.real).all()


@pytest.mark.parametrize("size", [0, 1])
def test_rounding_does_not_make_the_search_endless(size):
    random, asked = np.random.default_rng(0), []

    def admittance(omega):
        asked.extend(omega)
        assert len(asked) < 2000
        return size * (1 + 1e-6 * random.normal(size=(len(omega), 1, 1))) + 0j

    assert not len(search_resonances(admittance, LOW, HIGH, allowed))
