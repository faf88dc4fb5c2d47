"""A checked working copy of a pandapower net, with every table numbered 0, 1, 2, ...

pandapower sizes its lookups by the largest id, so far-apart ids would exhaust memory, and it
answers a dangling reference with an IndexError or with another element's data.
"""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....base import Array, IntArray, Note, SparseKronError, listing, raise_faults
from .pf_options import RunppArguments, model_options, option_notes, solvers

ONE_BUS = (
    *("load", "motor", "asymmetric_load", "ward", "xward", "shunt"),
    *("ext_grid", "gen", "sgen", "asymmetric_sgen", "storage"),
    *("svc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar"),
)
BUS_COLUMNS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("line", "impedance", "dcline", "tcsc"), ("from_bus", "to_bus")),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    **dict.fromkeys((*ONE_BUS, "switch"), ("bus",)),
}
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
FLAGS = ("in_service", "closed", "slack")
_TRUTH = dict.fromkeys(("true", "yes", "1", "1.0"), True)
_TRUTH |= dict.fromkeys(("false", "no", "0", "0.0"), False)


@dataclass(frozen=True, eq=False)
class WorkingCopy:
    """The renumbered net, the user's ids for each of its tables, and the options of `runpp`.

    Its switches are the closed ones between buses and the open ones at branches.
    """

    net: Any
    ids: dict[str, IntArray]
    options: RunppArguments
    solvers: list[RunppArguments]
    """Further arguments of `runpp`, to be tried in turn."""
    with_numba: bool
    """Whether the user's own `runpp` would use numba, which fuses buses in another order."""
    notes: list[Note]
    all_switches: Any
    """The net's own table of switches, with the user's ids and references."""


def working_copy(original: Any, subject: str) -> WorkingCopy:
    """Copy and check a net. Buses are sorted by id; other tables keep their order."""
    import pandapower
    import pandas as pd

    if not isinstance(original, pandapower.pandapowerNet):
        raise SparseKronError(
            f"A pandapower net is needed, not a {type(original).__name__}. "
            "read_case takes a name or a path."
        )
    net = copy.deepcopy(original)
    tables = ("bus", *BUS_COLUMNS)
    faults = [
        f"the table {name} is missing."
        for name in tables
        if not isinstance(net.get(name), pd.DataFrame)
    ]
    raise_faults(subject, faults)
    ids = {name: _ids(net[name], name, faults) for name in tables}
    if not len(net.bus):
        faults.append("it has no buses.")
    raise_faults(subject, faults)
    given, order = net.get("user_pf_options") or {}, np.argsort(ids["bus"])
    attempts = solvers(given, net, order)
    net["user_pf_options"] = {}
    net["bus"], ids["bus"] = net.bus.iloc[order], ids["bus"][order]
    for name in tables:
        net[name] = net[name].reset_index(drop=True)
        _check_flags(net[name], name, ids[name], faults)
    all_switches = net.switch.set_axis(ids["switch"])
    if len(switch := net.switch):
        # Only an open switch acts on a branch, and only a closed one between buses. The others
        # often outlive what they refer to.
        idle = switch.et.isin(SWITCHED) & ((switch.et == "b") != switch.closed)
        net["switch"], ids["switch"] = switch[~idle].reset_index(drop=True), ids["switch"][~idle]
    for name, columns in BUS_COLUMNS.items():
        for column in columns if len(net[name]) else ():
            ends = net[name][column]
            if "in_service" in net[name] and name != "switch":  # It may have outlived its bus.
                ends = ends.where(net[name].in_service | ends.isin(ids["bus"]), ids["bus"][0])
            net[name][column] = _positions(ends, name, "bus", ids, faults)
    _renumber_switches(net, ids, faults)
    raise_faults(subject, faults)
    numba = bool(given.get("numba", True))
    options, notes = model_options(given), option_notes(given)
    return WorkingCopy(net, ids, options, attempts, numba, notes, all_switches)


def _whole_numbers(values: Any) -> tuple[IntArray, Array]:
    """Return values as integers, and a mask of those that are none."""
    import pandas as pd

    array = np.asarray(values)
    if array.dtype.kind in "iu":
        return array.astype(np.int64), np.zeros(len(array), bool)
    numbers = np.asarray(pd.to_numeric(array, errors="coerce"), float)
    bad = ~(np.abs(numbers) < 2**53) | (numbers != np.round(numbers))
    return np.where(bad, 0, numbers).astype(np.int64), bad


def _ids(frame: Any, name: str, faults: list[str]) -> IntArray:
    ids, bad = _whole_numbers(frame.index)
    values, counts = np.unique(ids[~bad], return_counts=True)
    if bad.any():
        faults.append(f"{name} ids must be whole numbers, not {listing(frame.index[bad])}.")
    if (counts > 1).any():
        faults.append(f"{name} id {listing(values[counts > 1])} is used twice; renumber them.")
    needed = [*BUS_COLUMNS.get(name, ("vn_kv",))]
    needed += ["element", "et", "closed"] if name == "switch" else ["in_service"]
    if len(frame) and (missing := [column for column in needed if column not in frame]):
        faults.append(f"the table {name} has no column {listing(missing)}.")
    return ids


def truth(value: Any) -> bool | None:
    """Read a flag as people and spreadsheets write it; None if it is unclear."""
    return _TRUTH.get(str(value).strip().lower())


def _check_flags(frame: Any, name: str, ids: IntArray, faults: list[str]) -> None:
    for column in FLAGS:
        if column in frame and frame[column].dtype != bool:
            flags = [truth(value) for value in frame[column]]
            unclear = [number for number, flag in zip(ids, flags, strict=True) if flag is None]
            if unclear and column != "slack":
                faults.append(f"{column} of {name} {listing(unclear)} is neither true nor false.")
            frame[column] = np.array(flags, bool)


def _positions(
    values: Any, name: str, target: str, ids: dict[str, IntArray], faults: list[str]
) -> IntArray:
    """Translate a column of references into positions in the table `target`."""
    import pandas as pd

    numbers, bad = _whole_numbers(values)
    found = np.where(bad, -1, pd.Index(ids[target]).get_indexer(numbers))
    if (lost := found < 0).any():
        faults.append(
            f"{values.name} of {name} {listing(ids[name][values.index[lost]])} refers to "
            f"{target} {listing(dict.fromkeys(values[lost]))}, which is not in the net."
        )
    return found.astype(np.int64)


def _renumber_switches(net: Any, ids: dict[str, IntArray], faults: list[str]) -> None:
    switch = net.switch
    if not len(switch):
        return
    element = np.zeros(len(switch), np.int64)
    if (unknown := ~switch.et.isin(SWITCHED).to_numpy()).any():
        faults.append(f"et of switch {listing(ids['switch'][unknown])} is not b, l, t or t3.")
    for code, table in SWITCHED.items():
        mine = (switch.et == code).to_numpy()
        element[mine] = _positions(switch.element[mine], "switch", table, ids, faults)
        opened = np.flatnonzero(mine & (element >= 0))
        if table != "bus" and len(opened):
            ends = net[table][list(BUS_COLUMNS[table])].to_numpy()[element[opened]]
            astray = opened[(ends != switch.bus.to_numpy()[opened, None]).all(axis=1)]
            if len(astray):
                faults.append(
                    f"switch {listing(ids['switch'][astray])} is at no end of its {table}."
                )
    switch["element"] = element
