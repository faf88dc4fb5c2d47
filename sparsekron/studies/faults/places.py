"""Where the faults of a study lie: its buses, and the conductors that each kind joins."""

from collections import Counter, defaultdict
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from ...base import IntArray, Note, SparseKronError, check_choice, listing
from ...circuit import bus_and_conductor
from ...reduction import ReducedModel
from ...simulation import fault_nodes, outside_area, within_truncation

NO_NODE = -1


class _Kind(NamedTuple):
    taken: slice
    """Which of a bus's phases the fault joins."""
    least: int
    grounded: bool


_KINDS = {
    "three_phase": _Kind(slice(None), 1, True),
    "line_ground": _Kind(slice(1), 1, True),
    "line_line": _Kind(slice(-2, None), 2, False),
    "line_line_ground": _Kind(slice(-2, None), 2, True),
}


class Places(NamedTuple):
    """The faults of a study, one for each bus."""

    buses: list[Hashable]
    phases: list[str]
    """The conductors that each joins, such as "2,3"."""
    nodes: IntArray
    """A row for each, padded with `NO_NODE`. A bus that `reduce` left out as dead has no other."""
    grounded: bool
    notes: list[Note]


def places_of(model: ReducedModel, nodes: Any, kind: str) -> Places:
    """Return the faults of one `kind` at some `nodes`, or at every bus that can have one."""
    check_choice("kind", kind, tuple(_KINDS))
    network, (taken, least, grounded) = model.network, _KINDS[kind]
    if kind != "three_phase" and network.grid and network.grid.phases == 1:
        raise SparseKronError(
            f"A {kind} fault is unbalanced, and this model has the positive sequence only. Read "
            "the grid with phases=3 (--phases 3)."
        )
    index = {label: at for at, label in enumerate(network.nodes)}
    for note in model.notes:
        if note.kind == "island_dropped" and note.table == "bus":
            index |= dict.fromkeys(note.elements, NO_NODE)
    if nodes is None:  # A node that is no bus, such as "trafo3w 0 star", has a space in its label.
        chosen = {label: at for label, at in index.items() if " " not in str(label)}
    else:
        chosen = fault_nodes(network, index, nodes)
    buses = _conductors_by_bus(chosen, index)

    notes = []
    unfit = _unfit_buses(model, buses) | {
        f"have fewer than the {least} phases of a {kind} fault": [
            bus for bus, conductors in buses.items() if len(conductors) < least
        ]
    }
    for reason, some in unfit.items():
        buses = _without(buses, some)
        if some and (nodes is not None or not buses):
            raise SparseKronError(f"No fault can be at bus {listing(some)}. These {reason}.")
        if some:
            message = f"left out the buses that {reason}"
            notes.append(Note("fault_left_out", message, "bus", tuple(some)))
    if not buses:
        raise SparseKronError("nodes names no node. Leave it out for a fault at every bus.")

    joined = [conductors[taken] for conductors in buses.values()]
    rows = np.full((len(joined), max(map(len, joined))), NO_NODE)
    for row, conductors in zip(rows, joined, strict=True):
        row[: len(conductors)] = [node for _, node in conductors]
    phases = [",".join(str(number) for number, _ in conductors) for conductors in joined]
    return Places(list(buses), phases, rows, grounded, notes)


_Buses = dict[Hashable, list[tuple[int, int]]]
"""For each bus, the number and the node of each of its conductors, in the order of the numbers."""


def _conductors_by_bus(chosen: dict[Hashable, int], index: dict[Hashable, int]) -> _Buses:
    """Group the chosen nodes. A neutral is left out where its whole bus is chosen."""
    buses: _Buses = defaultdict(list)
    for label, node in chosen.items():
        bus, conductor = bus_and_conductor(label)
        buses[bus].append((conductor, node))
    sizes = Counter(bus_and_conductor(label)[0] for label in index)
    for bus, conductors in buses.items():
        conductors.sort()
        if conductors[-1][0] > 3 >= conductors[0][0] and len(conductors) >= sizes[bus]:
            buses[bus] = [(number, node) for number, node in conductors if number <= 3]
    return buses


def _unfit_buses(model: ReducedModel, buses: _Buses) -> dict[str, list[Hashable]]:
    """List the buses at which `simulate` refuses a fault, under its reason."""
    reasons = {
        "lie outside the area, where the sources are currents at the area's edge. Take them into "
        "the area (within=), or use the whole grid": outside_area(model),
        "lie in a truncated block, which is right only as seen from its ports. Make them ports "
        "(keep=) before you truncate, and leave them open with current_ports=; or use the exact "
        "model": within_truncation(model),
    }
    found = {}
    for reason, marked in reasons.items():
        if unfit := set(np.flatnonzero(marked).tolist()):
            found[reason] = [bus for bus in buses if any(node in unfit for _, node in buses[bus])]
    return found


def _without(buses: _Buses, some: list[Hashable]) -> _Buses:
    left_out = set(some)
    return {bus: conductors for bus, conductors in buses.items() if bus not in left_out}
