"""A plot of waveforms marks the run's events, and shows what they touch."""

from dataclasses import replace
from itertools import combinations

import pytest
from circuits import wye
from command_line import run
from matplotlib.figure import Figure
from matplotlib.text import Text

import sparsekron as sk
from sparsekron.simulation import Switching


@pytest.fixture(scope="module")
def result(case):
    model = sk.reduce(case("ieee13", loads="impedance", generators="thevenin"))
    line = ("line", "671692")
    events = [sk.Fault("684", 0.02, end=0.04), sk.Trip(line, 0.02), sk.Close(line, 0.06)]
    record = ["interior_voltages", "edge_currents"]
    options = {"t_end": 0.07, "dt": 1e-4, "initial": "steady", "events": events, "record": record}
    return sk.simulate(model, sk.PowerFlow(), **options)


def curves(axes):
    return [line.get_label() for line in axes.lines]


def assert_legible(figure):
    figure.draw_without_rendering()
    boxes = [Text.get_window_extent(x) for x in (*figure.axes[0].texts, figure.axes[0].title)]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_each_switching_has_a_line_and_each_operation_a_label(result):
    figure = sk.plot.waveforms(result)
    for axes in figure.axes:
        marked = [line[0, 0] for line in axes.collections[-1].get_segments()]
        assert marked == [entry.time for entry in result.switchings]
    times = {text.get_text(): text.xy[0] for text in figure.axes[0].texts}
    assert times == {
        "fault at 684 strikes (1, 3)": pytest.approx(0.02),
        "line 671692 opens (1, 2, 3)": pytest.approx(0.025, abs=0.0051),
        "fault at 684 clears (1, 3)": pytest.approx(0.045, abs=0.0051),
        "line 671692 closes (1, 2, 3)": pytest.approx(0.06),
    }
    assert_legible(figure)


def test_what_the_events_touch_is_drawn_unless_nodes_are_named(result):
    _, edges, voltages = sk.plot.waveforms(result).axes
    assert curves(edges) == ["line 671692.1", "line 671692.2", "line 671692.3"]
    assert curves(voltages) == ["684.1", "684.3"]
    figure = sk.plot.waveforms(result, quantity="interior_voltages", nodes=[646, "611"])
    assert [curves(axes) for axes in figure.axes[:2]] == [["646.2", "646.3"], ["611.3"]]
    with pytest.raises(sk.SparseKronError, match="no interior node is at '999'"):
        sk.plot.waveforms(result, nodes=["999"])


def test_without_events_the_voltage_that_changes_most_is_drawn(result):
    voltages = sk.plot.waveforms(replace(result, switchings=())).axes[-1]
    assert curves(voltages)[0].partition(".")[0] in {"684", "652", "611", "692", "675"}


def test_many_events_at_one_time_stay_legible():
    plain = sk.simulate(sk.reduce(wye()), sk.Step(1), t_end=1, dt=0.5)
    entries = [Switching(1.0, f"line {number}", False, number // 30) for number in range(40)]
    figure = sk.plot.waveforms(replace(plain, switchings=tuple(entries)))
    texts = [text.get_text() for text in figure.axes[0].texts]
    assert (len(texts), texts[0]) == (13, "and 18 more")
    assert_legible(figure)


@pytest.mark.parametrize("dt", ["100us", "2us"])
def test_a_streamed_run_is_drawn_like_one_in_memory(tmp_path, monkeypatch, dt):
    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda f, *a, **k: figures.append(f) or save(f, *a, **k))
    monkeypatch.chdir(tmp_path)
    study = "case9.m --loads impedance --generators thevenin --fault 7@10ms,r=0.1 --t-end 30ms"
    for output in ("", "-o run.h5"):
        run(f"simulate {study} --dt {dt} --record interior_voltages --plot run.svg {output}")
    for held, streamed in zip(*(figure.axes for figure in figures), strict=True):
        assert curves(streamed) == curves(held)
        assert streamed.dataLim.bounds[1::2] == pytest.approx(held.dataLim.bounds[1::2])
    assert [text.get_text() for text in figures[1].axes[0].texts] == ["fault at 7 strikes"]
    assert figures[1].axes[1].get_ylabel() == "interior voltage (pu)"
