"""What a net holds for three phases: zero-sequence data, unbalanced loads and `runpp_3ph`."""

import copy
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .....base import Array, ComplexArray
from ....table import Elements, Grid
from ....three_phase.sequences import OPEN, PhaseBranches, PhaseInjections, phase_tables
from ..elements import buses, in_service, numbers
from ..private import quiet
from ..working_copy import WorkingCopy
from .vector_groups import Columns, three_winding, two_winding

_INJECTIONS = ("ext_grid", "load", "sgen", "asymmetric_load", "asymmetric_sgen")
_TABLES = ("line", "impedance", "trafo", "trafo3w", *_INJECTIONS)
_TEXT = ("type", "vector_group", "tap_side")
_OPTIONS = ("calculate_voltage_angles", "neglect_open_switch_branches", "switch_rx_ratio")


@dataclass(frozen=True, eq=False)
class NetSequences:
    """The net's tables as plain arrays, and the net itself only if it may be unbalanced."""

    columns: dict[str, Columns]
    work: WorkingCopy | None

    def stated(self, grid: Grid) -> Grid:
        """Put what the net states in place of the assumptions."""
        branches, _, rows = phase_tables(grid)
        rules = {
            "line": _lines,
            "impedance": _impedances,
            "trafo": two_winding,
            "trafo3w": three_winding,
        }
        for table, rule in rules.items():
            if (which := branches.table == table).any():
                part = branches.where(which)
                with np.errstate(all="ignore"):
                    branches = branches.updated(which, rule(part, self._of(part), grid))
        for table in _INJECTIONS:
            if (which := rows.table == table).any():
                found = rows.where(which)
                rows = rows.updated(which, _connected(found, self._of(found), grid.base_mva))
        # As in pandapower's short circuits, no source but an external grid is grounded.
        ungrounded = ~rows.is_load & (rows.table != "ext_grid")
        rows = replace(rows, zero_impedance=np.where(ungrounded, OPEN, rows.zero_impedance))
        return replace(grid, branches=branches, injections=rows)

    def power_flow(self) -> ComplexArray | str:
        """Return the voltages of `runpp_3ph` at the buses in service, or why it has none."""
        import pandapower

        assert self.work is not None
        net = copy.deepcopy(self.work.net)
        options = {name: value for name, value in self.work.options.items() if name in _OPTIONS}
        try:
            with quiet():
                pandapower.runpp_3ph(net, numba=False, **options)
        except Exception as error:  # pandapower signals bad cases with many types.
            reason = str(error).partition("\n")[0].strip(" .!")
            return f"runpp_3ph failed ({type(error).__name__}: {reason})"
        size, angle = (
            np.column_stack([numbers(net.res_bus_3ph, name.format(at)) for at in "abc"])
            for name in ("vm_{}_pu", "va_{}_degree")
        )
        return np.asarray(size * np.exp(1j * np.radians(angle)), complex)[in_service(net.bus)]

    def _of(self, rows: Elements) -> Columns:
        """Return the columns of some rows of one table. One that the table lacks is all NaN."""
        columns = self.columns[str(rows.table[0])]
        order = np.argsort(columns["id"])
        at = order[np.searchsorted(columns["id"], rows.id, sorter=order)]
        found = {name: column[at] for name, column in columns.items()}
        return defaultdict(lambda: np.full(len(at), np.nan), found)


def with_sequence_data(grid: Grid, work: WorkingCopy) -> Grid:
    """Set aside the tables that three phases need."""
    net = work.net
    tables = [name for name in _TABLES if len(net[name])]
    columns = {name: _columns(net[name]) | {"id": work.ids[name]} for name in tables}
    if "trafo3w" in tables:
        columns["trafo3w"]["mv_bus"] = work.ids["bus"][buses(net.trafo3w, "mv_bus")]
    asymmetric = len(net.asymmetric_load) or len(net.asymmetric_sgen)
    return replace(grid, sequence_data=NetSequences(columns, work if asymmetric else None))


def _columns(frame: Any) -> Columns:
    """Return the columns that hold any number, and those of `_TEXT`."""
    names = frame.columns.drop_duplicates(keep=False).drop("geo", errors="ignore")
    found = {name: numbers(frame, name) for name in names if isinstance(name, str)}
    found = {name: column for name, column in found.items() if not np.isnan(column).all()}
    for name in _TEXT:
        cells = frame[name].tolist() if name in frame else [""] * len(frame)
        found[name] = np.array([cell if isinstance(cell, str) else "" for cell in cells])
    return found


def _with_series(rows: PhaseBranches, impedance: ComplexArray, complete: Array) -> PhaseBranches:
    stated = np.isfinite(impedance) & (impedance != 0)
    return replace(
        rows,
        tail_arm=np.where(stated, impedance, rows.tail_arm),
        assumption=np.where(stated, np.where(complete, "", "charging"), rows.assumption),
    )


def _lines(rows: PhaseBranches, line: Columns, grid: Grid) -> PhaseBranches:
    length = line["length_km"]
    base_ohms = grid.base_kv[rows.tail] ** 2 / grid.base_mva
    ohms = (line["r0_ohm_per_km"] + 1j * line["x0_ohm_per_km"]) * length / line["parallel"]
    siemens = 2e-9j * np.pi * grid.frequency * line["c0_nf_per_km"]
    siemens += 1e-6 * np.nan_to_num(line["g0_us_per_km"])
    half = siemens * length * line["parallel"] * base_ohms / 2
    complete = np.isfinite(half) | (rows.tail_shunt == 0)
    half = np.where(np.isfinite(half), half, rows.tail_shunt)
    rows = _with_series(rows, ohms / base_ohms, complete)
    return replace(rows, zero_tail_shunt=half, zero_head_shunt=half)


def _impedances(rows: PhaseBranches, given: Columns, grid: Grid) -> PhaseBranches:
    def pair(real: str, imaginary: str, otherwise: ComplexArray, scale: Array) -> ComplexArray:
        value = (given[f"{real}0_pu"] + 1j * given[f"{imaginary}0_pu"]) * scale
        return np.where(np.isfinite(value), value, otherwise)

    scale = grid.base_mva / given["sn_mva"]
    forward = pair("rft", "xft", 0 * rows.impedance, scale)
    rows = replace(
        rows,
        zero_tail_shunt=pair("gf", "bf", rows.tail_shunt, 1 / scale),
        zero_head_shunt=pair("gt", "bt", rows.head_shunt, 1 / scale),
    )
    complete = np.isfinite(given["bf0_pu"]) | ((rows.tail_shunt == 0) & (rows.head_shunt == 0))
    return _with_series(rows, (forward + pair("rtf", "xtf", forward, scale)) / 2, complete)


def _connected(rows: PhaseInjections, given: Columns, base_mva: float) -> PhaseInjections:
    table = str(rows.table[0])
    if table == "ext_grid":
        reactance = given["x0x_max"] * rows.impedance.imag
        zero = reactance * (np.nan_to_num(given["r0x0_max"]) + 1j)
        return replace(rows, zero_impedance=np.where(reactance > 0, zero, np.nan))
    rows = replace(rows, is_delta=np.strings.lower(given["type"]) == "delta")
    if not table.startswith("asymmetric"):
        return rows
    legs = np.column_stack([given[f"p_{at}_mw"] + 1j * given[f"q_{at}_mvar"] for at in "abc"])
    legs = (legs - legs[:, :1]) * given["scaling"][:, None]  # Equal legs give exact zeros.
    sign = -1 if table == "asymmetric_load" else 1
    return replace(rows, unbalance=3 * sign * (legs - legs.mean(axis=1, keepdims=True)) / base_mva)
