"""The sweeps that only the case can list: over its branches, and over its buses for a fault."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, cast

from ..base import SparseKronError, listing, suggestion
from ..circuit import bus_and_conductor, with_ranges
from ..grids import Element, Loaded, branch_elements, build_network, buses_of, kept_buses
from ..options import read_fault
from .jobs import BatchJob, slug

ALL = "all"
_ELEMENT = re.compile(r"\s*([A-Za-z]\w*)(?:\s+(-?[0-9]{1,18})|(?:\s+|\.)(\S+))?\s*")


def swept_jobs(job: BatchJob, case: Loaded) -> list[BatchJob]:
    """Return a job for each outage and each fault bus that the recipe of `job` sweeps."""
    recipe, jobs = job.recipe, [job]
    if recipe.outages:
        jobs = []
        for outage in _outages(recipe.outages, case, recipe.case.label):
            suffix = f"{slug(outage[0])}-{slug(outage[1])}" if outage else "intact"
            jobs.append(replace(job, name=f"{job.name}-{suffix}", outage=outage))
    if not recipe.fault_buses:
        return jobs
    pairs = product(jobs, _buses(recipe.fault_buses, case, recipe.options))
    return [replace(job, name=f"{job.name}-bus-{slug(bus)}", fault_bus=bus) for job, bus in pairs]


def named_element(text: str) -> tuple[str, int | str | None] | None:
    """Read "line 7", "line sw1", "Line.650632" or a table alone; None for anything else."""
    found = _ELEMENT.fullmatch(text)
    if not found:
        return None
    return found[1].lower(), int(found[2]) if found[2] else found[3] and found[3].lower()


def _matching(table: str, wanted: int | str | None, branches: Sequence[Element]) -> list[Element]:
    """Find branches in any letter case. A feeder's ids are text, even if they look like numbers."""
    rows = [pair for pair in branches if table in ("all", pair[0])]
    if wanted is None:
        return rows
    return [pair for pair in rows if str(pair[1]).lower() == str(wanted)] or [
        pair for pair in rows if str(pair[1]).lstrip("0") == str(wanted)
    ]


def own_spelling(outage: Element, case: Loaded) -> Element:
    """Return an element as the case names it. One that is not a branch is unchanged."""
    branches = [pair for pair in branch_elements(case) if pair[0] == outage[0]]
    return outage if outage in branches else next(iter(_matching(*outage, branches)), outage)


def _outages(
    named: Iterable[tuple[str, int | str | None]], case: Loaded, label: str
) -> list[Element | None]:
    """List the outages of a sweep; None is the intact case."""
    branches = branch_elements(case)
    chosen: list[Element | None] = []
    missing = []
    for table, wanted in named:
        if (table, wanted) == ("none", None):
            chosen.append(None)
        elif found := _matching(table, wanted, branches):
            chosen += found
        else:
            missing.append(table if wanted is None else f"{table} {wanted}")
    if missing:
        tables = sorted({table for table, _ in branches})
        hint = suggestion(missing[0], [*tables, "all", "none"]) * (" " not in missing[0])
        raise SparseKronError(
            f"sweep.outage: no branch in service in {label} is {listing(map(repr, missing))}. "
            f"Its tables of branches are {listing(tables)}.{hint}"
        )
    return list(dict.fromkeys(chosen))


def is_swept(fault: str) -> bool:
    """Say whether a fault's text has ``*``, which stands for the swept bus."""
    return any(bus_and_conductor(node)[0] == "*" for node in _nodes(fault))


def fault_at_bus(fault: str, bus: str | None) -> str:
    """Return a fault's text with the swept bus filled in."""
    if bus is None:
        return fault
    return f"{','.join(_nodes(fault, bus))}@{fault.rpartition('@')[2]}"


def _nodes(fault: str, bus: str = "*") -> list[str]:
    nodes = cast("list[str]", read_fault(fault).nodes)
    return [bus + node[1:] if bus_and_conductor(node)[0] == "*" else node for node in nodes]


def _buses(named: Sequence[Hashable], case: Loaded, options: Mapping[str, Any]) -> list[str]:
    """List the buses of a sweep. `ALL` means every bus with the conductors of the fault."""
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
    faults = [fault for fault in options["simulate.fault"] if is_swept(fault)]
    if not (buses := [bus for bus in own if _fits(faults, bus, sizes)]):
        raise SparseKronError(
            f"sweep.fault_bus: no bus has the nodes of {listing(map(repr, faults))}. A fault on "
            "some phases needs a feeder, or phases = 3."
        )
    return buses


def _fits(faults: Iterable[str], bus: str, sizes: Counter[str]) -> bool:
    """Say whether faults can be put at a bus. `sizes` counts the nodes of each bus or node."""
    for fault in faults:
        counts = [sizes[node] for node in _nodes(fault, bus)]
        if not all(counts) or (sum(counts) < 2 and not read_fault(fault).grounded):
            return False
    return True
