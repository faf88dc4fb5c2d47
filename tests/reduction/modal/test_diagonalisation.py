"""The one diagonalisation, against closed forms."""

import numpy as np
import pytest

from sparsekron.reduction import partial_fractions


@pytest.mark.parametrize("scale", [False, True])
def test_a_slow_resonance_keeps_its_digits_beside_a_switch(scale):
    # A series RLC and an RL edge of 1e15/s, both from the port to ground.
    E = np.diag([1.0, 0.2, 1e-15])
    A = np.array([[-2.0, -1, 0], [1, 0, 0], [0, 0, -1]])
    B = np.array([[1.0], [0], [1]])
    fractions, s = partial_fractions(E, A, B, B.T, 3.0, scale=scale), 1j * np.array([0.1, 2, 40])
    expected = 1 / (2 + s + 5 / s) + 1 / (1 + 1e-15 * s)
    assert fractions.admittance(s.imag).ravel() == pytest.approx(expected, rel=1e-13)
    upper = fractions.slope.imag > 0
    assert -fractions.constant[upper] / fractions.slope[upper] == pytest.approx([-1 + 2j], 1e-13)
