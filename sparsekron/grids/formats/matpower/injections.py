"""Loads, generators and DC lines, set up as MATPOWER's power flow sets them up."""

from dataclasses import replace

import numpy as np

from ....base import Array, ComplexArray, FloatArray, IntArray, Note
from ....circuit import PQ, PV, SLACK
from ...table import Injections
from .matrices import Matrix


def injections(
    tables: dict[str, Matrix],
    file_row: IntArray,
    base: float,
    toggled: bool | None,
    notes: list[Note],
) -> Injections:
    """Return every injection. A bus's type decides what its sources hold, and the last one wins.

    Args:
        tables: With the live buses only, in ascending order.
        file_row: Where each of those buses stands in the file.
        toggled: The state in which the file leaves ``toggle_dcline``, if it calls it.
    """
    bus, gen = tables["bus"], tables["gen"]
    ids = bus["BUS_I"].astype(np.int64)
    generators = Injections.of(
        "gen",
        gen.rows,
        bus=np.searchsorted(ids, gen["GEN_BUS"]),
        is_load=False,
        power=(gen["PG"] + 1j * gen["QG"]) / base,
        kind=PQ,
        set_point=gen["VG"],
        lower=_limit(gen["PMIN"], gen["QMIN"], base),
        upper=_limit(gen["PMAX"], gen["QMAX"], base),
    ).where(gen.serving(gen["GEN_STATUS"] > 0, ids, notes))
    terminals = _terminals(tables["dcline"], ids, base, toggled, notes)
    sources = Injections.joined([generators, terminals])

    kind = bus["BUS_TYPE"].astype(np.int64)
    kind[terminals.bus] = np.maximum(kind[terminals.bus], PV)
    regulating = sources.bus[kind[sources.bus] == PV]
    if len(regulating) and not (kind[sources.bus] == SLACK).any():
        first = regulating[file_row[regulating].argmin()]
        kind[first] = SLACK
        message = "no generator is at a slack bus, so the first PV bus is the slack"
        notes.append(Note("slack_assumed", message, "bus", (int(ids[first]),)))
    magnitude = np.ones(len(ids), complex)
    holding = sources.where(kind[sources.bus] != PQ)
    magnitude[holding.bus] = holding.set_point
    notes += holding.notes(
        np.abs(holding.set_point - magnitude[holding.bus]) > 1e-9,
        "set_point_overridden",
        "a later generator or a DC line at the same bus sets the voltage, as in MATPOWER",
    )
    set_point: ComplexArray = magnitude * np.exp(1j * np.radians(np.nan_to_num(bus["VA"])))

    demand = bus["PD"] + 1j * bus["QD"]
    loads = Injections.of(
        "load",
        ids,
        bus=np.arange(len(ids)),
        is_load=True,
        power=-demand / base,
        kind=PQ,
        set_point=set_point,
    ).where(demand != 0)
    return Injections.joined(
        [loads, replace(sources, kind=kind[sources.bus], set_point=set_point[sources.bus])]
    )


def _limit(active: FloatArray, reactive: FloatArray, base: float) -> ComplexArray:
    """Pair limits of P and Q, so that one which is missing or infinite leaves the other whole."""
    pairs = np.column_stack([active, reactive]) / base
    return np.where(np.isfinite(pairs), pairs, np.nan).view(complex).ravel()


def _terminals(
    link: Matrix, ids: IntArray, base: float, toggled: bool | None, notes: list[Note]
) -> Injections:
    """Return the from ends of the DC lines, then their to ends."""
    linked = link.serving((link["BR_STATUS"] > 0) & (toggled is not False), ids, notes)

    def received(sent: FloatArray) -> FloatArray:
        return sent - link["LOSS0"] - link["LOSS1"] * sent

    def end(side: str, power: Array, least: FloatArray, most: FloatArray) -> Injections:
        return Injections.of(
            "dcline",
            link.rows,
            bus=np.searchsorted(ids, link[f"{side}_BUS"]),
            is_load=False,
            power=power.astype(complex) / base,
            kind=PV,
            set_point=link[f"V{side}"],
            lower=_limit(least, link[f"QMIN{side}"], base),
            upper=_limit(most, link[f"QMAX{side}"], base),
        ).where(linked)

    arriving = received(link["PF"]) if link.has("LOSS1") else link["PT"]
    sending = end("F", -link["PF"], -link["PMAX"], -link["PMIN"])
    receiving = end("T", arriving, received(link["PMIN"]), received(link["PMAX"]))
    everyone = np.ones(len(sending.id), bool)
    notes += sending.notes(
        everyone,
        "device_outside",
        "HVDC and FACTS devices stay outside the model; each terminal counts as a source",
    )
    notes += sending.notes(
        everyone & (toggled is None),
        "dcline_assumed_on",
        "DC lines take part in the power flow, as after toggle_dcline(mpc, 'on')",
    )
    notes += sending.notes(
        ~np.isclose(arriving, link["PT"], rtol=0, atol=0.01)[linked],
        "dcline_power",
        "a DC line delivers PF less its losses, as in MATPOWER, and not the PT of its row",
    )
    return Injections.joined([sending, receiving])
