"""Lines, switching devices and transformers.

powerio brings each winding, impedance and magnetising code (CW, CZ, CM) to the system's base. It
leaves impedance correction and the star of three windings to its user.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ....base import IntArray
from ...table import Branches
from .buses import Buses, Rows, column, numbered, pairs
from .devices import SERIES_BRANCH_MODES
from .layouts import Record
from .records import RawFile

_ROUNDING = 1e-12


def branches(raw: RawFile, buses: Buses) -> Branches:
    """Return the branches in service. Star points are added to `buses`."""
    count = len(raw.records["BRANCH"])
    lines, two_winding = raw.tables["branches"][:count], raw.tables["branches"][count:]
    units = raw.records["TRANSFORMER"]
    has_three = column(units, "kbus") != 0
    stars = zip(np.flatnonzero(has_three).tolist(), raw.tables["transformers_3w"], strict=True)
    parts = [
        _pi_sections("branch", numbered(lines), _with_ratios(raw, lines), buses),
        _pi_sections("transformer", np.flatnonzero(~has_three) + 1, two_winding, buses),
        _switches(raw, buses),
        _series_devices(raw, buses),
    ]
    windings = [
        _windings(at + 1, unit.get("value", unit) | {"name": units[at]["name"]}, buses)
        for at, unit in stars
    ]
    if windings:
        joined = Branches.joined(windings)
        parts.append(buses.serving(_with_stars(joined, buses), joined.head >= 0, joined.tail))
    return Branches.joined(parts)


def _with_stars(windings: Branches, buses: Buses) -> Branches:
    """End every winding at its star point. Those of idle transformers follow all live nodes."""
    stars = [f"transformer {number} star" for number in windings.id.tolist()]
    position = {label: at for at, label in enumerate(buses.labels)}
    for star, bus in zip(stars, windings.tail.tolist(), strict=True):
        if star not in position:
            position[star], buses.idle_stars[star] = len(position), buses.rows[bus]["base_kv"]
    return replace(windings, head=np.array([position[star] for star in stars]))


def _correction(table: dict[str, Any] | None, ratio: float, shift_deg: float) -> complex:
    """Interpolate a table of impedance factors; beyond its ends the last factor holds."""
    if not table or not table["points"]:
        return 1
    points = sorted(table["points"], key=lambda point: point["value"])
    setting = shift_deg if table["variable"] == "angle" else ratio
    factors = pairs(points, "factor_re", "factor_im")
    return complex(np.interp(setting, column(points, "value"), factors))


def _pi_sections(table: str, ids: IntArray, rows: Rows, buses: Buses) -> Branches:
    factors = [
        _correction(row["extras"].get("impedance_correction"), row["tap"], row["shift"])
        for row in rows
    ]
    impedance, ratio = pairs(rows, "r", "x") * factors, column(rows, "tap")
    ends = [row["charging"] or {"b_fr": row["b"] / 2, "b_to": row["b"] / 2} for row in rows]
    found = Branches.of(
        table,
        ids,
        tail=buses.of(rows, "from"),
        head=buses.of(rows, "to"),
        impedance=impedance,
        reverse_impedance=impedance,
        ratio=np.where(ratio == 0, 1, ratio),
        shift_deg=column(rows, "shift"),
        tail_shunt=np.nan_to_num(column(ends, "g_fr")) + 1j * column(ends, "b_fr"),
        head_shunt=np.nan_to_num(column(ends, "g_to")) + 1j * column(ends, "b_to"),
    )
    return buses.serving(found, column(rows, "in_service"), found.tail, found.head)


def _with_ratios(raw: RawFile, lines: Rows) -> Rows:
    """Up to version 26 a transformer is a branch with a ratio, and its table is named apart."""

    def circuit(record: Record) -> tuple[Any, ...]:
        return (*sorted((record["ibus"], record["jbus"])), record["ckt"] or "1")

    tables = {table["itable"]: table["points"] for table in raw.records["IMPEDANCE CORRECTION"]}
    adjusted = {circuit(r): tables.get(r["tab"], []) for r in raw.records["TRANSFORMER ADJUSTMENT"]}
    for row, record in zip(lines, raw.records["BRANCH"], strict=True):
        if not (record.get("ratio") or record.get("angle")):
            continue
        ratio = record["ratio"] or 1
        at_tail = complex(record["gi"], record["bi"]) * ratio**2 + 0.5j * record["bpu"]
        row |= {"tap": ratio, "shift": record["angle"]}
        row["charging"] = (row["charging"] or {"b_to": record["bpu"] / 2}) | {
            "g_fr": at_tail.real,
            "b_fr": at_tail.imag,
        }
        points = adjusted.get(circuit(record), [])
        row["extras"]["impedance_correction"] = {
            "variable": "ratio" if all(0.5 <= p["tap"] <= 1.5 for p in points) else "angle",
            "points": [
                {"value": p["tap"], "factor_re": p["refact"], "factor_im": 0} for p in points
            ],
        }
    return lines


def _series_row(record: Record, impedance: complex, closed: bool) -> dict[str, Any]:
    """Return a plain impedance as a row of powerio's branches."""
    plain = dict.fromkeys(("b", "tap", "shift", "charging"), 0)
    ends = {"from": record["ibus"], "to": record["jbus"], "in_service": closed, "extras": {}}
    return plain | ends | {"r": impedance.real, "x": impedance.imag}


