"""From buses to nodes: fusing what a short joins, and the angle reference of each node."""

from collections import Counter, defaultdict
from dataclasses import replace
from heapq import heappop, heappush

import numpy as np

from ..base import FloatArray, IntArray
from ..circuit import components
from .power_flow.problem import sum_at
from .table import Branches, Grid

ANGLE_TOLERANCE_DEG = 1e-9


def fuse(grid: Grid) -> tuple[Grid, IntArray]:
    """Join the buses of every branch without impedance; also return each old bus's new position.

    A fused node takes the first label, which is the smallest id. The shunt halves of all branches
    move to the table of shunts, on the bus side of the ratio.
    """
    branches, short = grid.branches, grid.branches.impedance == 0
    group = components(branches.ends[short], len(grid.labels))
    first, node = np.unique(np.unique(group, return_index=True)[1][group], return_inverse=True)
    shunts = grid.shunts.joined([*branches.halves(), grid.shunts])
    none = np.zeros(len(short), complex)
    fused = replace(
        grid,
        labels=tuple(grid.labels[at] for at in first.tolist()),
        base_kv=grid.base_kv[first],
        branches=replace(branches, tail_shunt=none, head_shunt=none).where(~short).renumbered(node),
        shunts=shunts.where(shunts.conducts).renumbered(node),
        injections=grid.injections.renumbered(node),
        voltage=grid.voltage[first],
        extra_power=sum_at(node, grid.extra_power, len(first)),
        details=grid.details.where(first),
    )
    return fused, node


def wrapped(angle_deg: FloatArray) -> FloatArray:
    """Bring angles into (-180°, 180°]."""
    return 180 - (180 - angle_deg) % 360


def angle_offsets(
    branches: Branches, size: int, references: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Return each node's angle offset, and the part of each branch's shift that is left over.

    Nodes that plain branches join form a zone with one offset, so a leftover never lands on a
    line. Shifting branches then tie the zones together: vector groups (multiples of 30°) first,
    then the shift that most parallel units share. The first of `references` in each island, or
    else its first node, has offset 0.
    """
    shift = wrapped(branches.shift_deg)
    shifting = np.abs(shift) > ANGLE_TOLERANCE_DEG
    if not shifting.any():
        return np.zeros(size), np.zeros(len(shift))
    zone = components(branches.ends[~shifting], size)
    zones = zone[branches.ends[shifting]].tolist()
    ties = Counter(
        (tail, head, angle) if tail < head else (head, tail, -angle)
        for (tail, head), angle in zip(zones, shift[shifting].tolist(), strict=True)
        if tail != head
    )
    ranked = sorted(ties, key=lambda tie: (tie[2] % 30 != 0, -ties[tie], abs(tie[2])))
    roots = [*zone[references].tolist(), *sorted({tie[0] for tie in ties})]
    offset = wrapped(_spread(ranked, roots, zone.max() + 1))[zone]
    leftover = wrapped(shift - offset[branches.tail] + offset[branches.head])
    return offset, np.where(np.abs(leftover) > ANGLE_TOLERANCE_DEG, leftover, 0.0)


def _spread(ranked: list[tuple[int, int, float]], roots: list[int], count: int) -> FloatArray:
    """Add up the shifts outwards from each root, always along the best tie that reaches a new zone.

    This is Prim's method, so a tie is passed over only if it ranks last in a loop.
    """
    neighbours = defaultdict(list)
    for rank, (tail, head, shift) in enumerate(ranked):
        neighbours[tail].append((rank, head, -shift))
        neighbours[head].append((rank, tail, shift))
    offset = np.zeros(count)
    for root in roots:
        waiting = [(0, root, 0.0)]
        while waiting:
            _, zone, angle = heappop(waiting)
            if zone in neighbours:  # It has not been reached before.
                offset[zone] = angle
                for rank, other, step in neighbours.pop(zone):
                    heappush(waiting, (rank, other, angle + step))
    return offset
