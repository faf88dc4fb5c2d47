"""Lines, switching devices and transformers, as π sections on the system's base."""

from typing import NamedTuple

import numpy as np

from ....base import FloatArray
from ...table import Branches
from .devices import FIXED_IMPEDANCE, SERIES_BRANCH_MODES
from .layouts import Record
from .records import RawCase, column, stored_voltage

_ROUNDING = 1e-12
_ENDS = ("ibus", "jbus", "kbus")


class _PiSection(NamedTuple):
    id: int
    tail: object
    """The label of a bus or a star point."""
    head: object
    closed: bool
    impedance: complex
    ratio: float = 1
    shift_deg: float = 0
    tail_shunt: complex = 0
    head_shunt: complex = 0


def branches(case: RawCase) -> Branches:
    """Return the branches in service. Star points are added to `case`."""
    records, units = case.records, case.records["TRANSFORMER"]
    tables = {_circuit(record): record["tab"] for record in records["TRANSFORMER ADJUSTMENT"]}
    lines = [_line(case, line, tables.get(_circuit(line), 0)) for line in records["BRANCH"]]
    two_windings = [_two_windings(case, unit) for unit in units if not unit["kbus"]]
    stars = [leg for unit in units if unit["kbus"] for leg in _three_windings(case, unit)]
    for label in case.idle_stars:
        case.position[label] = len(case.position)
    switches = [
        _PiSection(*_ends(r), r["stat"], 1j * r["xpu"] * (abs(r["xpu"]) > case.threshold))
        for r in records["SYSTEM SWITCHING DEVICE"]
    ]
    series_devices = [
        _PiSection(*_ends(r), True, complex(r["set1"], r["set2"]) * (r["mode"] == FIXED_IMPEDANCE))
        for r in records["FACTS DEVICE"]
        if r["jbus"] and r["mode"] in SERIES_BRANCH_MODES
    ]
    parts = []
    for table, sections in (
        ("branch", lines),
        ("transformer", two_windings),
        ("switch", switches),
        ("facts", series_devices),
        ("transformer", stars),
    ):
        rows = np.array(sections, list(_PiSection.__annotations__.items()))
        found = Branches.of(
            table,
            rows["id"],
            tail=case.at(rows["tail"]),
            head=case.at(rows["head"]),
            **{name: rows[name] for name in ("impedance", *_PiSection._field_defaults)},
        )
        parts.append(case.serving(found, rows["closed"], found.tail, found.head))
    return Branches.joined(parts)


def _ends(record: Record) -> tuple[int, int, int]:
    """Return a record's number and its two buses."""
    return record["number"], record["ibus"], record["jbus"]


def _circuit(record: Record) -> tuple[object, ...]:
    return (*sorted((record["ibus"], record["jbus"])), record["ckt"] or "1")


def _line(case: RawCase, line: Record, table: float) -> _PiSection:
    """Up to version 26 a branch may be a transformer, with a ratio and a correction table."""
    ratio, shift = line.get("ratio") or 1, line.get("angle", 0)
    impedance = complex(line["rpu"], line["xpu"])
    if line.get("ratio") or shift:
        impedance *= _correction(case, table, ratio, shift)
    tail_shunt = complex(line["gi"], line["bi"]) * ratio**2 + 0.5j * line["bpu"]
    head_shunt = complex(line["gj"], line["bj"]) + 0.5j * line["bpu"]
    return _PiSection(*_ends(line), line["stat"], impedance, ratio, shift, tail_shunt, head_shunt)


def _two_windings(case: RawCase, unit: Record) -> _PiSection:
    """Move the second winding's ratio through the impedance, to join that of the first."""
    first, second = _ratios(case, unit)
    ratio, shift = first / second, unit["ang1"]
    impedance = _impedance(case, unit, "1_2") * second**2
    impedance *= _correction(case, unit["tab1"], first, shift)
    magnetising = _magnetising(case, unit) * ratio**2  # It stands at the first bus.
    return _PiSection(*_ends(unit), unit["stat"], impedance, ratio, shift, magnetising)


