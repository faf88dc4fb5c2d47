"""Solve the circuit that a script leaves, and copy out what the parent needs, as plain data.

Numbers are the bytes of C arrays. Elements of one class and one shape form a group, so the parent
treats each group as one stack of arrays.
"""

from array import array
from collections import defaultdict
from contextlib import suppress
from dataclasses import astuple
from math import nan
from typing import Any

from dss_python_backend import ffi, lib

from .....base import Note, SparseKronError
from .engine import NO_CIRCUIT, Engine, name_of
from .frequencies import reconcile_frequencies
from .script import Script
from .settings import object_settings, solution_options
from .syntax import quoted

_WINDINGS = "kvs[] kvas[] taps[] %rs[] xscarray[] conns{} %noloadloss %imag ppm_antifloat"
_TRANSFORMER = f"{_WINDINGS} leadlag# xrconst# basefreq"
# The properties wanted of each class: [] and {} mark arrays of reals and integers, # an integer.
_BRANCHES = {
    "line": "",
    "transformer": _TRANSFORMER,
    "autotrans": _TRANSFORMER,
    "reactor": "r x rp parallel#",
    "capacitor": "cuf[] r[] xl[] states{} basefreq",
    "fault": "",
    "gictransformer": "",
}
_EQUIPMENT = {
    "vsource": "",
    "load": "conn# rneut xneut",
    "generator": "conn# kv kva xdpp xrdp",
    "pvsystem": "conn# kv kva %r %x",
    "storage": "conn# kv kva %r %x",
    **dict.fromkeys(("isource", "vccs", "indmach012", "upfc", "vsconverter"), ""),
    **dict.fromkeys(("gicsource", "gicline"), ""),
}
_METERS = ("monitor", "energymeter", "sensor")
_TOLERANCES = (1e-10, 1e-8, 1e-6)
_CONTROLS_OFF, _WHOLE_MATRIX = -1, 2
_ByClass = dict[str, list[Any]]


def solved_record(script: Script, *, settings: bool) -> dict[str, Any]:
    """Return the solved feeder. With its `settings` it is a snapshot, whatever the script ran."""
    engine = script.engine
    if not lib.DSS_Get_NumCircuits():
        raise SparseKronError(NO_CIRCUIT)
    notes = script.notes()
    _disable_open_equipment(engine)
    notes += reconcile_frequencies(engine)
    snapshot = script.runs.finish(notes, as_snapshot=settings)
    options = solution_options(engine) if settings else {}
    converged = _solve(engine, notes, snapshot=snapshot)
    record = {"frequency": lib.Solution_Get_Frequency(), "converged": converged}
    if settings:
        record["settings"] = {"options": options, **object_settings(engine)}
    serving, idle = _in_service(engine, notes)
    record |= _circuit(engine, serving)
    if idle:
        with suppress(SparseKronError):  # What is switched off may well be incomplete.
            record["idle"] = _circuit(engine, _switched_on(engine, idle))
    return record | {"notes": [astuple(note) for note in notes]}


def _circuit(engine: Engine, elements: _ByClass) -> dict[str, Any]:
    """Return the engine's nodes and buses, and some elements of each class."""
    record = {
        "nodes": engine.words(lib.Circuit_Get_YNodeOrder),
        "voltage": engine.array("double", lib.Circuit_Get_YNodeVarray),
        **_buses(engine),
    }
    groups = [
        (table, like) for table, own in elements.items() for like in _grouped(engine, table, own)
    ]
    record["groups"] = [_group(engine, *group) for group in groups]
    _add_admittances(engine, record["groups"], [members for _, members in groups])
    engine.check()
    return record


