"""The smaller form of a MATPOWER or PSS/E case, which is a MATPOWER case."""

import tempfile
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ....base import Note
from ....circuit import SLACK
from ...coarse.case import Coarsening, WholeCase
from ...coarse.whole_grid import FusedGrid, bus_solution
from ...options import Element
from ...power_flow.problem import scheduled
from ...table import Branches, Grid, Idle, Injections, Shunts
from .case import read_m
from .writer import matpower_text


class SmallGrid:
    """The kept rows of the neutral table, with those that stand for the rest."""

    suffix = ".m"

    def __init__(self, source: FusedGrid, whole: WholeCase, small: Coarsening, ties: list[Element]):
        grid, kept = source.grid, small.kept[source.position]
        leader = np.unique(source.position, return_index=True)[1]
        self.buses = [name for name, at in whole.buses.items() if small.kept[at]]
        first = grid.branches.id.max(initial=0) + 1
        lines = Branches.of(
            "branch",
            first + np.arange(len(small.lines)),
            tail=leader[[line.tail[0] for line in small.lines]],
            head=leader[[line.head[0] for line in small.lines]],
            impedance=np.array([line.impedance[0, 0] for line in small.lines], complex),
        )
        at = leader[[shunt.nodes[0] for shunt in small.shunts]]
        leftover = np.array([shunt.admittance[0, 0] for shunt in small.shunts], complex)
        shunts = [
            grid.shunts.where(kept[grid.shunts.bus]),
            Shunts.of("shunt", at, bus=at, admittance=leftover),
        ]

        rows = replace(grid.injections, power=scheduled(source.fused).power)
        live = whole.model.voltage[source.position[rows.bus]] != 0
        legs, merged = rows.where(live & (rows.kind != SLACK)), small.merged
        limits: dict[str, Any] = {x: merged.moved(getattr(legs, x)) for x in ("lower", "upper")}
        moved = replace(
            legs.where(merged.like),
            bus=leader[merged.legs.ends[:, 0]],
            power=-merged.legs.power,
            **limits,
        )
        slacks = rows.where(rows.kind == SLACK)
        rows = Injections.joined([slacks, legs.where(small.staying), moved])
        number = np.cumsum(~rows.is_load).tolist()
        self.owners: list[Element] = [
            ("load", int(str(grid.labels[bus]))) if is_load else ("gen", row)
            for bus, is_load, row in zip(rows.bus, rows.is_load, number, strict=True)
        ][len(slacks.id) :]

        position = np.cumsum(kept) - 1
        branches = Branches.joined(
            [grid.branches.where(kept[grid.branches.tail] & kept[grid.branches.head]), lines]
        )
        idle = [
            each.where(
                np.array([name in ties for name in zip(each.table, each.id, strict=True)], bool)
            )
            for each in grid.idle.rows
            if isinstance(each, Branches)
        ]
        self._grid = replace(
            grid,
            labels=tuple(grid.labels[at] for at in np.flatnonzero(kept)),
            base_kv=grid.base_kv[kept],
            branches=branches.renumbered(position),
            shunts=Shunts.joined(shunts).renumbered(position),
            injections=rows.renumbered(position),
            voltage=whole.model.voltage[source.position[kept]],
            extra_power=np.zeros(kept.sum(), complex),
            details=grid.details.where(kept),
            idle=Idle(tuple(each.renumbered(position) for each in idle)),
        )
        message = "left out costs, branch ratings and voltage limits, and numbered the rows anew"
        self.notes = [Note("table_dropped", message)]

    def text(self, name: str) -> str:
        """Spell the case for MATPOWER."""
        return matpower_text(self._grid, name)

    def loaded(self, frequency: float | None) -> Grid:
        """Return the case as it is read back from its file."""
        with tempfile.TemporaryDirectory(prefix="sparsekron-") as folder:
            path = Path(folder, "small.m")
            path.write_text(self.text(path.stem), encoding="utf-8")
            return read_m(path, frequency)

    def solution(self) -> dict[Hashable, complex]:
        """Return the power flow of the case as it is written."""
        found = bus_solution(self.loaded(None))
        return {name: found[name] for name in self.buses}
