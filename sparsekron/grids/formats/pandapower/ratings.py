"""What a net states of its sources beyond the power flow: their impedances and their limits."""

from dataclasses import replace
from typing import Any

import numpy as np

from ....base import ComplexArray, FloatArray
from ...table import Injections
from .elements import buses, numbers

VOLTAGE_FACTOR = 1.1
"""IEC 60909's c_max, which defines a grid's short-circuit power: S = c U² / |Z|."""


def rated(rows: Injections, net: Any) -> Injections:
    """Add the impedance and the limits to the rows of one table, or of one end of its DC lines."""
    if not len(rows.id):
        return rows
    table = str(rows.table[0])
    frame = net[table]
    if table == "dcline":
        end = "from" if np.array_equal(rows.bus, buses(frame, "from_bus")) else "to"
        forward, most = numbers(frame, "p_mw") > 0, numbers(frame, "max_p_mw")
        sends = forward == (end == "from")
        active = np.where(sends, -most, 0), np.where(sends, 0, most)
        reactive = numbers(frame, f"min_q_{end}_mvar"), numbers(frame, f"max_q_{end}_mvar")
    else:
        active = numbers(frame, "min_p_mw"), numbers(frame, "max_p_mw")
        reactive = numbers(frame, "min_q_mvar"), numbers(frame, "max_q_mvar")
    limits = np.stack([active, reactive], axis=-1) / net.sn_mva
    if table in ("load", "storage"):  # Their limits are on what they draw.
        limits = -limits[::-1]
    # A view keeps a stated P beside an unstated Q, where p + 1j * q would make both NaN.
    lower, upper = np.ascontiguousarray(limits).view(complex)[..., 0]
    impedance = _impedance(net, table) if "bus" in frame else rows.impedance
    return replace(rows, impedance=impedance, lower=lower, upper=upper)


def _impedance(net: Any, table: str) -> ComplexArray:
    """Return each source's own impedance on the grid's base; NaN where the net states none."""
    frame = net[table]
    kv = numbers(net.bus, "vn_kv")[buses(frame)]
    ohms = np.full(len(frame), np.nan, complex)
    if table == "ext_grid":
        size = VOLTAGE_FACTOR * kv**2 / numbers(frame, "s_sc_max_mva")
        ohms = _at_ratio(size, numbers(frame, "rx_max"))
    elif table == "gen":
        rated_kv = numbers(frame, "vn_kv")
        base = np.where(rated_kv > 0, rated_kv, kv) ** 2 / numbers(frame, "sn_mva")
        ohms = np.nan_to_num(numbers(frame, "rdss_ohm")) + 1j * numbers(frame, "xdss_pu") * base
    elif table == "sgen":
        kind = frame.reindex(columns=["generator_type"]).generator_type.astype(str).to_numpy()
        # A current source feeds a fault at its terminals with k times its rated current.
        converter = kv**2 / (numbers(frame, "k") * numbers(frame, "sn_mva"))
        locked_rotor = kv**2 / (numbers(frame, "lrc_pu") * numbers(frame, "sn_mva"))
        doubly_fed = np.sqrt(2 / 3) * numbers(frame, "kappa") * kv / numbers(frame, "max_ik_ka")
        size = np.select(
            [kind == "async", kind == "async_doubly_fed"], [locked_rotor, doubly_fed], converter
        )
        ohms = _at_ratio(size, numbers(frame, "rx"))
    elif table == "ssc" or table.startswith("vsc"):
        ohms = numbers(frame, "r_ohm") + 1j * numbers(frame, "x_ohm")
    usable = np.isfinite(ohms) & (ohms != 0) & (ohms.real >= 0) & (ohms.imag >= 0)
    return np.where(usable, ohms * net.sn_mva / kv**2, complex(np.nan, np.nan))


def _at_ratio(size: FloatArray, r_over_x: FloatArray) -> ComplexArray:
    direction = np.nan_to_num(r_over_x) + 1j
    return np.asarray(size * direction / np.abs(direction), complex)
