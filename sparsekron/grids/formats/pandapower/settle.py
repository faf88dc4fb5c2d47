"""Write into a working copy's tables what pandapower works out as it sets up a power flow.

After that the tables alone say what the circuit is, so it cannot differ from the one that `runpp`
solves.
"""

from typing import Any

import numpy as np

from ....base import Note
from ...table import notes_on
from .elements import buses, in_service, numbers
from .private import fused_buses
from .working_copy import WorkingCopy

_PHASE_POWERS = [
    f"{part}_{at}_{unit}" for part, unit in (("p", "mw"), ("q", "mvar")) for at in "abc"
]
_SHARES = [f"const_{kind}_{part}_percent" for kind in "zi" for part in "pq"]
_DEFAULTS: dict[str, dict[str, float]] = {
    "line": {"parallel": 1, "df": 1, "g_us_per_km": 0},
    "trafo": {"parallel": 1, "df": 1, "shift_degree": 0},
    "trafo3w": {"shift_mv_degree": 0, "shift_lv_degree": 0},
    "impedance": dict.fromkeys(("gf_pu", "bf_pu", "gt_pu", "bt_pu"), 0),
    "shunt": {"p_mw": 0, "step": 1},
    "ext_grid": {"vm_pu": 1, "va_degree": 0},
    "gen": {"vm_pu": 1, "scaling": 1},
    "load": {"q_mvar": 0, "scaling": 1, **dict.fromkeys(_SHARES, 0)},
    "motor": {"efficiency_percent": 100, "loading_percent": 100, "scaling": 1},
    **{table: {"q_mvar": 0, "scaling": 1} for table in ("sgen", "storage")},
    **{
        table: {"scaling": 1, **dict.fromkeys(_PHASE_POWERS, 0)}
        for table in ("asymmetric_load", "asymmetric_sgen")
    },
}
"""What pandapower's ``create`` functions put in a column that is not given."""


def settle(work: WorkingCopy) -> list[Note]:
    """Settle switches, limits and angles. Return notes on what the user may not expect."""
    net, notes = work.net, _fill_defaults(work)
    # With numba, pandapower closes a switch whose z_ohm is NaN. Without, it would leave it open.
    net.switch["z_ohm"] = np.nan_to_num(numbers(net.switch, "z_ohm"), posinf=np.inf).clip(min=0)
    if not work.options.get("calculate_voltage_angles", True):
        net.ext_grid["va_degree"] = 0.0
    notes += [*_join_bases(work), *_controller_notes(net), *_tap_notes(work)]
    for table in ("gen", "sgen"):
        notes += _apply_capability_curves(work, table)
        if work.options.get("enforce_p_lims"):
            _clip(net[table], "p_mw")
    net.pop("q_capability_characteristic", None)
    if work.options.get("enforce_q_lims"):
        _clip(net.sgen, "q_mvar")
    return notes


def _fill_defaults(work: WorkingCopy) -> list[Note]:
    notes = []
    for table, defaults in _DEFAULTS.items():
        frame = work.net[table]
        for column, default in defaults.items():
            if len(frame) and column in frame and (empty := frame[column].isna().to_numpy()).any():
                frame[column] = np.where(empty, default, numbers(frame, column))
                ids = work.ids[table][empty & in_service(frame)]
                message = f"took {default} for an empty {column}"
                notes += notes_on(table, ids, "default_taken", message)
    return notes


def _join_bases(work: WorkingCopy) -> list[Note]:
    """Give the buses that closed switches fuse the base voltage of the one pandapower keeps."""
    net = work.net
    if not len(net.switch):
        return []
    own = numbers(net.bus, "vn_kv")
    ideal = net.switch[(net.switch.et == "b") & (net.switch.z_ohm == 0)]
    if (own[buses(ideal)] == own[buses(ideal, "element")]).all():
        return []
    shared = own[fused_buses(net, work.with_numba)]
    rated = numbers(net.shunt, "vn_kv")
    net.shunt["vn_kv"] = np.where(np.isnan(rated), own[buses(net.shunt)], rated)
    net.bus["vn_kv"] = shared
    message = "a closed switch joins buses of different vn_kv; they share one, as in pandapower"
    changed = (shared != own) & in_service(net.bus)
    return notes_on("bus", work.ids["bus"][changed], "base_voltage_changed", message)


def _controller_notes(net: Any) -> list[Note]:
    controller = net.get("controller")
    if "in_service" not in getattr(controller, "columns", ()):
        return []
    message = (
        "controllers are not run, so taps and set-points are as the tables give them; to take "
        "their result, call pandapower.runpp(net, run_control=True) first"
    )
    serving = controller.index[numbers(controller, "in_service") == 1]
    return notes_on("controller", serving, "controller_ignored", message)


def _tap_notes(work: WorkingCopy) -> list[Note]:
    """Note where pandapower's look-up in a tap table does not give a transformer its own row."""
    net, notes = work.net, []
    rows = net.get("trafo_characteristic_table", net.trafo.iloc[:0])
    listed = set(zip(numbers(rows, "id_characteristic"), numbers(rows, "step"), strict=True))
    for table in ("trafo", "trafo3w"):
        frame = net[table]
        used = np.flatnonzero(numbers(frame, "tap_dependency_table") == 1)
        curve, tap = (numbers(frame, name)[used] for name in ("id_characteristic_table", "tap_pos"))
        taps = {number: set(tap[curve == number]) for number in set(curve)}
        missing = np.array([key not in listed for key in zip(curve, tap, strict=True)], bool)
        shared = np.array([len(taps.get(number, ())) > 1 for number in curve], bool)
        for which, message in (
            (missing, "the tap table has no row for tap_pos; pandapower takes 1 for each value"),
            (shared, "units at different taps share a tap table; pandapower gives all one row"),
        ):
            ids = work.ids[table][used[which & in_service(frame)[used]]]
            notes += notes_on(table, ids, "tap_table_doubtful", message)
    return notes


def _apply_capability_curves(work: WorkingCopy, table: str) -> list[Note]:
    """Replace the reactive limits by those of each unit's curve, at its active power."""
    frame, curves = work.net[table], work.net.get("q_capability_characteristic")
    flagged = np.flatnonzero(numbers(frame, "reactive_capability_curve") == 1)
    if not len(flagged):
        return []
    number, power = numbers(frame, "id_q_capability_characteristic"), numbers(frame, "p_mw")
    lacking = np.zeros(len(frame), bool)
    for side in ("min", "max"):
        limit = numbers(frame, f"{side}_q_mvar")
        by_id = {} if curves is None else dict(curves.get(f"q_{side}_characteristic", {}).items())
        for at in flagged:
            curve = by_id.get(number[at])
            value = float(curve(power[at])) if callable(curve) else np.nan
            lacking[at] |= np.isnan(value)
            limit[at] = limit[at] if np.isnan(value) else value
        frame[f"{side}_q_mvar"] = limit
    message = "no capability curve is stored for these, so min_q_mvar and max_q_mvar hold"
    return notes_on(table, work.ids[table][lacking & in_service(frame)], "curve_missing", message)


def _clip(frame: Any, column: str) -> None:
    if len(frame):
        frame[column] = frame[column].clip(frame.get(f"min_{column}"), frame.get(f"max_{column}"))
