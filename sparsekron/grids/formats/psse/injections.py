"""Shunts, loads and generators."""

import numpy as np

from ....base import BoolArray, ComplexArray
from ....circuit import PQ, PV, SLACK
from ...power_flow.problem import sum_at
from ...table import Injections, Shunts
from .devices import reactive_share
from .records import RawCase, column, pairs, stored_voltage

_DEFAULT_IMPEDANCE = 1j


def shunts(case: RawCase) -> Shunts:
    """Return the fixed shunts, and the switched ones numbered on from them."""
    rows = case.records["FIXED SHUNT"] + case.records["SWITCHED SHUNT"]
    admittance = (pairs(rows, "gl", "bl") + 1j * column(rows, "binit")) / case.base_mva
    found = Shunts.of("shunt", np.arange(len(rows)) + 1, bus=case.of(rows), admittance=admittance)
    found = case.serving(found, column(rows, "stat", 1), found.bus)
    switched = found.id > len(case.records["FIXED SHUNT"])
    message = "switched shunts stay at their stored susceptance, BINIT"
    case.notes += found.notes(switched, "shunt_fixed", message)
    return found.where(found.admittance != 0)


def loads(case: RawCase) -> tuple[Injections, ComplexArray]:
    """Return the loads, and what each bus injects at its stored voltage beyond their schedule."""
    rows, base = case.records["LOAD"], case.base_mva
    generated = pairs(rows, "dgenp", "dgenq") * (column(rows, "dgenm") != 0)
    # YQ is a susceptance, so an inductive load has a negative one.
    current, impedance = pairs(rows, "ip", "iq"), pairs(rows, "yp", "yq").conj()
    found = Injections.of(
        "load",
        column(rows, "number"),
        bus=case.of(rows),
        is_load=True,
        power=-(pairs(rows, "pl", "ql") - generated + current + impedance) / base,
        kind=PQ,
        set_point=1 + 0j,
    )
    found = case.serving(found, column(rows, "stat", 1), found.bus)
    current, impedance = current[found.id - 1] / base, impedance[found.id - 1] / base
    magnitude = np.abs(stored_voltage(case.nodes))[found.bus]
    varying = (current != 0) | (impedance != 0)
    message = "in the power flow, loads that depend on voltage draw what they do at the stored one"
    case.notes += found.notes(varying, "load_model", message)
    extra = current * (1 - magnitude) + impedance * (1 - magnitude**2)
    return found.where(varying | (found.power != 0)), sum_at(found.bus, extra, len(case.nodes))


def generators(case: RawCase) -> tuple[Injections, BoolArray]:
    """Return the generators, and which of them regulate another bus."""
    rows, base = case.records["GENERATOR"], case.base_mva
    own, step_up = pairs(rows, "zr", "zx"), pairs(rows, "rt", "xt")
    turns = np.where(step_up != 0, column(rows, "gtap"), 1)
    rating = np.where(column(rows, "mbase") > 0, column(rows, "mbase"), base)
    impedance = (own + step_up) * turns**2 * base / rating

    active, mode, bus = column(rows, "pg"), column(rows, "wmod"), case.of(rows)
    by_factor = active * [reactive_share(factor) for factor in column(rows, "wpf")]
    least = np.select([mode == 2, mode == 3], [-np.abs(by_factor), by_factor], column(rows, "qb"))
    most = np.select([mode == 2, mode == 3], [np.abs(by_factor), by_factor], column(rows, "qt"))
    bus_type = column(case.nodes, "ide")[bus]
    kind = np.select([bus_type == 2, bus_type == 3], [PV, SLACK], PQ)
    fixed = (mode == 3) & (kind == PV)
    found = Injections.of(
        "gen",
        column(rows, "number"),
        bus=bus,
        is_load=False,
        power=(active + 1j * np.where(fixed, by_factor, column(rows, "qg"))) / base,
        kind=np.where(fixed, PQ, kind),
        set_point=column(rows, "vs").astype(complex),
        impedance=np.where(own == 0, complex(np.nan, np.nan), impedance),
        lower=(column(rows, "pb") + 1j * least) / base,
        upper=(column(rows, "pt") + 1j * most) / base,
    )
    found = case.serving(found, column(rows, "stat"), bus)
    kept, regulated = found.id - 1, column(rows, "ireg")
    message = "ZSORCE has PSS/E's default, 1 pu on MBASE"
    case.notes += found.notes(own[kept] == _DEFAULT_IMPEDANCE, "impedance_default", message)
    message = "a generator at a bus of type 1 injects PG and QG"
    case.notes += found.notes(kind[kept] == PQ, "generator_at_load_bus", message)
    unknown = ~np.isin(regulated[kept], [0, *case.base_kv])
    case.notes += found.notes(unknown, "reader_diagnostic", "IREG is not in the bus data")
    return found, ((regulated != 0) & (regulated != column(rows, "ibus")))[kept]
