"""The zero sequence of transformers, from the vector groups in their records (VECGRP).

A case states neither zero-sequence impedances nor those of neutrals. The phase shift is always
that of the windings' angles, since the power flow rests on it.
"""

import re
from dataclasses import dataclass, replace

import numpy as np

from ....base import Note
from ...table import Grid
from ...three_phase.sequences import OPEN, phase_tables
from .layouts import Record
from .records import RawCase

_WINDING = re.compile(r"(yn|zn|[yzda])(\d*)", re.IGNORECASE)
_ANGLE_TOLERANCE_DEG = 15
_REMARKS = {
    "vector_group_ignored": "VECGRP does not name each winding as Y, YN, D, Z, ZN or, after YN, "
    "as A; it is passed over",
    "vector_group_order": "took the letters of VECGRP in the order of the record's windings, "
    "though the first is not the high-voltage one",
    "vector_group_shift": "the windings' angles lack the shift of VECGRP's clock number; kept "
    "the angles, so the phases beyond are not turned as the group says",
}


@dataclass(frozen=True, eq=False)
class VectorGroups:
    """How the transformers of a case are connected.

    Attributes:
        connections: By a transformer's id and the bus at a branch's from end, the windings at
            both ends of that branch. A star point counts as a grounded wye.
    """

    connections: dict[tuple[int, object], tuple[str, str]]
    notes: tuple[Note, ...]

    def stated(self, grid: Grid) -> Grid:
        """Put the stated connections in place of those that the shifts suggest."""
        branches = phase_tables(grid)[0]
        ends = zip(branches.id.tolist(), branches.tail.tolist(), strict=True)
        found = [self.connections.get((number, grid.labels[at]), ("", "")) for number, at in ends]
        near, far = np.array(found, str).reshape(-1, 2).T
        named = (branches.table == "transformer") & (near != "")
        rows, near, far = branches.where(named), near[named], far[named]
        through = (near == "yn") & (far == "yn")
        # A winding without impedance is fused with its bus, which would undo its connection.
        leakage = np.where((rows.impedance == 0) & ~through, 1e-7j, rows.impedance)
        at_tail = through | (near == "zn") | ((near == "yn") & (far == "d"))
        at_head = (far == "zn") | ((far == "yn") & (near == "d"))
        rows = replace(
            rows,
            impedance=leakage,
            reverse_impedance=leakage,
            tail_arm=np.where(at_tail, leakage, OPEN),
            head_arm=np.select([through, at_head], [0, leakage], OPEN),
            stem=np.where(through, OPEN, 0),
            assumption=np.full(len(near), ""),
        )
        message = (
            "zero-sequence data is missing; took the windings of VECGRP with Z0 = Z1, solidly "
            "grounded neutrals, and no path through the magnetising impedance"
        )
        notes = rows.notes(np.ones(len(near), bool), "zero_sequence_assumed", message)
        return replace(
            grid, branches=branches.updated(named, rows), notes=(*grid.notes, *self.notes, *notes)
        )

    def power_flow(self) -> str:
        """Say why the case has no solution of its own in three phases."""
        return "a PSS/E case holds only the positive sequence"


def vector_groups(case: RawCase) -> VectorGroups:
    """Read VECGRP of every transformer that has one."""
    connections: dict[tuple[int, object], tuple[str, str]] = {}
    remarks: dict[str, list[int]] = {}
    for number, unit in enumerate(case.records["TRANSFORMER"], 1):
        if not unit["vecgrp"]:
            continue
        buses = [unit[name] for name in ("ibus", "jbus", "kbus") if unit[name]]
        windings, doubts = _windings(unit, [case.base_kv[bus] for bus in buses])
        if len(windings) == 2:
            connections[number, buses[0]] = (windings[0], windings[1])
        else:
            legs = zip(buses, windings, strict=False)
            connections |= {(number, bus): (winding, "yn") for bus, winding in legs}
        for kind in doubts:
            remarks.setdefault(kind, []).append(number)
    notes = (Note(kind, _REMARKS[kind], "transformer", tuple(ids)) for kind, ids in remarks.items())
    return VectorGroups(connections, tuple(notes))


def _windings(unit: Record, base_kv: list[float]) -> tuple[list[str], list[str]]:
    """Return the connection of each winding, if they can be told, and the kinds of note to make."""
    group = re.sub(r"[\W_]", "", unit["vecgrp"])
    found = _WINDING.findall(group)
    names = [name.lower() for name, _ in found]
    # An autotransformer's second winding shares the neutral of its first.
    names = ["yn" if name == "a" and "yn" in names else name for name in names]
    if len(names) != len(base_kv) or "a" in names or _WINDING.sub("", group):
        return [], ["vector_group_ignored"]
    clock = np.array([int(hours[:2] or 0) for _, hours in found])
    lag = 30 * (clock - clock[0])
    shift = unit["ang1"] - np.array([unit.get(f"ang{at + 1}", 0) for at in range(len(names))])

    def agrees(lag: np.ndarray) -> bool:
        return bool((np.abs((shift - lag + 180) % 360 - 180) < _ANGLE_TOLERANCE_DEG).all())

    doubts = []
    if group[0].isupper() and base_kv[0] < max(base_kv):
        # A nameplate starts with the high-voltage winding. The sign of the shift may show that.
        if len(names) == 2 and agrees(-lag) and not agrees(lag):
            return names[::-1], []
        if len(set(names)) > 1 and (agrees(-lag) or not agrees(lag)):
            doubts.append("vector_group_order")
    if any(hours for _, hours in found) and not (
        agrees(lag) or (agrees(-lag) and group[0].islower())
    ):
        doubts.append("vector_group_shift")
    return names, doubts
