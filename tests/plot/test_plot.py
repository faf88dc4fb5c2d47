"""What the plots draw."""

import numpy as np
import pytest
from circuits import lattice, random_network, random_sinusoid, schur, wye

import sparsekron as sk


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_waveforms_show_the_largest_currents_and_the_error():
    check = sk.verify(sk.reduce(lattice(6, 10)))
    top, _, bottom = sk.plot.waveforms(check.reduced, check.reference).axes
    assert (top.get_ylabel(), bottom.get_xlabel()) == ("current (A)", "time (s)")
    assert (legend(top)[0], len(legend(top))) == ("all 10 ports", 8)
    peak = max(np.abs(line.get_ydata()).max() for line in top.lines[:6])
    assert peak == np.abs(check.reduced.currents).max()
    assert bottom.lines[0].get_ydata().max() == check.error


def test_a_long_run_keeps_its_peak():
    voltages = np.zeros((100_001, 3))
    voltages[54_321, 0] = 1
    result = sk.simulate(sk.reduce(wye()), voltages, t_end=1e5, dt=1)
    (line,) = sk.plot.waveforms(result, ports=["a"]).axes[0].lines
    assert len(line.get_ydata()) < 5000
    assert line.get_ydata().max() == result.currents[:, 0].max()


def test_admittance_draws_the_schur_complement():
    exact = sk.reduce(lattice(6, 2))
    figure = sk.plot.admittance(sk.truncate(exact, tol=1e-3, band=(1, 100)), reference=exact)
    hz, magnitude = figure.axes[0].lines[2].get_data()
    assert (hz[0], hz[-1], figure.axes[0].get_ylabel()) == (1, 100, "magnitude (S)")
    assert magnitude[7] == pytest.approx(abs(schur(exact.network, hz[7])[0, 0]))
    assert 0 < figure.axes[2].lines[0].get_ydata().max() < 1e-3


def test_grid_and_sparsity_count_what_they_draw():
    model = sk.reduce(lattice(40, 4))
    (axes,) = sk.plot.grid(model, forest=True).axes
    assert legend(axes)[:2] == ["forest (1,596)", "chords (1,524)"]
    assert legend(axes)[2:] == ["interior buses (1,596)", "buses with ports (4)"]
    assert len(axes.collections[1].get_segments()) == 1524
    small = sk.reduce(random_network(3))
    image = sk.plot.sparsity(small).axes[0].images[0].get_array()
    assert np.array_equal(image, small.P.toarray() != 0)


@pytest.mark.parametrize(
    ("network", "suffix"),
    [
        (sk.Network([(r"$\bad{$", "n")], 1, 1, [r"$\bad{$"]), ".png"),
        (sk.Network([(1, sk.GROUND), (2, 3), (2, 2)], 1, 1, [1, 2, 3]), ".svg"),
        (random_network(4, capacitors=True, island=True), ".pdf"),
    ],
)
def test_odd_networks_are_drawn(tmp_path, network, suffix):
    model = sk.reduce(network)
    result = sk.simulate(model, random_sinusoid(network), t_end=1, dt=0.1)
    sk.plot.waveforms(result, result, path=tmp_path / f"waveforms{suffix}")
    for name in ("admittance", "grid", "sparsity"):
        getattr(sk.plot, name)(model, path=tmp_path / f"{name}{suffix}")
    assert [path.stat().st_size > 1000 for path in tmp_path.iterdir()] == [True] * 4


def test_bad_requests(tmp_path):
    model = sk.reduce(wye())
    result, other = (sk.simulate(model, sk.Step(1), t_end=t, dt=1, ports=["a"]) for t in (1, 2))
    for draw, message in [
        (lambda: sk.plot.grid(model, path=tmp_path / "x.doc"), "extension"),
        (lambda: sk.plot.waveforms(result, other), "times"),
        (lambda: sk.plot.waveforms(result, ports=["b"]), "did not record"),
        (lambda: sk.plot.waveforms(result, nodes=["n"]), "interior_voltages was not recorded"),
        (lambda: sk.plot.waveforms(result, scenario=1), "scenario"),
        (lambda: sk.plot.admittance(model, band=(5, 1)), "rise"),
    ]:
        with pytest.raises(sk.SparseKronError, match=message):
            draw()
    assert sk.plot.grid(model)._repr_png_()[1:4] == b"PNG"
