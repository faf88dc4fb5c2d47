"""Events as breakers in a network.

Each edge that may open gets a further entry in B, at a port of its own: its gap. Held at 0 V, that
port is a closed breaker and measures its current. Fed with no current, it is an open one. A fault
is a resistor with such a breaker.
"""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..base import BoolArray, IntArray, Note, SparseKronError, listing, raise_faults, suggestion
from ..circuit import GROUND_INDEX, MUTUALS, Network, assemble, label_list, with_conductors
from ..reduction import Structure
from .events import Close, Event, Fault, Trip
from .labels import edge_labels

_BOLTED = 1e-7
"""A fault of no resistance gets this part of the least impedance at its nodes."""


class Arm(NamedTuple):
    """One resistor of a fault. A `head` past the network's nodes is the fault's common point."""

    tail: int
    head: int
    resistance: float


class Breakers(NamedTuple):
    """Where a run may switch: some of the network's edges, then the arms of its faults."""

    edges: tuple[int, ...] = ()
    arms: tuple[Arm, ...] = ()


class Order(NamedTuple):
    """Close some breakers, or open each at its current's next zero."""

    time: float
    breakers: IntArray
    close: bool


class Schedule(NamedTuple):
    """A run's events, checked."""

    breakers: Breakers
    names: list[str]
    closed: BoolArray
    """At the start."""
    orders: list[Order]
    """By time."""
    notes: tuple[Note, ...]


_NO_EVENTS = Schedule(Breakers(), [], np.zeros(0, bool), [], ())


def schedule_of(
    structure: Structure, events: Iterable[Event] | Event, fed: BoolArray, end: float, dt: float
) -> Schedule:
    """Check events against a model, the ports that are `fed` with current, and the run's `end`."""
    network, faults = structure.network, list[str]()
    events = (
        list(events) if isinstance(events, Iterable) and not isinstance(events, str) else [events]
    )
    if not events:
        return _NO_EVENTS
    if odd := [event for event in events if not isinstance(event, Event)]:
        raise SparseKronError(f"events must be a list of Fault, Trip and Close, not of {odd[0]!r}.")
    switched: list[tuple[Trip | Close, list[int]]] = []
    struck: list[tuple[Fault, list[Arm]]] = []
    for event in events:
        times = (event.start, event.end or 0) if isinstance(event, Fault) else (event.time,)
        if max(times) > end + 1e-6 * dt:
            faults.append(f"{max(times):g} s is outside the run, which ends at {end:g} s.")
        try:
            if isinstance(event, Fault):
                struck.append((event, _arms(network, event, fed, len(struck), dt)))
            else:
                switched.append((event, _edges(network, event.element)))
        except SparseKronError as error:
            faults.append(str(error))
    raise_faults("events", faults)

    edges = sorted({edge for _, own in switched for edge in own})
    breakers = Breakers(tuple(edges), tuple(arm for _, arms in struck for arm in arms))
    if structure.truncated:
        _check_exact(structure, breakers)
    closed, orders, first = np.zeros(len(edges) + len(breakers.arms), bool), [], len(edges)
    for event, own in sorted(switched, key=lambda pair: pair[0].time):
        orders.append(Order(event.time, np.searchsorted(edges, own), isinstance(event, Close)))
    for order in reversed(orders):
        closed[order.breakers] = not order.close
    for fault, arms in struck:
        places, first = np.arange(first, first + len(arms)), first + len(arms)
        orders.append(Order(fault.start, places, True))
        orders += [Order(fault.end, places, False)] if fault.end is not None else []
    names = edge_labels(network, edges) + [
        f"fault at {network.nodes[arm.tail]}" for arm in breakers.arms
    ]
    notes = tuple(
        Note(
            "fault_resistance",
            f"gave a fault of no resistance {arms[0].resistance:.2g}",
            "node",
            tuple(network.nodes[arm.tail] for arm in arms),
        )
        for fault, arms in struck
        if not fault.resistance
    )
    return Schedule(breakers, names, closed, sorted(orders, key=lambda order: order.time), notes)


def _edges(network: Network, element: Any) -> list[int]:
    named = element
    if isinstance(element, str):
        named = element.rsplit(" ", 1) if " " in element else element.split(".", 1)
    if not isinstance(named, tuple | list) or len(named) != 2:
        example = network.elements[0] if len(network.ends) else ("line", 7)
        raise SparseKronError(
            f"an element is a table and an id, such as {example}, not {element!r}."
        )
    table, number = (str(part).lower() for part in named)
    tables, ids = network.element_table, network.element_id
    if ids.dtype.kind == "i":
        own = np.flatnonzero(
            ids == (int(number) if number.removeprefix("-").isdecimal() else np.nan)
        )
    else:
        own = np.flatnonzero(np.strings.lower(ids) == number)
    if not (tables[own] == table).any():
        known = np.unique(tables).tolist()
        others = np.unique(ids[tables == table]).tolist()
        hint = (
            f"Its {table} ids are {listing(others)}."
            if others
            else f"Its tables are {listing(known, 30)}."
        )
        raise SparseKronError(
            f"the model has no edge of {table} {number}: it is unknown, out of service, fused, or "
            f"outside the model at a port. {hint}"
        )
    return [edge for edge in own.tolist() if tables[edge] in (table, f"{table} shunt")]


