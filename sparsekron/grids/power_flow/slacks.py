"""Give a slack to an island that the case means to be live, though no generator holds it."""

from dataclasses import replace

import numpy as np

from ...base import IntArray, Note
from ...circuit import SLACK
from ..table import Grid, Injections
from .problem import islands

DC_LINES = ("dcline", "vsc", "multiterminal")
"""The tables whose rows with one id are the terminals of one DC line."""


def with_bus_slacks(grid: Grid, buses: IntArray) -> Grid:
    """Hold some buses at their stored voltages, unless their island has a slack."""
    rows, island = grid.injections, islands(grid)
    buses = buses[~np.isin(island[buses], island[rows.bus[rows.kind == SLACK]])]
    if not len(buses):
        return grid
    ids = tuple(grid.labels[at] for at in buses.tolist())
    added = Injections.of(
        "ext_grid",
        np.array(ids),
        bus=buses,
        is_load=False,
        power=0j,
        kind=SLACK,
        set_point=grid.voltage[buses],
    )
    message = "a slack bus has no generator, so an external grid holds it at its stored voltage"
    notes = (*grid.notes, Note("slack_assumed", message, "bus", ids))
    return replace(grid, injections=Injections.joined([rows, added]), notes=notes)


def with_dc_slacks(grid: Grid) -> Grid:
    """Make a DC line's terminal the slack of each island that only DC lines join to a slack."""
    rows, island = grid.injections, islands(grid)[grid.injections.bus]
    kind, terminal = rows.kind.copy(), np.isin(rows.table, DC_LINES)
    line = np.strings.add(rows.table, rows.id.astype(str))
    while True:
        live = np.isin(island, island[kind == SLACK])
        feeding = np.flatnonzero(terminal & ~live & np.isin(line, line[terminal & live]))
        if not len(feeding):
            break
        kind[feeding[np.abs(rows.power[feeding]).argmax()]] = SLACK
    message = (
        "only a DC line feeds an island, so its terminal there is the slack and supplies whatever "
        "the island draws; the other terminal keeps its scheduled power"
    )
    notes = (*grid.notes, *rows.notes(kind != rows.kind, "slack_assumed", message))
    return replace(grid, injections=replace(rows, kind=kind), notes=notes)
