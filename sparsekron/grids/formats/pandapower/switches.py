"""The switches of a pandapower net: those between buses, and those at the end of a branch."""

from typing import Any

import numpy as np

from ....base import Array, IntArray
from ...table import Branches
from .elements import buses, in_service, numbers
from .working_copy import SWITCHED, WorkingCopy


def open_terminals(net: Any, table: str, terminals: list[IntArray]) -> list[Array]:
    """Mark, for each terminal of a table's elements, where a switch is open."""
    opened = [np.zeros(len(bus), bool) for bus in terminals]
    if len(net.switch):
        switch = net.switch[net.switch.et.map(SWITCHED) == table]
        element = buses(switch, "element")
        for mask, bus in zip(opened, terminals, strict=True):
            mask[element[bus[element] == buses(switch)]] = True
    return opened


def bus_switches(work: WorkingCopy) -> tuple[Branches, Branches]:
    """Return the closed and the open switches between live buses. Most have no impedance."""
    net, switch, ids = work.net, work.all_switches, work.ids["bus"]
    ends = np.array([numbers(switch, "bus"), numbers(switch, "element")])
    usable = np.isin(ends, ids[in_service(net.bus)]).all(axis=0)
    usable &= np.array(switch.get("et", ()), object) == "b"
    switch, (tail, head) = switch[usable], np.searchsorted(ids, ends[:, usable])
    direction = complex(work.options.get("switch_rx_ratio", 2), 1)
    base_ohms = numbers(net.bus, "vn_kv")[tail] ** 2 / net.sn_mva
    ohms = np.nan_to_num(numbers(switch, "z_ohm"), posinf=np.inf).clip(min=0)
    impedance = ohms / base_ohms * direction / abs(direction)
    rows = Branches.of("switch", np.array(switch.index), tail=tail, head=head, impedance=impedance)
    closed = numbers(switch, "closed") == 1
    return rows.where(closed), rows.where(~closed)


def branch_switches(work: WorkingCopy) -> tuple[tuple[int, str, int, int], ...]:
    """Return the id of each switch at a branch, with that branch's table and id, and the bus."""
    switch = work.all_switches
    columns = switch.get("et", ()), numbers(switch, "element"), numbers(switch, "bus")
    return tuple(
        (int(number), SWITCHED[kind], int(element), int(bus))
        for number, kind, element, bus in zip(switch.index, *columns, strict=True)
        if kind in SWITCHED and kind != "b" and np.isfinite(element + bus)
    )
