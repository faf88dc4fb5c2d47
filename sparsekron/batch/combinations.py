"""The rules on which keys of a job go together."""

from collections.abc import Iterator, Mapping
from typing import Any

from ..base import SparseKronError
from ..export import MODEL_FORMATS
from ..reduction import check_target
from ..simulation import count_steps, read_fault, read_switching
from .keys import DRIVES, within
from .sweeps import is_swept


def combination_faults(
    options: Mapping[str, Any], has_outage: bool, sweeps_fault: bool
) -> list[str]:
    """List what is wrong with options that are each valid alone, or are None."""

    def uses(table: str) -> bool:
        return any(within(key, table) for key in options)

    needs = {
        "band": ("tol",),
        "within": ("area",),
        "join": ("area",),
        "simulate": ("simulate.t_end", "simulate.dt"),
        "simulate.sinusoid": ("simulate.sinusoid.amplitude", "simulate.sinusoid.frequency"),
    }
    faults = [
        f"{table} needs {key}, which is missing."
        for table, keys in needs.items()
        for key in keys
        if uses(table) and key not in options
    ]
    if len(drives := list(filter(uses, DRIVES))) > 1:
        faults.append(f"{' and '.join(drives)} each drive the ports. Keep one.")
    try:
        if options.get("tol"):
            check_target(options["tol"], options.get("band") and tuple(options["band"]))
    except SparseKronError as error:
        faults.append(str(error))
    try:
        if options.get("simulate.t_end") and options.get("simulate.dt"):
            count_steps(options["simulate.t_end"], options["simulate.dt"])
    except SparseKronError as error:
        faults.append(str(error))
    faults += [*_area_faults(options, has_outage), *_export_faults(options)]
    return [*faults, *_event_faults(options, sweeps_fault)]


def _area_faults(options: Mapping[str, Any], has_outage: bool) -> Iterator[str]:
    if "area" not in options:
        return
    fixed = [key for key in ("loads", "generators", "shunts", "basis") if key in options]
    for key in fixed + ["outage"] * has_outage:
        yield f"{key} does not apply to the equivalent of an area. Remove it, or set it to false."
    if "keep" in options and not options.get("join"):
        yield "keep names buses of the area's own circuit, so it needs join = true."


def _export_faults(options: Mapping[str, Any]) -> Iterator[str]:
    extensions = options.get("exports", [])
    if extensions is None:
        return
    taken = {name for each in extensions for name in MODEL_FORMATS[f".{each}"].options}
    for key in options:
        if within(key, "export") and (name := key.removeprefix("export.")) not in taken:
            takers = [each[1:] for each, kind in MODEL_FORMATS.items() if name in kind.options]
            yield f"{key} needs one of {', '.join(takers)} among exports."


def _event_faults(options: Mapping[str, Any], sweeps_fault: bool) -> Iterator[str]:
    if (written := options.get("simulate.fault", [])) is None:
        return
    if any(map(is_swept, written)) != sweeps_fault:
        yield (
            'sweep.fault_bus goes with a simulate.fault that has * for the bus, such as "*@20ms". '
            "Give both, or neither."
        )
    if not written and "fault_currents" in (options.get("simulate.record") or ()):
        yield "simulate.record has fault_currents, which needs simulate.fault."
    times = {text: read_fault(text).start for text in written}
    for key in ("simulate.trip", "simulate.close"):
        times |= {text: read_switching(text).time for text in options.get(key) or ()}
    end = options.get("simulate.t_end")
    for text, time in times.items():
        if end and time > end:
            yield f"the event {text!r} is outside the run, which ends at {end:g} s."
