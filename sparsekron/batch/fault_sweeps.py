"""A fault that moves from bus to bus: ``*`` among its nodes stands for the bus."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, cast

from ..base import SparseKronError, listing
from ..circuit import bus_and_conductor, with_ranges
from ..grids import Loaded, build_network, buses_of, kept_buses
from ..simulation import read_fault

ALL = "all"


def moves(fault: str) -> bool:
    """Say whether a fault's text has the mark of the swept bus."""
    return any(bus_and_conductor(node)[0] == "*" for node in _nodes(fault))


def placed(fault: str, bus: str | None) -> str:
    """Return a fault's text with the swept bus filled in."""
    if bus is None:
        return fault
    return f"{','.join(_nodes(fault, bus))}@{fault.rpartition('@')[2]}"


def _nodes(fault: str, bus: str = "*") -> list[str]:
    nodes = cast("list[str]", read_fault(fault).nodes)
    return [bus + node[1:] if bus_and_conductor(node)[0] == "*" else node for node in nodes]


def swept_buses(named: Sequence[Hashable], case: Loaded, options: Mapping[str, Any]) -> list[str]:
    """List the buses of a sweep. `ALL` is each that has the conductors that the fault needs."""
    own = dict.fromkeys(map(str, buses_of(case)))
    if list(named) != [ALL]:
        words = map(str, with_ranges("sweep.fault_bus", named, own))
        chosen = dict.fromkeys(word if word in own else word.lower() for word in words)
        if unknown := [word for word in chosen if word not in own]:
            raise SparseKronError(
                f"sweep.fault_bus: unknown bus {listing(unknown)}. The buses in service are "
                f"{listing(own)}."
            )
        return list(chosen)
    keep = kept_buses(case, options.get("keep", ()))
    network = build_network(case, keep=keep, shunts="keep", phases=options.get("phases"))
    sizes = Counter(str(bus_and_conductor(node)[0]) for node in network.nodes)
    sizes |= Counter(map(str, network.nodes))
    faults = [fault for fault in options["simulate.fault"] if moves(fault)]
    if not (buses := [bus for bus in own if _fits(faults, bus, sizes)]):
        raise SparseKronError(
            f"sweep.fault_bus: no bus has the nodes of {listing(map(repr, faults))}. A fault on "
            "some phases needs a feeder, or phases = 3."
        )
    return buses


def _fits(faults: Iterable[str], bus: str, sizes: Counter[str]) -> bool:
    """`sizes` counts the nodes that each bus, or node, stands for."""
    for fault in faults:
        counts = [sizes[node] for node in _nodes(fault, bus)]
        if not all(counts) or (sum(counts) < 2 and not read_fault(fault).grounded):
            return False
    return True
