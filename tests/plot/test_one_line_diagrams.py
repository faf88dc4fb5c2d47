"""A grid is drawn with its equipment and the names that matter."""

from itertools import combinations

import numpy as np
import pandapower.networks
import pytest
from command_line import run
from matplotlib.text import Text

import sparsekron as sk

INSIDE = {"loads": "impedance", "generators": "thevenin"}


def drawn(network):
    """Return the drawing's axes, and the named buses at which each kind of thing stands."""
    (axes,) = sk.plot.grid(sk.reduce(network)).axes
    names = {tuple(text.xy): text.get_text() for text in axes.texts}
    return axes, {
        part.get_label(): {names.get(tuple(place)) for place in part.get_offsets()}
        for part in axes.collections
    }


def part(axes, label):
    return next(part for part in axes.collections if part.get_label() == label)


@pytest.mark.parametrize("options", [{}, INSIDE, INSIDE | {"phases": 3}])
def test_equipment_is_the_same_at_ports_and_inside_the_model(case, options):
    axes, at = drawn(case("case14.m", shunts="keep", **options))
    assert {text.get_text() for text in axes.texts} == set(map(str, range(1, 15)))
    assert (at["source"], at["generator"], at["capacitor"]) == ({"1"}, set("2368"), {"9"})
    assert at["load"] == set(map(str, range(2, 15))) - {"7", "8"}
    places = {text.get_text(): np.array(text.xy) for text in axes.texts}
    middles = [tuple((places[a] + places[b]) / 2) for a, b in ("47", "49", "56")]
    assert np.allclose(part(axes, "transformer").get_offsets(), sorted(middles))


@pytest.mark.parametrize("options", [{}, INSIDE])
def test_a_feeder_has_its_source_capacitors_and_transformers(case, options):
    axes, at = drawn(case("ieee13", shunts="keep", **options))
    assert (at["source"], at["capacitor"]) == ({"sourcebus"}, {"611", "675"})
    assert at["load"] == {"611", "634", "645", "646", "652", "670", "671", "675", "692"}
    assert len(part(axes, "transformer").get_offsets()) == 3
    assert not {"generator", "shunt"} & at.keys()


def test_an_open_line_is_dashed_up_to_the_bus_that_it_faces():
    axes, _ = drawn(sk.from_pandapower(pandapower.networks.create_cigre_network_mv()))
    names = {tuple(text.xy): int(text.get_text()) for text in axes.texts}
    lines = part(axes, "open at one end").get_segments()
    assert [[names[tuple(end)] for end in line] for line in lines] == [[4, 11], [6, 7], [8, 14]]


def test_a_large_grid_names_its_sources_and_its_kept_buses(case):
    axes, at = drawn(case("case300.m", keep=(9533, 4, 20)))
    assert {text.get_text() for text in axes.texts} == {"7049", "9533", "4", "20"}
    assert at["source"] == {"7049"}


@pytest.mark.parametrize("feeder", ["ieee34", "ieee123"])
def test_no_name_covers_another_or_leaves_the_page(case, feeder):
    axes, _ = drawn(case(feeder))
    axes.figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text).shrunk(0.95, 0.7) for text in axes.texts]
    assert len(boxes) >= int(feeder.removeprefix("ieee"))
    assert all(axes.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


@pytest.mark.parametrize(("flag", "forest"), [("", False), ("--plot-kind forest", True)])
def test_the_command_draws_the_forest_only_when_asked(tmp_path, monkeypatch, flag, forest):
    monkeypatch.chdir(tmp_path)
    run(f"info case9.m --plot grid.svg {flag}")
    picture = (tmp_path / "grid.svg").read_text(encoding="utf-8")
    assert ("chords" in picture, "generator" in picture) == (forest, not forest)
