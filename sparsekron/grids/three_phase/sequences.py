"""The common table in three phases: each element's zero sequence, stated or assumed.

The negative sequence is the positive one with its shifts reversed, so it needs no data.
"""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import scipy.sparse as sp

from ...base import Array, BoolArray, ComplexArray, FloatArray, Note, Sparse
from ...circuit import SEQUENCES, sequence_phasors
from ..power_flow.problem import bus_admittance, nodal_matrix
from ..table import Branches, Grid, Injections, Shunts
from ..topology import ANGLE_TOLERANCE_DEG

OPEN = complex(np.inf)
"""The impedance of a path that does not exist."""
LINE_RATIO = 3.0
"""Z0/Z1 of a line that states none."""
UNIT_PHASORS = np.array([sequence_phasors(name, np.arange(1, 4)) for name in SEQUENCES])
"""Row s holds the three phases of a unit of sequence s: zero, positive, negative."""


@dataclass(frozen=True, eq=False)
class PhaseShunts(Shunts):
    """Shunts with their zero-sequence admittance."""

    zero_admittance: ComplexArray

    @property
    def conducts(self) -> BoolArray:
        """Which rows draw any current."""
        return np.asarray((self.admittance != 0) | (self.zero_admittance != 0))


@dataclass(frozen=True, eq=False)
class PhaseBranches(Branches):
    """Branches whose zero sequence is a T behind the ratio, with a shunt at each end.

    An arm is `OPEN` at a winding that passes no zero-sequence current. The `stem` runs from
    between the arms to ground; it is 0 beside an open arm, and `OPEN` in a line.
    """

    tail_arm: ComplexArray
    head_arm: ComplexArray
    stem: ComplexArray
    zero_tail_shunt: ComplexArray
    zero_head_shunt: ComplexArray
    assumption: Array
    """The key in `ASSUMPTIONS` of what stands in for missing data, or ""."""

    @property
    def passes(self) -> BoolArray:
        """Where zero-sequence current flows at both ends."""
        return np.asarray(np.isfinite(self.tail_arm) & np.isfinite(self.head_arm))

    @property
    def has_neutral(self) -> BoolArray:
        """Where it flows at neither end, so that the three edges meet in a node of their own."""
        return np.asarray(np.isinf(self.tail_arm) & np.isinf(self.head_arm))

    @property
    def polarity(self) -> FloatArray:
        """-1 where the shift is that of a reversed winding (60°, 180°, 300°), else 1."""
        return np.where(is_odd_multiple(self.shift_deg, 60), -1.0, 1.0)

    def halves(self) -> list[Shunts]:
        """Return the shunts at the from ends, on the bus side of the ratio, and at the to ends."""
        zero = (self.zero_tail_shunt / self.ratio**2, self.zero_head_shunt)
        return [
            PhaseShunts(**vars(half), zero_admittance=admittance)
            for half, admittance in zip(super().halves(), zero, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class PhaseInjections(Injections):
    """Loads and sources of three legs: from each phase to ground, or to the next phase."""

    is_delta: BoolArray
    unbalance: ComplexArray
    """(rows, 3): each leg's power less `power`, on a third of the grid's base."""
    zero_impedance: ComplexArray
    """A source's Z0; `OPEN` if it is not grounded, and NaN where the case does not say."""


ASSUMPTIONS = {
    "line": f"took Z0 = {LINE_RATIO:g} Z1, and the same capacitance to ground",
    "series": "took Z0 = Z1",
    "charging": "took the same shunt admittance as in the positive sequence",
    "winding": "with no vector group, took Dyn at a shift of 30°, 90° or 150°, else YNyn, and "
    "Z0 = Z1 unless stated",
    "magnetising": "left out the zero-sequence magnetising impedance",
}


def is_odd_multiple(angle_deg: FloatArray, step: float) -> BoolArray:
    """Mark the angles of 1, 3, 5, ... times `step`."""
    return np.abs(angle_deg % (2 * step) - step) < ANGLE_TOLERANCE_DEG


def in_three_phases(grid: Grid) -> Grid:
    """Give every table its zero sequence, with a note on all that had to be assumed."""
    shunts, rows = grid.shunts, grid.injections
    magnetising = np.strings.startswith(shunts.table, "trafo")
    grid = replace(
        grid,
        branches=_assumed_branches(grid),
        shunts=PhaseShunts(**vars(shunts), zero_admittance=shunts.admittance * ~magnetising),
        injections=PhaseInjections(
            **vars(rows),
            is_delta=np.zeros(len(rows.id), bool),
            unbalance=np.zeros((len(rows.id), 3), complex),
            zero_impedance=np.full(len(rows.id), np.nan, complex),
        ),
    )
    if grid.sequence_data is not None:
        grid = grid.sequence_data.stated(grid)
    branches = phase_tables(grid)[0]
    notes: list[Note] = [note for note in grid.notes if note.kind != "phases_balanced"]
    for key, text in ASSUMPTIONS.items():
        which = (branches.assumption == key) & (branches.impedance != 0)
        notes += branches.notes(
            which, "zero_sequence_assumed", f"zero-sequence data is missing; {text}"
        )
    return replace(grid, notes=tuple(notes))


def phase_tables(grid: Grid) -> tuple[PhaseBranches, PhaseShunts, PhaseInjections]:
    """Return the tables of a grid that `in_three_phases` made."""
    tables = (grid.branches, grid.shunts, grid.injections)
    return cast(tuple[PhaseBranches, PhaseShunts, PhaseInjections], tables)


def _assumed_branches(grid: Grid) -> PhaseBranches:
    branches, impedance = grid.branches, grid.branches.mean_impedance
    switch = branches.table == "switch"
    lumped = switch | np.isin(branches.table, ("impedance", "xward"))
    steps_down = np.abs(grid.base_kv[branches.tail] - grid.base_kv[branches.head]) > 0
    winding = (branches.ratio != 1) | (branches.shift_deg != 0) | steps_down
    winding &= ~lumped & (branches.table != "line")
    winding |= np.strings.startswith(branches.table, "tra")
    # A series capacitor is the same in every sequence, and a larger negative r could be active.
    line = ~(winding | lumped) & (impedance.real >= 0) & (impedance.imag >= 0)
    delta = winding & is_odd_multiple(branches.shift_deg, 30)
    from_star = branches.table == "trafo3w"
    return PhaseBranches(
        **vars(branches),
        tail_arm=np.where(delta & ~from_star, OPEN, np.where(line, LINE_RATIO, 1) * impedance),
        head_arm=np.where(delta, np.where(from_star, OPEN, impedance), 0),
        stem=np.where(delta, 0, OPEN),
        zero_tail_shunt=branches.tail_shunt * ~winding,
        zero_head_shunt=branches.head_shunt * ~winding,
        assumption=np.select([switch, winding, line], ["", "winding", "line"], "series"),
    )


def sequence_admittances(fused: Grid) -> list[Sparse]:
    """Return the Ybus of the zero, the positive and the negative sequence."""
    reversed_shifts = replace(fused.branches, shift_deg=-fused.branches.shift_deg)
    negative = bus_admittance(replace(fused, branches=reversed_shifts))
    return [_zero_admittance(fused), bus_admittance(fused), negative]


@np.errstate(all="ignore")  # np.where discards what an open arm makes of a formula.
def _zero_admittance(fused: Grid) -> Sparse:
    branches, shunts, _ = phase_tables(fused)
    near, far, passes = branches.tail_arm, branches.head_arm, branches.passes
    # The inverse of the T's open-circuit impedances, with an open stem as a limit.
    grounded = np.isfinite(branches.stem)
    stem = np.where(grounded, branches.stem, 1)
    determinant = stem * (near + far) + grounded * near * far
    at_tail, at_head = (
        np.where(passes, (stem + grounded * other) / determinant, np.nan_to_num(1 / own))
        for own, other in ((near, far), (far, near))
    )
    across = np.where(passes, -stem / determinant, 0) * branches.polarity / branches.ratio
    two_ports = [at_tail / branches.ratio**2, across, across, at_head]
    return nodal_matrix(fused, two_ports, shunts.zero_admittance)


def phase_admittance(fused: Grid) -> Sparse:
    """Return the Ybus among the phases; phase p of bus b is row ``3 b + p``."""
    zero, positive, negative = sequence_admittances(fused)
    # As differences from the positive sequence, which leave phases uncoupled where they are 0.
    total = sp.csr_array(sp.kron(positive, sp.eye_array(3)))
    for ybus, unit in ((zero, UNIT_PHASORS[0]), (negative, UNIT_PHASORS[2])):
        total += sp.kron(ybus - positive, np.outer(unit, unit.conj()) / 3, format="csr")
    return total
