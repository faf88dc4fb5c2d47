"""The layout of MATPOWER's tables. Columns count from 1, as in MATLAB."""

from collections.abc import Mapping
from dataclasses import dataclass

from ...base import Array


@dataclass(frozen=True, eq=False)
class CaseTables:
    """The matrices of a case, the source line of each row where known, and its other fields."""

    tables: Mapping[str, Array]
    row_lines: Mapping[str, list[int]]
    others: tuple[str, ...]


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


def _picked(function: str, names: str) -> dict[str, int]:
    return {name: int(INDEX_FUNCTIONS[function][name]) for name in names.split()}


USED_COLUMNS = {
    "bus": _picked("idx_bus", "BUS_I BUS_TYPE PD QD GS BS VM VA BASE_KV"),
    "gen": _picked("idx_gen", "GEN_BUS PG QG VG GEN_STATUS"),
    "branch": _picked("idx_brch", "F_BUS T_BUS BR_R BR_X BR_B TAP SHIFT BR_STATUS"),
    "dcline": {"F_BUS": 1, "T_BUS": 2, "BR_STATUS": 3, "PF": 4, "PT": 5, "VF": 8, "VT": 9},
}
