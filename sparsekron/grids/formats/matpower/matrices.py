"""MATPOWER's tables: their layout, and their checks. Columns count from 1, as in MATLAB."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ....base import (
    Array,
    BoolArray,
    FloatArray,
    IntArray,
    Note,
    SparseKronError,
    listing,
    raise_faults,
)
from ....circuit import DEAD, PQ, PV, SLACK
from ...table import idle_notes


def _numbered(first: int, names: str) -> dict[str, float]:
    return {name: float(at) for at, name in enumerate(names.split(), first)}


# The outputs of each function, in the order in which it returns them.
INDEX_FUNCTIONS = {
    "idx_bus": _numbered(1, "PQ PV REF NONE")
    | _numbered(1, "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _numbered(14, "LAM_P LAM_Q MU_VMAX MU_VMIN"),
    "idx_brch": _numbered(1, "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered(14, "PF QF PT QT MU_SF MU_ST")
    | _numbered(12, "ANGMIN ANGMAX")
    | _numbered(20, "MU_ANGMIN MU_ANGMAX"),
    "idx_gen": _numbered(1, "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered(22, "MU_PMAX MU_PMIN MU_QMAX MU_QMIN")
    | _numbered(11, "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF"),
    "idx_cost": _numbered(1, "PW_LINEAR POLYNOMIAL")
    | _numbered(1, "MODEL STARTUP SHUTDOWN NCOST COST"),
}
COLUMNS = {
    "bus": INDEX_FUNCTIONS["idx_bus"],
    "gen": INDEX_FUNCTIONS["idx_gen"],
    "branch": INDEX_FUNCTIONS["idx_brch"],
    "dcline": _numbered(1, "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX")
    | _numbered(12, "QMINF QMAXF QMINT QMAXT LOSS0 LOSS1"),
}


def _picked(table: str, names: str) -> dict[str, int]:
    return {name: int(COLUMNS[table][name]) for name in names.split()}


REQUIRED_COLUMNS = {
    "bus": _picked("bus", "BUS_I BUS_TYPE PD QD GS BS VM VA BASE_KV"),
    "gen": _picked("gen", "GEN_BUS PG QG VG GEN_STATUS"),
    "branch": _picked("branch", "F_BUS T_BUS BR_R BR_X BR_B TAP SHIFT BR_STATUS"),
    "dcline": _picked("dcline", "F_BUS T_BUS BR_STATUS PF PT VF VT"),
}
USED_COLUMNS = REQUIRED_COLUMNS | {
    "dcline": REQUIRED_COLUMNS["dcline"] | _picked("dcline", "LOSS0 LOSS1")
}
"""The columns on which the circuit or its power flow depends."""

BRANCH_VECTORS = ("branch_g", "branch_g_asym", "branch_b_asym", "branch_r_asym", "branch_x_asym")
"""What pandapower's ``to_mpc`` writes beside the branch table."""
EXPORTED_BRANCHES = "internal.branch_is"
"""Which entries of the `BRANCH_VECTORS` have a row in the branch table."""
DC_LINE_SWITCH = "userfcn.status.dcline"
"""Where ``toggle_dcline`` leaves its state."""
FIELDS = ("baseMVA", "freq", *COLUMNS, *BRANCH_VECTORS, EXPORTED_BRANCHES, DC_LINE_SWITCH)


@dataclass(frozen=True, eq=False)
class CaseTables:
    """What a case file holds.

    Attributes:
        tables: Its `FIELDS`, as matrices.
        row_lines: The source line of each row, where known.
        others: The names of its other fields.
        bus_names: In the order of the bus table; empty if it has none.
    """

    tables: Mapping[str, Array]
    row_lines: Mapping[str, list[int]]
    others: tuple[str, ...]
    bus_names: Sequence[str]


@dataclass(frozen=True, eq=False)
class Matrix:
    """One matrix, read by column name."""

    name: str
    matrix: FloatArray
    lines: list[int]

    def __getitem__(self, column: str) -> FloatArray:
        """Return a column; NaN if the matrix stops short of it."""
        if not self.has(column):
            return np.full(len(self.matrix), np.nan)
        return self.matrix[:, int(COLUMNS[self.name][column]) - 1]

    def has(self, column: str) -> bool:
        """Say whether the matrix is wide enough to hold a column."""
        return bool(COLUMNS[self.name][column] <= self.matrix.shape[1])

    @property
    def rows(self) -> IntArray:
        """The number of each row, from 1."""
        return np.arange(1, len(self.matrix) + 1)

    def serving(self, status: Array, ids: IntArray, notes: list[Note]) -> BoolArray:
        """Mark the rows that are in service at the buses `ids`, and note the others."""
        serving = np.array(status, bool)
        for column in REQUIRED_COLUMNS[self.name]:
            if column.endswith("_BUS"):
                serving &= np.isin(self[column], ids)
        notes += idle_notes(self.name, self.rows[~serving])
        return serving

    def faults(self, bad: BoolArray, column: str, complaint: str) -> list[str]:
        """Word a fault in one column, with the row, line and value of each case of it."""
        places = [
            f"{self[column][at]:.15g} in row {at + 1}"
            + (f" (line {self.lines[at]})" if self.lines else "")
            for at in np.flatnonzero(bad).tolist()
        ]
        return [f"{column} of {self.name} {complaint}: {listing(places, 5)}."] * bool(places)


def checked_matrices(case: CaseTables, subject: str) -> tuple[float, dict[str, Matrix]]:
    """Return the base power and the four tables, or refuse the case with all its faults."""
    if missing := [name for name in ("baseMVA", "bus", "gen", "branch") if name not in case.tables]:
        raise SparseKronError(
            f"{subject} is not a whole MATPOWER case: it does not set {listing(missing)}. "
            "A case needs mpc.baseMVA, mpc.bus, mpc.gen and mpc.branch."
        )
    base, faults, tables = case.tables["baseMVA"], [], {}
    if base.size != 1 or not 0 < base.item() < np.inf:
        faults.append("baseMVA must be one positive number.")
    for name, columns in REQUIRED_COLUMNS.items():
        width, lines = max(columns.values()), case.row_lines.get(name, [])
        matrix = np.asarray(case.tables.get(name, []), float)
        if not matrix.size:
            matrix = np.empty((0, width))
        elif matrix.shape[1] < width:
            where = f" (line {lines[0]})" if lines else ""
            faults.append(f"{name}{where} has {matrix.shape[1]} columns; it needs {width} or more.")
        tables[name] = Matrix(name, matrix, lines)
    if not len(tables["bus"].matrix):
        faults.append("the bus table is empty.")
    raise_faults(subject, faults)
    raise_faults(subject, _faults(tables))
    return float(base.item()), tables


def _faults(tables: dict[str, Matrix]) -> list[str]:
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
        for column in REQUIRED_COLUMNS[name]:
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


def branch_vectors(case: CaseTables, count: int, subject: str) -> dict[str, FloatArray]:
    """Return each of the `BRANCH_VECTORS`, with one entry for each row of the branch table."""
    exported = np.ravel(case.tables.get(EXPORTED_BRANCHES, [])) != 0
    vectors, faults = {}, []
    for name in BRANCH_VECTORS:
        vector = np.ravel(case.tables.get(name, [])).astype(float)
        # pandapower drops idle branches from the table, but not from these.
        if len(vector) == len(exported) != count:
            vector = vector[exported]
        if len(vector) not in (0, count):
            faults.append(
                f"{name} has {len(vector)} entries; give one for each of {count} branches."
            )
        vectors[name] = vector if len(vector) else np.zeros(count)
    raise_faults(subject, faults)
    return vectors
