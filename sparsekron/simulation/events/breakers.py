"""Breakers and faults as parts of a network.

Each place that may open is a further port, in series there: its gap. Held at 0 V, that port is a
closed breaker and measures its current. Driven with no current, it is an open one. A fault is a
resistor with such a breaker.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base import Array, IntArray, Sparse
from ...circuit import GROUND_INDEX, MUTUALS, Network, assemble, changed


class Gap(NamedTuple):
    """A place that may open, in one of three positions.

    - Without a `node`, it is within one edge.
    - With one, it lies between that node and the `edges` of one element: a pole at a terminal.
    - With a `bus` too, it lies between that and the `node`, at which a conductor ends open.
    """

    edges: tuple[int, ...]
    node: int | None = None
    bus: int | None = None


class Arm(NamedTuple):
    """One resistor of a fault. A `head` past the network's nodes is the fault's common point."""

    tail: int
    head: int
    resistance: float


class Breakers(NamedTuple):
    """Where a run may switch: its gaps, then the arms of its faults.

    They are numbered on the network that `with_standby` makes of the edges `standby`.
    """

    gaps: tuple[Gap, ...] = ()
    arms: tuple[Arm, ...] = ()
    standby: tuple[int, ...] = ()


def with_breakers(network: Network, breakers: Breakers) -> Network:
    """Return a network with its faults' arms after its edges, and further ports after its own.

    Those are first the other nodes of the edges that switch, which so stay in the skeleton, and
    then the gaps. The node at an open end becomes its own gap: its voltage is then measured from
    the bus that it closes onto.
    """
    faulted = _with_arms(network, breakers.arms)
    arms = range(len(network.ends), len(faulted.ends))
    gaps = [*breakers.gaps, *(Gap((edge,)) for edge in arms)]
    incidence = faulted.incidence if any(gap.node is not None for gap in gaps) else None
    nodes: list[Hashable] = list(faulted.nodes)
    ports, entries = [], [(faulted.links.row, faulted.links.col, faulted.links.data)]
    for gap in gaps:
        edges, gains = _entries(incidence, gap)
        if gap.bus is None:
            ports.append(row := len(nodes))
            nodes.append(f"gap {len(ports)}")
        else:
            ports.append(gap.node or 0)
            row = gap.bus
        entries.append((np.full(len(edges), row), edges, gains))
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    live, shape = rows != GROUND_INDEX, (len(nodes), len(faulted.ends))
    links = sp.coo_array((values[live], (rows[live], columns[live])), shape)
    cut = changed(faulted, nodes=tuple(nodes), links=links)
    # An edge from a node to itself draws nothing from it, and so makes it no port.
    touched = cut.incidence[:, columns[faulted.links.nnz :]].nonzero()[0]
    touched = np.setdiff1d(touched, [*network.port_index, *ports])
    return changed(cut, port_index=np.concatenate([network.port_index, touched, ports]))


def _entries(incidence: Sparse, gap: Gap) -> tuple[IntArray, Array]:
    """Return the edges whose currents pass through a gap, and the share of each."""
    if gap.node is None:
        return np.array(gap.edges), np.ones(1)
    row = incidence[[gap.node]]
    passing = np.isin(row.indices, gap.edges) | (gap.bus is not None)
    return row.indices[passing], row.data[passing]


def _with_arms(network: Network, arms: tuple[Arm, ...]) -> Network:
    size = len(network.nodes)
    ends = np.concatenate([network.ends, np.array([a[:2] for a in arms], np.int64).reshape(-1, 2)])
    points = np.unique(ends[ends >= size])
    ends[ends >= size] = size + np.searchsorted(points, ends[ends >= size])

    def longer(name: str, values: Any) -> Any:
        return np.append(getattr(network, name), np.broadcast_to(values, len(arms)))

    def larger(name: str, rows: int) -> Sparse:
        matrix = getattr(network, name)
        return sp.coo_array((matrix.data, matrix.coords), (rows, len(ends)))

    return assemble(
        nodes=(*network.nodes, *(f"common point {at}" for at in range(len(points)))),
        ends=ends,
        links=larger("links", size + len(points)),
        port_index=network.port_index,
        resistance=longer("resistance", [arm.resistance for arm in arms]),
        inductance=longer("inductance", 0.0),
        capacitance=longer("capacitance", np.inf),
        ratio=longer("ratio", 1.0),
        element_table=longer("element_table", "fault"),
        element_id=longer("element_id", np.arange(len(arms)).astype(network.element_id.dtype)),
        frequency=network.frequency,
        **{name: larger(name, len(ends)) for name in MUTUALS},
    )
