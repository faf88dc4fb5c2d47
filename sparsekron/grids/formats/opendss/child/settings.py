"""Copy out the settings of a circuit's objects, so that some of them can be written again."""

from functools import cache
from typing import Any

from dss_python_backend import lib

from .allowed import DATA_FILES, DROPPED
from .engine import Engine, name_of, text

_OPTIONS = "loadmult genmult year %growth loadmodel controlmode maxiterations maxcontroliter"
_WINDING = "wdg bus conn kv kva tap %r rneut xneut maxtap mintap numtaps"
_CORE = (
    "xscarray %noloadloss %imag ppm_antifloat leadlag xrconst normhkva emerghkva sub subname bank"
)
_SHAPES = "daily yearly duty"
_INVERTER = f"kv model vminpu vmaxpu {_SHAPES} pf kva"
# The properties whose present values are wanted, whether or not the script set them.
_VALUES = {
    "line": "length units normamps emergamps switch",
    "capacitor": "states",
    "load": f"kv kw kvar pf model vminpu vmaxpu vlowpu cvrwatts cvrvars zipv status {_SHAPES}",
    "generator": f"{_INVERTER} kw status",
    "pvsystem": f"{_INVERTER} pmpp irradiance %cutin",
    "storage": f"{_INVERTER} kwrated kwhrated",
}
# Curves may have come from files, so they are given by their points instead.
_CURVES = {
    "xycurve": "npts xarray yarray xshift yshift xscale yscale",
    "tshape": "npts interval temp hour",
    "growthshape": "npts year mult",
    "spectrum": "numharm harmonic %mag angle",
    "tcc_curve": "npts c_array t_array",
}
_NEVER = {"like", "action", "enabled", "reset", "basefreq", *DROPPED, *DATA_FILES}
_BUILT_IN = 4
"""The engine's flag on an object that every circuit has, if the script left it alone."""


def solution_options(engine: Engine) -> dict[str, str]:
    """Return the options that bear on a power flow, as the script left them."""
    found = {}
    for name in (*_OPTIONS.split(), "voltagebases"):
        engine.run(f"get {name}")
        found[name] = text(lib.Text_Get_Result()).strip(" ,")
    return found


def object_settings(engine: Engine) -> dict[str, Any]:
    """Return the name of the circuit, its load shapes, and for each other object two things.

    These are the pairs of property and value that make it again, and its `_VALUES`.
    """
    objects: dict[str, dict[str, Any]] = {}
    for table, names in engine.properties.items():
        if "enabled" not in names and table not in _CURVES:
            continue
        for each in engine.elements(table):
            if lib.Obj_GetFlags(each) & _BUILT_IN:
                continue
            if table == "line" or table in _CURVES or _is_enabled(engine, table, each):
                values = dict(_pairs(engine, table, each, _VALUES.get(table, "")))
                objects.setdefault(table, {})[name_of(each)] = _given(engine, table, each), values
    shapes = {name_of(each): _shape(engine, each) for each in engine.elements("loadshape")}
    engine.check()
    return {"circuit": text(lib.Circuit_Get_Name()), "objects": objects, "shapes": shapes}


def _is_enabled(engine: Engine, table: str, element: Any) -> bool:
    return bool(lib.Obj_GetInt32(element, engine.number(table, "enabled")))


def _pairs(engine: Engine, table: str, element: Any, names: str) -> list[tuple[str, str]]:
    """Return some properties of an object, whose names spaces separate, with their values."""
    return [(x, text(lib.Obj_GetAsString(element, at))) for x, at in _numbers(engine, table, names)]


@cache
def _numbers(engine: Engine, table: str, names: str) -> list[tuple[str, int]]:
    return [(x, engine.number(table, x)) for x in names.split() if x in engine.properties[table]]


def _given(engine: Engine, table: str, element: Any) -> list[tuple[str, str]]:
    """Return the properties that the script set, in its order, with their present values."""
    if table == "line":  # It is written from its matrix.
        return []
    if table in _CURVES:
        return _pairs(engine, table, element, _CURVES[table])
    if table in ("transformer", "autotrans"):  # The order does not tell which winding was meant.
        found = _pairs(engine, table, element, "phases windings")
        for winding in range(1, lib.Alt_CE_Get_NumTerminals(element) + 1):
            lib.Obj_SetInt32(element, engine.number(table, "wdg"), winding, 0)
            found += _pairs(engine, table, element, _WINDING)
        found += _pairs(engine, table, element, _CORE)
    else:
        names = engine.properties[table]
        places = zip(lib.Obj_GetPropSeqPtr(element)[1 : len(names) + 1], names, strict=True)
        given = [name for place, name in sorted(places) if place and name not in _NEVER]
        found = _pairs(engine, table, element, " ".join(given))
    own = lib.Obj_GetFloat64(element, engine.number(table, "basefreq"))
    return [("basefreq", repr(own))] * (own != lib.Solution_Get_Frequency()) + found


def _shape(engine: Engine, shape: Any) -> dict[str, Any]:
    found: dict[str, Any] = dict(_pairs(engine, "loadshape", shape, "useactual interpolation"))
    found["interval"] = lib.Obj_GetFloat64(shape, engine.number("loadshape", "interval"))
    for name in ("mult", "qmult", "hour"):
        number = engine.number("loadshape", name)
        found[name] = engine.array("double", lib.Obj_GetFloat64Array, shape, number)
    return found