def _switched_on(engine: Engine, idle: _ByClass) -> _ByClass:
    """Put elements in service, with all their conductors and steps, so that they have matrices."""
    for table, elements in idle.items():
        for each in elements:
            name = quoted(f"{table}.{name_of(each)}")
            engine.run(f"enable {name}")
            if table == "capacitor":
                steps = lib.Obj_GetInt32(each, engine.number(table, "numsteps"))
                engine.run(f"edit {name} states=[{'1 ' * steps}]")
            for terminal in range(lib.Alt_CE_Get_NumTerminals(each)):
                for conductor in range(lib.Alt_CE_Get_NumConductors(each)):
                    lib.Alt_CE_Close(each, terminal + 1, conductor + 1)
    lib.YMatrix_BuildYMatrixD(_WHOLE_MATRIX, 1)
    voltages = _voltages()
    voltages[:] = bytes(len(voltages))
    engine.check()
    return idle


def _disable_open_equipment(engine: Engine) -> None:
    """Take out what is wholly open: the engine solves an open load with uninitialised memory."""
    for table in _EQUIPMENT:
        for each in engine.elements(table):
            phases = range(1, lib.Alt_CE_Get_NumPhases(each) + 1)
            if all(lib.Alt_CE_IsOpen(each, 1, phase) for phase in phases):
                engine.run(f"disable {quoted(f'{table}.{name_of(each)}')}")
                lib.YMatrix_Set_SolutionInitialized(0)


def _solve(engine: Engine, notes: list[Note], *, snapshot: bool) -> bool:
    """Solve as the script would; then hold the controls, and iterate to the last digits."""
    if snapshot:
        engine.solve()
    else:
        engine.solve_held()
    if not engine.settled:
        message = "the controls do not settle; taps and steps are those of their last iteration"
        notes.append(Note("controls_unsettled", message))
    converged, own = bool(lib.Solution_Get_Converged()), lib.Solution_Get_Tolerance()
    lib.Solution_Set_ControlMode(_CONTROLS_OFF)
    lib.YMatrix_Set_SystemYChanged(1)  # So that each load's matrix has the last multipliers.
    start = bytes(_voltages())
    for tolerance in (*(finer for finer in _TOLERANCES if finer < own and converged), own):
        _voltages()[:] = start
        lib.Solution_Set_Tolerance(tolerance)
        engine.solve_held()
        if lib.Solution_Get_Converged():
            if tolerance > _TOLERANCES[1]:
                message = f"OpenDSS's power flow converges only to {tolerance:g} per unit"
                notes.append(Note("power_flow_coarse", message))
            return True
    return False


def _voltages() -> Any:
    """Return the memory of the engine's node voltages, ground's first."""
    pointer = ffi.new("double**")
    lib.YMatrix_getVpointer(pointer)
    return ffi.buffer(pointer[0], 16 * (lib.Circuit_Get_NumNodes() + 1) if pointer[0] else 0)


def _buses(engine: Engine) -> dict[str, Any]:
    context = engine.context
    buses = list(lib.Alt_Bus_GetListPtr(context)[0 : lib.Circuit_Get_NumBuses()])
    places = array("d")
    for bus in buses:
        known = lib.Alt_Bus_Get_CoordDefined(context, bus)
        places.append(lib.Alt_Bus_Get_X(context, bus) if known else nan)
        places.append(lib.Alt_Bus_Get_Y(context, bus) if known else nan)
    return {
        "buses": engine.words(lib.Circuit_Get_AllBusNames),
        "base_kv": array("d", [lib.Alt_Bus_Get_kVBase(context, bus) for bus in buses]).tobytes(),
        "coordinates": places.tobytes(),
    }