def _nodes(network: Network, given: Any) -> list[int]:
    index = {label: at for at, label in enumerate(network.nodes)}
    aliases = network.grid.aliases if network.grid else {}
    single = isinstance(given, str) or not isinstance(given, Iterable)
    single = single or (isinstance(given, tuple) and given in index)
    labels = label_list("The fault's nodes", [given] if single else given)
    if not all(label in index for label in labels):
        labels = [aliases.get(x, x) for x in with_conductors(labels, [*index, *aliases])]
    if unknown := [label for label in labels if label not in index]:
        hint = suggestion(unknown[0], (label for label in index if isinstance(label, str)))
        raise SparseKronError(
            f"the fault names unknown node {listing(map(repr, unknown))}. The nodes are "
            f"{listing(index)}.{hint}"
        )
    return [index[label] for label in dict.fromkeys(labels)]


def _arms(network: Network, fault: Fault, fed: BoolArray, number: int, dt: float) -> list[Arm]:
    nodes, resistance = _nodes(network, fault.nodes), float(fault.resistance)
    if len(nodes) < (1 if fault.grounded else 2):
        raise SparseKronError("a fault needs a node, and one that is not grounded needs two.")
    if not resistance:
        held = np.intersect1d(nodes, network.port_index[~fed])
        if len(held) >= (1 if fault.grounded else 2):
            raise SparseKronError(
                f"a fault of no resistance at port {listing(network.nodes[at] for at in held)} "
                "would short an ideal source. Give it a resistance, put the source behind its "
                'impedance (generators="thevenin"), or drive that port by current (current_ports=).'
            )
        resistance = _BOLTED * _least_impedance(network, nodes, dt)
    if fault.grounded:
        return [Arm(node, GROUND_INDEX, resistance) for node in nodes]
    if len(nodes) == 2:
        return [Arm(nodes[0], nodes[1], resistance)]
    return [Arm(node, len(network.nodes) + number, resistance) for node in nodes]


def _least_impedance(network: Network, nodes: list[int], dt: float) -> float:
    """Look past switches, which have no inductance, where there is anything else."""
    entries = network.incidence[nodes]
    edges, s = entries.indices, 2j * np.pi * (network.frequency or 0.01 / dt)
    values = (
        network.resistance[edges],
        s * network.inductance[edges],
        1 / network.capacitance[edges] / s,
    )
    sizes = np.abs(values).sum(axis=0) / entries.data**2
    inductive = network.inductance[edges] != 0
    return float((sizes[inductive] if inductive.any() else sizes).min()) if len(edges) else 1.0


def _check_exact(structure: Structure, breakers: Breakers) -> None:
    network, blocks = structure.network, structure.whole.circuit.blocks
    members = np.flatnonzero(structure.skeleton.members(~structure.exact_edges))
    inside = np.isin(blocks.of_edge, blocks.of_edge[members])[: len(network.ends)]
    nodes = np.intersect1d([arm[:2] for arm in breakers.arms], network.interior_index).astype(int)
    nodes = nodes[abs(network.incidence[nodes]) @ inside > 0]
    edges = [edge for edge in breakers.edges if inside[edge]]
    if names := [f"node {network.nodes[at]}" for at in nodes] + edge_labels(network, edges):
        raise SparseKronError(
            f"events: {listing(names)} lies in a truncated block, which is right only as seen from "
            "its ports. Make the buses there ports (keep=) before you truncate, and leave them "
            "open with current_ports=; or use the exact model."
        )


def with_breakers(network: Network, breakers: Breakers) -> Network:
    """Return a network with its faults' arms after its edges, and further ports after its own.

    Those are first the other nodes of the edges that switch, which so stay in the skeleton, and
    then the gaps.
    """
    size, count, arms = len(network.nodes), len(network.ends), breakers.arms
    ends = np.concatenate(
        [network.ends, np.array([arm[:2] for arm in arms], np.int64).reshape(-1, 2)]
    )
    points = np.unique(ends[ends >= size])
    ends[ends >= size] = size + np.searchsorted(points, ends[ends >= size])
    edges = np.concatenate([breakers.edges, count + np.arange(len(arms))]).astype(np.int64)
    gaps, links = size + len(points) + np.arange(len(edges)), network.links
    touched = np.append(ends[edges], links.row[np.isin(links.col, edges)])
    touched = np.setdiff1d(touched, np.append(network.port_index, GROUND_INDEX))
    added: list[Hashable] = [f"common point {at}" for at in range(len(points))]
    added += [f"gap {at}" for at in range(len(gaps))]
    places = np.append(links.row, gaps), np.append(links.col, edges)

    def longer(name: str, values: Any) -> Any:
        return np.append(getattr(network, name), np.broadcast_to(values, len(arms)))

    return assemble(
        nodes=(*network.nodes, *added),
        ends=ends,
        links=sp.coo_array(
            (np.append(links.data, np.ones(len(gaps))), places), (gaps[-1] + 1, len(ends))
        ),
        port_index=np.concatenate([network.port_index, touched, gaps]),
        resistance=longer("resistance", [arm.resistance for arm in arms]),
        inductance=longer("inductance", 0.0),
        capacitance=longer("capacitance", np.inf),
        ratio=longer("ratio", 1.0),
        element_table=longer("element_table", "fault"),
        element_id=longer("element_id", np.arange(len(arms)).astype(network.element_id.dtype)),
        frequency=network.frequency,
        **{
            name: sp.coo_array((matrix.data, matrix.coords), (len(ends),) * 2)
            for name in MUTUALS
            for matrix in [getattr(network, name)]
        },
    )
