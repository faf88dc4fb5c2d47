"""The zero sequence of PSS/E's transformers, against their sequence networks worked by hand."""

import numpy as np
import pytest
from grid_samples import noted, write
from raw_files import raw_text

import sparsekron as sk

SOURCE = 0.2


@pytest.fixture
def read(tmp_path):
    def network(group, reactances=(0.1,), angles=(0, 0, 0), kv=(132, 33, 11)):
        count = 2 if len(reactances) == 1 else 3
        head = {"I": 1, "J": 2, "K": 3 * (count == 3), "VECGRP": repr(group)}
        measured = [value for x in reactances for value in (0, x, 100)]
        sections = {
            "BUS": [{"I": at + 1, "BASKV": kv[at], "IDE": 1 if at else 3} for at in range(count)],
            "GENERATOR": [{"I": 1, "ZX": SOURCE}],
            "TRANSFORMER": [(head, measured, *({"ANG": angle} for angle in angles[:count]))],
        }
        path = write(tmp_path, "case.raw", raw_text(sections))
        return sk.read_case(path, phases=3, generators="thevenin", keep=range(2, count + 1))

    return network


def zero_sequence_admittance(network, bus):
    """What a bus draws when its three phases are at 1 pu, with the source's voltage at 0."""
    incidence = network.incidence.toarray()
    reactance = 2 * np.pi * network.frequency * network.inductance_matrix.toarray()
    ybus = incidence @ np.linalg.solve(reactance, incidence.T)
    nodes = [str(node) for node in network.nodes]
    driven = np.array([node.startswith(f"{bus}.") for node in nodes])
    free = ~driven & ~np.array([node.startswith("gen 1.") for node in nodes])
    voltage = driven.astype(float)
    voltage[free] = np.linalg.lstsq(ybus[free][:, free], -ybus[free] @ voltage, rcond=1e-13)[0]
    return (ybus @ voltage)[driven].mean()


@pytest.mark.parametrize(
    ("group", "angle", "expected"),
    [
        ("YNd1", 30, 0),
        ("YNd1", 0, 0),
        ("Dyn11", -30, 10),
        ("Dyn11", 0, 10),
        ("YNyn0", 0, 1 / (0.1 + SOURCE)),
        ("YNa0", 0, 1 / (0.1 + SOURCE)),
        ("Yy0", 0, 0),
        ("Dd0", 0, 0),
        ("Yzn5", 150, 10),
    ],
)
def test_two_windings(read, group, angle, expected):
    network = read(group, angles=(angle, 0))
    assert zero_sequence_admittance(network, 2) == pytest.approx(expected, abs=1e-9)
    assert bool(noted(network, "vector_group_shift")) == (angle == 0 and group[-1] != "0")
    assert not any("no vector group" in note.message for note in network.notes)


@pytest.mark.parametrize(
    ("group", "reactances", "expected"),
    [
        ("YNyn0d1", (0.1, 0.2, 0.24), [1 / (0.03 + 1 / (1 / 0.17 + 1 / (0.07 + SOURCE))), 0]),
        ("YN0y0d1", (0.1, 0.2, 0.24), [0, 0]),
        ("Dyn1yn1", (0.1, 0.2, 0.24), [1 / 0.1, 1 / 0.24]),
        ("YNdyn", (0.1, 0.2, 0.3), [0, 1 / 0.2]),  # The delta has no impedance of its own.
    ],
)
def test_three_windings(read, group, reactances, expected):
    network = read(group, reactances)
    found = [zero_sequence_admittance(network, bus) for bus in (2, 3)]
    np.testing.assert_allclose(found, expected, atol=1e-4)
    assert any("solidly grounded neutrals" in note.message for note in network.notes)


@pytest.mark.parametrize(("angle", "expected"), [(-30, 10), (30, 0), (0, 0)])
def test_step_up_unit(read, angle, expected):
    """At -30° the first winding lags, so it is the nameplate's delta."""
    network = read("YNd1", angles=(angle, 0), kv=(11, 132))
    assert zero_sequence_admittance(network, 2) == pytest.approx(expected, abs=1e-9)
    assert bool(noted(network, "vector_group_order")) == (angle == 0)


@pytest.mark.parametrize("group", ["GSU", "YNyn0d1", "Ya0"])
def test_group_that_cannot_be_used(read, group):
    assert noted(read(group), "vector_group_ignored") == {"transformer": (1,)}
