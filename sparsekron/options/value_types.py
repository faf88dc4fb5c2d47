"""The kinds of value that options have. Each reads a TOML value, or the text of a flag."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ..base import SparseKronError, check_choice, check_number, hertz, seconds
from .declaration import Reader, ValueType


def words(text: str) -> list[str]:
    """Split ``a, b,c`` at its commas."""
    return [word.strip() for word in text.split(",") if word.strip()]


def parse_number(text: str) -> float:
    """Read a number without a unit. A whole one stays an `int`."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    raise SparseKronError(f"{text!r} is not a number.")


def _parsed(key: str, value: Any, parse: Callable[[str], Any] = parse_number) -> Any:
    """Parse a value if it is text, and name the option in a refusal."""
    try:
        return parse(value) if isinstance(value, str) else value
    except SparseKronError as error:
        raise SparseKronError(f"{key}: {error}") from None


def read_string(key: str, value: Any) -> str:
    """Read text that is not blank."""
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise SparseKronError(f"{key} must be text in quotes, not {value!r}.")
    return value


def list_of(each: Reader, *, empty: bool = True, commas: bool = False) -> Reader:
    """Return a reader of lists. A single value is a list of one; with `commas`, "1,2" has two."""

    def read(key: str, value: Any) -> list[Any]:
        if commas and isinstance(value, str):
            value = value.split(",")
        if value == [] and not empty:
            raise SparseKronError(f"{key} is an empty list. Give at least one value.")
        return [each(key, item) for item in (value if isinstance(value, list) else [value])]

    return read


def choice(names: str, *, has_default: bool = True) -> ValueType:
    """One of some `names`, which spaces separate. The first is the library's default."""
    choices = tuple(names.split())

    def read(key: str, value: Any) -> Any:
        check_choice(key, value, choices)
        return value

    return ValueType(read, choices=choices, default=choices[0] if has_default else "")


def some_of(names: str, *, empty: bool = True) -> ValueType:
    """A list of some `names`, in which a hyphen may stand for an underscore."""

    def read(key: str, value: Any) -> Any:
        return choice(names).read(key, read_string(key, value).replace("-", "_"))

    return ValueType(list_of(read, empty=empty), "NAMES", repeats=True, splits=True)


def positive(metavar: str, parse: Callable[[str], float], *, zero: bool = False) -> ValueType:
    """A positive number, or perhaps zero, whose text `parse` reads."""
    return ValueType(lambda key, x: check_number(key, _parsed(key, x, parse), zero=zero), metavar)


def whole(metavar: str, least: int) -> ValueType:
    """A whole number."""

    def read(key: str, value: Any) -> int:
        if type(count := _parsed(key, value)) is not int or count < least:
            raise SparseKronError(f"{key} must be a whole number, at least {least}, not {value!r}.")
        return count

    return ValueType(read, metavar)


def texts(metavar: str, parse: Callable[[str], object]) -> ValueType:
    """A list of texts that `parse` checks. They stay text until there is a network to look in."""

    def read(key: str, value: Any) -> Any:
        _parsed(key, read_string(key, value), parse)
        return value

    return ValueType(list_of(read), metavar, repeats=True)


def _label(key: str, value: Any) -> Any:
    if type(value) not in (int, str):
        raise SparseKronError(f"{key} must hold bus ids or node names, not {value!r}.")
    return value


def _finite(key: str, value: Any) -> float:
    with suppress(ValueError):
        if type(value) in (int, float, str) and math.isfinite(float(value)):
            return float(value)
    raise SparseKronError(
        f"{key} must be a number or a list of numbers, all finite and none NaN, not {value!r}."
    )


def _port_values(key: str, value: Any) -> Any:
    """Read one number for all ports, a list with one for each, or a table by label."""
    if isinstance(value, str) and "=" in value:
        pairs = [word.rpartition("=") for word in words(value)]
        text, value = value, {label.strip(): number for label, _, number in pairs}
        if "" in value or len(value) < len(pairs):
            raise SparseKronError(f"{key}: {text!r} must name each port once, as a=1,c=3 does.")
    if isinstance(value, dict) and value:
        if any(isinstance(item, dict) for item in value.values()):
            raise SparseKronError(f'{key}: put a label with a dot in quotes, as in "632.1" = 2.')
        return {label: _finite(key, item) for label, item in value.items()}
    numbers = list_of(_finite, empty=False, commas=True)(key, value)
    return numbers if isinstance(value, list) or len(numbers) > 1 else numbers[0]


def _band(key: str, value: Any) -> list[float]:
    from ..reduction import check_band

    if len(band := FREQUENCIES.read(key, value)) != 2:
        raise SparseKronError(f"{key} must be the lowest and highest frequency, not {value!r}.")
    return list(check_band(band))


FILE = ValueType(read_string, "FILE")
NUMBER = positive("FLOAT", parse_number)
TIME = positive("TIME", seconds)
FREQUENCY = positive("HZ", hertz)
FREQUENCIES = ValueType(list_of(FREQUENCY.read, commas=True), "HZ", repeats=True)
BAND = ValueType(_band, "LOW,HIGH")
NUMBERS = ValueType(list_of(_finite, commas=True), "VALUES", repeats=True)
PORT_VALUES = ValueType(_port_values, "VALUES", repeats=True)
LABELS = ValueType(list_of(_label), "IDS", repeats=True, splits=True)
SOME_LABELS = ValueType(list_of(_label, empty=False), "IDS", repeats=True, splits=True)
