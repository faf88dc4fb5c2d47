"""Plots of three-phase feeders, of scans and of dense graphs."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from circuits import lattice

import sparsekron as sk
from sparsekron.circuit import changed
from sparsekron.plot import patterns


def labels(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def places(axes):
    return {text.get_text(): text.xy for text in axes.texts}


def test_each_bus_has_a_panel_and_each_phase_a_colour(case):
    model = sk.reduce(case("ieee13", shunts="keep"))
    result = sk.simulate(model, sk.PowerFlow(), t_end=0.02, dt=1e-4, record="voltages")
    assert [len(axes.lines) for axes in sk.plot.waveforms(result).axes] == [3, 3, 3, 3]
    top, bottom = sk.plot.waveforms(result, ports=["671", "646"], quantity="voltages").axes
    assert (labels(bottom), top.get_ylabel()) == (["port 646.2", "port 646.3"], "voltage (V)")
    assert [line.get_color() for line in top.lines[1:]] == [x.get_color() for x in bottom.lines]
    assert np.array_equal(top.lines[1].get_ydata(), result.to_frame()["voltages"]["671.2"])


def test_a_feeder_stands_at_its_coordinates_and_gaps_are_filled(case):
    network = case("ieee13")
    given = network.grid.coordinates
    (axes,) = sk.plot.grid(sk.reduce(network)).axes
    assert places(axes) == {
        node.split(".")[0]: tuple(place) for node, place in zip(network.nodes, given, strict=True)
    }
    lines = np.concatenate([np.array(part.get_segments()) for part in axes.collections[:2]])
    assert len(np.unique(lines, axis=0)) == len(places(axes)) - 1
    gap = np.where(np.char.startswith(network.nodes, "633")[:, None], np.nan, given)
    model = sk.reduce(changed(network, grid=replace(network.grid, coordinates=gap)))
    found = places(sk.plot.grid(model).axes[0])
    assert found["632"][0] < found["633"][0] < found["634"][0] == places(axes)["634"][0]
    assert places(sk.plot.grid(model, coordinates=False).axes[0])["634"] != found["634"]


def test_every_end_of_a_many_ended_edge_is_joined():
    incidence = sp.csr_array([[1.0, 0], [-1, 0], [-2, 1], [0.5, 0]])
    model = sk.reduce(sk.Network.from_incidence(incidence, 1, 1, [0, 1, 3]))
    (axes,) = sk.plot.grid(model).axes
    ends = {tuple(end) for line in axes.collections[0].get_segments() for end in line}
    assert len(places(axes)) == 4
    assert set(places(axes).values()) <= ends


def test_a_dense_graph_is_thinned_and_says_so():
    model = sk.reduce(sk.Network(np.column_stack(np.triu_indices(400, 1)), 1, 1, [0, 1]))
    (axes,) = sk.plot.grid(model, forest=True).axes
    assert labels(axes)[1] == "chords (79,402),\n4,000 drawn"
    assert len(axes.collections[1].get_segments()) == 4000
    assert sk.plot.sparsity(model).axes[1].images[0].get_array().any()
    assert "L" not in vars(model)


def test_the_gathered_pattern_is_that_of_the_whole_matrix(monkeypatch):
    model = sk.reduce(lattice(24, 30))
    whole = sk.plot.sparsity(model).axes[1].images[0].get_array()
    monkeypatch.setattr(patterns, "_FORMED_PRODUCTS", 0)
    assert np.array_equal(sk.plot.sparsity(model).axes[1].images[0].get_array(), whole)


def test_admittance_and_scan_reach_a_narrow_peak():
    omega = 2 * np.pi * 317.3
    network = sk.Network([("a", sk.GROUND)], 2, 2e4 / omega, ["a"], capacitance=5e-5 / omega)
    model = sk.reduce(network)
    assert sk.plot.admittance(model).axes[0].lines[0].get_ydata().max() == pytest.approx(0.5)
    found = sk.scan(model, (100, 1000))
    top = sk.plot.scan(found, quantity="admittance").axes[0]
    assert places(top) == {"317.3 Hz": pytest.approx((317.3, 0.5))}
    top = sk.plot.scan(found).axes[0]
    assert (top.get_ylabel(), top.lines[0].get_ydata().min()) == ("magnitude (Ω)", pytest.approx(2))
    with pytest.raises(sk.SparseKronError, match="scan makes one"):
        sk.plot.scan(model)


def test_a_heat_map_keeps_and_names_the_worst_of_many_buses():
    found = sk.scan(sk.reduce(lattice(30, 2)), ports="all", frequencies=[50, 250], refine=False)
    axes, sizes = sk.plot.scan_map(found).axes[0], np.abs(found.impedance)
    cells = axes.collections[0].get_array()
    assert np.array_equal(cells, sizes.T.reshape(300, 3, 2).max(axis=1))
    assert axes.get_yticklabels()[0].get_text() == str(found.ports[sizes[1].argmax()])
    assert axes.get_xlim() == pytest.approx((1, 5), rel=2e-3)


@pytest.mark.parametrize("band", [(50, 2500), (260, 290)])
def test_a_scan_has_an_axis_of_harmonic_order(band):
    omega = 2 * np.pi * 275
    tank = {"capacitance": 0.1 / omega, "frequency": 50}
    model = sk.reduce(sk.Network([("a", sk.GROUND)], 1, 10 / omega, ["a"], **tank))
    figure = sk.plot.scan(sk.scan(model, band), quantity="admittance")
    figure.draw_without_rendering()
    (orders,) = figure.axes[0].child_axes
    assert orders.get_xlabel() == "harmonic order of 50 Hz"
    assert orders.get_xlim() == pytest.approx(np.divide(band, 50))
    assert sum(band[0] <= 50 * tick <= band[1] for tick in orders.get_xticks()) >= 3
    assert list(places(figure.axes[0])) == ["275 Hz\nh = 5.5"]
