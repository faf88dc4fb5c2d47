"""Units in, and notes out."""

import pytest

import sparsekron as sk
from sparsekron.base import Note, hertz, note_lines, seconds


@pytest.mark.parametrize("text", ["50us", "50 µs", "50μs", "0.05ms", "5e4ns", "5e-5", "5E-5 S"])
def test_a_time_is_the_float_that_its_plain_spelling_gives(text):
    assert seconds(text) == 50e-6


def test_milli_and_mega_are_told_apart():
    assert [hertz(text) for text in ("50hz", "2.5kHz", "1mHz", "1 MHz")] == [50, 2500, 1e-3, 1e6]


@pytest.mark.parametrize(
    ("parse", "text"), [(seconds, "50Hz"), (seconds, "us"), (seconds, "1,5ms"), (hertz, "1mhz")]
)
def test_a_wrong_unit_is_refused(parse, text):
    with pytest.raises(sk.SparseKronError, match="The units are"):
        parse(text)


def test_notes_of_one_kind_share_a_line():
    notes = [
        Note("a", "left out", "line", (1, 2)),
        Note("b", "alone"),
        Note("a", "left out", "trafo", (7,)),
        Note("a", "left out", "line", (2, 3)),
        Note("b", "alone"),
        Note("a", "cut", "bus", (0,)),
    ]
    assert note_lines(notes) == ["left out (3: line 1, 2, 3; 1: trafo 7); cut (1: bus 0)", "alone"]
