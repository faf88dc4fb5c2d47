"""The fields of PSS/E's records in each version, under the names that ``.rawx`` gives them."""

import re
from collections.abc import Iterable
from functools import cache
from math import inf, nan
from typing import Any, TypeAlias

from ....base import SparseKronError

VERSIONS = (*range(23, 27), *range(29, 36))
Layout: TypeAlias = tuple[tuple[str, str], ...]
"""The name and the default of each field of a line."""

_TEXT = {"name", "id", "loadid", "shntid", "machid", "ckt", "vecgrp"}
_WHOLE = {"ibus", "jbus", "kbus", "ide", "stat", "cw", "cz", "cm", "itable", "area", "zone"}
_LIMITS = {"qt", "qb", "pt", "pb"}
_NEEDED = "!"


class Record(dict[str, Any]):
    """The fields of one record by name, and its place in the file."""

    def __init__(self, place: str, **fields: Any) -> None:
        super().__init__(fields)
        self.place = place

    def fault(self, text: str) -> SparseKronError:
        """Word an error in this record."""
        return SparseKronError(f"{self.place}: {text}")


Records: TypeAlias = dict[str, list[Record]]
"""The records of each section."""


@cache
def layouts(version: int, base_mva: float = 100) -> dict[str, list[Layout]]:
    """Return the lines of each kind of record, up to the last field that matters.

    Below, a field's default is 0 unless one follows it, ``!`` marks a field that has none, and
    ``-`` stands for a field that changes neither the circuit nor its operating point.
    """

    def since(first: int, fields: str) -> str:
        return fields * (version >= first)

    def until(last: int, fields: str) -> str:
        return fields * (version <= last)

    ratings = "- " * (12 if version >= 34 else 3)
    winding = f"windv# nomv# ang# {ratings} cod# - {since(35, '-')} - - - - - tab#"
    bridge = "ip#=! nb#=1 - anmn# - xc#"
    vsc = "ibus#=! type# mode#=1 dcset# acset#=1 aloss# bloss# minloss# - - - maxq#=9999 "
    vsc += "minq#=-9999 vsreg#"
    unit = f"ibus=! jbus=! kbus ckt cw=1 cz=1 cm=1 mag1 mag2 - name stat=1 {'- ' * 8} vecgrp zcod"
    lines = {
        "CASE": ["ic sbase=100 rev - - basfrq"],
        "BUS": [
            f"ibus=! name baskv ide=1 {until(30, 'gl bl')} area=1 zone=1 {since(31, '-')} vm=1 va"
            if version > 23
            else "ibus=! ide=1 pl ql gl bl area=1 vm=1 va name baskv zone=1"
        ],
        "LOAD": [
            f"ibus=! loadid stat=1 - - pl ql ip iq yp yq {since(34, '- - - dgenp dgenq dgenm')}"
        ],
        "FIXED SHUNT": ["ibus=! shntid stat=1 gl bl"],
        "GENERATOR": [
            f"ibus=! machid pg qg qt=9999 qb=-9999 vs=1 ireg {since(35, '-')} mbase={base_mva} "
            f"zr zx=1 rt xt gtap=1 stat=1 - pt=9999 pb=-9999 {since(35, '-')} {'- ' * 8} "
            f"{since(31, 'wmod wpf=1')}"
        ],
        "BRANCH": [
            f"ibus=! jbus=! ckt rpu xpu=! bpu {since(34, '-')} {ratings} "
            f"{until(26, 'ratio angle')} gi bi gj bj stat=1"
        ],
        "SYSTEM SWITCHING DEVICE": [f"ibus=! jbus=! ckt xpu=0.0001 {ratings} stat=1"],
        "TRANSFORMER ADJUSTMENT": ["ibus=! jbus=! ckt - - - - - - tab"],
        "TRANSFORMER": [
            unit,
            f"r1_2 x1_2=! sbase1_2={base_mva} r2_3 x2_3=! sbase2_3={base_mva} "
            f"r3_1 x3_1=! sbase3_1={base_mva}",
            *(winding.replace("#", number) for number in "123"),
        ],
        "TWO-WINDING": [
            unit,
            f"r1_2 x1_2=! sbase1_2={base_mva}",
            winding.replace("#", "1"),
            "windv2 nomv2",
        ],
        "TWO-TERMINAL DC": [
            "- mdc rdc setvl vschd - rcomp",
            *(bridge.replace("#", end) for end in "ri"),
        ],
        "VSC DC LINE": ["- mdc=1 rdc", *(vsc.replace("#", end) for end in "12")],
        "IMPEDANCE CORRECTION": ["itable=!"],
        "POINT": [f"tap refact {since(34, 'imfact')}"],
        "MULTI-TERMINAL DC": ["name nconv ndcbs ndcln mdc vconv - vconvn"],
        "CONVERTER": ["ib=! nbrdg=1 - angmn - xc - - - - - - setvl - - cnvcod=1"],
        "FACTS DEVICE": [
            "- ibus=! jbus mode=1 pdes qdes vset=1 shmx=9999 trmx=9999 - - - - - - - set1 set2 - "
            "fcreg"
        ],
        "SWITCHED SHUNT": [
            f"ibus=! {since(35, '-')} - {since(32, '- stat=1')} - - - {since(35, '-')} "
            f"{since(30, '-')} {since(29, '-')} binit"
        ],
        "GNE": ["- - nterm=1", "stat=1"],
        "INDUCTION MACHINE": [f"ibus=! - stat=1 - - - - - - - mbase={base_mva} - pcode=1 pset"],
    }
    return {kind: [layout_of(line) for line in texts] for kind, texts in lines.items()}


def kind_of(section: str, record: Record) -> str:
    """Return the key in `layouts` of a record whose first line has been read."""
    return "TWO-WINDING" if section == "TRANSFORMER" and not record["kbus"] else section


def layout_of(text: str) -> Layout:
    """Return the layout that is written as in `layouts`."""
    return tuple(field.partition("=")[::2] for field in text.split())


def read_fields(place: str, layout: Layout, texts: Iterable[str]) -> Record:
    """Name the fields of a line. One that is empty or left off takes its default."""
    record, given = Record(place), iter(texts)
    for at, (name, default) in enumerate(layout, 1):
        text = next(given, "") or default
        if name in _TEXT:
            record[name] = unquoted(text)
        elif text == _NEEDED:
            raise record.fault(f"the record stops short of {name.upper()}, which has no default.")
        elif name != "-":
            value = _number(text or "0")
            if name in _LIMITS and abs(value) == inf:
                value = 1e9 if value > 0 else -1e9
            if not abs(value) < 1e30 or (name in _WHOLE and not value.is_integer()):
                kind = "a whole number" if name in _WHOLE else "a number"
                raise record.fault(
                    f"field {at} is {text[:40]!r}, which is not {kind} ({name.upper()})."
                )
            value = value if abs(value) > 1e-30 else 0.0
            record[name] = int(value) if name in _WHOLE else value
    return record


def unquoted(text: str) -> str:
    """Return a text field without its quotes and padding. A quote within it may be doubled."""
    if text[:1] in ("'", '"'):
        text = text[1:-1].replace(2 * text[0], text[0])
    return text.strip()


def _number(text: str) -> float:
    """Read a number, which may be in quotes or have Fortran's exponent D; NaN if it is none."""
    try:
        return nan if "_" in text else float(text)
    except ValueError:
        plain = re.sub("[dD]", "e", unquoted(text))
        return nan if plain == text else _number(plain or "0")
