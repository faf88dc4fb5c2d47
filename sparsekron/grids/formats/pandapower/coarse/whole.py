"""A pandapower net as coarsening takes it: its grid, with what only the net itself knows."""

import copy
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .....base import Array
from .....circuit import PV
from ....coarse.case import WholeCase
from ....coarse.demands import GENERATION, STAYS, Demands, numbered
from ....coarse.whole_grid import whole_grid
from ....three_phase.sequences import in_three_phases
from ....three_phase.unbalanced import is_unbalanced
from ..net import read_net
from .small import LOAD_SHARES, SmallNet, controlled_by, leg_column, phase_solution, scalings

_FEW = 8
"""Loads are told apart by a setting, such as their scaling, if it has no more values than this."""


def whole_net(net: Any, subject: str) -> WholeCase:
    """Make the case of a net, which is not changed. An unbalanced one is taken in three phases."""
    grid, net = read_net(net, None, subject), copy.deepcopy(net)
    asymmetric = np.strings.startswith(grid.injections.table, "asymmetric").any()
    unbalanced = (
        asymmetric and PV not in grid.injections.kind and is_unbalanced(in_three_phases(grid))
    )
    phases = 3 if unbalanced else 1
    case = whole_grid(grid, subject, partial(SmallNet, net), phases=phases, as_scheduled=False)
    controlled = {
        each for control in net.controller.get("object", ()) for each in controlled_by(control)
    }
    if unbalanced:  # A shunt could not stand for what a grounded winding does to the zero sequence.
        groups = net.trafo.get("vector_group", {}).items()
        controlled |= {
            ("trafo", at) for at, group in groups if str(group).upper().startswith(("YN", "ZN"))
        }

    legs = case.model.demands
    scaling, nameplate = scalings(net, case)
    tables = [case.equipment[at][0] for at in legs.owner]
    stays = np.array([case.equipment[at] in controlled for at in legs.owner], bool)
    stays |= (legs.kind == STAYS) | np.isin(
        tables, ["storage"] if unbalanced else ["asymmetric_load", "asymmetric_sgen"]
    )
    keys = zip(
        legs.kind,
        *(_if_few(leg_column(net, case, x)) for x in ("type", "controllable")),
        scaling,
        strict=True,
    )
    legs = replace(
        legs,
        full=np.where(legs.role == GENERATION, nameplate * np.maximum(scaling, 1), legs.power),
        kind=numbered([None if fixed else key for fixed, key in zip(stays, keys, strict=True)]),
    )
    needed = case.needed.copy()
    needed[case.bus[legs.ends[stays, 0]]] = True
    is_controlled = np.array([element in controlled for element in case.elements], bool)
    needed[case.bus[case.stamps.row[is_controlled[case.stamps.element]]]] = True

    if unbalanced:
        model = replace(case.model, demands=legs)
        voltage = model.solve(legs.power[:, None])[:, 0]
        for name, found in phase_solution(grid).items():
            voltage[case.nodes[name]] = found
        return replace(case, model=replace(model, voltage=voltage), needed=needed)
    if net.user_pf_options.get("voltage_depend_loads", True):
        shares = [leg_column(net, case, x, as_numbers=True) / 100 for x in LOAD_SHARES]
        is_load = np.array(tables) == "load"
        legs = _pooled(
            replace(legs, law=np.column_stack([*np.nan_to_num(shares), legs.law[:, 4:]])),
            is_load * (1 + 1j),
        )
    is_load = np.array([table == "load" for table, _ in case.equipment], bool)
    return replace(
        case,
        model=replace(case.model, demands=legs),
        needed=needed,
        as_solved=partial(_pooled_by_power, is_load),
    )


def _if_few(values: Array) -> list[Hashable]:
    texts: list[Hashable] = [*map(str, values)]
    return texts if len(set(texts)) <= _FEW else [None] * len(texts)


def _pooled_by_power(is_load: Array, legs: Demands) -> Demands:
    return _pooled(legs, is_load[legs.owner] * legs.power)


def _pooled(legs: Demands, weight: Array) -> Demands:
    """Give all that is at one bus the mean law of its loads, as pandapower does.

    The small net writes that mean into each load, and weights it by power so that it is the truth.
    """
    law, bus = legs.law.copy(), legs.ends[:, 0]
    for column, part in enumerate(np.abs([weight.real, weight.imag] * 2)):
        total = np.bincount(bus, part)[bus]
        law[:, column] = np.bincount(bus, part * law[:, column])[bus] / np.where(
            total > 0, total, 1
        )
    return replace(legs, law=law)
