"""Elements whose frequency is not the solution's, as when a script sets it after making them."""

from collections.abc import Iterable, Iterator
from typing import Any

from dss_python_backend import lib

from .....base import Note
from .engine import Engine, name_of

_SAME_HERTZ = 1e-3  # The engine's own tolerance for a source.
_AS_ADMITTANCE = 2
_BY_POWER = ("load", "generator", "pvsystem", "storage", "indmach012")
_BY_REACTANCE = ("vsource", "line", "transformer", "autotrans", "reactor", "capacitor")


def reconcile_frequencies(engine: Engine) -> list[Note]:
    """Give each load the solution's base frequency, and note every element that has another.

    A power flow holds a load to its kvar at any frequency, but the engine scales the load's
    matrix as an inductor's, and ``loads="impedance"`` reads that matrix.
    """
    solved, notes = lib.Solution_Get_Frequency(), []
    for table, each, hertz in _differing(engine, ("vsource", "isource"), "frequency", solved):
        message = (
            f"a source is at {hertz:g} Hz and the solution at {solved:g} Hz, so OpenDSS sets the "
            "source to zero. Put Set DefaultBaseFrequency, with the grid's frequency, before "
            "New Circuit, and set no other frequency"
        )
        notes.append(Note("source_frequency_differs", message, table, (name_of(each),)))
    by_matrix = lib.Solution_Get_LoadModel() == _AS_ADMITTANCE
    for table, each, hertz in _differing(engine, _BY_POWER + _BY_REACTANCE, "basefreq", solved):
        if table in _BY_REACTANCE or (table == "load" and by_matrix):
            message = f"OpenDSS scales reactances from their base of {hertz:g} Hz to {solved:g} Hz"
        else:
            message = f"ratings with a base of {hertz:g} Hz are taken to hold at {solved:g} Hz"
            if table == "load":
                lib.Obj_SetFloat64(each, engine.number(table, "basefreq"), solved, 0)
        notes.append(Note("base_frequency_differs", message, table, (name_of(each),)))
    return notes


def _differing(
    engine: Engine, tables: Iterable[str], name: str, solved: float
) -> Iterator[tuple[str, Any, float]]:
    """Yield the class, handle and frequency of each enabled element that is not at `solved`."""
    for table in tables:
        number, enabled = engine.number(table, name), engine.number(table, "enabled")
        for each in engine.elements(table):
            hertz = lib.Obj_GetFloat64(each, number)
            if abs(hertz - solved) > _SAME_HERTZ and lib.Obj_GetInt32(each, enabled):
                yield table, each, hertz
