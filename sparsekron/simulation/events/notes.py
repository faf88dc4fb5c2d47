"""What a run's events did, and where its ideal ports or its step make the answer doubtful."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...base import BoolArray, IntArray, Note, listing
from ...circuit import SLACK, Network, touching
from ..system import System
from .breakers import Breakers
from .limits import outside_area
from .switching import SwitchedBlocks, Topology

_FREE_THE_VOLTAGES = (
    'Read the grid with loads="impedance" and generators="thevenin", and name any kept bus in '
    "current_ports="
)
_FEEDS_FAULT = (
    "ideal_source_feeds_fault",
    "loads or sources that are held by voltage feed the fault as ideal sources, so its current is "
    f"too large. {_FREE_THE_VOLTAGES}",
)
_STEPS_A_PERIOD = 20


def event_notes(system: System, scenarios: Sequence[SwitchedBlocks], dt: float) -> tuple[Note, ...]:
    """Return the notes on all that has happened so far."""
    notes = [
        Note(
            "switched",
            f"{entry.name} {'closed' if entry.closed else 'opened'} at {entry.time:.9g} s"
            + f" in scenario {at}" * (len(scenarios) > 1),
        )
        for at, each in enumerate(scenarios)
        for entry in each.log
    ]
    if waiting := [name for each in scenarios for name in each.names[each.waiting] if name]:
        names = listing(dict.fromkeys(waiting))
        notes.append(Note("not_opened", f"{names} is still closed: its current has had no zero"))
    if ringing := {name: hz for each in scenarios for name, hz in each.ringing.items()}:
        hz = max(ringing.values())
        message = (
            f"switching {listing(ringing)} excites a resonance that dt={dt:g} cannot hold, at "
            f"roughly {float(f'{hz:.2g}'):,.0f} Hz. Peaks just after it come out too low; try "
            f"dt={1 / _STEPS_A_PERIOD / hz:.1g} or less"
        )
        notes.append(Note("resonance_unresolved", message))
    if growing := sorted({names for each in scenarios for names in each.growing}):
        message = (
            f"after an event, nothing outweighs the negative resistance of {listing(growing)}, so "
            "a current grows where it should decay"
        )
        notes.append(Note("fault_unstable", message))
    if scenarios:
        notes += _port_notes(system, [each for s in scenarios for each in s.topologies.values()])
    return tuple(notes)


def feeding_notes(network: Network, by_current: BoolArray, nodes: IntArray) -> list[Note]:
    """Name the ideal ports of a grid that would feed a fault at any of some `nodes`."""
    held, closed = _marked(network, network.port_index[~by_current]), np.zeros(0, bool)
    reached = _Wiring(network, Breakers()).reached(_marked(network, nodes), closed, stop_at=held)
    feeding = held & ~_behind_impedance(network) & reached
    return _notes_on_ports(network, [(feeding, *_FEEDS_FAULT)])


def _port_notes(system: System, topologies: list[Topology]) -> list[Note]:
    """Name the ideal ports that feed a fault or an island."""
    network, ports = system.network, system.network.port_index
    held = _marked(network, ports[~system.by_current])
    ideal = held & ~_behind_impedance(network) if network.grid else held & False
    if not (network.grid or system.by_current.any()):
        return []
    wiring = _Wiring(network, system.breakers)
    slacks = _slacks(network) & held
    slacks[np.flatnonzero(outside_area(system.model))] = True
    first = topologies[0].closed
    supplied, anchored = wiring.reached(slacks, first), wiring.reached(held | slacks, first)
    feeding, cut_off, forced, stopped = np.zeros((4, len(held)), bool)
    for closed, driven in topologies:
        struck, live = _marked(network, wiring.fault_nodes(closed)), _marked(network, ports[driven])
        fed = wiring.reached(slacks, closed)
        feeding |= ideal & wiring.reached(struck, closed, stop_at=held)
        cut_off |= ideal & (fed != supplied)
        stopped |= held & ~ideal & ~live & fed & ~supplied
        lost = anchored & ~wiring.reached(held | slacks, closed)
        forced |= lost & live & ~held
    cases = (
        (feeding, *_FEEDS_FAULT),
        (
            cut_off,
            "ideal_source_holds_island",
            "switching cuts these ports off from the grid's source, or connects them to it, and "
            f"yet they are held at their voltage as ideal sources. {_FREE_THE_VOLTAGES}",
        ),
        (
            forced,
            "current_port_feeds_island",
            "these ports go on injecting their current into an island that has no source of "
            "voltage, so its voltages may grow far beyond any real ones",
        ),
        (
            stopped,
            "dead_source_connected",
            "switching connects these sources to the grid, and they have no voltage of their own, "
            "so each is a short circuit through its impedance. Take them out of service",
        ),
    )
    return _notes_on_ports(network, cases)


def _notes_on_ports(network: Network, cases: Sequence[tuple[BoolArray, str, str]]) -> list[Note]:
    """Make a note of each case that marks any nodes, from its kind and its message."""
    ports = network.port_index
    return [
        Note(kind, message, "port", tuple(network.nodes[at] for at in ports[nodes[ports]]))
        for nodes, kind, message in cases
        if nodes.any()
    ]


def _marked(network: Network, nodes: IntArray) -> BoolArray:
    return np.isin(np.arange(len(network.nodes)), nodes)


def _behind_impedance(network: Network) -> BoolArray:
    """Mark the sources' internal nodes, whose labels begin with their element's name."""
    assert network.grid is not None
    sources, rows = network.grid.equipment, network.grid.source_row
    names = zip(sources.row.tolist(), sources.table.tolist(), sources.id.tolist(), strict=True)
    name_at = {row: f"{table} {number}" for row, table, number in names}
    inner = [
        at
        for at in network.port_index.tolist()
        if rows[at] in name_at and str(network.nodes[at]).startswith(name_at[rows[at]])
    ]
    return _marked(network, np.array(inner, np.int64))


def _slacks(network: Network) -> BoolArray:
    if network.grid is None:
        return np.zeros(len(network.nodes), bool)
    equipment = network.grid.equipment
    return np.isin(network.grid.source_row, equipment.row[equipment.kind == SLACK])


class _Wiring:
    """Which nodes the branches join, in each state of the breakers. Shunts and loads join none."""

    def __init__(self, network: Network, breakers: Breakers) -> None:
        self._breakers, self._meets = breakers, touching(network)
        tables = network.element_table
        self._branches = ~(
            np.strings.endswith(tables, "shunt") | np.strings.endswith(tables, "load")
        )

    def fault_nodes(self, closed: BoolArray) -> IntArray:
        """Return the nodes of the faults that burn."""
        arms = np.array([arm[:2] for arm in self._breakers.arms], np.int64).reshape(-1, 2)
        return arms[closed[len(self._breakers.gaps) :]].ravel()

    def reached(
        self, start: BoolArray, closed: BoolArray, stop_at: BoolArray | None = None
    ) -> BoolArray:
        """Mark the nodes that are joined to any of `start`, on no path through one of `stop_at`."""
        conducting, contacts = self._branches.copy(), []
        for gap, is_closed in zip(self._breakers.gaps, closed, strict=False):
            if gap.bus is None:
                conducting[list(gap.edges)] &= is_closed
            elif is_closed and gap.bus >= 0:
                contacts += [gap.node, gap.bus]
        places = (contacts, np.arange(len(contacts)) // 2)
        ties = sp.csr_array((np.ones(len(contacts)), places), (len(start), len(contacts)))
        meets = sp.hstack([self._meets[:, conducting], ties], format="csr")
        through = meets if stop_at is None else sp.diags_array(1.0 * ~stop_at) @ meets
        through.eliminate_zeros()
        island = connected_components(through @ through.T, directed=False)[1]
        inner = np.isin(island, island[start]) & (True if stop_at is None else ~stop_at)
        return np.asarray(start | (meets @ (meets.T @ inner) > 0))