def _in_service(engine: Engine, notes: list[Note]) -> tuple[_ByClass, _ByClass]:
    """Return the enabled elements that carry current, and the branches and loads that are off."""
    serving, idle = {}, {}
    for table in dict.fromkeys((*_BRANCHES, *_EQUIPMENT, *engine.properties)):
        if "enabled" not in engine.properties[table] or table in _METERS:
            continue
        number = engine.properties[table].index("enabled") + 1
        elements = engine.elements(table)
        live = [each for each in elements if lib.Obj_GetInt32(each, number)]
        if table in _BRANCHES or table in _EQUIPMENT:
            serving[table] = live
            if off := [each for each in elements if not lib.Obj_GetInt32(each, number)]:
                names = tuple(map(name_of, off))
                notes.append(Note("out_of_service", "left out as switched off", table, names))
            if table == "capacitor":
                states = [_values(engine, table, "states{}", [each]) for each in live]
                off += [each for each, steps in zip(live, states, strict=True) if not any(steps)]
            if off and (table in _BRANCHES or table == "load"):
                idle[table] = off
        elif live:
            message = "controls and protection do not act; what they set stays as it was solved"
            notes.append(Note("control_frozen", message, table, tuple(map(name_of, live))))
    return serving, idle


def _grouped(engine: Engine, table: str, elements: list[Any]) -> list[list[Any]]:
    properties = engine.properties[table]
    steps = "numsteps" in properties and properties.index("numsteps") + 1
    groups = defaultdict(list)
    for each in elements:
        groups[_shape(each), steps and lib.Obj_GetInt32(each, steps)].append(each)
    return list(groups.values())


def _shape(element: Any) -> tuple[int, int, int]:
    return (
        lib.Alt_CE_Get_NumPhases(element),
        lib.Alt_CE_Get_NumTerminals(element),
        lib.Alt_CE_Get_NumConductors(element),
    )


def _stacked(engine: Engine, kind: str, function: Any, members: list[Any], *more: int) -> bytes:
    return b"".join([engine.array(kind, function, each, *more) for each in members])


def _group(engine: Engine, table: str, members: list[Any]) -> dict[str, Any]:
    phases, terminals, conductors = _shape(members[0])
    wanted = (_BRANCHES | _EQUIPMENT)[table].split()
    group = {
        "table": table,
        "phases": phases,
        "terminals": terminals,
        "names": [name_of(each) for each in members],
        "nodes": _stacked(engine, "int32_t", lib.Alt_CE_Get_NodeRef, members),
        "open": [
            (at, terminal, conductor)
            for at, each in enumerate(members)
            for terminal in range(terminals)
            if lib.Alt_CE_IsOpen(each, terminal + 1, 0)
            for conductor in range(conductors)
            if lib.Alt_CE_IsOpen(each, terminal + 1, conductor + 1)
        ],
        "values": {word.rstrip("[]{}#"): _values(engine, table, word, members) for word in wanted},
    }
    if table in _EQUIPMENT:
        group["currents"] = _stacked(engine, "double", lib.Alt_CE_Get_Currents, members)
    return group


def _values(engine: Engine, table: str, word: str, members: list[Any]) -> bytes:
    number = engine.properties[table].index(word.rstrip("[]{}#")) + 1
    if word.endswith("]"):
        return _stacked(engine, "double", lib.Obj_GetFloat64Array, members, number)
    if word.endswith("}"):
        integers = _stacked(engine, "int32_t", lib.Obj_GetInt32Array, members, number)
        return array("d", array("i", integers)).tobytes()
    get = lib.Obj_GetInt32 if word.endswith("#") else lib.Obj_GetFloat64
    return array("d", [get(each, number) for each in members]).tobytes()


def _add_admittances(
    engine: Engine, groups: list[dict[str, Any]], members: list[list[Any]]
) -> None:
    """Take each element's matrix with its conductors closed; an open one hides its impedance."""
    for group, elements in zip(groups, members, strict=True):
        for at, terminal, conductor in group["open"]:
            lib.Alt_CE_Close(elements[at], terminal + 1, conductor + 1)
    if any(group["open"] for group in groups):
        lib.YMatrix_BuildYMatrixD(_WHOLE_MATRIX, 0)
    for group, elements in zip(groups, members, strict=True):
        group["admittance"] = _stacked(engine, "double", lib.Alt_CE_Get_YPrim, elements)
