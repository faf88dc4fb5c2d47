"""Where a line or a transformer becomes edges: see `branch_edges`."""

import numpy as np

from ...base import Array, ComplexArray, FloatArray, IntArray
from ...circuit import GROUND_INDEX
from ..table import Branches
from ..three_phase.sequences import PhaseBranches, is_odd_multiple
from .bundles import Bundles

_ROUNDING = 1e-12
_PHASE = np.arange(3)


def branch_edges(branches: Branches, first_neutral: int, omega: float) -> list[Bundles]:
    """Turn the series part of each line and transformer into edges.

    In one phase, a branch of impedance ``Z = R + jωL`` and ratio τ is one edge, whose current is f:

        L f' + R f = v_from / τ - v_to

    Its charging is not here: `topology.fuse` has moved that to the shunts.

    In three phases it is three coupled edges that obey ``Z f = M v_from / τ - v_to``, where Z has
    ``(Z0 + 2 Z1) / 3`` on its diagonal and ``(Z0 - Z1) / 3`` elsewhere. In a line, M is the
    identity. With a shift θ, the real matrix M turns the positive sequence by -θ and the negative
    by θ. The rest depends on where zero-sequence current can flow:

    - At both ends: M passes it. The zero-sequence circuit is a T, with an arm at each end. If the T
      has a shunt leg (its stem), that is a fourth edge.
    - At the to end alone (Dyn): M blocks it, so it returns through ground.
    - At the from end alone (YNd): ``Z f = v_from / τ - Mᵀ v_to``, and M blocks it.
    - At neither (Yd): the three edges also meet in a neutral node, so their currents sum to zero.
      Such nodes are numbered from `first_neutral`.
    """

    def bundles(rows: Branches, nodes: IntArray, gains: FloatArray, series: Array) -> Bundles:
        return Bundles(rows.table, rows.id, nodes, gains, series.real, series.imag / omega)

    if not isinstance(branches, PhaseBranches):
        gains = np.column_stack([1 / branches.ratio, -np.ones(len(branches.id))])
        impedance = branches.mean_impedance[:, None, None]
        return [bundles(branches, branches.ends[:, None], gains[:, None], impedance)]
    starred = branches.has_neutral
    neutral = np.where(starred, first_neutral + np.cumsum(starred) - 1, GROUND_INDEX)
    stemmed = branches.passes & np.isfinite(branches.stem)
    stacks = []
    for which in (~stemmed, stemmed):
        rows = branches.where(which)
        nodes, gains = _entries(rows, neutral[which])
        impedance = _impedance(rows)
        if which is stemmed:
            nodes, gains, impedance = _with_stem(rows, nodes, gains, impedance)
        stacks.append(bundles(rows, nodes, gains, impedance))
    return stacks


def phase_matrices(zero: ComplexArray, positive: ComplexArray) -> ComplexArray:
    """Return the (n, 3, 3) matrices with these eigenvalues in the zero and the other sequences."""
    mutual = (zero - positive) / 3
    for part in (mutual.real, mutual.imag):
        part[np.abs(part) < _ROUNDING * np.abs(positive)] = 0
    return np.asarray(positive[:, None, None] * np.eye(3) + mutual[:, None, None])


def _turns(shift_deg: FloatArray, zero_gain: FloatArray) -> FloatArray:
    """Return M, with the zeros and ones of a vector group exact."""
    angle = np.radians(shift_deg)[:, None, None] + 2 * np.pi / 3 * (_PHASE[:, None] - _PHASE)
    matrix = (2 * np.cos(angle) + zero_gain[:, None, None]) / 3
    whole = matrix.round()
    return np.asarray(np.where(np.abs(matrix - whole) < _ROUNDING, whole, matrix), float)


def _entries(rows: PhaseBranches, neutral: IntArray) -> tuple[IntArray, FloatArray]:
    """Return each edge's entries in B: at the three from nodes, the to nodes and the neutral."""
    # Behind a neutral the zero sequence is free, and takes the gain that needs the fewest entries.
    free = (neutral != GROUND_INDEX) & ~is_odd_multiple(rows.shift_deg, 30)
    turns = _turns(rows.shift_deg, rows.polarity * (rows.passes | free))
    at_tail = (np.isfinite(rows.tail_arm) & np.isinf(rows.head_arm))[:, None, None]
    tail = np.where(at_tail, np.eye(3), turns) / rows.ratio[:, None, None]
    head = -np.where(at_tail, turns.transpose(0, 2, 1), np.eye(3))
    gains = np.concatenate([tail, head, np.ones((len(neutral), 3, 1))], axis=2)
    nodes = np.column_stack([3 * rows.tail[:, None] + _PHASE, 3 * rows.head[:, None] + _PHASE])
    return np.where(gains != 0, np.column_stack([nodes, neutral])[:, None], GROUND_INDEX), gains


def _impedance(rows: PhaseBranches) -> ComplexArray:
    positive = rows.mean_impedance
    arms = np.array([rows.tail_arm, rows.head_arm])
    closed = np.isfinite(arms)
    zero = np.where(closed.any(axis=0), np.where(closed, arms, 0).sum(axis=0), positive)
    return phase_matrices(zero, positive)


def _with_stem(
    rows: PhaseBranches, nodes: IntArray, gains: FloatArray, impedance: ComplexArray
) -> tuple[IntArray, FloatArray, ComplexArray]:
    """Add the edge of the stem's current, summed over the phases. It shares the from arm."""
    nodes = np.pad(nodes, ((0, 0), (0, 1), (0, 0)), constant_values=GROUND_INDEX)
    gains = np.pad(gains, ((0, 0), (0, 1), (0, 0)))
    impedance = np.pad(impedance, ((0, 0), (0, 1), (0, 1)))
    nodes[:, 3, :3] = 3 * rows.tail[:, None] + _PHASE
    gains[:, 3, :3] = (rows.polarity / rows.ratio / 3)[:, None]
    impedance[:, 3, :] = impedance[:, :, 3] = rows.tail_arm[:, None] / 3
    impedance[:, 3, 3] += rows.stem / 3
    return nodes, gains, impedance
