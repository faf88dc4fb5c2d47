"""Read MATPOWER cases into the common table.

Branches, generators and DC lines are known by their row, counted from 1; loads and shunts by
their bus.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ....base import Array, FloatArray, IntArray, Note, SparseKronError, raise_faults, read_text
from ....circuit import DEAD, SLACK
from ...power_flow.slacks import with_bus_slacks, with_dc_slacks
from ...table import (
    Branches,
    BusDetails,
    Grid,
    Idle,
    Shunts,
    chosen_frequency,
    idle_notes,
    notes_on,
    value_faults,
)
from .injections import injections
from .mat_file import mat_tables
from .matrices import (
    DC_LINE_SWITCH,
    EXPORTED_BRANCHES,
    CaseTables,
    Matrix,
    branch_vectors,
    checked_matrices,
)
from .script import case_tables
from .statements import ScriptError

# Equipment that extensions of the format describe in tables of their own.
_EQUIPMENT = (
    *("busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch", "storage", "switch"),
    *("bus3p", "line3p", "xfmr3p", "load3p", "gen3p", "shunt3p", "buslink"),
    *("tcsc", "svc", "ssc", "sssc", "pst", "vsc", "bus_dc", "branch_dc", "source_dc"),
)
_LOAD_SHARES = [13, 14, 16, 17]
"""The bus columns where pandapower puts a load's shares of constant current and impedance."""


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
    """Read a ``.mat`` case file."""
    return _grid(mat_tables(path), frequency, str(path))


def _grid(case: CaseTables, frequency: float | None, subject: str) -> Grid:
    base, tables = checked_matrices(case, subject)
    vectors = branch_vectors(case, len(tables["branch"].matrix), subject)
    listed = tables["bus"]
    idle = listed["BUS_TYPE"] == DEAD
    file_row = np.flatnonzero(~idle)[np.argsort(listed["BUS_I"][~idle])]
    bus = Matrix("bus", listed.matrix[file_row], [])
    ids, idle_ids = bus["BUS_I"].astype(np.int64), listed["BUS_I"][idle].astype(np.int64)
    notes = idle_notes("bus", idle_ids)
    stated = np.ravel(case.tables.get("freq", []))
    is_stated = len(stated) == 1 and 0 < stated[0] < np.inf
    frequency = chosen_frequency(frequency, float(stated[0]) if is_stated else 0, notes)
    if ignored := tuple(name for name in case.others if name in _EQUIPMENT):
        message = "left out equipment outside the bus-branch format; keep= its buses to drive them"
        notes.append(Note("table_ignored", message, "table", ignored))
    if EXPORTED_BRANCHES in case.tables and bus.matrix.shape[1] > max(_LOAD_SHARES):
        mixed = ids[bus.matrix[:, _LOAD_SHARES].any(axis=1)]
        message = "loads that depend on voltage draw constant power, as they do in MATPOWER"
        notes += notes_on("bus", mixed, "load_model", message)
    names = None
    if len(case.bus_names) == len(idle):
        names = np.strings.strip(np.array(case.bus_names))[file_row]
    elif case.bus_names:
        message = f"left out bus_name: it has {len(case.bus_names)} names for {len(idle)} buses"
        notes.append(Note("table_ignored", message))
    switch = case.tables.get(DC_LINE_SWITCH)
    toggled = None if switch is None else bool(switch.any())
    base_kv = bus["BASE_KV"]
    with np.errstate(all="ignore"):
        admittance = (bus["GS"] + 1j * bus["BS"]) / base
        shunts = Shunts.of("shunt", ids, bus=np.arange(len(ids)), admittance=admittance)
        branches, open_branches = _branches(tables["branch"], vectors, ids, notes)
        grid = Grid(
            base_mva=base,
            frequency=frequency,
            labels=tuple(ids.tolist()),
            base_kv=np.where(np.isfinite(base_kv) & (base_kv > 0), base_kv, np.nan),
            branches=branches,
            shunts=shunts.where(admittance != 0),
            injections=injections(tables | {"bus": bus}, file_row, base, toggled, notes),
            voltage=bus["VM"].astype(complex) * np.exp(1j * np.radians(bus["VA"])),
            extra_power=np.zeros(len(ids), complex),
            failure="",
            idle_buses=tuple(idle_ids.tolist()),
            notes=tuple(notes),
            details=BusDetails(names, _as_text(bus["BUS_AREA"]), _as_text(bus["ZONE"])),
            idle=Idle((open_branches,)),
        )
        raise_faults(subject, value_faults(grid))
    bare = (bus["BUS_TYPE"] == SLACK) & ~np.isin(ids, tables["gen"]["GEN_BUS"])
    grid = with_dc_slacks(with_bus_slacks(grid, np.flatnonzero(bare)))
    held = ids[grid.injections.bus[grid.injections.kind == SLACK]]
    unheld = np.setdiff1d(ids[bus["BUS_TYPE"] == SLACK], held)
    message = "a bus of type 3 has no generator in service, so its voltage is not held"
    return replace(grid, notes=(*grid.notes, *notes_on("bus", unheld, "slack_ignored", message)))


def _as_text(numbers: FloatArray) -> Array | None:
    if np.isnan(numbers).all():
        return None
    distinct, which = np.unique(numbers, return_inverse=True)
    return np.array(["" if np.isnan(number) else f"{number:.15g}" for number in distinct])[which]


def _branches(
    branch: Matrix, vectors: dict[str, FloatArray], ids: IntArray, notes: list[Note]
) -> tuple[Branches, Branches]:
    """Return the branches in service, and the others that join two of the buses `ids`."""
    impedance = branch["BR_R"] + 1j * branch["BR_X"]
    shunt = vectors["branch_g"] + 1j * branch["BR_B"]
    rows = Branches.of(
        "branch",
        branch.rows,
        tail=np.searchsorted(ids, branch["F_BUS"]),
        head=np.searchsorted(ids, branch["T_BUS"]),
        impedance=impedance,
        reverse_impedance=impedance + vectors["branch_r_asym"] + 1j * vectors["branch_x_asym"],
        ratio=np.where(branch["TAP"] == 0, 1, branch["TAP"]),
        shift_deg=branch["SHIFT"],
        tail_shunt=shunt / 2,
        head_shunt=(shunt + vectors["branch_g_asym"] + 1j * vectors["branch_b_asym"]) / 2,
    )
    closed = branch["BR_STATUS"] != 0
    live, idle = branch.serving(closed, ids, notes), branch.serving(~closed, ids, [])
    return rows.where(live), rows.where(idle)
