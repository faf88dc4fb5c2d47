"""Lines, switching devices and transformers.

powerio brings each winding, impedance and magnetising code (CW, CZ, CM) to the system's base. It
leaves impedance correction and the star of three windings to its user.
"""

from typing import Any

import numpy as np

from ...base import IntArray
from ..table import Branches
from .buses import Buses, Rows, column, numbered, pairs
from .records import RawFile

_ROUNDING = 1e-12


def zero_impedance_threshold(raw: RawFile) -> float:
    """Return THRSHZ, the reactance up to which PSS/E joins two buses."""
    stated = (raw.tables.get("solver") or {}).get("zero_impedance_threshold")
    return 1e-4 if stated is None else float(stated)


def branches(raw: RawFile, buses: Buses) -> Branches:
    """Return the branches in service. Star points are added to `buses`."""
    count = len(raw.records["BRANCH"])
    lines, two_winding = raw.tables["branches"][:count], raw.tables["branches"][count:]
    has_three = np.array([record[0].value(2) != 0 for record in raw.records["TRANSFORMER"]], bool)
    stars = zip(np.flatnonzero(has_three).tolist(), raw.tables["transformers_3w"], strict=True)
    parts = [
        _pi_sections("branch", numbered(lines), lines, buses),
        _pi_sections("transformer", np.flatnonzero(~has_three) + 1, two_winding, buses),
        _switches(raw.tables["switches"], zero_impedance_threshold(raw), buses),
    ]
    windings = [_windings(at + 1, unit.get("value", unit), buses) for at, unit in stars]
    if windings:
        joined = Branches.joined(windings)
        parts.append(buses.serving(joined, joined.head >= 0, joined.tail))
    return Branches.joined(parts)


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


def _switches(rows: Rows, threshold: float, buses: Buses) -> Branches:
    def as_line(row: dict[str, Any]) -> dict[str, Any]:
        reactance = row["extras"].get("psse_xpu", 0)
        plain = dict.fromkeys(("r", "b", "tap", "shift", "charging"), 0)
        return (
            row
            | plain
            | {"x": reactance * (abs(reactance) > threshold), "in_service": row["closed"]}
        )

    return _pi_sections("switch", numbered(rows), [as_line(row) for row in rows], buses)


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
    magnitude, angle = unit["star_vm"], unit["star_va"]
    if (ideal := np.flatnonzero(live & (impedance == 0))).size:
        # The star point moves out through the ideal winding, and is then fused with its bus.
        turns, turn = ratio[ideal[0]], shift[ideal[0]]
        impedance, ratio, shift = impedance * turns**2, ratio / turns, shift - turn
        magnitude, angle = magnitude * turns, angle + turn
    star = -1
    if live.any():
        beside = buses.rows[tail[live][0]]
        row = beside | {"name": unit.get("name"), "kind": "PQ", "vm": magnitude, "va": angle}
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
