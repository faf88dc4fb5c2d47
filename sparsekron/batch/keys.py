"""The keys of a job: the shared options, and those that only a job has. Dots mark tables."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from ..base import SparseKronError, check_choice, suggestion
from ..export import MODEL_FORMATS, WAVEFORM_FORMATS
from ..options import (
    DEFAULT_TOL,
    JOB_OPTIONS,
    SOME_LABELS,
    Reader,
    Settings,
    conflicts,
    in_table,
    list_of,
    read_fault,
    read_string,
    read_switching,
)
from ..simulation import count_steps
from .sweeps import is_swept, named_element

_REQUIRED = {
    "simulate": ("simulate.t_end", "simulate.dt"),
    "faults": ("faults.t_end", "faults.dt"),
    "simulate.sinusoid": ("simulate.sinusoid.frequency",),
}
"""The keys that a job must state if it uses a table. A command has defaults for them."""


def _extensions(formats: Collection[str]) -> Reader:
    def read(key: str, value: Any) -> Any:
        name = read_string(key, value).lower().lstrip(".")
        if f".{name}" not in formats:
            check_choice(key, name, [suffix[1:] for suffix in formats])
        return name

    return list_of(read)


def _area(key: str, value: Any) -> Any:
    return read_string(key, value) if isinstance(value, str) else SOME_LABELS.read(key, value)


def _outage(key: str, value: Any) -> tuple[str, int | str | None]:
    found = named_element(read_string(key, value))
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


_SWEEPABLE = {option.key: option.type.read for option in JOB_OPTIONS} | {"area": _area}
KEYS: dict[str, Reader] = {
    "name": read_string,
    "case": list_of(read_string, empty=False),
    "outage": _outage,
    "exports": _extensions(MODEL_FORMATS),
    "simulate.exports": _extensions(WAVEFORM_FORMATS),
    "sweep.outage": list_of(_outages, empty=False),
    "sweep.fault_bus": SOME_LABELS.read,
    **_SWEEPABLE,
    **{f"sweep.{key}": list_of(read, empty=False) for key, read in _SWEEPABLE.items()},
}
TABLES = tuple(dict.fromkeys(key.rpartition(".")[0] for key in KEYS if "." in key))


def checked(table: Mapping[str, Any], faults: list[str]) -> dict[str, Any]:
    """Flatten and check a table. ``false`` stays, to cancel a default; a bad value becomes None."""
    values: dict[str, Any] = {}
    for key, value in _flattened(table, ""):
        if key not in KEYS and key not in TABLES:
            faults.append(f"unknown key {key!r}.{_hint(key)}")
        elif value is False and key != "name":
            values[key] = False
        elif key == "coarsen" and (value is True or value == {}):
            values["coarsen.tol"] = DEFAULT_TOL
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


def coarsens(settings: Settings) -> bool:
    """Say whether a job makes its case smaller first."""
    return any(in_table(key, "coarsen") for key in settings)


def combination_faults(settings: Settings, has_outage: bool, sweeps_fault: bool) -> Iterator[str]:
    """Yield what is wrong with a job whose values are each valid alone, or are None."""
    yield from conflicts(settings)
    for table, keys in _REQUIRED.items():
        if any(in_table(key, table) for key in settings):
            yield from (f"{table} needs {x}, which is missing." for x in keys if x not in settings)
    if coarsens(settings) and (has_outage or sweeps_fault or "area" in settings):
        yield "coarsen does not go with outage, area, or a sweep of outages or fault buses."
    if has_outage and "area" in settings:
        yield "outage does not apply to the equivalent of an area. Remove it, or make it false."
    if (extensions := settings.get("exports", [])) is not None:
        taken = {name for each in extensions for name in MODEL_FORMATS[f".{each}"].options}
        for key in settings:
            if in_table(key, "export") and (name := key.removeprefix("export.")) not in taken:
                formats = ", ".join(suffix[1:] for suffix in MODEL_FORMATS.taking(name))
                yield f"{key} needs one of {formats} among exports."
    yield from _run_faults(settings, sweeps_fault)


def _run_faults(settings: Settings, sweeps_fault: bool) -> Iterator[str]:
    end = settings.get("simulate.t_end")
    for table in ("simulate", "faults"):
        try:
            if settings.get(f"{table}.t_end") and settings.get(f"{table}.dt"):
                count_steps(settings[f"{table}.t_end"], settings[f"{table}.dt"])
        except SparseKronError as error:
            yield str(error)
    if (faults := settings.get("simulate.fault", [])) is None:
        return
    if any(map(is_swept, faults)) != sweeps_fault:
        yield (
            'sweep.fault_bus goes with a simulate.fault that has * for the bus, such as "*@20ms". '
            "Give both, or neither."
        )
    if not faults and "fault_currents" in (settings.get("simulate.record") or ()):
        yield "simulate.record has fault_currents, which needs simulate.fault."
    times = {text: read_fault(text).start for text in faults}
    for key in ("simulate.trip", "simulate.close"):
        times |= {text: read_switching(text)["time"] for text in settings.get(key) or ()}
    for text, time in times.items():
        if end and time > end:
            yield f"the event {text!r} is outside the run, which ends at {end:g} s."
