"""The keys of a job, and the check of each one's value. Nested keys are written with dots."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias

from ..base import SparseKronError, check_choice, check_number, hertz, seconds, suggestion
from ..circuit import SEQUENCES
from ..export import FRAMES, MODEL_FORMATS, WAVEFORM_FORMATS
from ..grids import GENERATORS, LOADS, PHASES, SHUNTS
from ..reduction import BASES, POLICIES, check_band
from ..simulation import (
    METHODS,
    QUANTITIES,
    check_count,
    read_fault,
    read_harmonic,
    read_port_values,
    read_switching,
)
from .sweeps import named_element

Check: TypeAlias = Callable[[str, Any], Any]
"""Takes a key and its value; returns the value in its one spelling, or raises."""

_OPTION_TABLES = ("simulate", "simulate.sinusoid", "export", "scan")
TABLES = (*_OPTION_TABLES, "sweep", *(f"sweep.{table}" for table in _OPTION_TABLES))
DRIVES = ("simulate.sinusoid", "simulate.step", "simulate.voltages")


def _text(key: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise SparseKronError(f"{key} must be text in quotes, not {value!r}.")
    return value


def _choice(choices: Collection[str]) -> Check:
    def check(key: str, value: Any) -> Any:
        check_choice(key, value, tuple(choices))
        return value

    return check


def _list(each: Check, *, empty: bool = True) -> Check:
    """Check a list; a single value stands for a list of one."""

    def check(key: str, value: Any) -> list[Any]:
        if value == [] and not empty:
            raise SparseKronError(f"{key} is an empty list. Give at least one value.")
        return [each(key, item) for item in (value if isinstance(value, list) else [value])]

    return check


def _extension(formats: Collection[str]) -> Check:
    names = _choice([name.lstrip(".") for name in formats])

    def check(key: str, value: Any) -> Any:
        name = _text(key, value).lower().lstrip(".")
        return name if f".{name}" in formats else names(key, name)

    return check


def _switch(key: str, value: Any) -> bool:
    if type(value) is not bool:
        raise SparseKronError(f"{key} must be true or false, not {value!r}.")
    return value


def _read_by(reader: Callable[[str], object]) -> Check:
    """Check a list of texts that are written as on the command line."""

    def check(key: str, value: Any) -> str:
        text = _text(key, value)
        try:
            reader(text)
        except SparseKronError as error:
            raise SparseKronError(f"{key}: {error}") from None
        return text

    return _list(check)


def _words_or_labels(*words: str) -> Check:
    return lambda key, value: value if value in words else _list(_label, empty=False)(key, value)


def _area(key: str, value: Any) -> Any:
    return _text(key, value) if isinstance(value, str) else _list(_label, empty=False)(key, value)


def _within(key: str, value: Any) -> int:
    if type(value) is not int or value < 0:
        raise SparseKronError(f"{key} must be a number of branches, 0 or more, not {value!r}.")
    return value


def _label(key: str, value: Any) -> Any:
    if type(value) not in (int, str):
        raise SparseKronError(f"{key} must hold bus ids or node names, not {value!r}.")
    return value


def _real(key: str, value: Any) -> float:
    if isinstance(value, str):
        return _quoted(_number, _real)(key, value)  # type: ignore[no-any-return]
    if type(value) not in (int, float) or not math.isfinite(value):
        raise SparseKronError(f"{key} must hold finite numbers, not {value!r}.")
    return float(value)


def _per_port(key: str, value: Any) -> Any:
    if isinstance(value, str):
        return _quoted(_port_values, _per_port)(key, value)
    if isinstance(value, dict) and value:
        if any(isinstance(item, dict) for item in value.values()):
            raise SparseKronError(f'{key}: put a label with a dot in quotes, as in "632.1" = 2.')
        return {label: _real(key, item) for label, item in value.items()}
    return _list(_real, empty=False)(key, value) if isinstance(value, list) else _real(key, value)


def _initial(key: str, value: Any) -> Any:
    if isinstance(value, list) or (isinstance(value, str) and any(map(str.isdigit, value))):
        return _quoted(_commas, _list(_real))(key, value)
    return _choice(("zero", "steady"))(key, value)


def _quoted(parse: Callable[[str], Any], check: Check) -> Check:
    """Check a value that may also be written in quotes, as on the command line."""

    def read_and_check(key: str, value: Any) -> Any:
        try:
            value = parse(value) if isinstance(value, str) else value
        except SparseKronError as error:
            raise SparseKronError(f"{key}: {error}") from None
        return check(key, value)

    return read_and_check


def _number(text: str) -> int | float:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    raise SparseKronError(f"{text!r} is not a number.")


def _commas(text: str) -> list[str]:
    return text.split(",")


def _port_values(text: str) -> Any:
    values = read_port_values(text)
    return values[0] if isinstance(values, list) and len(values) == 1 else values


def _band(key: str, value: Any) -> list[float]:
    value = _commas(value) if isinstance(value, str) else value
    if not isinstance(value, list) or len(value) != 2:
        raise SparseKronError(f"{key} must be [lowest, highest] in Hz, not {value!r}.")
    return [_quoted(hertz, _real)(key, item) for item in value]


def _rising_band(key: str, value: Any) -> list[float]:
    return list(check_band(_band(key, value)))


def _phases(key: str, value: Any) -> int:
    if type(value) is not int or value not in PHASES:
        raise SparseKronError(f"{key} must be 1 or 3, not {value!r}.")
    return value


def _outage(key: str, value: Any) -> tuple[str, int | str | None]:
    found = named_element(_text(key, value))
    if not found or found[1] is None:
        raise SparseKronError(
            f'{key} must name one element, such as "line 7", not {value!r}. For every branch in '
            'turn, write sweep.outage = "all".'
        )
    return found


def _outages(key: str, value: Any) -> tuple[str, int | str | None]:
    found = named_element(value) if isinstance(value, str) else None
    if not found:
        raise SparseKronError(
            f'{key} takes "all", "none", a table such as "line", or an element such as "line 7", '
            f"not {value!r}."
        )
    return found


# A job's fingerprint holds the keys that it sets, as these return them. So a new key changes no
# earlier job, but another spelling of a value would have every job that uses it redone.
_OPTIONS: dict[str, Check] = {
    "keep": _list(_label),
    "loads": _choice(LOADS),
    "generators": _choice(GENERATORS),
    "shunts": _choice(SHUNTS),
    "phases": _quoted(_number, _phases),
    "frequency": _quoted(hertz, check_number),
    "basis": _choice(BASES),
    "nonpassive": _choice(POLICIES),
    "tol": _quoted(_number, check_number),
    "band": _band,
    "match_power_flow": _switch,
    "area": _area,
    "within": _quoted(_number, _within),
    "join": _switch,
    "export.physical": _switch,
    "export.frame": _choice(FRAMES),
    "export.band": _rising_band,
    "scan.band": _rising_band,
    "scan.ports": _list(_label, empty=False),
    "scan.open_ports": _words_or_labels("loads", "all", "none"),
    "scan.sequence": _list(_choice((*SEQUENCES, "all", "none")), empty=False),
    "scan.frequencies": _quoted(_commas, _list(_quoted(hertz, check_number))),
    "simulate.t_end": _quoted(seconds, check_number),
    "simulate.dt": _quoted(seconds, check_number),
    "simulate.method": _choice(METHODS),
    "simulate.initial": _initial,
    "simulate.capacitor_voltages": _quoted(_commas, _list(_real)),
    "simulate.every": _quoted(_number, check_count),
    "simulate.ports": _list(_label, empty=False),
    "simulate.record": _list(_choice(QUANTITIES)),
    "simulate.physical": _switch,
    "simulate.current_ports": _list(_label),
    "simulate.fault": _read_by(read_fault),
    "simulate.trip": _read_by(read_switching),
    "simulate.close": _read_by(read_switching),
    "simulate.power_flow": _switch,
    "simulate.harmonic": _read_by(read_harmonic),
    "simulate.step": _per_port,
    "simulate.voltages": _text,
    "simulate.sinusoid.amplitude": _per_port,
    "simulate.sinusoid.frequency": _quoted(hertz, partial(check_number, zero=True)),
    "simulate.sinusoid.phase_deg": _per_port,
    "simulate.sinusoid.sequence": _choice(SEQUENCES),
}
KEYS: dict[str, Check] = {
    "name": _text,
    "case": _list(_text, empty=False),
    "outage": _outage,
    "exports": _list(_extension(MODEL_FORMATS)),
    "simulate.exports": _list(_extension(WAVEFORM_FORMATS)),
    "sweep.outage": _list(_outages, empty=False),
    "sweep.fault_bus": _list(_label, empty=False),
    **_OPTIONS,
    **{f"sweep.{key}": _list(check, empty=False) for key, check in _OPTIONS.items()},
}


def within(key: str, table: str) -> bool:
    """Say whether a dotted key is `table` or lies in it."""
    return key == table or key.startswith(table + ".")


def checked(table: Mapping[str, Any], faults: list[str]) -> dict[str, Any]:
    """Flatten and check a table. ``false`` stays, to cancel a default; a bad value becomes None."""
    values: dict[str, Any] = {}
    for key, value in _flattened(table, ""):
        if key not in KEYS and key not in TABLES:
            faults.append(f"unknown key {key!r}.{_hint(key)}")
        elif value is False and key != "name":
            values[key] = False
        elif key in TABLES and value == {}:
            faults.append(f"the table {key} is empty. Fill it in, or remove it.")
        elif key in TABLES:
            faults.append(f"{key} must be a table of keys, such as [job.{key}], not {value!r}.")
        else:
            values[key] = None
            try:
                values[key] = KEYS[key](key, value)
            except SparseKronError as error:
                faults.append(str(error))
            except OverflowError:
                faults.append(f"{key} holds a number that is too large.")
    return values


def _flattened(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if prefix + name in TABLES and isinstance(value, dict) and value:
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _hint(key: str) -> str:
    table, _, name = key.rpartition(".")
    known = [other.rpartition(".") for other in (*KEYS, *TABLES)]
    if homes := [home for home, _, other in known if other == name]:
        return f" It belongs {f'in [job.{homes[0]}]' if homes[0] else 'directly under [[job]]'}."
    siblings = [other for home, _, other in known if home == table]
    return suggestion(name, siblings) or f" The keys here are {', '.join(siblings)}."
