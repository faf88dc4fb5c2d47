"""Circuits large enough for groups of nodes, with every kind of edge among them."""

import numpy as np
import pytest
import scipy.sparse as sp
from circuits import assert_close, random_general_network, random_network

import sparsekron as sk
from sparsekron.simulation.engine import Request
from sparsekron.simulation.system import planner_of

RUN = {"t_end": 1.0, "dt": 0.05, "plan": "cutset"}


def tangle(seed):
    """Small circuits with bundles, each hung on a large one by an edge."""
    options = {"capacitors": True, "resistors": bool(seed % 2)}
    parts = [random_network(seed, size=120, **options)]
    parts += [random_general_network(100 * seed + at, **options) for at in range(12)]
    first = np.cumsum([0, *(len(part.nodes) for part in parts)])
    ties = sp.eye_array(first[-1], format="csc")
    ties = ties[:, first[1:-1]] - ties[:, :12]
    resistance, inductance = (
        sp.block_diag([*(getattr(part, name) for part in parts), sp.eye_array(12)])
        for name in ("resistance_matrix", "inductance_matrix")
    )
    return sk.Network.from_incidence(
        sp.hstack([sp.block_diag([part.incidence for part in parts]), ties]),
        resistance,
        inductance,
        np.concatenate([at + part.port_index[:20] for at, part in zip(first, parts, strict=False)]),
        capacitance=np.concatenate([*(part.capacitance for part in parts), np.full(12, np.inf)]),
        frequency=1.0,
    )


@pytest.mark.parametrize("seed", range(5))
def test_groups_agree_with_the_unreduced_network(seed):
    model = sk.reduce(tangle(seed))
    for threads in (1, 2):
        assert sk.verify(model, threads=threads, **RUN).relative_error < 1e-9
    plan = planner_of(model).plan(Request(0.05, "trapezoidal", "cutset", 1, 20, 1, False))
    starts = plan.layout.subcircuits[0].cutset.nodes.starts
    assert (starts[-4:] > starts[:4]).all()  # It has terms of every kind.


@pytest.mark.parametrize("method", ["trapezoidal", "tr-bdf2"])
@pytest.mark.parametrize("seed", range(5))
def test_groups_splits_and_scenarios_in_lanes_record_alike(seed, method):
    model = sk.reduce(tangle(seed))
    drive = np.random.default_rng(seed).normal(size=(8, 21, len(model.ports)))
    options = RUN | {"method": method, "current_ports": model.ports[:20:5]}
    options["record"] = ["edge_currents", "capacitor_voltages"]
    lanes = sk.simulate(model, drive, threads=1, **options)
    for threads in (1, 2):
        alone = sk.simulate(model, drive[3], threads=threads, **options)
        for name in ("currents", "voltages", *options["record"]):
            assert_close(getattr(alone, name), getattr(lanes, name)[3], 1e-9)
