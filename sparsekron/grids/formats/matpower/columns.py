"""The layout of MATPOWER's tables. Columns count from 1, as in MATLAB."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ....base import Array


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