def _switches(raw: RawFile, buses: Buses) -> Branches:
    rows = [
        _series_row(r, 1j * r["xpu"] * (abs(r["xpu"]) > raw.threshold), r["stat"] != 0)
        for r in raw.records["SYSTEM SWITCHING DEVICE"]
    ]
    return _pi_sections("switch", numbered(rows), rows, buses)


def _series_devices(raw: RawFile, buses: Buses) -> Branches:
    """Return the series elements of FACTS devices that are bypassed or a constant impedance."""
    rows = {
        number: _series_row(r, complex(r["set1"], r["set2"]) * (r["mode"] == 3), True)
        for number, r in enumerate(raw.records["FACTS DEVICE"], 1)
        if r["jbus"] and r["mode"] in SERIES_BRANCH_MODES
    }
    return _pi_sections("facts", np.array(list(rows)), list(rows.values()), buses)


def _windings(number: int, unit: dict[str, Any], buses: Buses) -> Branches:
    """Return three branches to a new star point, whose place is -1 for an idle winding."""
    windings, extras = unit["windings"], unit["extras"]
    tail, ratio, shift = buses.of(windings), column(windings, "tap"), column(windings, "shift")
    ratio[ratio == 0] = 1
    live = (tail >= 0) & unit["in_service"] & extras.get("winding_in_service", True)
    tables = extras.get("impedance_correction", [None] * 3)
    # With ZCOD 1, the one controlled winding's tap corrects the impedances between the buses.
    between_buses = bool(extras.get("psse_zcod"))
    controlled = [bool(w.get("control")) and w["control"]["mode"] != "fixed" for w in windings]
    setter = np.full(3, np.argmax(controlled)) if between_buses else np.arange(3)
    factors = np.array(list(map(_correction, tables, ratio[setter], shift[setter])), complex)
    measured = pairs(unit["z"], "r", "x") * (factors if between_buses else 1)  # 1-2, 2-3, 3-1
    impedance = (measured.sum() / 2 - np.roll(measured, -1)) * (1 if between_buses else factors)
    for part in (impedance.real, impedance.imag):
        part[np.abs(part) < _ROUNDING * np.abs(measured).max()] = 0
    if (ideal := np.flatnonzero(live & (impedance == 0))).size:
        # The star point moves out through the ideal winding, and is then fused with its bus.
        turns, turn = ratio[ideal[0]], shift[ideal[0]]
        impedance, ratio, shift = impedance * turns**2, ratio / turns, shift - turn
    star = -1
    if live.any():
        # Files often leave out the star point's voltage, which follows from those of its buses.
        beside = [buses.rows[at] for at in tail[live].tolist()]
        angle = np.radians(column(beside, "va") - shift[live])
        inner = column(beside, "vm") / ratio[live] * np.exp(1j * angle)
        weight = impedance[live] == 0 if ideal.size else 1 / impedance[live]
        voltage = (weight * inner).sum() / weight.sum() if weight.sum() else inner[0]
        stored = {"vm": abs(voltage), "va": np.angle(voltage, deg=True)}
        row = beside[0] | stored | {"name": unit["name"], "kind": "PQ"}
        star = buses.add(f"transformer {number} star", row)
    magnetising = complex(unit["mag_g"], unit["mag_b"]) * ratio[0] ** 2  # At the first bus.
    return Branches.of(
        "transformer",
        np.full(3, number),
        tail=tail,
        head=np.where(live, star, -1),
        impedance=impedance,
        reverse_impedance=impedance,
        ratio=ratio,
        shift_deg=shift,
        tail_shunt=np.array([magnetising, 0, 0]),
        head_shunt=0j,
    )