def _three_windings(case: RawCase, unit: Record) -> list[_PiSection]:
    """Return the three branches that meet at a new star point."""
    ends, ratio = [unit[end] for end in _ENDS], _ratios(case, unit)
    shift = np.array([unit[f"ang{winding}"] for winding in "123"])
    tables = [unit[f"tab{winding}"] for winding in "123"]
    # With ZCOD 1, the one controlled winding's tap corrects the impedances between the buses.
    between_buses = bool(unit["zcod"])
    controlled = [1 <= abs(unit[f"cod{winding}"]) <= 5 for winding in "123"]
    if unit["zcod"] == 1 and any(tables) and sum(controlled) != 1:
        raise unit.fault("with ZCOD 1, exactly one winding must have a control mode (COD).")
    setters = np.full(3, np.argmax(controlled)) if between_buses else np.arange(3)
    settings = zip(tables, ratio[setters], shift[setters], strict=True)
    factors = np.array([_correction(case, *setting) for setting in settings], complex)
    measured = np.array([_impedance(case, unit, pair) for pair in ("1_2", "2_3", "3_1")])
    measured *= factors if between_buses else 1
    impedance = (measured.sum() / 2 - np.roll(measured, -1)) * (1 if between_buses else factors)
    for part in (impedance.real, impedance.imag):
        part[np.abs(part) < _ROUNDING * np.abs(measured).max()] = 0
    # STAT 4, 2 and 3 take the first, second and third winding out of service.
    live = (case.at(ends) >= 0) & [unit["stat"] not in (0, idle) for idle in (4, 2, 3)]
    if (ideal := np.flatnonzero(live & (impedance == 0))).size:
        # The star point moves out through the ideal winding, and is then fused with its bus.
        turns, turn = ratio[ideal[0]], shift[ideal[0]]
        impedance, ratio, shift = impedance * turns**2, ratio / turns, shift - turn
    star = f"transformer {unit['number']} star"
    if live.any():
        # Files often leave out the star point's voltage, which follows from those of its buses.
        beside = [case.nodes[at] for at in case.at(ends)[live]]
        inner = stored_voltage(beside) / (ratio * np.exp(1j * np.radians(shift)))[live]
        weight = impedance[live] == 0 if ideal.size else 1 / impedance[live]
        voltage = (weight * inner).sum() / weight.sum() if weight.sum() else inner[0]
        stored = {"vm": abs(voltage), "va": np.angle(voltage, deg=True)}
        case.position[star] = len(case.nodes)
        case.nodes.append(beside[0] | stored | {"ibus": star, "name": unit["name"], "ide": 1})
    else:
        case.idle_stars[star] = case.base_kv[ends[0]]
    magnetising = [_magnetising(case, unit) * ratio[0] ** 2, 0, 0]  # It stands at the first bus.
    legs = zip(ends, live, impedance, ratio, shift, magnetising, strict=True)
    return [_PiSection(unit["number"], bus, star, *values) for bus, *values in legs]


def _correction(case: RawCase, table: float, ratio: float, shift_deg: float) -> complex:
    """Interpolate a table of impedance factors; beyond its ends the last factor holds."""
    if table > 0 and table not in case.corrections:
        case.remark(f"the case lacks impedance correction table(s) {table:g}; took a factor of 1")
    if not (points := case.corrections.get(table)):
        return 1
    taps = column(points, "tap")
    is_by_ratio = taps[0] >= 0.5 and taps[-1] <= 1.5
    factors = column(points, "refact") + 1j * column(points, "imfact")
    return complex(np.interp(ratio if is_by_ratio else shift_deg, taps, factors))


def _code(case: RawCase, unit: Record, name: str, last: int, *bases: float) -> int:
    """Return the code CW, CZ or CM. It is 1, for per unit, if it is unknown or lacks its bases."""
    code = int(unit[name])
    if code == 1 or (1 < code <= last and min(bases) > 0):
        return code
    fault = "needs a base voltage or power that is not given" if 1 < code <= last else "is unknown"
    case.remark(f"{name.upper()} {code} {fault}; read the values as per unit", "transformer", unit)
    return 1


def _ratios(case: RawCase, unit: Record) -> FloatArray:
    """Return the ratios on the buses' bases. WINDV is in kV with CW 2, and on NOMV with CW 3."""
    ratios = []
    for winding, end in enumerate(_ENDS if unit["kbus"] else _ENDS[:2], 1):
        base_kv, rated_kv = case.base_kv[unit[end]], unit[f"nomv{winding}"]
        unit_kv = {2: 1, 3: rated_kv}.get(_code(case, unit, "cw", 3, base_kv), 0)
        setting = unit[f"windv{winding}"] or 1
        ratios.append(setting * unit_kv / base_kv if unit_kv > 0 else setting)
    return np.array(ratios, float)


def _impedance(case: RawCase, unit: Record, pair: str) -> complex:
    """CZ 2 gives R and X on the windings' rating. CZ 3 gives the load loss in W, and |Z|."""
    real, imaginary, rating = (unit[name + pair] for name in ("r", "x", "sbase"))
    code = _code(case, unit, "cz", 3, rating)
    if code == 3:
        real /= 1e6 * rating
        imaginary = np.copysign(_imaginary_part(case, unit, imaginary, real), imaginary)
    return complex(real, imaginary) * float(1 if code == 1 else case.base_mva / rating)


def _magnetising(case: RawCase, unit: Record) -> complex:
    """CM 2 gives the no-load loss in W, and the exciting current on SBASE1-2 and NOMV1."""
    base_kv, rating = case.base_kv[unit["ibus"]], unit["sbase1_2"]
    rated_kv = unit["nomv1"] or base_kv
    if _code(case, unit, "cm", 2, base_kv, rated_kv, rating) == 1:
        return complex(unit["mag1"], unit["mag2"])
    conductance = unit["mag1"] / (1e6 * rating)
    admittance = complex(conductance, -_imaginary_part(case, unit, unit["mag2"], conductance))
    return admittance * float(rating / case.base_mva * (base_kv / rated_kv) ** 2)


def _imaginary_part(case: RawCase, unit: Record, magnitude: float, real: float) -> float:
    if abs(magnitude) < abs(real):
        message = "a loss is more than its impedance or exciting current allows; took no reactance"
        case.remark(message, "transformer", unit)
    return float(np.sqrt(max(magnitude**2 - real**2, 0)))
