"""Read MATPOWER cases into the neutral table.

Branches, generators and DC lines are known by their row, counted from 1; loads and shunts by
their bus.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...base import (
    Array,
    BoolArray,
    FloatArray,
    IntArray,
    Note,
    SparseKronError,
    listing,
    raise_faults,
    read_text,
)
from ...circuit import DEAD, PQ, PV, SLACK
from ..table import Branches, Grid, Injections, Shunts, idle_notes, value_faults
from .columns import USED_COLUMNS, CaseTables
from .script import case_tables
from .statements import ScriptError

DEFAULT_FREQUENCY = 60.0
# Equipment that extensions of the format describe in tables of their own.
_EQUIPMENT = (
    *("busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch", "storage", "switch"),
    *("bus3p", "line3p", "xfmr3p", "load3p", "gen3p", "buslink", "tcsc", "svc", "ssc", "vsc"),
    *("branch_g", "branch_g_asym", "branch_b_asym", "branch_r_asym", "branch_x_asym"),
)


@dataclass(frozen=True, eq=False)
class _Table:
    """One matrix, read by column name."""

    name: str
    matrix: FloatArray
    lines: list[int]

    def __getitem__(self, column: str) -> FloatArray:
        return self.matrix[:, USED_COLUMNS[self.name][column] - 1]

    @property
    def rows(self) -> IntArray:
        return np.arange(1, len(self.matrix) + 1)

    def faults(self, bad: BoolArray, column: str, complaint: str) -> list[str]:
        """Word a fault in one column, with the row, line and value of each case of it."""
        places = [
            f"{self[column][at]:.15g} in row {at + 1}"
            + (f" (line {self.lines[at]})" if self.lines else "")
            for at in np.flatnonzero(bad).tolist()
        ]
        return [f"{column} of {self.name} {complaint}: {listing(places, 5)}."] * bool(places)


def read_m(path: Path, frequency: float | None) -> Grid:
    """Read a ``.m`` case file, with the unit conversions that follow its tables."""
    try:
        tables = case_tables(read_text(path).content)
    except ScriptError as error:
        raise SparseKronError(
            f"{path}, line {error.line}: {error.reason.rstrip('?')}{'.?'[error.reason[-1] == '?']} "
            "Only tables and plain arithmetic are read. Correct the line, or load the case in "
            "MATLAB or Octave and write it out with savecase."
        ) from None
    return _grid(tables, frequency, str(path))


def read_mat(path: Path, frequency: float | None) -> Grid:
    """Read a binary ``.mat`` case file."""
    from .mat_file import mat_tables

    return _grid(mat_tables(path), frequency, str(path))


def _tables(case: CaseTables, subject: str) -> tuple[float, dict[str, _Table]]:
    """Check the shape of each table."""
    if missing := [name for name in ("baseMVA", "bus", "gen", "branch") if name not in case.tables]:
        raise SparseKronError(
            f"{subject} is not a whole MATPOWER case: it does not set {listing(missing)}. "
            "A case needs mpc.baseMVA, mpc.bus, mpc.gen and mpc.branch."
        )
    base, faults, tables = case.tables["baseMVA"], [], {}
    if base.size != 1 or not 0 < base.item() < np.inf:
        faults.append("baseMVA must be one positive number.")
    for name, columns in USED_COLUMNS.items():
        width, lines = max(columns.values()), case.row_lines.get(name, [])
        matrix = np.asarray(case.tables.get(name, []), float)
        if not matrix.size:
            matrix = np.empty((0, width))
        elif matrix.shape[1] < width:
            where = f" (line {lines[0]})" if lines else ""
            faults.append(f"{name}{where} has {matrix.shape[1]} columns; it needs {width} or more.")
        tables[name] = _Table(name, matrix, lines)
    if not len(tables["bus"].matrix):
        faults.append("the bus table is empty.")
    raise_faults(subject, faults)
    return float(base.item()), tables


def _faults(tables: dict[str, _Table]) -> list[str]:
    bus = tables["bus"]
    ids = bus["BUS_I"]
    repeated = np.ones(len(ids), bool)
    repeated[np.unique(ids, return_index=True)[1]] = False
    whole = (np.abs(ids) < 2**53) & (ids == np.floor(ids))
    faults = bus.faults(~whole, "BUS_I", "must be a whole number")
    faults += bus.faults(repeated & whole, "BUS_I", "is used twice")
    known_type = np.isin(bus["BUS_TYPE"], (PQ, PV, SLACK, DEAD))
    faults += bus.faults(~known_type, "BUS_TYPE", "must be 1, 2, 3 or 4")
    if (bus["BUS_TYPE"] == DEAD).all():
        faults.append("every bus has type 4, which means out of service.")
    for name, table in tables.items():
        for column in USED_COLUMNS[name]:
            if column.endswith("_BUS"):
                faults += table.faults(~np.isin(table[column], ids), column, "is no bus's id")
            elif column.endswith("STATUS"):
                faults += table.faults(~np.isfinite(table[column]), column, "must be 0 or 1")
    branch = tables["branch"]
    for table, serving, columns in (
        (bus, bus["BUS_TYPE"] != DEAD, ("PD", "QD", "GS", "BS")),
        (branch, branch["BR_STATUS"] != 0, ("BR_R", "BR_X", "BR_B", "TAP", "SHIFT")),
    ):
        for column in columns:
            faults += table.faults(serving & ~np.isfinite(table[column]), column, "must be finite")
    return faults


def _grid(case: CaseTables, frequency: float | None, subject: str) -> Grid:
    base, tables = _tables(case, subject)
    raise_faults(subject, _faults(tables))
    listed = tables["bus"]
    idle = listed["BUS_TYPE"] == DEAD
    live = listed.matrix[~idle]
    bus = _Table("bus", live[np.argsort(live[:, 0])], [])
    ids, idle_ids = bus["BUS_I"].astype(np.int64), listed["BUS_I"][idle].astype(np.int64)
    notes = idle_notes("bus", idle_ids)
    if frequency is None:
        message = f"a MATPOWER case states no frequency; took {DEFAULT_FREQUENCY:g} Hz"
        notes.insert(0, Note("frequency_assumed", f"{message} (frequency= sets it)"))
    if ignored := tuple(name for name in case.others if name in _EQUIPMENT):
        message = "left out equipment outside the bus-branch format; keep= its buses to drive them"
        notes.append(Note("table_ignored", message, "table", ignored))
    with np.errstate(all="ignore"):
        admittance = (bus["GS"] + 1j * bus["BS"]) / base
        shunts = Shunts.of("shunt", ids, bus=np.arange(len(ids)), admittance=admittance)
        branches = _branches(tables["branch"], ids, notes)
        injections = _injections(bus, tables, base, notes)
        grid = Grid(
            base_mva=base,
            frequency=frequency or DEFAULT_FREQUENCY,
            labels=tuple(ids.tolist()),
            base_kv=np.where(
                (bus["BASE_KV"] > 0) & (bus["BASE_KV"] < np.inf), bus["BASE_KV"], np.nan
            ),
            branches=branches,
            shunts=shunts.where(admittance != 0),
            injections=injections,
            voltage=bus["VM"].astype(complex) * np.exp(1j * np.radians(bus["VA"])),
            extra_power=np.zeros(len(ids), complex),
            failure="",
            idle_buses=tuple(idle_ids.tolist()),
            notes=tuple(notes),
        )
        raise_faults(subject, value_faults(grid))
    return grid


def _serving(table: _Table, status: Array, ids: IntArray, notes: list[Note]) -> BoolArray:
    """Mark the rows that are in service at live buses, and note the others."""
    serving = np.array(status, bool)
    for column in USED_COLUMNS[table.name]:
        if column.endswith("_BUS"):
            serving &= np.isin(table[column], ids)
    notes += idle_notes(table.name, table.rows[~serving])
    return serving


def _branches(branch: _Table, ids: IntArray, notes: list[Note]) -> Branches:
    impedance = branch["BR_R"] + 1j * branch["BR_X"]
    return Branches.of(
        "branch",
        branch.rows,
        tail=np.searchsorted(ids, branch["F_BUS"]),
        head=np.searchsorted(ids, branch["T_BUS"]),
        impedance=impedance,
        reverse_impedance=impedance,
        ratio=np.where(branch["TAP"] == 0, 1, branch["TAP"]),
        shift_deg=branch["SHIFT"],
        tail_shunt=0.5j * branch["BR_B"],
        head_shunt=0.5j * branch["BR_B"],
    ).where(_serving(branch, branch["BR_STATUS"] != 0, ids, notes))


def _injections(
    bus: _Table, tables: dict[str, _Table], base: float, notes: list[Note]
) -> Injections:
    """Follow MATPOWER: the bus type decides what a generator holds, and the last one's VG wins."""
    ids, gen, link = bus["BUS_I"].astype(np.int64), tables["gen"], tables["dcline"]
    running = _serving(gen, gen["GEN_STATUS"] > 0, ids, notes)
    linked = _serving(link, link["BR_STATUS"] > 0, ids, notes)
    gen_bus = np.searchsorted(ids, gen["GEN_BUS"][running])
    ends = {end: np.searchsorted(ids, link[f"{end}_BUS"][linked]) for end in "FT"}

    kind = bus["BUS_TYPE"].astype(np.int64)
    regulating = gen_bus[kind[gen_bus] == PV]
    if len(regulating) and not (kind[gen_bus] == SLACK).any():
        kind[regulating.min()] = SLACK
        message = "no generator is at a slack bus, so the first PV bus is the slack"
        notes.append(Note("slack_assumed", message, "bus", (int(ids[regulating.min()]),)))
    magnitude = np.ones(len(ids))
    for end, at in ends.items():
        magnitude[at] = link[f"V{end}"][linked]
    holding = kind[gen_bus] != PQ
    magnitude[gen_bus[holding]] = gen["VG"][running][holding]
    set_point = magnitude * np.exp(1j * np.radians(np.nan_to_num(bus["VA"])))

    def rows(table: str, numbers: Array, at: IntArray, power: Array, kinds: object) -> Injections:
        return Injections.of(
            table,
            numbers,
            bus=at,
            is_load=table == "load",
            power=power.astype(complex) / base,
            kind=kinds,
            set_point=set_point[at],
        )

    demand = bus["PD"] + 1j * bus["QD"]
    loaded = np.flatnonzero(demand)
    if linked.any():
        message = "HVDC and FACTS devices stay outside the model; each terminal counts as a source"
        notes.append(Note("device_outside", message, "dcline", tuple(link.rows[linked].tolist())))
    return Injections.joined(
        [
            rows("load", ids[loaded], loaded, -demand[loaded], PQ),
            rows(
                "gen",
                gen.rows[running],
                gen_bus,
                (gen["PG"] + 1j * gen["QG"])[running],
                kind[gen_bus],
            ),
            rows("dcline", link.rows[linked], ends["F"], -link["PF"][linked], PV),
            rows("dcline", link.rows[linked], ends["T"], link["PT"][linked], PV),
        ]
    )
