"""What a network remembers of the grid that it came from."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import scipy.sparse as sp

from ..base import Array, BoolArray, ComplexArray, FloatArray, IntArray, Sparse

PQ, PV, SLACK, DEAD = 1, 2, 3, 4
"""Kinds of bus in a power flow, numbered as in MATPOWER."""


@dataclass(frozen=True, eq=False)
class SourceCase:
    """The source's own phasor model, with nothing dropped: its Ybus and its power flow.

    It is plain data, solved on demand, so a saved model still has its operating point.

    Attributes:
        ybus: Complex bus admittance matrix, per unit, with shunts and phase shifts.
        kind: `PQ`, `PV`, `SLACK` or `DEAD` for each row of `ybus`.
        power: Scheduled injection at each row, per unit.
        voltage: Set-points and starting values; the solution, where the reader had one.
        load_admittance: The admittance at each row that stands for loads inside the model.
        failure: Why no power flow can be had, or an empty string.
        current: Only for a source that another program has solved: what the equipment outside
            the model injects at each row. `voltage` is then the solution as it stands. Both are
            peak phasors in the network's units, and `ybus` holds the loads inside the model.
        repairs: What `reduce` has added to the model's admittance at nominal frequency, by
            repairing negative resistances. It has the rows of `ybus`.
    """

    ybus: Sparse
    kind: IntArray
    power: ComplexArray
    voltage: ComplexArray
    load_admittance: ComplexArray
    failure: str = ""
    current: ComplexArray | None = None
    repairs: Sparse | None = None


class Equipment(NamedTuple):
    """The loads and sources that stay outside the model, at its ports; one entry for each."""

    table: Array
    id: Array
    row: IntArray
    """Its bus, as a row of `SourceCase.ybus`."""
    is_load: BoolArray
    kind: IntArray
    power: ComplexArray
    """Into the grid, per unit, at the operating point; a slack's and a PV bus's Q are free."""
    lower: ComplexArray | None = None
    """The least P and Q that it may inject, per unit; NaN where none is stated."""
    upper: ComplexArray | None = None


@dataclass(frozen=True, eq=False)
class GridData:
    """The bases and angle references of a grid. Arrays follow `Network.nodes`.

    Attributes:
        base_mva: The three-phase power base.
        base_kv: Line-to-line base voltage; NaN where the source states none.
        angle_offset_deg: A node's true angle less its angle in the model (vector groups).
        aliases: Ids of fused buses, each with the label of the node that it is part of.
        source: The source's own phasor model.
        source_row: Each node's row in `source.ybus`.
        equipment: What is connected to the ports.
        per_unit: False for a feeder whose values are in V, A, Ω, H and F.
        phases: 1 for a positive-sequence model; 3 where each conductor is a node.
        names: The name of each node's bus, or "", if the source has any.
        coordinates: (nodes, 2) places on a map, NaN where unknown, if the source has any.
    """

    base_mva: float
    base_kv: FloatArray
    angle_offset_deg: FloatArray
    aliases: Mapping[Hashable, Hashable]
    source: SourceCase
    source_row: IntArray
    equipment: Equipment
    per_unit: bool = True
    phases: int = 1
    names: Array | None = None
    coordinates: FloatArray | None = None

    def on_source_rows(self, matrix: Sparse) -> Sparse:
        """Move a matrix among the nodes to the rows and columns of `source.ybus`."""
        entries = matrix.tocoo()
        places = (self.source_row[entries.row], self.source_row[entries.col])
        return sp.csr_array((entries.data, places), self.source.ybus.shape)

    def on_nodes(self, kept: IntArray) -> "GridData":
        """Return the same data for a subset of the nodes."""
        return replace(
            self,
            base_kv=self.base_kv[kept],
            angle_offset_deg=self.angle_offset_deg[kept],
            source_row=self.source_row[kept],
            names=None if self.names is None else self.names[kept],
            coordinates=None if self.coordinates is None else self.coordinates[kept],
        )
